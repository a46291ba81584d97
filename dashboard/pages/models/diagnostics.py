"""Diagnostics: what did one model estimate, and does it fit?"""

import numpy as np
import xarray as xr
from panel.viewable import Viewable

from dashboard.pages.fitted import FitPage
from dashboard.pages.models.fit_summary import fit_summary
from dashboard.pages.models.own_views import own_cards
from dashboard.pages.validate.errors.model_errors import as_errors, error_label
from dashboard.plots import distribution
from dashboard.plots.frame import with_unit
from dashboard.plots.models import diagnostics
from dashboard.widgets import text
from dashboard.widgets.layout import card, column, dropdown, row, with_min_height
from engine import Fit
from engine.data.dataset import values_of
from engine.explore.distribution import EmpiricalDistribution
from engine.models.residuals import Residuals


class DiagnosticsPage(FitPage):
    """The views that belong to the kind of model, and then its errors."""

    title = "Diagnostics"

    def compute(self, fit: Fit) -> Residuals:
        return fit.residual_diagnostics(self.data)

    def cards(self, fit: Fit, result: Residuals) -> list[Viewable]:
        tables, plots = own_cards(self, fit)
        estimates = tables or [card("Parameters", text.pane(fit_summary(fit)), share=None)]
        rows = [row(*plots[at : at + 2]) for at in range(0, len(plots), 2)]
        rows.append(row(*self._residual_cards(result.predicted, result.kinds)))
        rows = [with_min_height(part, 340) for part in rows]
        return [row(column(*estimates, share=2, scroll=True), column(*rows, share=3, scroll=True))]

    def _residual_cards(
        self, predicted: np.ndarray, kinds: dict[str, xr.Dataset]
    ) -> list[Viewable]:
        kinds = {name: as_errors(residuals) for name, residuals in kinds.items()}
        kind = dropdown("Kind", list(kinds), width=115, visible=len(kinds) > 1)

        def label() -> str:
            return error_label(kinds[kind.value])

        def against() -> object:
            values, x_label = (
                values_of(kinds[kind.value]).ravel(),
                with_unit("Predicted", self.unit),
            )
            return diagnostics.scatter_with_mean(predicted.ravel(), values, x_label, label())

        def quantiles() -> object:
            return distribution.qq_plot(
                EmpiricalDistribution.of(values_of(kinds[kind.value])), label()
            )

        return [
            card(
                "Errors of the fit",
                self.live_plot(against, kind.param.value),
                hint="Predicted − observed. A bend or a funnel is a misfit.",
                controls=(kind,),
            ),
            card(
                "Normality",
                self.live_plot(quantiles, kind.param.value),
                hint="Gaussian errors follow the line.",
            ),
        ]
