"""The trend builder: a list of terms, and a form that adds one."""

from collections.abc import Callable
from functools import partial
from typing import Any

import panel as pn
import panel_material_ui as pmui
import param

from dashboard.state.typed import typed
from dashboard.widgets import text
from dashboard.widgets.layout import button, collapsible, dropdown, row
from engine.trend.terms import KINDS, Harmonics, Linear, Product, SpatialBasis, Spline, Term


class TermList(pn.viewable.Viewer):
    """An editable list of trend terms.

    `inputs` names the variables that a term can use. `form` makes the form for a term's settings.
    """

    value: tuple[Term, ...] = typed(param.Parameter(()))

    def __init__(
        self,
        label: str,
        value: tuple[Term, ...],
        inputs: list[str],
        form: Callable[[Term, Callable[[Term], None]], Any],
    ) -> None:
        super().__init__(value=value)
        self._inputs, self._form = inputs, form
        self._list, self._settings = (pn.Column(sizing_mode="stretch_width") for _ in range(2))
        self._kinds = {
            kind.title: kind for kind in KINDS if kind is not Harmonics or "time" in inputs
        }
        self._kind = dropdown("Kind of term", list(self._kinds))
        self._kind.param.watch(self._new_draft, "value")
        self._new = collapsible(f"{label}: add one")
        self._new.param.watch(self._unfold, "collapsed")
        self._lines: dict[Term, pn.Row] = {}
        self._draft_form: Any = None
        self._layout = pn.Column(self._list, self._new, sizing_mode="stretch_width")
        self._show()
        self.param.watch(self._show, "value")

    def __panel__(self) -> pn.Column:
        return self._layout

    def _unfold(self, _: Any) -> None:
        if not self._new.objects:
            self._new_draft()
            self._new.objects = [self._kind, self._settings, button("Add term", self._add)]

    def _new_draft(self, *_: Any) -> None:
        kind = self._kinds[self._kind.value]
        if kind is not Product:
            chosen = getattr(getattr(self, "_draft", None), "of", None)
            variable = chosen if chosen in self._inputs else self._inputs[0]
            self._draft = kind.from_settings({"of": variable} if "of" in kind.model_fields else {})
            if self._draft_form is None:
                self._draft_form = self._form(self._draft, partial(setattr, self, "_draft"))
            self._draft_form.update(self._draft)
            set_objects(self._settings, [self._draft_form])
            return
        common_terms = [
            *(Linear(of=name) for name in self._inputs),
            SpatialBasis(),
            *((Harmonics(), Spline(of="time")) if "time" in self._inputs else ()),
        ]
        factors = {term.label: term for term in (*common_terms, *self.value)}
        selects = [dropdown(label, list(factors)) for label in ("First term", "Second term")]
        selects[1].value = list(factors)[1]

        def make_product(*_: Any) -> None:
            self._draft = Product.from_settings(
                {"of": [factors[select.value] for select in selects]}
            )

        for select in selects:
            select.param.watch(make_product, "value")
        make_product()
        self._settings.objects = selects

    def _add(self) -> None:
        self._set(*self.value, self._draft)

    def _set(self, *terms: Term) -> None:
        self.value = tuple(dict.fromkeys(terms))

    def _show(self, *_: Any) -> None:
        def line(term: Term) -> pn.Row:
            remove = pmui.IconButton(
                icon="close",
                description="Remove this term",
                size="small",
                margin=0,
                on_click=lambda _: self._set(*(other for other in self.value if other != term)),
            )
            return row(
                text.pane(text.paragraph(f"+ {term.label}"), align="center"), remove, share=None
            )

        self._lines = {term: self._lines.get(term) or line(term) for term in self.value}
        set_objects(self._list, list(self._lines.values()))


def set_objects(layout: Any, parts: list[Any]) -> None:
    """Give a layout its parts, unless it has them: those that are drawn anew lose the focus."""
    views = [part.__panel__() if isinstance(part, pn.viewable.Viewer) else part for part in parts]
    if views != layout.objects:
        layout.objects = views
