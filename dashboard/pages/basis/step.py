"""What the Basis pages share: the candidate they work on, its forms, and results that follow it."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import numpy as np
import panel as pn
import panel_material_ui as pmui
from panel.viewable import Viewable

from dashboard.pages.page import Page
from dashboard.plots.frame import with_unit
from dashboard.plots.series.time_axis import TimeAxis
from dashboard.widgets import text
from dashboard.widgets.forms import Form
from dashboard.widgets.layout import choice, column, row, sidebar
from engine.errors import explain
from engine.models.basis.model import BasisModel

_REMOVED = "There is no basis-function model among the candidates. Add one on the Models page."


class Step(Page):
    """Controls beside a body. The body is computed in the background and drawn anew for each model.

    Subclasses give :meth:`controls`, :meth:`compute` and :meth:`cards`.
    """

    needs_fit: ClassVar[bool] = False

    def build(self) -> Viewable:
        store = self.store
        if not self._candidates():
            store.add(BasisModel())
        self.axis, self.ids = TimeAxis.of(self.data), self.data["site"].values
        self._panel = pn.Column(sizing_mode="stretch_width", styles={"gap": "6px"})
        self._status, self._body = text.pane(css_classes=["progress"]), column()
        self._in_forms: BasisModel | None = None
        self._asked: object = None
        self._listed: object = None
        self.follow(self._refresh, "candidates", "basis_name", "fits", "exponentiate")
        self._refresh()
        return row(sidebar(self._status, self._panel, width=300), self._body)

    def controls(self) -> list[Any]:
        """The sidebar's content."""
        raise NotImplementedError

    def compute(self, model: BasisModel, fit: Any) -> Any:
        """The slow part, which runs in a thread."""
        raise NotImplementedError

    def cards(self, result: Any) -> list[Viewable]:
        """The body's rows, for the `result` of :meth:`compute`."""
        raise NotImplementedError

    def inputs(self, model: BasisModel) -> object:
        """All that the body depends on."""
        return model

    @property
    def name(self) -> str:
        """The candidate's name."""
        names = self._candidates()
        return self.store.basis_name if self.store.basis_name in names else names[0]

    @property
    def model(self) -> BasisModel:
        """The candidate's settings."""
        model = self.store.candidates[self.name]
        assert isinstance(model, BasisModel)
        return model

    @property
    def modelled_label(self) -> str:
        """The name of the scale that is modelled."""
        return ("Logarithm of " if self.model.transform == "log" else "") + self.value_label

    def weight_label(self, field: str) -> str:
        """The name of a β-field on an axis."""
        unit = ("log " if self.model.transform == "log" else "") + self.units.value
        return with_unit("Level" if field == "const" else f"Weight of {field}", unit)

    @property
    def site(self) -> int:
        """The first selected site; or else the one with the most values."""
        if self.store.sites:
            return self.store.sites[0]
        return int(np.argmax(self.data["value"].count("time").values))

    def update(self, **changes: Any) -> None:
        """Change the candidate. Settings for a field go when its function does."""
        model = self.model.replace(**changes)
        kept = {name: field for name, field in model.fields.items() if name in model.function_names}
        self._in_forms = model.replace(fields=kept)
        self.store.change(self.name, self._in_forms)

    def form(self, *names: str, shown: Sequence[str] | None = None) -> Form:
        """A form for some of the candidate's settings."""
        omitted = [name for name in BasisModel.model_fields if name not in names]
        return Form(
            self.model,
            lambda new: self.update(**{n: getattr(new, n) for n in names}),
            self.data,
            shown,
            omitted,
        )

    def exponentiate_box(self) -> pmui.Checkbox:
        """The switch for results on the scale of exp(y)."""
        box = pmui.Checkbox(
            label="Undo the logarithm",
            description="If what is modelled is a natural logarithm, give results for exp(value).",
            value=self.store.exponentiate,
            size="small",
            margin=(0, 0, 0, 8),
        )
        box.param.watch(lambda event: setattr(self.store, "exponentiate", event.new), "value")
        self.follow(lambda: setattr(box, "value", self.store.exponentiate), "exponentiate")
        return box

    def site_choice(self) -> pmui.Select:
        """A list that shows and sets the site."""
        ids = self.ids.tolist()
        widget = choice("Site", ids, width=180, value=ids[self.site])

        def chosen(event: Any) -> None:
            if event.new != ids[self.site]:
                self.store.select([ids.index(event.new)])

        widget.param.watch(chosen, "value")
        self.follow(lambda: setattr(widget, "value", ids[self.site]), "sites")
        return widget

    def _candidates(self) -> list[str]:
        return [
            name for name, model in self.store.candidates.items() if isinstance(model, BasisModel)
        ]

    def _refresh(self) -> None:
        store, names = self.store, self._candidates()
        if not names:
            self._panel.objects, self._in_forms, self._asked = [], None, None
            self._show(lambda: [text.pane(text.paragraph(_REMOVED, "empty"))])
            return
        model = self.model
        if model != self._in_forms or names != self._listed:
            self._in_forms, self._listed = model, names
            which = choice("Candidate", names, value=self.name)
            which.param.watch(lambda event: setattr(store, "basis_name", event.new), "value")
            self.renew(self._panel, lambda: [*[which] * (len(names) > 1), *self.controls()])
        if self.needs_fit and model not in store.fits:
            self._asked, self._status.object = None, text.paragraph("Fitting…", "info")
            store.background.drop(self)
            store.request_fit(model, "basis")
        elif self._asked != (asked := self.inputs(model)):
            self._asked = asked
            self._start(model, store.fits.get(model) if self.needs_fit else None)

    def _start(self, model: BasisModel, fit: Any) -> None:
        def failed(message: str) -> None:
            self._show(lambda: [text.pane(text.paragraph(message, "error"))])

        if isinstance(fit, str):
            failed(fit)
            return
        self._status.object = text.paragraph("Computing…", "info")
        self.store.background.run(
            self,
            lambda: self.compute(model, fit),
            lambda result: self._show(lambda: self.cards(result)),
            lambda error: failed(explain(error)),
        )

    def _show(self, cards: Callable[[], list[Viewable]]) -> None:
        if self.store.data is self.data:
            self._status.object = ""
            self.renew(self._body, cards)
