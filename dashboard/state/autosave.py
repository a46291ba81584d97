"""Keeps one tab's work on the shelf, and brings it back when its address is opened again."""

from dataclasses import replace
from typing import Any

from dashboard.state.files import Files
from dashboard.state.saver import Saver, SaveState, hand_over
from dashboard.state.shelf import Saved, Shelf, is_same, new_key
from dashboard.state.store import Notice, Store, example, opened
from engine.errors import explain
from engine.study.groups import Part, parts_of

# The store's parameters that a study is made from.
_WORK = [
    *("files", "data", "edits", "bins", "working", "candidates", "ticked", "fits"),
    *("plan", "run", "score", "limit", "surface", "story"),
]
_MOVED = (
    "Another tab has changed this study, so this tab's work is now saved under an address of its "
    "own. Neither has lost anything."
)
_UNSAVED = "Your latest work is not autosaved. {} To keep it, download it on the Study page."


class Autosave:
    """Work gets a key at its first change, and a new one when unrelated data are opened.

    Keys are only ever made here, so a link cannot choose where somebody's work goes.
    """

    def __init__(self, store: Store, shelf: Shelf | None = None) -> None:
        self.store, self.shelf = store, shelf or Shelf()
        self._saver: Saver | None = None
        self._lineage, self._shown = store.files.lineage, SaveState()
        self._untouched: dict[str, Part] = parts_of(store.study())
        store.param.watch(self._changed, _WORK)

    def restore(self, key: str) -> None:
        """Replace the tab's work with that under a key, or say that there is none."""
        store = self.store

        def work() -> tuple[dict[str, Any], Saved]:
            hand_over(key)
            study, saved = self.shelf.read(key)
            return opened(Files.of_study(study)), saved

        def done(outcome: tuple[dict[str, Any], Saved]) -> None:
            changes, saved = outcome
            store.show(**changes)
            # The store's own objects stand for the files from here on.
            if (parts := parts_of(store.study())).keys() == saved.parts.keys():
                saved = replace(saved, parts=parts)
            self._lineage, self._saver = store.files.lineage, self._new(saved)
            store.param.update(restoring=False, saved=self._saver.state)

        def failed(error: Exception) -> None:
            store.param.update(restoring=False, notice=Notice(explain(error), "warning"))

        store.restoring = True
        store.background.run("restore", work, done, failed)

    def _changed(self, *_: Any) -> None:
        store, files = self.store, self.store.files
        if store.restoring:
            return
        study = store.study()
        if files.lineage is not self._lineage:
            is_bare = files.example and files is example(files.example) and not store.candidates
            self._lineage, self._saver = files.lineage, None
            self._untouched = parts_of(study) if is_bare else {}
        if self._saver is None and self._is_untouched(parts_of(study)):
            store.saved = SaveState()
            return
        self._saver = self._saver or self._new(Saved(new_key()))
        self._saver.offer(study, store.run)
        store.saved = self._saver.state

    def _is_untouched(self, parts: dict[str, Part]) -> bool:
        before = self._untouched
        return parts.keys() == before.keys() and all(is_same(parts[n], before[n]) for n in parts)

    def _new(self, saved: Saved) -> Saver:
        background = self.store.background
        saver: Saver = Saver(
            self.shelf,
            saved,
            lambda: background.post(lambda: self._show(saver)),
            lambda: background.tab_is_closed,
        )
        self._shown = saver.state
        return saver

    def _show(self, saver: Saver) -> None:
        if saver is not self._saver:
            return
        before, self._shown = self._shown, saver.state
        if self._shown.problem and not before.problem:
            self.store.notice = Notice(_UNSAVED.format(self._shown.problem), "warning")
        elif self._shown.key != before.key:
            self.store.notice = Notice(_MOVED, "info")
        self.store.saved = self._shown
