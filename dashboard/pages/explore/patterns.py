"""Patterns: what do the sites' means go with, and which cycles are there?"""

import holoviews as hv
from panel.viewable import Viewable

from dashboard.pages.explore.exploring import Exploring
from dashboard.plots import patterns
from dashboard.widgets import text
from dashboard.widgets.clicks import on_pick
from dashboard.widgets.layout import card, choice, column, row
from dashboard.wording import attribute_label
from engine import cycle
from engine.explore.patterns import Cycle, cycles_of, site_predictors

_TITLES = {"month": "Seasonal cycle", "weekday": "Weekly cycle", "hour": "Daily cycle"}
_NO_CYCLES = "Cycles need dates, in steps of at most three months."


class Patterns(Exploring):
    """Site means against a covariate, above the cycles that the times resolve."""

    title = "Patterns"

    def build(self) -> Viewable:
        cycles = [self._cycle(by) for by in cycles_of(self.data)]
        empty = card("Cycles", text.pane(text.paragraph(_NO_CYCLES, "empty")))
        return column(
            row(self.means_card(2), self._against(), share=4), row(*cycles or [empty], share=3)
        )

    def _against(self) -> Viewable:
        store, predictors = self.store, site_predictors(self.data)
        labels = {attribute_label(self.data, name): name for name in predictors}
        against = choice("Against", list(labels), width=200)

        def arrange() -> None:
            entries = predictors[labels[against.value]]
            self.scatter = patterns.MeansAgainst(self.data["site"].values, entries, self.site_means)

        def draw() -> hv.Overlay:
            return on_pick(
                self.scatter.draw(against.value, self.mean_label, store.sites), store.select
            )

        arrange()
        self.follow(arrange, against.param.value)
        hint = "The line is a robust smoother, or each category's mean."
        plot = self.live_plot(draw, "sites", against.param.value)
        return card("Means and covariates", plot, hint=hint, controls=(against,), share=3)

    def _cycle(self, by: Cycle) -> Viewable:
        overall = cycle(self.shown, by)

        def draw() -> hv.Overlay:
            chosen = {self.selection_name: cycle(self.selection, by)} if self.store.sites else {}
            return patterns.cycles({"All sites": overall, **chosen}, self.label)

        hint = "The mean, and the middle half of the values."
        return card(_TITLES[by], self.live_plot(draw, "sites"), hint=hint)
