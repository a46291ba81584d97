"""What the views of the basis-function model share: its forms, and results that follow it."""

from collections.abc import Sequence
from functools import partial
from typing import Any, ClassVar

import numpy as np
import panel as pn
import panel_material_ui as pmui
from panel.viewable import Viewable

from dashboard.pages.fitted import ModelPage
from dashboard.pages.models.naming import change_candidate, editable, with_name
from dashboard.plots.frame import with_unit
from dashboard.plots.series.time_axis import TimeAxis
from dashboard.widgets import text
from dashboard.widgets.forms import Form
from dashboard.widgets.layout import button, dropdown, row, sidebar
from engine import Model
from engine.errors import explain
from engine.models.basis.model import BasisModel

_OTHER_KIND = "This view belongs to the basis-function model. Choose one or add one to edit it."


class BasisPage(ModelPage):
    """Controls beside a body. The body is computed in the background and drawn anew for each model.

    Subclasses give `controls`, `compute` and `cards`. These are called only with a `model`.
    """

    needs_time = True
    needs_fit: ClassVar[bool] = False
    follows = (*ModelPage.follows, "exponentiate")
    model: BasisModel

    def around_body(self) -> Viewable:
        self.axis, self.ids = TimeAxis.of(self.data), self.data["site"].values
        self._panel = pn.Column(sizing_mode="stretch_width", styles={"gap": "6px"})
        self._sidebar = sidebar(self._panel, width=300)
        self._in_forms: BasisModel | None = None
        return row(self._sidebar, self.body)

    def controls(self) -> list[Any]:
        """The sidebar's content."""
        raise NotImplementedError

    def compute(self, model: BasisModel, fit: Any) -> Any:
        """The slow part, which runs in a thread."""
        raise NotImplementedError

    def cards(self, result: Any) -> list[Viewable]:
        """The body's rows, for the `result` of `compute`."""
        raise NotImplementedError

    def inputs(self, model: BasisModel) -> object:
        """All that the body depends on."""
        return model

    @property
    def name(self) -> str:
        """The candidate's name."""
        return self.model.label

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
        old, model = self.name, editable(self.model).replace(**changes)
        kept = {name: field for name, field in model.fields.items() if name in model.function_names}
        self.model = self._in_forms = with_name(self.store, model.replace(fields=kept), old)
        change_candidate(self.store, old, self.model)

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
        widget = dropdown("Site", ids, width=180, value=ids[self.site])

        def chosen(event: Any) -> None:
            if event.new != ids[self.site]:
                self.store.select([ids.index(event.new)])

        widget.param.watch(chosen, "value")
        self.follow(lambda: setattr(widget, "value", ids[self.site]), "sites")
        return widget

    def show_no_model(self) -> None:
        store = self.store

        def add() -> None:
            store.focus = store.add(BasisModel())

        others = [
            button(f"Edit {name}", partial(setattr, store, "focus", name))
            for name, model in store.candidates.items()
            if isinstance(model, BasisModel)
        ]
        self._in_forms, self._sidebar.visible = None, False
        self.renew(self._panel, list)
        self.offer(_OTHER_KIND, *others, button("Add a basis-function model", add))

    def show_model(self, model: Model) -> None:
        store = self.store
        if not isinstance(model, BasisModel):
            self.show_no_model()
            return
        if model != self._in_forms:  # at first, or after a change that these forms did not make
            self.model = self._in_forms = model
            self._sidebar.visible, self.shown = True, None
            self.show_cards("", list)
            self.renew(self._panel, self.controls)
        if self.needs_fit and store.fit_of(model) is None:
            self.shown, self.status.object = None, text.paragraph("Fitting…", "info")
            store.background.drop(self)
            store.request_fit(model, "basis")
        elif self.shown != (asked := self.inputs(model)):
            self.shown = asked
            self._start(model, store.fit_of(model) if self.needs_fit else None)

    def _start(self, model: BasisModel, fit: Any) -> None:
        def failed(message: str) -> None:
            self.show_cards("", lambda: [text.pane(text.paragraph(message, "error"))])

        if isinstance(fit, str):
            failed(fit)
            return
        self.status.object = text.paragraph("Computing…", "info")
        self.store.background.run(
            self,
            lambda: self.compute(model, fit),
            lambda result: self.show_cards("", lambda: self.cards(result)),
            lambda error: failed(explain(error)),
        )
