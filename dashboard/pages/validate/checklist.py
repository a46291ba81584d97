"""The models to tick for validation: the user's own first, then the presets in groups."""

from functools import cache

import panel as pn
import panel_material_ui as pmui

from dashboard.pages.models.candidates import group_heading
from dashboard.pages.models.catalogue import catalogue
from dashboard.pages.page import Page
from engine import MODELS

_OWN = "Your models"


class ModelChecklist:
    """A box for every candidate and every preset. Ticking a preset makes it a candidate.

    A preset that is ticked here stays in place, or the list would move under the pointer.
    """

    def __init__(self, page: Page) -> None:
        self._store, self._data = page.store, page.data
        self._presets = {kind.title: kind for kind in MODELS.values()}
        self._ticked_here: set[str] = set()
        self._catalogue = cache(lambda scheme: catalogue(page.data, scheme))
        self._box, self._heading = cache(self._new_box), cache(group_heading)
        self.view = pn.Column(sizing_mode="stretch_width", css_classes=["checklist"])
        self._show()
        page.follow(self._show, "candidates", "ticked", "plan")

    def _show(self) -> None:
        store = self._store
        offered = {
            title: {entry.kind.title: entry.about for entry in entries}
            for title, entries in self._catalogue(store.plan.scheme).items()
        }
        own = {
            name: model.description_for(self._data)
            for name, model in store.candidates.items()
            if name not in self._ticked_here
        }
        groups = {_OWN: own} | {
            title: {name: about for name, about in entries.items() if name not in own}
            for title, entries in offered.items()
        }
        parts = []
        for title, entries in groups.items():
            parts += [self._heading(title)] if entries else []
            for name, about in entries.items():
                parts.append(box := self._box(name))
                box.param.update(value=name in store.ticked, description=about)
        if self.view.objects != parts:
            self.view.objects = parts

    def _new_box(self, name: str) -> pmui.Checkbox:
        box = pmui.Checkbox(
            label=name,
            size="small",
            margin=(0, 0, 0, 8),
            sizing_mode="stretch_width",
            sx={"& .MuiCheckbox-root": {"padding": "5px 9px"}},
        )
        box.param.watch(lambda event: self._tick(name, event.new), "value")
        return box

    def _tick(self, name: str, wanted: bool) -> None:
        store = self._store
        if wanted == (name in store.ticked):
            return
        if name in store.candidates:
            others = tuple(other for other in store.ticked if other != name)
            store.ticked = (*others, name) if wanted else others
        elif name in self._presets:
            self._ticked_here.add(name)
            store.add(self._presets[name]())
