"""Long work, kept off the event loop that serves every tab."""

import threading
import time
from collections import deque
from collections.abc import Callable, Hashable
from concurrent.futures import CancelledError, Executor, ThreadPoolExecutor
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import panel as pn
from panel.io.state import set_curdoc

from dashboard.patches.model_index import frozen, install_index
from dashboard.patches.outbox import patch_outbox
from dashboard.patches.readiness import Readiness
from dashboard.patches.server_session import call_on_next_tick, event_loop, is_connected, is_served
from engine.parallel.admission import reporting_waits
from engine.parallel.cancellation import Cancelled, run_cancellable
from engine.parallel.processes import Processes
from engine.parallel.threads import worker_count

Result = TypeVar("Result")
# A shorter wait for memory is not shown.
_UNSHOWN_WAIT_SECONDS = 1.0


@dataclass
class Workers:
    """The executors for all tabs' folds, chunks and searches. Only the command line sets them."""

    pool: Executor
    searches: Executor


WORKERS = Workers(ThreadPoolExecutor(worker_count(), "fold"), Processes())
# Other work has a pool of its own, so that a click never queues behind folds.
_TASKS = ThreadPoolExecutor(2 * worker_count(), "task")


class Background:
    """One tab's runner of background work, which brings results back to the event loop.

    Outside a server, as in tests, the work and its callbacks run at once in the calling thread.
    `show_waiting` is called on the event loop when the tab begins or ceases to wait for memory.
    """

    def __init__(self) -> None:
        document = pn.state.curdoc
        self._document = document if document is not None and is_served(document) else None
        self._latest: dict[Hashable, object] = {}
        self._destroyed = threading.Event()
        self._was_connected = False
        self.show_waiting: Callable[[bool], None] = lambda _: None
        self._waiting_since: dict[int, float] = {}  # by thread
        self._shows_waiting, self._waiting_lock = False, threading.Lock()
        if self._document is not None:
            patch_outbox()
            install_index(self._document)
            self._readiness = Readiness(self._document)
            self._document.on_session_destroyed(lambda _: self._destroyed.set())
            self._loop = event_loop(self._document)

    @property
    def tab_is_closed(self) -> bool:
        """Whether the connection has ended, which is long before the session is discarded."""
        if self._document is None or self._destroyed.is_set():
            return self._destroyed.is_set()
        connected = is_connected(self._document)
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

        # Added from another thread while the document's events are held, a callback can get lost.
        if not self.tab_is_closed:
            schedule = partial(call_on_next_tick, document, in_tab)
            self._loop.add_callback(self._readiness.then, schedule)

    def run(
        self,
        key: Hashable,
        work: Callable[[], Result],
        done: Callable[[Result], object],
        failed: Callable[[Exception], object],
        delay: float = 0.0,
    ) -> None:
        """Run `work` in a thread, then call `done` with its result or `failed` with its error.

        Newer work with the same `key` supersedes this, and stops it at its next `checkpoint`. A
        `delay`, in seconds, lets more urgent drawing finish first.
        """
        self._latest[key] = ticket = object()

        def deliver(callback: Callable[..., object], outcome: object) -> None:
            def unless_superseded() -> None:
                if self._latest.get(key) is ticket:
                    callback(outcome)

            self.post(unless_superseded)

        def is_abandoned() -> bool:
            return self._latest.get(key) is not ticket or self.tab_is_closed

        def task() -> None:
            if is_abandoned():
                return
            try:
                with self.showing_waits():
                    result = run_cancellable(is_abandoned, work)
            except Cancelled:
                return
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

    def showing_waits(
        self, is_abandoned: Callable[[], bool] = lambda: False
    ) -> AbstractContextManager[None]:
        """A context in which a wait for memory is shown, and ends if the work `is_abandoned`."""

        def listener(is_waiting: bool) -> None:
            if is_waiting and is_abandoned():
                raise CancelledError
            now, thread, since = time.monotonic(), threading.get_ident(), self._waiting_since
            with self._waiting_lock:
                if is_waiting:
                    since.setdefault(thread, now)
                else:
                    since.pop(thread, None)
                shows = any(now - start >= _UNSHOWN_WAIT_SECONDS for start in since.values())
                if shows != self._shows_waiting:
                    self._shows_waiting = shows
                    self.post(partial(self.show_waiting, shows))

        return reporting_waits(listener)

    def drop(self, key: Hashable) -> None:
        """Stop the work with this key, and ignore its outcome."""
        self._latest.pop(key, None)


class WorkQueue:
    """Background work that is done in turn, so that each piece can start from the last result."""

    def __init__(self, background: Background) -> None:
        self._background, self._is_busy = background, False
        self._waiting: deque[Callable[[], None]] = deque()

    def when_idle(self, start: Callable[[], None]) -> None:
        """Call `start`, which may call `run`, once all earlier work has been delivered."""
        self._waiting.append(start)
        self._start_next()

    def run(
        self,
        work: Callable[[], Result],
        done: Callable[[Result], object],
        failed: Callable[[Exception], object],
    ) -> None:
        """As `Background.run`. It supersedes the work that is under way, if any."""

        def finish(callback: Callable[..., object], outcome: object) -> None:
            self._is_busy = False
            try:
                callback(outcome)
            finally:
                self._start_next()

        self._is_busy = True
        self._background.run(self, work, partial(finish, done), partial(finish, failed))

    def clear(self) -> None:
        """Forget the work that is waiting."""
        self._waiting.clear()

    def _start_next(self) -> None:
        while self._waiting and not self._is_busy:
            self._waiting.popleft()()
