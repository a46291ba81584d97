"""Diagnostics: what did one model estimate, and does it fit?"""

import numpy as np
import xarray as xr
from panel.viewable import Viewable

from dashboard.pages.fitted import FitPage
from dashboard.pages.models.own_views import own_cards
from dashboard.plots import distribution
from dashboard.plots.frame import with_unit
from dashboard.plots.models import diagnostics
from dashboard.widgets import text
from dashboard.widgets.fits import fit_summary
from dashboard.widgets.layout import at_least, card, choice, column, row
from engine import Fit, GlmFit, residuals
from engine.data.dataset import values_of
from engine.explore.distribution import Shape


class Diagnostics(FitPage):
    """The views that belong to the kind of model, and then its residuals."""

    title = "Diagnostics"

    def compute(self, fit: Fit) -> tuple[np.ndarray, dict[str, xr.Dataset]]:
        values = values_of(self.data)
        if isinstance(fit, GlmFit):
            kinds = {
                "Deviance": fit.residuals(self.data),
                "Pearson": fit.residuals(self.data, "pearson"),
            }
            return fit.predict(self.data, ~np.isnan(values)).mean.values, kinds
        left = residuals(fit, self.data)
        return values - values_of(left), {"": left}

    def cards(self, fit: Fit, result: tuple[np.ndarray, dict[str, xr.Dataset]]) -> list[Viewable]:
        tables, plots = own_cards(self, fit)
        estimates = tables or [card("Parameters", text.pane(fit_summary(fit)), share=None)]
        rows = [row(*plots[at : at + 2]) for at in range(0, len(plots), 2)]
        rows.append(row(*self._residual_cards(*result)))
        rows = [at_least(part, 260) for part in rows]
        return [row(column(*estimates, share=2, scroll=True), column(*rows, share=3, scroll=True))]

    def _residual_cards(
        self, predicted: np.ndarray, kinds: dict[str, xr.Dataset]
    ) -> list[Viewable]:
        kind = choice("Kind", list(kinds), width=115, visible=len(kinds) > 1)

        def label() -> str:
            attrs = kinds[kind.value]["value"].attrs
            return with_unit(attrs["long_name"], attrs["units"])

        def against() -> object:
            left, x_label = values_of(kinds[kind.value]).ravel(), with_unit("Predicted", self.unit)
            return diagnostics.against(predicted.ravel(), left, x_label, label())

        def quantiles() -> object:
            return distribution.quantiles(Shape.of(values_of(kinds[kind.value])), label())

        return [
            card(
                "Residuals",
                self.live_plot(against, kind.param.value),
                hint="A bend or a funnel is a misfit.",
                controls=(kind,),
            ),
            card(
                "Normality",
                self.live_plot(quantiles, kind.param.value),
                hint="Gaussian residuals follow the line.",
            ),
        ]
