"""The findings of the data check, each with its remedies."""

from functools import cached_property, partial
from typing import Any

import panel as pn
from panel.viewable import Viewable

from dashboard.state.analysis import apply_remedy
from dashboard.state.store import Store
from dashboard.widgets import text
from dashboard.widgets.layout import button, entry
from engine import Check, Remedy, check_data
from engine.analysis.answer import Answer

_ADD_A_GRID = ("heights", "covariates", "stand_in")


class CheckList:
    """The findings for the store's data, each with a button for each remedy."""

    def __init__(self, store: Store) -> None:
        self.store, self.view, self.listed = (
            store,
            pn.Column(sizing_mode="stretch_width"),
            list[Check](),
        )
        self._data = store.data

    def show(self, answer: Answer | None = None) -> None:
        """With any remarks on an answer."""
        checks = [*self._of_data, *(answer.remarks if answer else ())]
        if checks != self.listed:
            self.listed, self.view.objects = checks, [_view(self.store, check) for check in checks]

    @cached_property
    def _of_data(self) -> list[Check]:
        return check_data(self._data)


def _view(store: Store, check: Check) -> Viewable:
    actions: list[Any] = [
        button(remedy.label, partial(apply_remedy, store, remedy)) for remedy in check.remedies
    ]
    if check.kind == "units":
        unit = entry("Its unit", width=130)
        unit.param.watch(lambda e: apply_remedy(store, Remedy("", units=e.new.strip())), "value")
        actions.append(unit)
    if check.kind in _ADD_A_GRID:
        actions.append(button("Add a grid on the Map page", lambda: store.go("Map")))
    kind = "warning" if check.remedies or check.kind in ("units", "reliability") else "info"
    message = text.pane(
        text.paragraph(check.message, kind),
        sizing_mode=None,
        styles={"flex": "1 1 380px"},
        css_classes=["check"],
    )
    styles = {"column-gap": "8px", "flex-wrap": "wrap", "align-items": "center"}
    return pn.Row(message, *actions, sizing_mode="stretch_width", styles=styles)
