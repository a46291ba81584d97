"""Maps of a trend at one time: the fitted mean, its standard error, and each of its terms."""

from functools import lru_cache

import holoviews as hv
import numpy as np
import xarray as xr
from panel.viewable import Viewable

from dashboard.pages.page import Page
from dashboard.plots.colours import ColourScale
from dashboard.plots.frame import with_unit
from dashboard.plots.maps.site_map import SiteMap
from dashboard.plots.maps.surface import SurfaceMap
from dashboard.plots.series.time_axis import TimeAxis
from dashboard.widgets import text
from dashboard.widgets.layout import card, dropdown
from dashboard.widgets.player import time_player
from engine import GlmFit, RegressionFit, make_grid
from engine.data.dataset import covariate_names
from engine.data.targets import at_times
from engine.mapping.grids import cell_size_for
from engine.numerics.arrays import Floats

_MEAN, _ERROR, _CELLS = "Fitted mean", "Its standard error", 3_000


def trend_card(page: Page, fit: RegressionFit | GlmFit, unit: str) -> Viewable:
    """On a grid, unless the trend has covariates that only the sites have."""
    data, store, design = page.data, page.store, fit.coefficients.design
    needed = {name for term in design.terms for name, _ in term.needs}
    on_grid = not any("site" in data[name].dims for name in needed & set(covariate_names(data)))
    show = dropdown("Show", [_MEAN, _ERROR, *design.labels[1:]], width=170)

    def targets(time: int) -> xr.Dataset:
        times = data["time"].values[[time]]
        return (
            make_grid(data, cell_size_for(data, _CELLS), times)
            if on_grid
            else at_times(data, times)
        )

    @lru_cache(1)
    def layers(time: int) -> dict[str, Floats]:
        places = targets(time)
        points = design.memory.frame.points(places, np.ones((1, places.sizes["site"]), bool))
        found = fit.linear_predictor(places).isel(time=0)
        own = {_MEAN: found["mean"].values, _ERROR: found["standard_error"].values}
        return {**design.unscaled(places, points), **own}

    first, texts = targets(0), TimeAxis.of(data).texts
    extrapolated = np.zeros(first.sizes["site"], bool)
    surface = SurfaceMap(first, data, extrapolated) if on_grid else SiteMap(data)

    def draw() -> hv.Overlay:
        values = layers(store.time)[show.value]
        label = with_unit(show.value, unit if show.value in (_MEAN, _ERROR) else "")
        return surface.draw(values, ColourScale.spanning(label, values))

    if page.is_survey:
        return card("Trend", page.live_plot(draw, show.param.value), controls=(show,))
    player = time_player(len(texts), store.time)
    player.param.watch(lambda event: setattr(store, "time", event.new), "value")
    page.follow(lambda: setattr(player, "value", store.time), "time")
    title = page.live_text(lambda: text.heading(f"Trend, {texts[store.time]}"), "time")
    return card(title, page.live_plot(draw, "time", show.param.value), player, controls=(show,))
