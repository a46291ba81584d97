"""Sites: do the temporal functions capture one site's record?"""

from typing import Any

import holoviews as hv
import xarray as xr
from bokeh.models import Range1d
from panel.viewable import Viewable

from dashboard.pages.basis.step import Step
from dashboard.plots.colours import ACCENT, GREY, distinct
from dashboard.plots.models import basis
from dashboard.plots.series.correlogram import correlogram
from dashboard.plots.variograms.variogram import lag_label
from dashboard.widgets import text
from dashboard.widgets.layout import card, row
from engine import autocorrelation
from engine.models.basis.empirical import autocorrelation_notes
from engine.models.basis.model import BasisModel

_ABOUT = (
    "One site's values, regressed on the temporal functions. The model assumes that the residuals "
    "have no memory, so their correlations should stay between the lines."
)
_BLANK = " A site with no more values than functions has no fit of its own."


class Sites(Step):
    """One site's fit, residuals, ACF and PACF."""

    title = "Sites"

    def controls(self) -> list[Any]:
        return [
            text.pane(text.heading("Check the functions", _ABOUT + _BLANK)),
            self.form("functions", "trend", "harmonics"),
        ]

    def compute(self, model: BasisModel, fit: None) -> tuple[xr.Dataset, xr.Dataset, list[str]]:
        empirical = model.empirical_fields(self.data)
        return empirical, autocorrelation(empirical, 25), autocorrelation_notes(empirical)

    def cards(self, result: tuple[xr.Dataset, xr.Dataset, list[str]]) -> list[Viewable]:
        (empirical, correlations, notes), period = result, Range1d(*self.axis.limits)
        fitted, residuals, label = (
            empirical["fitted"].values,
            empirical["value"].values,
            self.modelled_label,
        )

        def fit() -> hv.Overlay:
            own = fitted[:, self.site]
            curves = {
                "Observed": (own + residuals[:, self.site], GREY),
                "Fitted": (own, distinct(1)),
            }
            return basis.curves(self.axis, curves, label, period)

        def rest() -> hv.Overlay:
            curves = {"Observed less fitted": (residuals[:, self.site], ACCENT)}
            return basis.curves(self.axis, curves, "Residual", period)

        def correlation(title: str, name: str) -> Viewable:
            arrays = correlations[name].values, correlations["pairs"].values

            def draw() -> hv.Overlay:
                return correlogram(
                    *arrays, [self.site], self.ids[self.site], lag_label(self.units), "Correlation"
                )

            return card(title, self.live_plot(draw, "sites"))

        warning = text.pane(text.paragraphs(notes, "warning"))
        return [
            card(
                "Fit at one site",
                warning,
                self.live_plot(fit, "sites"),
                controls=(self.site_choice(),),
                share=6,
            ),
            card("Residuals", self.live_plot(rest, "sites"), share=4),
            row(
                correlation("ACF of the residuals", "acf"),
                correlation("PACF of the residuals", "pacf"),
                share=5,
            ),
        ]
