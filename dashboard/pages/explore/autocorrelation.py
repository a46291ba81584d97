"""Autocorrelation: how long does a site remember?"""

import holoviews as hv
import numpy as np
from panel.viewable import Viewable

from dashboard.pages.explore.exploring import ExplorePage
from dashboard.plots.colours import ColourScale
from dashboard.plots.series.correlogram import correlogram
from dashboard.plots.variograms.variogram import lag_label
from dashboard.widgets.layout import card, column, dropdown, row
from engine import autocorrelation

_HINT = "Bars: the mean over the selected sites, or all. Band: 80% of all sites. Lines: chance."


class AutocorrelationPage(ExplorePage):
    """The ACF and PACF, beside a map of each site's correlation at the first lag."""

    title = "Autocorrelation"
    needs_time = True

    def build(self) -> Viewable:
        longest = dropdown("Longest lag", [10, 30, 60, 200, 400], width=120, value=30)

        def compute() -> None:
            self.result = autocorrelation(self.shown, longest.value)

        def plot(name: str, label: str) -> Viewable:
            def draw() -> hv.Overlay:
                arrays = self.result[name].values, self.result["pairs"].values
                return correlogram(
                    *arrays, self.store.sites, self.selection_name, lag_label(self.units), label
                )

            return self.live_plot(draw, "sites", longest.param.value)

        compute()
        self.follow(compute, longest.param.value)
        acf = self.result["acf"].values
        lag = (
            min(1 + int(np.argmax(np.isfinite(acf[1:]).any(axis=1))), len(acf) - 1)
            if len(acf) > 1
            else 0
        )
        title = f"Correlation after {self.units.step.times(lag)}"
        partial = "What each lag adds to the shorter ones. Gaps are skipped, not closed up."
        return row(
            self.map_card(title, acf[lag], ColourScale.spanning("Correlation", acf[lag]), share=2),
            column(
                card(
                    "Autocorrelation (ACF)",
                    plot("acf", "Correlation"),
                    hint=_HINT,
                    controls=(longest,),
                ),
                card(
                    "Partial autocorrelation (PACF)",
                    plot("pacf", "Partial correlation"),
                    hint=partial,
                ),
                share=3,
            ),
        )
