"""Candidates: which candidates do I want, and what did each estimate?"""

from functools import partial

import panel as pn
from panel.viewable import Viewable

from dashboard.pages.page import Page
from dashboard.widgets import text
from dashboard.widgets.fits import fit_summary
from dashboard.widgets.forms import Form
from dashboard.widgets.layout import button, card, column, row, sidebar
from engine import MODELS, Model

_EMPTY = "No candidates yet. Add a few from the list, then compare them on the Validate page."
_TERMS = (
    "The sill is the variance that a part explains, and its range how far that reaches. The nugget "
    "is variation that even the closest neighbours do not share. The anisotropy is the distance "
    "that one time step counts as."
)
# The settings that a card shows without being unfolded, if its model has them.
_SHOWN = (
    *("name", "members", "family", "kernel", "neighbours", "power", "bandwidth", "dimension"),
    *("covariates", "lags", "persistence", "coordinates", "time", "interactions", "terms"),
    *("errors", "selection", "estimator", "transform", "functions", "budget"),
)


class Candidates(Page):
    """The registry on the left, and a card for each candidate on the right."""

    title = "Candidates"

    def build(self) -> Viewable:
        self.cards: dict[str, _Candidate] = {}
        self.list = column(scroll=True)
        self.follow(self._arrange, "candidates")
        self.follow(self._show_fits, "fits")
        self.follow(self._arrange, "plan")
        self._arrange()
        entries = [
            row(
                text.pane(text.heading(model.title, model.description)),
                button("Add", partial(self.store.add, model()), css_classes=[f"add-{preset}"]),
                share=None,
            )
            for preset, model in MODELS.items()
        ]
        return row(
            sidebar(*entries, text.pane(text.paragraph(_TERMS, "info")), width=400), self.list
        )

    def _arrange(self) -> None:
        candidates, kept = self.store.candidates, {c.name: c for c in self.cards.values()}
        self.cards = {name: kept.get(name) or _Candidate(self, name) for name in candidates}
        views = [candidate.view for candidate in self.cards.values()]
        if views != self.list.objects or not views:
            self.list.objects = views or [text.pane(text.paragraph(_EMPTY, "empty"))]
        for name, model in candidates.items():
            if self.store.estimates_of(model) is None:
                self.store.request_fit(model, self.cards[name])
        self._show_fits()

    def _show_fits(self) -> None:
        for name, model in self.store.candidates.items():
            if name in self.cards:
                self.cards[name].show(model)


class _Candidate:
    """One candidate's card. It outlives changes of settings, so that typing is not interrupted."""

    def __init__(self, page: Candidates, name: str) -> None:
        self.page, self.name = page, name
        self.heading, self.fit = text.pane(), text.pane()
        self.form = pn.Column(width=330, margin=(0, 20, 0, 0))
        self.in_form: Model | None = None
        remove = button("Remove", lambda: page.store.remove(self.name), variant="text")
        inspect = button("Diagnostics", lambda: page.store.go("Diagnostics", focus=self.name))
        body = row(self.form, self.fit, share=None)
        self.view = card(self.heading, body, controls=(inspect, remove), share=None)

    def show(self, model: Model) -> None:
        if model != self.in_form:  # at first, or after a change on another page
            self.in_form = model
            self.form.objects = [
                Form(model, self._change, self.page.data, _SHOWN, models=self._others)
            ]
        self.heading.object = text.heading(
            self.name, model.description, self.page.colour(self.name)
        )
        self.fit.object = fit_summary(self.page.store.estimates_of(model))

    def _others(self) -> dict[str, Model]:
        return {n: model for n, model in self.page.store.candidates.items() if n != self.name}

    def _change(self, model: Model) -> None:
        old, self.name = self.name, model.name or self.name
        self.in_form = model.replace(name=self.name)
        try:
            self.page.store.change(old, model)
        except Exception:
            self.name = old
            raise
