"""Residuals: where and when does the model miss, and for how long?"""

import holoviews as hv
import xarray as xr
from panel.viewable import Viewable

from dashboard.pages.fitted import FitPage
from dashboard.pages.period_maps import PeriodMaps
from dashboard.plots.colours import Scale
from dashboard.plots.frame import with_unit
from dashboard.plots.maps.site_map import SiteMap
from dashboard.plots.series import sites as series
from dashboard.plots.series.correlogram import correlogram
from dashboard.plots.series.time_axis import TimeAxis
from dashboard.plots.variograms.variogram import lag_label
from dashboard.widgets.clicks import on_pick, on_tap
from dashboard.widgets.layout import at_least, card, row
from engine import Fit, autocorrelation, residuals
from engine.data.dataset import values_of
from engine.numerics.arrays import mean_along

_LAGS = 14


class Residuals(FitPage):
    """Maps of the residuals by time, above their site means, series and autocorrelation."""

    title = "Residuals"

    def compute(self, fit: Fit) -> tuple[xr.Dataset, xr.Dataset]:
        left = residuals(fit, self.data)
        return left, autocorrelation(left, _LAGS)

    def cards(self, fit: Fit, result: tuple[xr.Dataset, xr.Dataset]) -> list[Viewable]:
        (left, memory), store = result, self.store
        values, axis, sites = values_of(left), TimeAxis.of(left), SiteMap(left)
        label = with_unit(left["value"].attrs["long_name"], left["value"].attrs["units"])
        spread, overall = series.network_band(axis, values), mean_along(values, 1)
        means = mean_along(values, 0)

        def by_site() -> hv.Overlay:
            drawing = sites.draw(means, Scale.around_zero(label, means), store.sites)
            return on_pick(drawing, store.select)

        def along_time() -> hv.Overlay:
            chosen = {sites.ids[site]: values[:, site] for site in store.sites}
            drawing = series.site_series(axis, spread, overall, chosen, label, store.time)
            return on_tap(drawing, lambda x, _: setattr(store, "time", axis.nearest(x)))

        def acf() -> hv.Overlay:
            arrays = memory["acf"].values, memory["pairs"].values
            name = "Selected sites" if store.sites else "All sites"
            return correlogram(*arrays, store.sites, name, lag_label(self.units), "Correlation")

        maps = PeriodMaps(self, lambda: values, lambda some: Scale.around_zero(label, some, 0.01))
        below = row(
            card("Mean residual", self.live_plot(by_site, "sites"), hint="Click a site.", share=3),
            card(
                "Residual series",
                self.live_plot(along_time, "sites", "time"),
                hint="Observed less fitted.",
                share=4,
            ),
            card(
                "Their autocorrelation",
                self.live_plot(acf, "sites"),
                hint="Lines: chance.",
                share=3,
            ),
        )
        return [at_least(row(maps.card("Residual maps"), share=1.5), 400), at_least(below, 240)]
