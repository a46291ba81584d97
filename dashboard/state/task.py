"""Long work that reports its progress and can be cancelled."""

import threading
import time
from collections.abc import Callable
from typing import Any

import param

from dashboard.state.background import Background
from engine.errors import explain
from engine.mapping.predictor import Progress

_SECONDS_BETWEEN_REPORTS = 0.3


class _CancelledError(Exception):
    """Ends a task from within its report of progress."""


class Task(param.Parameterized):
    """One piece of long work at a time."""

    doing: str = param.String(doc="What is under way, or nothing.")
    share: float = param.Number(0.0)
    error: str = param.String(doc="Why the last piece of work failed.")

    def __init__(self, background: Background) -> None:
        super().__init__()
        self._background, self._stop = background, threading.Event()

    def start(
        self, doing: str, work: Callable[[Progress], Any], done: Callable[[Any], None]
    ) -> None:
        """Cancel any earlier work. This `work` ends at its next report, once it is cancelled."""
        self._stop.set()
        stop = self._stop = threading.Event()
        background, due = self._background, 0.0

        def report(share: float) -> None:
            nonlocal due
            if stop.is_set() or background.tab_is_closed:
                raise _CancelledError
            if time.monotonic() > due:
                due = time.monotonic() + _SECONDS_BETWEEN_REPORTS
                background.post(lambda: None if stop.is_set() else setattr(self, "share", share))

        def finished(result: Any) -> None:
            self.doing = ""
            done(result)

        def failed(error: Exception) -> None:
            self.param.update(doing="", error="" if stop.is_set() else explain(error))

        self.param.update(doing=doing, share=0.0, error="")
        background.run(self, lambda: work(report), finished, failed)

    def cancel(self) -> None:
        """Stop, and keep whatever was there before."""
        self._stop.set()
        self._background.drop(self)
        self.param.update(doing="", error="")
