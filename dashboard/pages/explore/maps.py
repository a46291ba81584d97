"""Maps: how does the pattern in space change from one time, or period, to the next?"""

import holoviews as hv
import numpy as np
from panel.viewable import Viewable

from dashboard.pages.explore.exploring import Exploring
from dashboard.plots.small_maps import PANELS, SmallMaps
from dashboard.widgets.clicks import on_tap
from dashboard.widgets.layout import button, card, choice
from dashboard.wording import MONTHS
from engine.data.periods import longer_steps
from engine.explore.patterns import cycles_of, group_means, period_labels, phases

_EACH, _BY_MONTH = "each time", "calendar month"


class Maps(Exploring):
    """A dozen maps on one colour scale, from the page of them that holds the selected time."""

    title = "Maps"
    group: np.ndarray

    def build(self) -> Viewable:
        store, maps = self.store, SmallMaps(self.site_map)
        seasonal = [_BY_MONTH] * ("month" in cycles_of(self.data))
        by = choice("One map for", [_EACH, *longer_steps(self.units.step), *seasonal], width=170)

        def draw() -> hv.Overlay:
            first, current = self._first(), self.group[store.time]
            shown = slice(first, first + PANELS)
            drawing = maps.draw(
                self.means[shown], self.titles[shown], self.scale, current - first, store.sites
            )
            return on_tap(drawing, lambda x, y: self._go_to(self._first() + maps.panel_at(x, y)))

        self._group_by(by.value)
        self.follow(lambda: self._group_by(by.value), by.param.value)
        turns = (
            button("Earlier", lambda: self._go_to(self._first() - PANELS), align="center"),
            button("Later", lambda: self._go_to(self._first() + PANELS), align="center"),
        )
        hint = (
            "Means of the values that exist, on one colour scale. Click a map to select its time."
        )
        plot = self.live_plot(draw, "time", "sites", by.param.value)
        return card("Maps over time", plot, hint=hint, controls=(*turns, by))

    def _group_by(self, by: str) -> None:
        if by == _EACH:
            self.titles, self.group = self.axis.texts.tolist(), np.arange(len(self.values))
        elif by == _BY_MONTH:
            months, self.group = np.unique(phases(self.data, "month"), return_inverse=True)
            self.titles = [MONTHS[month - 1] for month in months]
        else:
            self.titles, self.group = period_labels(self.data, by)
        self.means = self.values if by == _EACH else group_means(self.values, self.group)
        self.scale = self.scale_of(self.means)

    def _first(self) -> int:
        return int(self.group[self.store.time] // PANELS * PANELS)

    def _go_to(self, group: float) -> None:
        if (times := np.flatnonzero(self.group == group)).size:
            self.store.time = int(times[0])
