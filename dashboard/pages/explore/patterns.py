"""Patterns: what do the sites' means go with, and which cycles are there?"""

import holoviews as hv
import numpy as np
import pandas as pd
from panel.viewable import Viewable

from dashboard.pages.explore.exploring import PICK_HINT, ExplorePage
from dashboard.plots import patterns
from dashboard.plots.colours import ColourScale, categorical_colour
from dashboard.plots.models import diagnostics
from dashboard.widgets import text
from dashboard.widgets.clicks import on_pick
from dashboard.widgets.layout import card, column, dropdown, row
from dashboard.wording import attribute_label
from engine import cycle
from engine.data.dataset import COORDINATES, covariate_names
from engine.explore.patterns import Cycle, cycles_of, site_predictors
from engine.numerics.arrays import Floats

_TITLES = {"month": "Seasonal cycle", "weekday": "Weekly cycle", "hour": "Daily cycle"}
_MEANS = "The means"
_NO_CYCLES = "Cycles need several dates, in steps of at most three months."


class PatternsPage(ExplorePage):
    """Site means against a covariate, above the cycles that the times resolve."""

    title = "Patterns"
    label_in_switch = "Covariates and cycles"

    def build(self) -> Viewable:
        if self.is_survey:
            return row(self._map(), self._against())
        tables = {by: cycle(self.shown, by) for by in cycles_of(self.data)}
        cycles = [self._cycle(by, table) for by, table in tables.items() if len(table) > 1]
        empty = card("Cycles", text.pane(text.paragraph(_NO_CYCLES, "empty")))
        return column(
            row(self._map(), self._against(), share=4),
            row(*self._changing(), *cycles or [empty], share=3),
        )

    def _map(self) -> Viewable:
        found = {
            attribute_label(self.data, n): e
            for n, e in site_predictors(self.data).items()
            if n not in COORDINATES
        }
        own = "The values" if self.is_survey else _MEANS
        show = dropdown("Show", [own, *found], width=150, visible=bool(found))
        body = column()

        def colours() -> tuple[Floats, ColourScale]:
            if show.value == own:
                return self.site_means, ColourScale.spanning(self.mean_label, self.site_means)
            if (entries := found[show.value]).dtype != object:
                return entries, ColourScale.spanning(show.value, entries)
            levels, place = np.unique(entries, return_inverse=True)
            classes = {level or "none": categorical_colour(at) for at, level in enumerate(levels)}
            return place.astype(float), ColourScale.of_classes(show.value, classes)

        def make() -> list[Viewable]:  # classes have a key in place of the colour bar
            key = dict(colours()[1].classes)
            site_map = self.map_plot(colours)
            return [text.pane(text.legend(key)), site_map] if key else [site_map]

        self.renew(body, make)
        show.param.watch(lambda _: self.renew(body, make), "value")
        return card(self.means_title, body, hint=PICK_HINT, controls=(show,), share=2)

    def _changing(self) -> list[Viewable]:
        """Single values against the covariates that change over time."""
        data = self.data
        labels = {
            attribute_label(data, name): name
            for name in covariate_names(data)
            if "time" in data[name].dims and data[name].dtype.kind == "f"
        }
        if not labels:
            return []
        against = dropdown("Against", list(labels), width=150)

        def draw() -> hv.Overlay:
            x = data[labels[against.value]].broadcast_like(data["value"]).transpose("time", "site")
            marked = np.zeros(self.values.shape, bool)
            marked[:, list(self.store.sites)] = True
            arrays = x.values.ravel(), self.values.ravel()
            return diagnostics.scatter_with_mean(
                *arrays, against.value, self.label, marked.ravel(), around_zero=self.is_anomaly
            )

        plot = self.live_plot(draw, "sites", against.param.value)
        return [card("Single values", plot, hint="With a running mean.", controls=(against,))]

    def _against(self) -> Viewable:
        store, predictors = self.store, site_predictors(self.data)
        labels = {attribute_label(self.data, name): name for name in predictors}
        against = dropdown("Against", list(labels), width=200)

        def arrange() -> None:
            entries = predictors[labels[against.value]]
            self.scatter = patterns.SiteMeansScatter(
                self.data["site"].values, entries, self.site_means
            )

        def draw() -> hv.Overlay:
            return on_pick(
                self.scatter.draw(against.value, self.mean_label, store.sites), store.select
            )

        arrange()
        self.follow(arrange, against.param.value)
        hint = "The line is a robust smoother, or each category's mean."
        plot = self.live_plot(draw, "sites", against.param.value)
        title = f"{'Values' if self.is_survey else 'Means'} and covariates"
        return card(title, plot, hint=hint, controls=(against,), share=3)

    def _cycle(self, by: Cycle, overall: pd.DataFrame) -> Viewable:
        def draw() -> hv.Overlay:
            chosen = {self.selection_name: cycle(self.selection, by)} if self.store.sites else {}
            return patterns.cycles({"All sites": overall, **chosen}, self.label)

        hint = "The mean, and the middle half of the values."
        return card(_TITLES[by], self.live_plot(draw, "sites"), hint=hint)
