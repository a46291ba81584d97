"""Overview: what happens where and when? Four views on one selection."""

import holoviews as hv
import param
from panel.viewable import Viewable

from dashboard.pages.explore.exploring import PICK_HINT, ExplorePage
from dashboard.plots import distribution
from dashboard.plots.frame import fixed_range
from dashboard.plots.series.hovmoller import ORDERS, Hovmoller, HovmollerRows
from dashboard.plots.series.sites import network_band, site_series
from dashboard.plots.variograms import variogram
from dashboard.state.typed import typed
from dashboard.widgets import text
from dashboard.widgets.layout import card, column, dropdown, row
from dashboard.widgets.player import time_player
from engine import SampleVariogram, sample_variogram
from engine.data.dataset import is_timeless, values_of
from engine.data.site_names import site_names
from engine.explore.distribution import EmpiricalDistribution
from engine.numerics.arrays import mean_along


class _OverviewState(param.Parameterized):
    sample: SampleVariogram | None = typed(
        param.Parameter(doc="The selected sites' own variogram.")
    )


class OverviewPage(ExplorePage):
    """Map, Hovmöller diagram, time series and variogram. A survey has a histogram instead."""

    title = "Overview"
    label_in_switch = "Linked plots"

    def build(self) -> Viewable:
        self.scale = self.scale_of(self.values)
        if self.is_survey:
            return row(self._survey_map(), column(self._histogram(), self._variogram()))
        self.period = fixed_range(self.axis.limits)
        return row(
            column(self._map(), self._variogram(), share=2),
            column(self._hovmoller(), self._series(), share=3),
        )

    def _survey_map(self) -> Viewable:
        title = self.name if is_timeless(self.data) else f"{self.name}, {self.axis.texts[0]}"
        return self.map_card(title, self.values[0], self.scale)

    def _histogram(self) -> Viewable:
        def draw() -> hv.Overlay:
            shape = EmpiricalDistribution.of(values_of(self.selection))
            return distribution.histogram(shape, self.label)

        hint = "Of the selected sites, or all. The line is the normal distribution."
        return card("Histogram", self.live_plot(draw, "sites"), hint=hint, share=2)

    def _map(self) -> Viewable:
        store = self.store

        def title() -> str:
            hint = PICK_HINT + (
                " Hollow sites have no value at this time." if self.site_map.raster is None else ""
            )
            return text.heading(f"{self.name}, {self.axis.texts[store.time]}", hint)

        player = time_player(len(self.values), store.time)
        player.param.watch(lambda event: setattr(store, "time", event.new), "value")
        self.follow(lambda: setattr(player, "value", store.time), "time")
        plot = self.map_plot(lambda: (self.values[store.time], self.scale), "time")
        return card(self.live_text(title, "time"), plot, player, share=3)

    def _hovmoller(self) -> Viewable:
        store = self.store
        first = "latitude" if self.site_map.raster is None else "longitude bands"
        order = dropdown("Order sites by", list(ORDERS), width=160, value=first)

        def arrange() -> None:
            self.grid = Hovmoller(self.axis, HovmollerRows.ordered(self.data, order.value))
            self.image = self.grid.image_of(self.values, self.scale)

        def draw() -> hv.Overlay:
            return self.tappable(
                self.grid.draw(self.image, store.sites, store.time, self.period), lambda: self.grid
            )

        arrange()
        self.follow(arrange, order.param.value)
        return card(
            "Hovmöller diagram",
            self.live_plot(draw, "time", "sites", order.param.value),
            hint="A row for each site or band. Click to choose a row and a time.",
            controls=(order,),
            share=3,
        )

    def _series(self) -> Viewable:
        store, names = self.store, site_names(self.data).to_numpy()
        spread, overall = network_band(self.axis, self.values), mean_along(self.values, 1)

        def draw() -> hv.Overlay:
            chosen = {names[site]: self.values[:, site] for site in store.sites}
            drawing = site_series(
                self.axis, spread, overall, chosen, self.label, store.time, self.period
            )
            return self.sets_time(drawing)

        hint = "The selected sites against the whole network. Scroll to zoom."
        return card("Time series", self.live_plot(draw, "time", "sites"), hint=hint, share=2)

    def _variogram(self) -> Viewable:
        store, subset = self.store, _OverviewState()

        def compute() -> None:
            sites, edges = list(store.sites), store.sample.edges
            bins = {**dict(store.bins), "edges": edges.tolist()}
            store.background.run(
                "subset variogram",
                lambda: sample_variogram(self.data.isel(site=sites), **bins) if sites else None,
                lambda sample: setattr(subset, "sample", sample),
                store.show_error,
                delay=0.3,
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
        by = "distance" if self.is_survey else "distance and time lag"
        hint = f"How much values differ by {by}. Diamonds: the selected sites."
        hint += self.subsampling_note
        plot = self.live_plot(draw, "sample", subset.param.sample)
        return card(
            "Variogram" + (" of the plain values" if self.is_anomaly else ""),
            plot,
            hint=hint,
            share=2,
        )
