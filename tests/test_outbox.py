import asyncio
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

from bokeh.document import Document
from panel.io import document as writing

from dashboard.state.outbox import mend_outbox


class Connection:
    """Its writes end when `written` is set."""

    def __init__(self):
        self._socket, self.sent, self.written = self, [], asyncio.Future()
        self.protocol = SimpleNamespace(create=lambda _, events: events)

    def write(self, msg):
        self.sent += msg
        return [self.written]


def test_a_change_queued_as_an_earlier_one_ends_is_sent(monkeypatch):
    async def two_changes():
        document, connection = Document(), Connection()
        writing.schedule_write_events(document, [connection], ["first"])
        await asyncio.sleep(0)
        assert connection.sent == ["first"]
        connection.written.set_result(None)
        writing.schedule_write_events(document, [connection], ["second"])
        await asyncio.gather(*asyncio.all_tasks() - {asyncio.current_task()})
        return connection.sent

    monkeypatch.setitem(writing.extra_socket_handlers, Connection, Connection.write)
    mend_outbox()
    with ThreadPoolExecutor(1) as thread:  # Playwright may be running a loop in this one
        assert thread.submit(asyncio.run, two_changes()).result() == ["first", "second"]
