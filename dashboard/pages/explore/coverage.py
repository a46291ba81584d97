"""Coverage: when and where do data exist?"""

import holoviews as hv
import numpy as np
from panel.viewable import Viewable

from dashboard.pages.explore.exploring import ExplorePage
from dashboard.plots.colours import ColourScale
from dashboard.plots.frame import fixed_range
from dashboard.plots.series.hovmoller import Hovmoller, HovmollerRows
from dashboard.plots.series.sites import site_counts
from dashboard.widgets.layout import card, column, row
from engine.explore.patterns import completeness


class CoveragePage(ExplorePage):
    """Each site's completeness, the cells that hold a value, and the count of sites over time."""

    title = "Coverage"
    needs_time = True

    def build(self) -> Viewable:
        store, observed = self.store, ~np.isnan(self.values)
        percent = 100 * completeness(self.data)
        scale = ColourScale("Steps with a value (%)", 0, 100)
        period = fixed_range(self.axis.limits)
        grid = Hovmoller(self.axis, HovmollerRows.by(self.data, percent, "completeness", "%"))
        image = grid.image_of(np.where(observed, percent, np.nan), scale)

        def cells() -> hv.Overlay:
            return self.tappable(grid.draw(image, store.sites, store.time, period), lambda: grid)

        def counts() -> hv.Overlay:
            some = observed[:, list(store.sites)] if store.sites else observed
            drawing = site_counts(
                self.axis, some.sum(axis=1), self.selection_name, store.time, period
            )
            return self.sets_time(drawing)

        hint = "A row for each site, blank where it has no value."
        return row(
            self.map_card("Completeness", percent, scale, share=2),
            column(
                card("Records", self.live_plot(cells, "sites", "time"), hint=hint, share=3),
                card("Sites with a value", self.live_plot(counts, "sites", "time"), share=2),
                share=3,
            ),
        )
