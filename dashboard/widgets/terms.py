"""The trend builder: a list of terms, and a form that adds one."""

from collections.abc import Callable
from functools import partial
from typing import Any

import panel as pn
import panel_material_ui as pmui
import param

from dashboard.widgets import text
from dashboard.widgets.layout import button, choice, folded, row
from engine.trend.terms import KINDS, Harmonics, Linear, Product, SpatialBasis, Spline, Term


class TermList(pn.viewable.Viewer):
    """`inputs` are the names that a term can be of. `form` makes the form of a term's settings."""

    value: tuple[Term, ...] = param.Parameter(())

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
        self._kinds = {kind.title: kind for kind in KINDS}
        self._kind = choice("Kind of term", list(self._kinds))
        self._kind.param.watch(self._draft_anew, "value")
        self._new = folded(f"{label}: add one")
        self._new.param.watch(self._unfold, "collapsed")
        self._show()

    def __panel__(self) -> pn.Column:
        return pn.Column(self._list, self._new, sizing_mode="stretch_width")

    def _unfold(self, _: Any) -> None:
        if not self._new.objects:
            self._draft_anew()
            self._new.objects = [self._kind, self._settings, button("Add term", self._add)]

    def _draft_anew(self, *_: Any) -> None:
        kind = self._kinds[self._kind.value]
        if kind is not Product:
            self._draft = kind.from_settings(
                {"of": self._inputs[0]} if "of" in kind.model_fields else {}
            )
            self._settings.objects = [self._form(self._draft, partial(setattr, self, "_draft"))]
            return
        usual = [
            *(Linear(of=name) for name in self._inputs),
            SpatialBasis(),
            Harmonics(),
            Spline(of="time"),
        ]
        factors = {term.label: term for term in (*usual, *self.value)}
        lists = [choice(words, list(factors)) for words in ("First term", "Second term")]
        lists[1].value = list(factors)[1]

        def pair(*_: Any) -> None:
            self._draft = Product.from_settings({"of": [factors[one.value] for one in lists]})

        for one in lists:
            one.param.watch(pair, "value")
        pair()
        self._settings.objects = lists

    def _add(self) -> None:
        self._set(*self.value, self._draft)

    def _set(self, *terms: Term) -> None:
        self.value = tuple(dict.fromkeys(terms))
        self._show()

    def _show(self) -> None:
        def line(term: Term) -> pn.Row:
            rest = [other for other in self.value if other != term]
            remove = pmui.IconButton(
                icon="close",
                description="Remove this term",
                size="small",
                margin=0,
                on_click=lambda _: self._set(*rest),
            )
            return row(
                text.pane(text.paragraph(f"+ {term.label}"), align="center"), remove, share=None
            )

        self._list.objects = [line(term) for term in self.value]
