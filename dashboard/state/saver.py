"""Writes the latest state of one study to the autosave directory, after a pause and in a thread."""

import atexit
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from weakref import WeakSet

from dashboard.state.autosave_directory import AutosaveDirectory, ConflictError, SavedStudy, new_key
from dashboard.state.run import Run
from dashboard.state.uploads import Uploads
from engine import Study, Validation
from engine.errors import explain

_PAUSE_SECONDS = 0.5
# After a new fold or a failed write, the pause is this many times as long as the last write took.
_BACKOFF_FACTOR = 8
_SAVERS: WeakSet["Saver"] = WeakSet()
_SAVERS_LOCK = threading.Lock()


@dataclass(frozen=True)
class SaveState:
    """The status of a tab's autosave.

    `key` is empty while there is nothing to save, and `size` is in bytes. `is_pending` says that a
    change is waiting to be written. A `problem` is the reason that the last write failed.
    `why_no_uploads` is the reason that it left out the uploaded files. `report_key` is where a
    shared report belongs. `is_visit` says that the work under `key` is not this browser's.
    """

    key: str = ""
    size: int = 0
    is_pending: bool = False
    problem: str = ""
    why_no_uploads: str = ""
    report_key: str = ""
    is_visit: bool = False


class Saver:
    """The writer of one study's folder.

    If another tab has written to that folder, it moves to a new one, so that neither loses work.
    """

    def __init__(
        self,
        directory: AutosaveDirectory,
        saved: SavedStudy,
        report: Callable[[], None],
        tab_is_closed: Callable[[], bool],
    ) -> None:
        self._directory, self._saved = directory, saved
        self._report, self._tab_is_closed = report, tab_is_closed
        self._latest: tuple[Study, Run | None, Uploads] | None = None
        self._latest_version = self._saved_version = 0
        self._due: float | None = None
        self._problem, self._write_seconds, self._is_released = "", 0.0, False
        self._schedule_lock, self._write_lock = threading.Lock(), threading.Lock()
        with _SAVERS_LOCK:
            _SAVERS.add(self)

    @property
    def state(self) -> SaveState:
        """The current status of the autosave."""
        is_pending = self._saved_version < self._latest_version
        saved = self._saved
        return SaveState(
            saved.key, saved.size, is_pending, self._problem, saved.why_no_uploads, saved.report_key
        )

    def save_soon(self, study: Study, run: Run | None, uploads: Uploads) -> None:
        """Schedule a save of `study`, and further saves as more folds of `run` finish."""
        self._latest = study, run, uploads
        if run is not None:
            run.stream.listener = lambda: self._schedule(_BACKOFF_FACTOR * self._write_seconds)
        self._schedule(_BACKOFF_FACTOR * self._write_seconds if self._problem else 0.0)

    def flush(self) -> None:
        """Write now whatever is waiting."""
        with self._write_lock:
            with self._schedule_lock:
                version, self._due = self._latest_version, None
            if self._latest is None or version == self._saved_version or self._is_released:
                return
            started_at = time.monotonic()
            study, run, uploads = self._latest
            try:
                self._write(_with_latest_folds(study, run), uploads)
            except Exception as error:
                self._problem = explain(error)
            else:
                self._problem = ""
            self._saved_version, self._write_seconds = version, time.monotonic() - started_at
        self._report()

    def release_key(self, key: str, opener: str) -> None:
        """Before a tab opens `key`: write pending changes, and stop if that tab takes over.

        It does if this tab has closed, and the `opener` is the work's owner.
        """
        if self._saved.key == key:
            self.flush()
            with self._write_lock:
                self._is_released |= self._tab_is_closed() and opener == self._saved.owner

    def _schedule(self, pause: float) -> None:
        pause = max(pause, _PAUSE_SECONDS)
        with self._schedule_lock:
            self._latest_version += 1
            if self._due is None or time.monotonic() + pause < self._due:
                self._due = time.monotonic() + pause
                timer = threading.Timer(pause, self.flush)
                timer.daemon = True
                timer.start()

    def _write(self, study: Study, uploads: Uploads) -> None:
        try:
            self._saved = self._directory.write(study, self._saved, uploads)
        except ConflictError:
            fresh = SavedStudy(new_key(), owner=self._saved.owner)
            self._saved = self._directory.write(study, fresh, uploads)


def release_key(key: str, opener: str) -> None:
    """Bring the folder of a key up to date with every tab of this process that writes to it."""
    for saver in _savers():
        saver.release_key(key, opener)


@atexit.register
def flush_all() -> None:
    """Write whatever is waiting."""
    for saver in _savers():
        saver.flush()


def _savers() -> list[Saver]:
    with _SAVERS_LOCK:
        return list(_SAVERS)


def _with_latest_folds(study: Study, run: Run | None) -> Study:
    """Folds count as soon as they finish, whether or not the tab has drawn them."""

    def extended(validation: Validation | None) -> Validation | None:
        if run is None or validation is None or len(run.stream.results) <= len(validation.results):
            return validation
        return replace(validation, results=tuple(run.stream.results))

    return replace(study, validation=extended(study.validation), stale=extended(study.stale))
