"""Coverage: when and where do data exist?"""

import holoviews as hv
import numpy as np
from bokeh.models import Range1d
from panel.viewable import Viewable

from dashboard.pages.explore.exploring import Exploring
from dashboard.plots.colours import Scale
from dashboard.plots.series import sites as series
from dashboard.plots.series.hovmoller import Hovmoller, Rows
from dashboard.widgets.layout import card, column, row
from engine.explore.patterns import completeness


class Coverage(Exploring):
    """Each site's completeness, the cells that hold a value, and the count of sites over time."""

    title = "Coverage"

    def build(self) -> Viewable:
        store, observed = self.store, ~np.isnan(self.values)
        percent, scale = 100 * completeness(self.data), Scale("Steps with a value (%)", 0, 100)
        period = Range1d(*self.axis.limits)
        grid = Hovmoller(self.axis, Rows.by(self.data, percent, "completeness", "%"))
        image = grid.image_of(np.where(observed, percent, np.nan), scale)

        def cells() -> hv.Overlay:
            return self.tappable(grid.draw(image, store.sites, store.time, period), lambda: grid)

        def counts() -> hv.Overlay:
            some = observed[:, list(store.sites)] if store.sites else observed
            drawing = series.counts(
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
