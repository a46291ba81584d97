"""Saves one tab's work as it changes, and restores it when its address is opened again."""

from dataclasses import replace
from typing import Any

from dashboard.state.autosave_directory import (
    AutosaveDirectory,
    SavedStudy,
    digest,
    is_same_part,
    new_key,
)
from dashboard.state.saver import Saver, SaveState, release_key
from dashboard.state.store import Notice, Store, fields_for_files, load_example
from dashboard.state.uploads import Uploads
from engine.errors import explain
from engine.study.groups import Part, parts_of

# The store's parameters that a study is made from.
_SAVED_FIELDS = [
    *("files", "data", "edits", "bins", "variogram_model", "candidates", "ticked", "fits"),
    *("plan", "run", "score", "limit", "surface", "story", "search", "covariates"),
    *("design", "areas", "change"),
]
_MOVED = (
    "Another tab has changed this study, so this tab's work is now saved under an address of its "
    "own. Neither has lost anything."
)
_VISITING = (
    "This study was saved from another browser. Your first change makes a copy with an address of "
    "its own, and leaves the study as it is."
)
_COPIED = (
    "You are now working on your own copy, at a new address. The study that you opened is "
    "unchanged, at its old address."
)
# The entries of a study's record that merely looking at a page can fill in.
_FILLED_BY_LOOKING = {"estimates": None, "search": None}
_UNSAVED = "Your latest work is not autosaved. {} To keep it, download it from the Study menu."
_WITHOUT_UPLOADS = (
    "Your work is autosaved, but not the files that you opened. {} After a reload, open them again "
    "to change how they are read."
)


class Autosave:
    """The link between one tab's store and the autosave directory.

    Work gets a key at its first change, and a new one when unrelated data are opened. Keys are only
    ever made here, so a link cannot choose where somebody's work goes.

    Work belongs to the browser that saved it, which is known by the secret `browser_id`. In any
    other browser, the first change goes to a copy.
    """

    def __init__(
        self, store: Store, directory: AutosaveDirectory | None = None, browser_id: str = ""
    ) -> None:
        self.store, self.directory = store, directory or AutosaveDirectory()
        self.browser_id = browser_id
        self._saver: Saver | None = None
        self._lineage, self._reported = store.files.lineage, SaveState()
        self._initial_parts: dict[str, Part] = parts_of(store.study())
        self._visited: SavedStudy | None = None
        store.param.watch(self._changed, _SAVED_FIELDS)
        store.param.watch(self._start_saving, "save_wanted")

    @property
    def _owner(self) -> str:
        return digest(self.browser_id)

    def restore(self, key: str) -> None:
        """Replace the tab's work with that under a key, or say that there is none."""
        store = self.store

        def work() -> tuple[dict[str, Any], SavedStudy]:
            release_key(key, self._owner)
            study, saved = self.directory.read(key)
            changes = fields_for_files(saved.uploads.files(study))
            return changes | {"covariates": saved.uploads.covariates}, saved

        def done(outcome: tuple[dict[str, Any], SavedStudy]) -> None:
            changes, saved = outcome
            store.set_data(**changes)
            if saved.owner != self._owner:
                self._visit(saved)
                return
            # The store's own objects stand for the files from here on.
            if (parts := parts_of(store.study())).keys() == saved.parts.keys():
                saved = replace(saved, parts=parts)
            self._lineage, self._saver = store.files.lineage, self._new_saver(saved)
            store.param.update(restoring=False, save_state=self._saver.state)

        def failed(error: Exception) -> None:
            store.param.update(restoring=False, notice=Notice(explain(error), "warning"))

        store.restoring = True
        store.background.run("restore", work, done, failed)

    def _visit(self, saved: SavedStudy) -> None:
        store = self.store
        self._lineage, self._saver = store.files.lineage, None
        self._visited, self._initial_parts = saved, parts_of(store.study())
        store.param.update(
            restoring=False,
            save_state=SaveState(saved.key, saved.size, is_visit=True),
            notice=Notice(_VISITING, "info") if saved.owner else None,
        )

    def _start_saving(self, *_: Any) -> None:
        self._initial_parts = {}
        self._changed()

    def _changed(self, *_: Any) -> None:
        store, files = self.store, self.store.files
        if store.restoring:
            return
        study = store.study()
        if files.lineage is not self._lineage:
            is_plain_example = (
                files.example and files is load_example(files.example) and not store.candidates
            )
            self._lineage, self._saver, self._visited = files.lineage, None, None
            self._initial_parts = parts_of(study) if is_plain_example else {}
        if self._saver is None and self._is_unchanged(parts_of(study)):
            if self._visited is None:
                store.save_state = SaveState()
            return
        self._saver = self._saver or self._new_saver(SavedStudy(new_key(), owner=self._owner))
        self._saver.save_soon(study, store.run, Uploads.of(files, store.covariates))
        store.save_state = self._saver.state
        if self._visited is not None:
            self._visited, store.notice = None, Notice(_COPIED, "info")

    def _is_unchanged(self, parts: dict[str, Part]) -> bool:
        before, visited = self._initial_parts, self._visited
        if self.store.covariates != (visited.uploads.covariates if visited else ()):
            return False
        if visited is not None:
            before, parts = _without_fits(before), _without_fits(parts)
        return parts.keys() == before.keys() and all(
            is_same_part(parts[n], before[n]) for n in parts
        )

    def _new_saver(self, saved: SavedStudy) -> Saver:
        background = self.store.background
        saver: Saver = Saver(
            self.directory,
            saved,
            lambda: background.post(lambda: self._report(saver)),
            lambda: background.tab_is_closed,
        )
        self._reported = saver.state
        return saver

    def _report(self, saver: Saver) -> None:
        if saver is not self._saver:
            return
        before, self._reported = self._reported, saver.state
        if self._reported.problem and not before.problem:
            self.store.notice = Notice(_UNSAVED.format(self._reported.problem), "warning")
        elif (reason := self._reported.why_no_uploads) and not before.why_no_uploads:
            self.store.notice = Notice(_WITHOUT_UPLOADS.format(reason), "warning")
        elif self._reported.key != before.key:
            self.store.notice = Notice(_MOVED, "info")
        self.store.save_state = self._reported


def _without_fits(parts: dict[str, Part]) -> dict[str, Part]:
    record = parts.get("study")
    return {**parts, "study": record | _FILLED_BY_LOOKING} if isinstance(record, dict) else parts
