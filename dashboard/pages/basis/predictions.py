"""Predictions: which part of the model does the work, and what are the long-term averages?"""

from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd
import param
import xarray as xr
from panel.viewable import Viewable

from dashboard.pages.basis.step import BasisPage
from dashboard.plots.models import basis
from dashboard.plots.validation import intervals
from dashboard.state.typed import typed
from dashboard.widgets import text
from dashboard.widgets.layout import card, dropdown, plot, row, with_min_height
from dashboard.widgets.tables import PickTable
from engine import BasisFit
from engine.data.dataset import values_of
from engine.data.units import Z_95, format_number
from engine.models.basis.estimation.preparation import modelled_data
from engine.models.basis.model import BasisModel
from engine.numerics.arrays import Floats, mean_along

_ABOUT = (
    "A prediction builds up in three stages: the regression on covariates; then the fields, which "
    "adjust it to the neighbours' records; then the neighbours' residuals at that time."
)
_MAX_SITES = 400


class _StagesState(param.Parameterized):
    parts: pd.DataFrame = typed(param.Parameter())


class BasisPredictionsPage(BasisPage):
    """One site's prediction in its three stages, above every site's long-term average."""

    title = "Predictions"
    needs_fit = True

    def controls(self) -> list[Any]:
        return [
            text.pane(text.heading("Three stages", _ABOUT)),
            self.exponentiate_box(),
            self.form("coefficients"),
        ]

    def inputs(self, model: BasisModel) -> object:
        return model, self.store.exponentiate

    def compute(self, model: BasisModel, fit: BasisFit) -> tuple[BasisFit, Floats, pd.DataFrame]:
        exponentiate, some = self.store.exponentiate, self.data.isel(site=slice(_MAX_SITES))
        values = values_of(modelled_data(model, self.data).reindex_like(self.data))
        values = np.exp(values) if exponentiate else values
        columns = ["exp_mean", "exp_mspe"] if exponentiate else ["mean", "variance"]
        averages = pd.concat(
            [
                fit.long_term_averages(some, where, exponentiate=exponentiate)[columns]
                for where in (some["value"].notnull(), None)
            ],
            axis=1,
        ).set_axis(["matched", "matched_variance", "whole", "whole_variance"], axis=1)
        return fit, values, averages.assign(observed=mean_along(values[:, :_MAX_SITES], 0))

    def cards(self, result: tuple[BasisFit, Floats, pd.DataFrame]) -> list[Viewable]:
        fit, values, averages = result
        label = self.modelled_label
        if self.store.exponentiate:
            is_own = self.model.transform == "log"
            label = (
                self.value_label + (f" + {self.model.shift:g}" if self.model.shift else "")
                if is_own
                else f"exp({self.units.variable})"
            )
        rows = self._stages(fit, values, label), row(*self._averages(averages, label))
        return [with_min_height(part, 320) for part in rows]

    def _stages(self, fit: BasisFit, values: Floats, label: str) -> Viewable:
        store, exponentiate = self.store, self.store.exponentiate
        options = ["the other sites", "all sites"] if len(self.ids) > 2 else ["all sites"]
        source = dropdown("Predicted from", options, width=160)
        site = _StagesState(parts=pd.DataFrame(np.nan, range(len(values)), basis.STAGES))

        def work(index: int, is_hidden: bool) -> pd.DataFrame:
            others = fit.with_data(self.data.drop_isel(site=index)) if is_hidden else fit
            parts = others.components(self.data.isel(site=[index]), exponentiate=exponentiate)
            return _table(parts.isel(site=0), exponentiate).assign(observed=values[:, index])

        def compute() -> None:
            index, is_hidden = self.site, source.value == "the other sites"
            store.background.run(
                "stages",
                lambda: work(index, is_hidden),
                lambda parts: setattr(site, "parts", parts),
                store.show_error,
            )

        def draw() -> hv.Overlay:
            return basis.stages(self.axis, site.parts, label)

        compute()
        self.follow(compute, "sites", source.param.value)
        hint = "The band holds 95% of new measurements. Parameters come from all sites."
        return card(
            "Prediction at one site",
            self.live_plot(draw, site.param.parts),
            hint=hint,
            controls=(source, self.site_choice()),
        )

    def _averages(self, averages: pd.DataFrame, label: str) -> list[Viewable]:
        ids, table = averages.index.to_numpy(object), PickTable(css_classes=["averages"])
        observed = averages["observed"].to_numpy(), np.zeros(len(ids))
        predicted = averages["matched"].to_numpy(), np.sqrt(averages["matched_variance"].to_numpy())
        drawing = intervals.agreement(
            ids, observed, predicted, f"Observed mean {label}", "Predicted mean"
        )
        numbers = zip(
            averages["whole"], averages["whole_variance"] ** 0.5, observed[0], strict=True
        )
        rows = [
            [site, *map(format_number, entries)] for site, entries in zip(ids, numbers, strict=True)
        ]
        table.set_rows(
            ["Site", "Whole period", "Standard error", "Mean of its values"], rows, [1, 2, 3]
        )
        table.param.watch(lambda event: self.store.select(event.new[-1:]), "picked")
        first = f" The first {_MAX_SITES} sites are shown." if len(self.ids) > _MAX_SITES else ""
        return [
            card(
                "Averages over observed times",
                plot(drawing),
                hint="From all sites, so this is a check of the fit, not a validation.",
            ),
            card("Long-term averages", table, hint=f"Of {label}, with gaps predicted.{first}"),
        ]


def _table(parts: xr.Dataset, exponentiate: bool) -> pd.DataFrame:
    half_width = Z_95 * np.sqrt(parts["variance_new"].values)
    table = pd.DataFrame(
        {name: parts[name].values for name in ("regression", "with_fields", "mean")}
    )
    table = table.assign(lower=table["mean"] - half_width, upper=table["mean"] + half_width)
    return table.apply(np.exp).assign(mean=parts["exp_mean"].values) if exponentiate else table
