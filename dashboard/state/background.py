"""Long work, kept off the event loop that serves every tab."""

import threading
from collections.abc import Callable, Hashable
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from typing import TypeVar

import panel as pn
from panel.io.state import set_curdoc

from dashboard.state.model_index import frozen, install_index
from dashboard.state.outbox import mend_outbox
from dashboard.state.readiness import Readiness
from engine.parallel.processes import Processes
from engine.parallel.threads import worker_count

Result = TypeVar("Result")


@dataclass
class Workers:
    """Where all tabs' folds, chunks and searches run. Only the command line changes them."""

    pool: Executor
    searches: Executor


WORKERS = Workers(ThreadPoolExecutor(worker_count(), "fold"), Processes())
# Other work has a pool of its own, so that a click never queues behind folds.
_TASKS = ThreadPoolExecutor(2 * worker_count(), "task")


class Background:
    """Runs functions in threads, and brings their results back to one tab."""

    def __init__(self) -> None:
        document = pn.state.curdoc
        # The session that `panel serve --warm` runs at its start has no server and no browser.
        is_served = document and getattr(document.session_context, "server_context", None)
        self._document = document if is_served else None
        self._latest: dict[Hashable, object] = {}
        self._destroyed = threading.Event()
        self._was_connected = False
        if self._document is not None:
            mend_outbox()
            install_index(self._document)
            self._readiness = Readiness(self._document)
            self._document.on_session_destroyed(lambda _: self._destroyed.set())
            server = self._document.session_context.server_context
            self._on_loop = server.application_context.io_loop.add_callback

    @property
    def tab_is_closed(self) -> bool:
        """Known as soon as the connection ends, long before the server discards the session."""
        if self._document is None or self._destroyed.is_set():
            return self._destroyed.is_set()
        session = getattr(self._document.session_context, "session", None)
        connected = bool(session and session.connection_count)
        self._was_connected |= connected
        return self._was_connected and not connected

    def post(self, callback: Callable[[], None]) -> None:
        """From any thread, have the event loop call `callback` and send its changes together."""
        document = self._document
        if document is None:
            callback()
            return

        def in_tab() -> None:
            with set_curdoc(document), pn.io.hold(document), frozen(document):
                callback()

        def enqueue() -> None:
            with suppress(AttributeError):  # the session ended in between
                document.add_next_tick_callback(in_tab)

        # Added from another thread while the document's events are held, a callback can get lost.
        if not self.tab_is_closed:
            self._on_loop(self._readiness.then, enqueue)

    def run(
        self,
        key: Hashable,
        work: Callable[[], Result],
        done: Callable[[Result], None],
        failed: Callable[[Exception], None],
        delay: float = 0.0,
    ) -> None:
        """Do `work`, then call `done` or `failed`, unless newer work has the same `key`.

        A `delay`, in seconds, lets more urgent drawing finish first.
        """
        self._latest[key] = ticket = object()

        def deliver(callback: Callable[..., None], outcome: object) -> None:
            self.post(lambda: callback(outcome) if self._latest.get(key) is ticket else None)

        def task() -> None:
            if self._latest.get(key) is not ticket or self.tab_is_closed:
                return
            try:
                result = work()
            except Exception as error:
                deliver(failed, error)
            else:
                deliver(done, result)

        if self._document is None:
            task()
        elif delay:
            threading.Timer(delay, _TASKS.submit, [task]).start()
        else:
            _TASKS.submit(task)

    def drop(self, key: Hashable) -> None:
        """Ignore the outcome of the work with this key."""
        self._latest.pop(key, None)
