"""Breakdown: where and when does each model do well?"""

from typing import Any

import holoviews as hv
import pandas as pd
from panel.viewable import Viewable

from dashboard.pages.validate.results import ResultsPage
from dashboard.plots.frame import with_unit
from dashboard.plots.validation import comparison, held_out
from dashboard.widgets.clicks import on_pick
from dashboard.widgets.layout import card, column, dropdown, row, with_min_height
from dashboard.wording import grouping_label, score_label
from engine import Validation
from engine.validation.groupings import grouping_names
from engine.validation.scores import SCORE_INFO

_SCORES = ("rmse", "mae", "bias", "crps", "coverage95")


class BreakdownPage(ResultsPage):
    """Scores by group, long-term averages, and parameters across folds."""

    title = "Breakdown"

    def controls(self) -> list[Any]:
        return [self.model_choice()]

    def cards(self, validation: Validation) -> list[Viewable]:
        averages = [] if self.is_survey else [self._averages()]
        return [
            with_min_height(row(self._groups(validation)), 270),
            with_min_height(row(*averages, self._parameters()), 270),
        ]

    def _groups(self, validation: Validation) -> Viewable:
        names = grouping_names(validation.setup)
        first = next(name for name in ("horizon", "season", "distance") if name in names)
        by = dropdown(
            "By", {grouping_label(self.data, name): name for name in names}, width=280, value=first
        )
        score = dropdown("Score", {SCORE_INFO[name].label: name for name in _SCORES}, width=150)
        body = column()

        def draw() -> hv.Overlay:
            table = (self.validation or validation).scores_by(by.value)
            wide = table[score.value].unstack(0) if len(table) else pd.DataFrame()
            labels = grouping_label(self.data, by.value), score_label(score.value, self.unit)
            return comparison.by_group(wide, self.colours(), *labels)

        def show(*_: object) -> None:  # dates need an axis of another kind
            self.renew(body, lambda: [self.live_plot(draw, "run", score.param.value)])

        show()
        by.param.watch(show, "value")
        return card(
            "Scores by group",
            body,
            hint="Numbers are cut into five equally large classes.",
            controls=(by, score),
        )

    def _averages(self) -> Viewable:
        def draw() -> hv.Overlay:
            table = self.table.dropna(subset="mean").groupby("column")[["observed", "mean"]].mean()
            table = table.reindex(range(self.data.sizes["site"])).assign(
                site=self.data["site"].values
            )
            labels = (with_unit(f"{kind} average", self.unit) for kind in ("Predicted", "Observed"))
            drawing = held_out.site_averages(table, self.store.sites, self.model_colour, *labels)
            return on_pick(drawing, self.store.select)

        heading = self.heading(
            "Long-term averages", "A point for each site, over its observed times only."
        )
        return card(heading, self.linked_plot(draw))

    def _parameters(self) -> Viewable:
        def draw() -> hv.Overlay:
            results = (
                [r for r in self.validation.results if r.model == self.model]
                if self.validation
                else []
            )
            return held_out.parameters_by_fold(results, self.model_colour)

        heading = self.heading(
            "Parameters across folds", "A wide spread means that the data hardly determine one."
        )
        return card(heading, self.live_plot(draw, "run", "plotted_model"))
