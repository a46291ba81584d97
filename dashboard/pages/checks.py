"""The findings of the data check, each with its remedies."""

from functools import partial
from typing import Any

import panel as pn
import xarray as xr
from panel.viewable import Viewable

from dashboard.control_names import name_controls
from dashboard.state.analysis import apply_remedy
from dashboard.state.store import Store
from dashboard.widgets import text
from dashboard.widgets.layout import button, text_input
from engine import Check, Remedy, check_data
from engine.analysis.answer import Answer

_ADD_A_GRID = ("heights", "covariates", "stand_in")


class CheckList:
    """The findings for the store's data, each with a button for each remedy."""

    def __init__(self, store: Store) -> None:
        self.store = store
        self.view = pn.Column(sizing_mode="stretch_width")
        self.listed = list[Check]()
        self._data: xr.Dataset | None = None
        self._of_data = list[Check]()
        self._views: list[Viewable] = []

    def show(self, answer: Answer | None = None) -> None:
        """With any remarks on an answer. A finding that still stands keeps its widgets."""
        if self._data is not self.store.data:
            self._data, self._of_data = self.store.data, check_data(self.store.data)
        checks = [*self._of_data, *(answer.remarks if answer else ())]
        if checks != self.listed:
            self._views = [
                self._views[self.listed.index(c)] if c in self.listed else _view(self.store, c)
                for c in checks
            ]
            self.listed, self.view.objects = checks, list(self._views)


def _view(store: Store, check: Check) -> Viewable:
    actions: list[Any] = [
        button(remedy.label, partial(apply_remedy, store, remedy)) for remedy in check.remedies
    ]
    if check.kind == "units":
        unit = text_input("Its unit", width=100)
        unit.param.watch(lambda e: apply_remedy(store, Remedy("", units=e.new.strip())), "value")
        actions.append(unit)
    if check.kind in _ADD_A_GRID:
        actions.append(button("Add a grid on the Map page", lambda: store.go_to_page("Map")))
    kind = "warning" if check.remedies or check.kind in ("units", "reliability") else "info"
    message = text.pane(
        text.paragraph(name_controls(check.message), kind),
        sizing_mode=None,
        styles={"flex": "1 1 260px"},
        css_classes=["check"],
    )
    styles = {"column-gap": "8px", "flex-wrap": "wrap", "align-items": "center"}
    remedies = [pn.Row(*actions, styles={**styles, "max-width": "100%"})] if actions else []
    return pn.Row(message, *remedies, sizing_mode="stretch_width", styles=styles)
