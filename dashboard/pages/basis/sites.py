"""Sites: do the temporal functions capture one site's record?"""

from typing import Any

import holoviews as hv
import xarray as xr
from panel.viewable import Viewable

from dashboard.pages.basis.step import BasisPage
from dashboard.plots.colours import ACCENT, GREY, categorical_colour
from dashboard.plots.frame import fixed_range
from dashboard.plots.models import basis
from dashboard.plots.series.correlogram import correlogram
from dashboard.plots.variograms.variogram import lag_label
from dashboard.widgets import text
from dashboard.widgets.layout import card, row, with_min_height
from engine import autocorrelation
from engine.models.basis.empirical import autocorrelation_notes
from engine.models.basis.model import BasisModel

_ABOUT = (
    "One site's values, regressed on the temporal functions. If the errors' correlations cross "
    "the lines, tick Correlated in time under Fields."
)
_BLANK = " A site with no more values than functions has no fit of its own."


class BasisSitesPage(BasisPage):
    """One site's fit, residuals, ACF and PACF."""

    title = "Sites"

    def controls(self) -> list[Any]:
        return [
            text.pane(text.heading("Check the functions", _ABOUT + _BLANK)),
            self.form("functions", "trend", "harmonics"),
        ]

    def compute(self, model: BasisModel, fit: None) -> tuple[xr.Dataset, xr.Dataset, list[str]]:
        empirical = model.empirical_fields(self.data)
        notes = [] if model.is_autocorrelated else autocorrelation_notes(empirical)
        return empirical, autocorrelation(empirical, 25), notes

    def cards(self, result: tuple[xr.Dataset, xr.Dataset, list[str]]) -> list[Viewable]:
        (empirical, correlations, notes), period = result, fixed_range(self.axis.limits)
        fitted = empirical["fitted"].values
        residuals = empirical["value"].values
        label = self.modelled_label

        def fit() -> hv.Overlay:
            own = fitted[:, self.site]
            curves = {
                "Observed": (own + residuals[:, self.site], GREY),
                "Fitted": (own, categorical_colour(1)),
            }
            return basis.curves(self.axis, curves, label, period)

        def rest() -> hv.Overlay:
            curves = {"Fitted − observed": (-residuals[:, self.site], ACCENT)}
            return basis.curves(self.axis, curves, "Error", period)

        def correlation(title: str, name: str) -> Viewable:
            arrays = correlations[name].values, correlations["pairs"].values

            def draw() -> hv.Overlay:
                return correlogram(
                    *arrays, [self.site], self.ids[self.site], lag_label(self.units), "Correlation"
                )

            return card(title, self.live_plot(draw, "sites"))

        warning = text.pane(text.paragraphs(notes, "warning"))
        rows = [
            card(
                "Fit at one site",
                warning,
                self.live_plot(fit, "sites"),
                controls=(self.site_choice(),),
                share=6,
            ),
            card("Errors", self.live_plot(rest, "sites"), share=4),
            row(
                correlation("ACF of the errors", "acf"),
                correlation("PACF of the errors", "pacf"),
                share=5,
            ),
        ]
        return [with_min_height(part, 260) for part in rows]
