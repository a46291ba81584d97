"""A card of a dozen maps on one colour scale, from the page of them with the selected time."""

from collections.abc import Callable

import holoviews as hv
import numpy as np
import panel as pn
from panel.viewable import Viewable

from dashboard.pages.page import Page, Source
from dashboard.plots.colours import ColourScale
from dashboard.plots.maps.site_map import SiteMap
from dashboard.plots.maps.small_multiples import PANELS, SmallMultiples
from dashboard.plots.series.time_axis import TimeAxis
from dashboard.widgets.clicks import on_tap
from dashboard.widgets.layout import button, card, dropdown
from dashboard.wording import MONTHS
from engine.data.time.periods import longer_steps
from engine.explore.patterns import cycles_of, group_means, period_labels, phases
from engine.numerics.arrays import Floats, Integers

_EACH, _BY_MONTH = "each time", "calendar month"
HINT = "Means of the values that exist, on one colour scale. Click a map to select its time."


class PeriodMaps:
    """A card of small maps, one for each time or period.

    `values` gives the (time, site) array, and is called again whenever one of `sources` changes.
    """

    group: Integers

    def __init__(
        self,
        page: Page,
        values: Callable[[], Floats],
        scale_of: Callable[[Floats], ColourScale],
        *sources: Source,
    ) -> None:
        self.page, self.values, self.scale_of = page, values, scale_of
        self.maps = SmallMultiples(SiteMap(page.data))
        seasonal = [_BY_MONTH] if "month" in cycles_of(page.data) else []
        periods = [_EACH, *longer_steps(page.units.step), *seasonal]
        self.by = dropdown("One map for", periods, width=170)
        self.sources = (self.by.param.value, *sources)
        self._regroup()
        page.follow(self._regroup, *self.sources)

    def card(self, title: str | pn.pane.HTML, share: float = 1) -> Viewable:
        """The maps, with buttons that turn their pages."""
        turns = (
            button("Earlier", lambda: self._go_to(self._first() - PANELS), align="center"),
            button("Later", lambda: self._go_to(self._first() + PANELS), align="center"),
        )
        plot = self.page.live_plot(self._draw, "time", "sites", *self.sources)
        return card(title, plot, hint=HINT, controls=(*turns, self.by), share=share)

    def _draw(self) -> hv.Overlay:
        store, first = self.page.store, self._first()
        shown, marked = slice(first, first + PANELS), self.group[store.time] - first
        drawing = self.maps.draw(
            self.means[shown], self.titles[shown], self.scale, marked, store.sites
        )
        return on_tap(drawing, lambda x, y: self._go_to(self._first() + self.maps.panel_at(x, y)))

    def _regroup(self) -> None:
        data, by, values = self.page.data, self.by.value, self.values()
        if by == _EACH:
            self.titles, self.group = TimeAxis.of(data).texts.tolist(), np.arange(len(values))
        elif by == _BY_MONTH:
            months, self.group = np.unique(phases(data, "month"), return_inverse=True)
            self.titles = [MONTHS[month - 1] for month in months]
        else:
            self.titles, self.group = period_labels(data, by)
        self.means = values if by == _EACH else group_means(values, self.group)
        self.scale = self.scale_of(self.means)

    def _first(self) -> int:
        return int(self.group[self.page.store.time] // PANELS * PANELS)

    def _go_to(self, group: float) -> None:
        if (times := np.flatnonzero(self.group == group)).size:
            self.page.store.time = int(times[0])
