"""Explore: what happens where and when? Four views on one selection."""

import holoviews as hv
import param
from bokeh.models import Range1d
from panel.viewable import Viewable

from dashboard.pages.page import Page
from dashboard.plots import series, variogram
from dashboard.plots.colours import Scale
from dashboard.plots.hovmoller import ORDERS, Hovmoller, Rows
from dashboard.plots.site_map import SiteMap
from dashboard.plots.time_axis import TimeAxis
from dashboard.widgets import text
from dashboard.widgets.clicks import on_pick, on_tap
from dashboard.widgets.layout import card, choice, column, row
from dashboard.widgets.player import time_player
from engine import SampleVariogram, sample_variogram
from engine.data.dataset import values_of


class _Subset(param.Parameterized):
    sample: SampleVariogram | None = param.Parameter(doc="The selected sites' own variogram.")


class Explore(Page):
    """Map, Hovmöller diagram, time series and variogram."""

    title = "Explore"

    def build(self) -> Viewable:
        self.values, self.axis = values_of(self.data), TimeAxis.of(self.data)
        self.scale = Scale.spanning(self.value_label, self.values, tail=0.01)
        self.period = Range1d(*self.axis.limits)
        return row(
            column(self._map(), self._variogram(), share=2),
            column(self._hovmoller(), self._series(), share=3),
        )

    def _map(self) -> Viewable:
        store, sites = self.store, SiteMap(self.data)

        def draw() -> hv.Overlay:
            drawing = sites.draw(self.values[store.time], self.scale, store.sites)
            return on_pick(drawing, store.select)

        def title() -> str:
            hint = "Click a site, or drag around several. Hollow sites have no value at this time."
            return text.heading(f"{self.units.variable}, {self.axis.texts[store.time]}", hint)

        player = time_player(len(self.values), store.time)
        player.param.watch(lambda event: setattr(store, "time", event.new), "value")
        self.follow(lambda: setattr(player, "value", store.time), "time")
        plot = self.live_plot(draw, "time", "sites")
        return card(self.live_text(title, "time"), plot, player, share=3)

    def _hovmoller(self) -> Viewable:
        store = self.store
        order = choice("Order sites by", list(ORDERS), width=140)

        def arrange() -> None:
            self.grid = Hovmoller(self.axis, Rows.ordered(self.data, order.value))
            self.image = self.grid.image_of(self.values, self.scale)

        def tapped(x: float, y: float) -> None:
            if len(sites := self.grid.sites_at(y)):
                store.param.update(sites=tuple(sites.tolist()), time=self.axis.nearest(x))

        def draw() -> hv.Overlay:
            return on_tap(self.grid.draw(self.image, store.sites, store.time, self.period), tapped)

        arrange()
        self.follow(arrange, order.param.value)
        return card(
            "Hovmöller diagram",
            self.live_plot(draw, "time", "sites", order.param.value),
            hint="Every value, with a row for each site. Click to choose a site and a time.",
            controls=(order,),
            share=3,
        )

    def _series(self) -> Viewable:
        store, ids = self.store, self.data["site"].values
        spread, overall = series.network_band(self.axis, self.values), series.row_means(self.values)

        def draw() -> hv.Overlay:
            chosen = {ids[site]: self.values[:, site] for site in store.sites}
            drawing = series.site_series(
                self.axis, spread, overall, chosen, self.value_label, store.time, self.period
            )
            return on_tap(drawing, lambda x, _: setattr(store, "time", self.axis.nearest(x)))

        hint = "The selected sites against the whole network. Scroll to zoom."
        return card("Time series", self.live_plot(draw, "time", "sites"), hint=hint, share=2)

    def _variogram(self) -> Viewable:
        store, subset = self.store, _Subset()

        def compute() -> None:
            sites, edges = list(store.sites), store.sample.edges
            bins = {"width": edges[1], "cutoff": edges[-1], "max_lag": store.bins.max_lag}
            store.background.run(
                "subset variogram",
                lambda: sample_variogram(self.data.isel(site=sites), **bins) if sites else None,
                lambda sample: setattr(subset, "sample", sample),
                store.complain,
            )

        def draw() -> hv.Overlay:
            fits = (
                subset.sample is not None and subset.sample.gamma.shape == store.sample.gamma.shape
            )
            return variogram.curves(
                store.sample, self.units, subset=subset.sample if fits else None
            )

        self.follow(compute, "sites", "sample")
        if store.sites:
            compute()
        hint = "How much values differ by distance and time lag. Diamonds: the selected sites."
        plot = self.live_plot(draw, "sample", subset.param.sample)
        return card("Variogram", plot, hint=hint, share=2)
