"""Writes the latest state of one study to the shelf, a little later and in another thread."""

import atexit
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from weakref import WeakSet

from dashboard.state.run import Run
from dashboard.state.shelf import ConflictError, Saved, Shelf, new_key
from engine import Study, Validation
from engine.errors import explain

_PAUSE_SECONDS = 0.5
# Folds, and attempts that fail, take at most about one part in this many of the time.
_RESTRAINT = 8
_SAVERS: WeakSet["Saver"] = WeakSet()
_REGISTER = threading.Lock()


@dataclass(frozen=True)
class SaveState:
    """`key` is empty while there is nothing to save. A `problem` means that work is unsaved."""

    key: str = ""
    size: int = 0
    is_behind: bool = False
    problem: str = ""


class Saver:
    """If another has written to its folder, it moves to a new one, and so neither loses work."""

    def __init__(
        self, shelf: Shelf, saved: Saved, report: Callable[[], None], is_gone: Callable[[], bool]
    ) -> None:
        self._shelf, self._saved, self._report, self._is_gone = shelf, saved, report, is_gone
        self._latest: tuple[Study, Run | None] | None = None
        self._offered = self._written = 0
        self._due: float | None = None
        self._problem, self._cost, self._retired = "", 0.0, False
        self._planning, self._writing = threading.Lock(), threading.Lock()
        with _REGISTER:
            _SAVERS.add(self)

    @property
    def state(self) -> SaveState:
        """How far the folder is up to date."""
        is_behind = self._written < self._offered
        return SaveState(self._saved.key, self._saved.size, is_behind, self._problem)

    def offer(self, study: Study, run: Run | None) -> None:
        """Have this saved soon, and again as more folds of the run finish."""
        self._latest = study, run
        if run is not None:
            run.feed.listener = lambda: self._schedule(_RESTRAINT * self._cost)
        self._schedule(_RESTRAINT * self._cost * bool(self._problem))

    def flush(self) -> None:
        """Write now whatever is waiting."""
        with self._writing:
            with self._planning:
                offered, self._due = self._offered, None
            if self._latest is None or offered == self._written or self._retired:
                return
            began = time.monotonic()
            try:
                self._write(_with_latest_folds(*self._latest))
            except Exception as error:
                self._problem = explain(error)
            else:
                self._problem = ""
            self._written, self._cost = offered, time.monotonic() - began
        self._report()

    def hand_over(self, key: str) -> None:
        """Before a tab opens `key`: write what is waiting, and no more if the own tab is gone."""
        if self._saved.key == key:
            self.flush()
            with self._writing:
                self._retired = self._is_gone()

    def _schedule(self, pause: float) -> None:
        pause = max(pause, _PAUSE_SECONDS)
        with self._planning:
            self._offered += 1
            if self._due is None or time.monotonic() + pause < self._due:
                self._due = time.monotonic() + pause
                timer = threading.Timer(pause, self.flush)
                timer.daemon = True
                timer.start()

    def _write(self, study: Study) -> None:
        try:
            self._saved = self._shelf.write(study, self._saved)
        except ConflictError:
            self._saved = self._shelf.write(study, Saved(new_key()))


def hand_over(key: str) -> None:
    """Bring the folder of a key up to date with every tab of this process that writes to it."""
    for saver in _savers():
        saver.hand_over(key)


@atexit.register
def flush_all() -> None:
    """Write whatever is waiting."""
    for saver in _savers():
        saver.flush()


def _savers() -> list[Saver]:
    with _REGISTER:
        return list(_SAVERS)


def _with_latest_folds(study: Study, run: Run | None) -> Study:
    """Folds count as soon as they finish, whether or not the tab has drawn them."""

    def extended(validation: Validation | None) -> Validation | None:
        if run is None or validation is None or len(run.feed.results) <= len(validation.results):
            return validation
        return replace(validation, results=tuple(run.feed.results))

    return replace(study, validation=extended(study.validation), stale=extended(study.stale))
