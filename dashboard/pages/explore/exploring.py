"""What the Explore pages share: the values or their anomalies, and a map to select sites on."""

from collections.abc import Callable
from functools import cached_property

import holoviews as hv
import xarray as xr
from panel.viewable import Viewable

from dashboard.pages.page import Page, Source
from dashboard.plots.colours import ColourScale
from dashboard.plots.frame import with_unit
from dashboard.plots.maps.site_map import SiteMap
from dashboard.plots.series.hovmoller import Hovmoller
from dashboard.plots.series.time_axis import TimeAxis
from dashboard.state.store import Store
from dashboard.widgets.clicks import on_pick, on_tap
from dashboard.widgets.layout import card
from engine import anomalies
from engine.data.dataset import values_of
from engine.data.site_names import site_names
from engine.errors import counted
from engine.numerics.arrays import Floats, mean_along

PICK_HINT = "Click a site, or drag around several."


class ExplorePage(Page):
    """The base of the Explore pages. `shown` is the data minus the store's baseline."""

    def __init__(self, store: Store) -> None:
        self.is_anomaly = store.baseline is not None
        self.shown = anomalies(store.data, store.baseline) if store.baseline else store.data
        self.values, self.axis = values_of(self.shown), TimeAxis.of(self.shown)
        self.name: str = self.shown["value"].attrs["long_name"]
        self.label = with_unit(self.name, self.shown["value"].attrs["units"])
        super().__init__(store)

    @cached_property
    def site_map(self) -> SiteMap:
        """The map's fixed parts."""
        return SiteMap(self.data)

    @cached_property
    def site_means(self) -> Floats:
        """Each site's mean. That of anomalies from it would be zero, so those use the values."""
        return mean_along(
            self.values if self.store.baseline == "network" else values_of(self.data), 0
        )

    @property
    def mean_label(self) -> str:
        """What `site_means` are."""
        if self.is_survey:
            return self.value_label
        return f"Mean {self.label if self.store.baseline == 'network' else self.value_label}"

    @property
    def means_title(self) -> str:
        """The title of a map of `site_means`."""
        return "Values" if self.is_survey else "Site means"

    @property
    def selection(self) -> xr.Dataset:
        """The selected sites' part of what is shown; all of it if none is selected."""
        return self.shown.isel(site=list(self.store.sites)) if self.store.sites else self.shown

    @property
    def selection_name(self) -> str:
        """Words for the selection."""
        sites = self.store.sites
        if len(sites) == 1:
            return str(site_names(self.data).iloc[sites[0]])
        return counted(len(sites), "selected site") if sites else "All sites"

    def scale_of(self, values: Floats) -> ColourScale:
        """The colour scale for what is shown, or for means of it."""
        if self.is_anomaly:
            return ColourScale.around_zero(self.label, values, tail=0.01)
        return ColourScale.spanning(self.label, values, tail=0.01)

    def map_plot(
        self, colours: Callable[[], tuple[Floats, ColourScale]], *sources: Source
    ) -> Viewable:
        """A map that shows and sets the selection, coloured anew when one of `sources` changes."""

        def draw() -> hv.Overlay:
            return on_pick(self.site_map.draw(*colours(), self.store.sites), self.store.select)

        return self.live_plot(draw, "sites", *sources)

    def tappable(self, drawing: hv.Overlay, grid: Callable[[], Hovmoller]) -> hv.Overlay:
        """Have a click in a Hovmöller diagram select its sites and its time."""

        def tapped(x: float, y: float) -> None:
            if len(sites := grid().sites_at(y)):
                self.store.param.update(sites=tuple(sites.tolist()), time=self.axis.nearest(x))

        return on_tap(drawing, tapped)

    def sets_time(self, drawing: hv.Overlay) -> hv.Overlay:
        """Have a click in a plot over time select that time."""
        return on_tap(drawing, lambda x, _: setattr(self.store, "time", self.axis.nearest(x)))

    def map_card(
        self, title: str, values: Floats, scale: ColourScale, share: float = 1
    ) -> Viewable:
        """A card with a map of fixed values."""
        return card(title, self.map_plot(lambda: (values, scale)), hint=PICK_HINT, share=share)

    def means_card(self, share: float = 1) -> Viewable:
        """A card with the map of site means."""
        scale = ColourScale.spanning(self.mean_label, self.site_means)
        return self.map_card(self.means_title, self.site_means, scale, share)
