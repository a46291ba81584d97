"""Candidates: which models do I want, with which settings, and what did each estimate?"""

from functools import partial

import panel as pn
from panel.viewable import Viewable

from dashboard.pages.fitted import ModelPage
from dashboard.pages.models.catalogue import CatalogueEntry, catalogue
from dashboard.pages.models.fit_summary import fit_summary
from dashboard.pages.models.naming import change_candidate, editable, with_name
from dashboard.pages.models.settings_form import ModelForm
from dashboard.widgets import text
from dashboard.widgets.layout import button, card, column, row, sidebar
from engine import Model, Scheme

_EMPTY = "No candidates yet. Add a few from the list, then compare them under Validate."
# Explanations, each shown if a parameter's name holds its key.
_TERMS = {
    "sill": "The sill is the variance that a part explains, and its range how far that reaches.",
    "nugget": "The nugget is variation that even the closest neighbours do not share.",
    "anisotropy": "The anisotropy is the distance that one time step counts as.",
}
# The settings that are shown first, if the model has them.
_SHOWN = (
    *("name", "secondary"),
    *("members", "family", "kernel", "neighbours", "power", "bandwidth", "dimension"),
    *("order", "covariates", "lags", "persistence", "coordinates", "time", "interactions"),
    *("terms", "errors", "selection", "estimator", "transform", "functions", "shrinkage", "budget"),
)


class CandidatesPage(ModelPage):
    """The chosen candidate's settings and estimates, beside the presets that can be added."""

    title = "Candidates"

    def around_body(self) -> Viewable:
        self._heading, self._estimates = text.pane(), text.pane()
        self._added, self._in_form = "", ""
        self._presets = pn.Column(sizing_mode="stretch_width", styles={"gap": "8px"})
        self._rows: dict[CatalogueEntry, Viewable] = {}
        self._listed_for: Scheme | None = None
        self.follow(self._list_presets, "plan")
        self._list_presets()
        return row(self.body, sidebar(self._presets, width=340))

    def show_no_model(self) -> None:
        self.offer(_EMPTY)

    def show_model(self, model: Model) -> None:
        store = self.store
        if model != self.shown:  # at first, or after a change that the form did not make
            self.shown, self._in_form = model, model.label
            self.renew(self.body, lambda: [self._card()])
        estimates, colour = store.estimates_of(model), self.colour(model.label)
        self._heading.object = text.heading(model.label, model.description_for(self.data), colour)
        names = " ".join(row.name for row in getattr(estimates, "parameters", ()))
        terms = " ".join(words for term, words in _TERMS.items() if term in names)
        self._estimates.object = fit_summary(estimates) + text.paragraph(terms, "hint")
        self.status.object = self._overview()
        if estimates is None:
            store.request_fit(model, self)

    def _overview(self) -> str:
        store = self.store
        if self._added != store.focused:
            self._added = ""
            return text.legend({name: self.colour(name) for name in store.candidates})
        return text.paragraph(f"Added {self._added}, and ticked it for validation.", "info")

    def _card(self) -> Viewable:
        store = self.store
        form = ModelForm(
            lambda: editable(store.candidates[self._in_form]),
            self._change,
            self.data,
            _SHOWN,
            models=lambda: {n: m for n, m in store.candidates.items() if n != self._in_form},
        )
        controls = (
            button("Diagnostics", lambda: store.go_to_page("Diagnostics")),
            button("Remove", lambda: store.remove(self._in_form), variant="text"),
        )
        parts = (column(part, scroll=True) for part in (form.view, self._estimates))
        return card(self._heading, row(*parts), controls=controls)

    def _change(self, model: Model) -> None:
        old, before = self._in_form, self.shown
        self.shown = named = with_name(self.store, model, old)
        self._in_form = named.label
        try:
            change_candidate(self.store, old, named)
        except Exception:
            self._in_form, self.shown = old, before
            raise

    def _add(self, kind: type[Model]) -> None:
        self._added = self.store.focus = self.store.add(kind())
        self.status.object = self._overview()

    def _list_presets(self) -> None:
        if (scheme := self.store.plan.scheme) != self._listed_for:
            self._listed_for = scheme
            self._presets.objects = [
                part
                for title, entries in catalogue(self.data, scheme).items()
                for part in (group_heading(title), *map(self._row, entries))
            ]

    def _row(self, entry: CatalogueEntry) -> Viewable:
        if entry not in self._rows:
            add = partial(self._add, entry.kind)
            self._rows[entry] = row(
                text.pane(text.heading(entry.kind.title, entry.about)),
                button("Add", add, css_classes=[f"add-{entry.kind.preset}"]),
                share=None,
            )
        return self._rows[entry]


def group_heading(title: str) -> Viewable:
    """The title of a group of models in a list."""
    styles = {"border-bottom": "1px solid color-mix(in srgb, currentColor 25%, transparent)"}
    return text.pane(text.paragraph(title, "hint caption"), margin=(6, 0, 0, 0), styles=styles)
