"""Errors by site: where does a model miss, when, and for how long?"""

import holoviews as hv
import xarray as xr
from panel.viewable import Viewable

from dashboard.pages.validate.errors.model_errors import ModelErrors
from dashboard.pages.validate.errors.view import ErrorView
from dashboard.plots.colours import ColourScale
from dashboard.plots.maps.site_map import SiteMap
from dashboard.plots.series.correlogram import correlogram
from dashboard.plots.series.sites import network_band, site_series
from dashboard.plots.series.time_axis import TimeAxis
from dashboard.plots.variograms.variogram import lag_label
from dashboard.widgets.clicks import on_pick, on_tap
from dashboard.widgets.layout import card, column, row
from engine import autocorrelation
from engine.data.dataset import values_of
from engine.numerics.arrays import mean_along

_LAGS = 14


class ErrorsBySitePage(ErrorView):
    """The mean error at each site, beside the errors' series and autocorrelation."""

    title = "Errors by site"
    label_in_switch = "By site"
    absorbs = ("Residuals",)

    def compute(self, errors: ModelErrors) -> xr.Dataset | None:
        return None if self.is_survey else autocorrelation(errors.dataset, _LAGS)

    def error_cards(self) -> list[Viewable]:
        store, sites, axis = self.store, SiteMap(self.data), TimeAxis.of(self.data)

        def by_site() -> hv.Overlay:
            means = mean_along(values_of(self.errors.dataset), 0)
            scale = ColourScale.around_zero(self.errors.label, means)
            return on_pick(sites.draw(means, scale, store.sites), store.select)

        hint = "Red is too high. Patches of one colour are a pattern that the model misses."
        heading = self.heading("Error map" if self.is_survey else "Mean error", hint)
        on_map = card(heading, self.linked_plot(by_site), share=2)
        if self.is_survey:
            return [on_map]

        def along_time() -> hv.Overlay:
            values = values_of(self.errors.dataset)
            chosen = {sites.ids[site]: values[:, site] for site in store.sites}
            overall = network_band(axis, values), mean_along(values, 1)
            drawing = site_series(axis, *overall, chosen, self.errors.label, store.time)
            return on_tap(drawing, lambda x, _: setattr(store, "time", axis.nearest(x)))

        def acf() -> hv.Overlay:
            arrays = self.result["acf"].values, self.result["pairs"].values
            name = "Selected sites" if store.sites else "All sites"
            return correlogram(*arrays, store.sites, name, lag_label(self.units), "Correlation")

        series = self.linked_plot(along_time, "time")
        persist = "Errors that persist do not average out. Lines: the limits of chance."
        in_time = column(
            card("Error series", series, hint="Click a site on the map to add its own."),
            card("Autocorrelation of errors", self.linked_plot(acf), hint=persist),
            share=3,
        )
        return [row(on_map, in_time)]
