import asyncio
import inspect
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import panel.io.document
import pytest
from bokeh.document import Document

from dashboard.patches.outbox import INTERNALS, patch_outbox

LOOK = "Compare dashboard/patches/outbox.py with _dispatch_msgs in panel/io/document.py."


class Connection:
    """Its writes end when `written` is set."""

    def __init__(self):
        self._socket, self.sent, self.written = self, [], asyncio.Future()
        self.protocol = SimpleNamespace(create=lambda _, events: events)

    def write(self, msg):
        self.sent += msg
        return [self.written]


@pytest.fixture(autouse=True)
def _fake_socket(monkeypatch):
    monkeypatch.setitem(panel.io.document.extra_socket_handlers, Connection, Connection.write)


def sent_of_two_changes():
    """The second is queued just as the write of the first ends."""

    async def two_changes():
        document, connection = Document(), Connection()
        panel.io.document.schedule_write_events(document, [connection], ["first"])
        await asyncio.sleep(0)
        assert connection.sent == ["first"], LOOK
        connection.written.set_result(None)
        panel.io.document.schedule_write_events(document, [connection], ["second"])
        await asyncio.gather(*asyncio.all_tasks() - {asyncio.current_task()})
        return connection.sent

    with ThreadPoolExecutor(1) as thread:  # Playwright may be running a loop in this one
        return thread.submit(asyncio.run, two_changes()).result()


@pytest.mark.parametrize("name", INTERNALS)
def test_panel_has_the_internals(name):
    assert hasattr(panel.io.document, name), f"Without {name} the patch does nothing. {LOOK}"


def test_a_change_queued_as_an_earlier_one_ends_is_sent():
    patch_outbox()
    assert sent_of_two_changes() == ["first", "second"], LOOK


def test_panel_alone_leaves_it_unsent(monkeypatch):
    original = inspect.unwrap(panel.io.document._dispatch_msgs)
    monkeypatch.setattr(panel.io.document, "_dispatch_msgs", original)
    assert sent_of_two_changes() == ["first"], f"The patch may be needless. {LOOK}"
