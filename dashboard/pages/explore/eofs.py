"""EOFs: which few patterns explain most of what happens?"""

import holoviews as hv
import xarray as xr
from panel.viewable import Viewable

from dashboard.pages.explore.exploring import ExplorePage
from dashboard.plots import patterns
from dashboard.plots.colours import ColourScale
from dashboard.plots.frame import with_unit
from dashboard.plots.series.sites import single_series
from dashboard.widgets import text
from dashboard.widgets.layout import card, column, dropdown, row
from engine import eofs
from engine.errors import explain
from engine.numerics.arrays import Floats

_MODES = 6
_ABOUT = (
    "An empirical orthogonal function is a map whose ups and downs explain much of the variance."
)
_UNSETTLED = " There are so many gaps that the estimate had not settled; treat it as rough."


class EofsPage(ExplorePage):
    """One pattern's map and amplitude, and the share of variance that each explains."""

    title = "EOFs"
    needs_time = True

    def build(self) -> Viewable:
        body = row(text.pane(text.paragraph("Finding the patterns…", "empty")))
        self.store.background.run(
            "eofs",
            lambda: eofs(self.shown, _MODES),
            lambda result: setattr(body, "objects", self._cards(result)),
            lambda error: setattr(
                body, "objects", [text.pane(text.paragraph(explain(error), "empty"))]
            ),
        )
        return body

    def _cards(self, result: xr.Dataset) -> list[Viewable]:
        store, shares = self.store, result["share"].values
        mode = dropdown(
            "Pattern", {f"EOF {n + 1}: {s:z.1%}": n for n, s in enumerate(shares)}, width=160
        )

        def colours() -> tuple[Floats, ColourScale]:
            pattern = result["pattern"].values[mode.value]
            return pattern, ColourScale.around_zero(
                with_unit("Change for an amplitude of 1", self.unit), pattern
            )

        def amplitude() -> hv.Overlay:
            values = result["amplitude"].values[mode.value]
            drawing = single_series(
                self.axis, values, "Amplitude (standard deviations)", store.time
            )
            return self.sets_time(drawing)

        about = _ABOUT if result.attrs["converged"] else _ABOUT + _UNSETTLED
        scree = self.live_plot(lambda: patterns.scree_plot(shares, mode.value), mode.param.value)
        return [
            card("Pattern", self.map_plot(colours, mode.param.value), hint=about, controls=(mode,)),
            column(
                card(
                    "Amplitude",
                    self.live_plot(amplitude, "time", mode.param.value),
                    hint="How strongly the pattern is present at each time.",
                    share=3,
                ),
                card(
                    "Variance explained",
                    scree,
                    hint="Of the variance around each site's mean.",
                    share=2,
                ),
            ),
        ]
