"""Long work that reports its progress and can be cancelled."""

import threading
import time
from collections.abc import Callable
from typing import Any

import param

from dashboard.control_names import name_controls
from dashboard.state.background import Background
from dashboard.state.typed import typed
from engine.errors import explain
from engine.mapping.predictor import Progress

_SECONDS_BETWEEN_REPORTS = 0.3


class _CancelledError(Exception):
    """Raised by the progress callback to end a cancelled task."""


class Task(param.Parameterized):
    """A slot for one piece of long work at a time, with its progress and any error."""

    activity: str = typed(param.String(doc="What is under way, or nothing."))
    progress: float = typed(param.Number(0.0, doc="The fraction that is done."))
    error: str = typed(param.String(doc="Why the last piece of work failed."))

    def __init__(self, background: Background) -> None:
        super().__init__()
        self._background, self._stop = background, threading.Event()

    def start(
        self, activity: str, work: Callable[[Progress], Any], done: Callable[[Any], None]
    ) -> None:
        """Cancel any earlier work and start `work`, whose result goes to `done`.

        `work` is given a progress callback. Once cancelled, it ends at its next call of that, or
        at its next `checkpoint`.
        """
        self._stop.set()
        stop = self._stop = threading.Event()
        background, next_report_at = self._background, 0.0

        def report(progress: float) -> None:
            nonlocal next_report_at
            if stop.is_set() or background.tab_is_closed:
                raise _CancelledError
            if time.monotonic() > next_report_at:
                next_report_at = time.monotonic() + _SECONDS_BETWEEN_REPORTS
                background.post(
                    lambda: None if stop.is_set() else setattr(self, "progress", progress)
                )

        def finished(result: Any) -> None:
            self.activity = ""
            done(result)

        def failed(error: Exception) -> None:
            self.param.update(
                activity="", error="" if stop.is_set() else name_controls(explain(error))
            )

        self.param.update(activity=activity, progress=0.0, error="")
        background.run(self, lambda: work(report), finished, failed)

    def cancel(self) -> None:
        """Stop, and keep whatever was there before."""
        self._stop.set()
        self._background.drop(self)
        self.param.update(activity="", error="")
