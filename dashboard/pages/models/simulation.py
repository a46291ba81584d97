"""Simulation: could the data have come from this model, and what might lie between them?"""

import inspect
from functools import cached_property
from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd
import param
import xarray as xr
from panel.viewable import Viewable

from dashboard.pages.fitted import FitPage
from dashboard.pages.page import Page
from dashboard.plots.colours import GREY, ColourScale, categorical_colour
from dashboard.plots.maps.site_map import SiteMap
from dashboard.plots.maps.small_multiples import PANELS, SmallMultiples
from dashboard.plots.models import basis
from dashboard.plots.series.time_axis import TimeAxis
from dashboard.state.typed import typed
from dashboard.widgets import text
from dashboard.widgets.downloads import table_download
from dashboard.widgets.layout import button, card, column, dropdown, plot, row, with_min_height
from dashboard.widgets.player import time_player
from engine import Fit, make_grid
from engine.data.dataset import COORDINATES, values_of
from engine.errors import explain
from engine.mapping.grids import cell_size_for
from engine.numerics.arrays import Floats, Integers

_CANNOT_SIMULATE = "This model cannot simulate data. Kriging and the basis-function model can."
_SERIES, _CELLS = 2, 1_000
# A conditional draw simulates every value that it is tied to, so it uses only the nearest times.
_CONDITIONING_VALUES = 700
_DRAWS = [f"Simulation {number}" for number in range(1, PANELS)]
# By whether the draws are conditional, and whether they are on a grid.
_HINTS = {
    (
        False,
        False,
    ): "Not tied to the data. If the model fits, the real map is as rough as these.",
    (False, True): "Not tied to the data: the patterns that the model expects, anywhere.",
    (True, False): "The draws pass through the data, so they differ only where a value is missing.",
    (True, True): "Possible maps that agree with the data. The prediction is their smooth mean.",
}


class SimulationPage(FitPage):
    """Data that a fitted model makes up, beside the real ones."""

    title = "Simulation"

    def cards(self, fit: Fit, result: None) -> list[Viewable]:
        if not fit.can_simulate:
            return [text.pane(text.paragraph(_CANNOT_SIMULATE, "empty"))]
        return _Simulations(self, fit).cards()


class _SimulationState(param.Parameterized):
    maps: Floats = typed(param.Parameter(doc="(draw, place), the observed or predicted map first."))
    places: xr.Dataset = typed(param.Parameter(doc="Where and when those are."))
    series: Floats = typed(param.Parameter(doc="(draw, time) at one site, the observed first."))
    site: str = typed(param.String())
    status: str = typed(param.String(doc="Markup."))
    seed: int = typed(param.Integer())


class _Simulations:
    """Maps at the selected time, and series at the selected site."""

    def __init__(self, page: Page, fit: Fit) -> None:
        self.page, self.fit, self.values = page, fit, values_of(page.data)
        self.axis, self.state = TimeAxis.of(page.data), _SimulationState()
        self.state.series = self.values.T[:1] * np.nan
        can_condition = "conditional" in inspect.signature(fit.simulate).parameters
        kinds = {"Unconditional": False, "Conditional": True}
        self.conditional = dropdown("Kind", kinds, width=150, visible=can_condition)
        self.on_grid = dropdown("Places", {"The sites": False, "A grid": True}, width=120)
        self._maps, self._redraw = column(), hv.streams.Counter()
        self._are_on_grid: bool | None = None

    def cards(self) -> list[Viewable]:
        page, state, store = self.page, self.state, self.page.store
        choices = self.conditional.param.value, self.on_grid.param.value
        page.follow(self._simulate_maps, "time", state.param.seed, *choices)
        self._simulate_maps()
        controls = (
            self.conditional,
            self.on_grid,
            button("Draw again", lambda: setattr(state, "seed", state.seed + 1), align="center"),
            table_download("simulations", self._table, "Maps"),
        )
        heading = page.live_text(lambda: state.status, state.param.status)
        if page.is_survey:
            return [card(heading, self._maps, controls=controls)]
        player = time_player(len(self.axis.texts), store.time)
        player.param.watch(lambda event: setattr(store, "time", event.new), "value")
        page.follow(lambda: setattr(player, "value", store.time), "time")
        page.follow(self._simulate_series, "sites", state.param.seed)
        self._simulate_series()
        title = page.live_text(lambda: state.site, state.param.site)
        return [
            with_min_height(
                row(card(heading, self._maps, player, controls=controls), share=3), 520
            ),
            with_min_height(
                row(card(title, page.live_plot(self._series, state.param.series))), 260
            ),
        ]

    @cached_property
    def _cell_size(self) -> float:
        return cell_size_for(self.page.data, _CELLS)

    def _near(self, time: int) -> Integers:
        """The times nearest to this one that hold enough values; at least it and two others."""
        order = np.argsort(np.abs(self.axis.steps - self.axis.steps[time]), kind="stable")
        counts = np.isfinite(self.values).sum(axis=1)[order].cumsum()
        return np.sort(order[: max(np.searchsorted(counts, _CONDITIONING_VALUES) + 1, 3)])

    def _simulate_maps(self) -> None:
        page, time, seed = self.page, self.page.store.time, self.state.seed
        is_conditional, on_grid = self.conditional.value, self.on_grid.value
        when, times = "" if page.is_survey else f", {self.axis.texts[time]}", self._near(time)
        hint, is_part = _HINTS[is_conditional, on_grid], len(times) < len(self.values)
        if is_conditional and is_part:
            hint += f" They use the data of {' to '.join(self.axis.texts[times[[0, -1]]])}."
        title = text.heading(f"Simulated maps{when}", hint)

        def work() -> tuple[xr.Dataset, Floats]:
            fit, places, first = self.fit, page.data.isel(time=[time]), self.values[time]
            options: dict[str, Any] = {"conditional": True} if is_conditional else {}
            if is_conditional and is_part:
                fit = fit.with_data(page.data.isel(time=times))
            if on_grid:
                places = make_grid(page.data, self._cell_size, places["time"].values)
                first = fit.predict(places).mean.values[0]
            draws = fit.simulate(places, PANELS - 1, seed, **options).values[:, 0]
            return places, np.vstack([first, draws])

        def show(found: tuple[xr.Dataset, Floats]) -> None:
            self._show_maps(*found, on_grid)
            self.state.status = title

        def failed(error: Exception) -> None:
            self._maps.objects, self._are_on_grid = [], None
            self.state.param.update(
                maps=None, status=title + text.paragraph(explain(error), "error")
            )

        self.state.status = text.heading(f"Simulated maps{when}", "Simulating…")
        page.store.background.run(self._maps, work, show, failed, delay=0.2)  # a slider may move on

    def _show_maps(self, places: xr.Dataset, maps: Floats, on_grid: bool) -> None:
        self.state.param.update(places=places, maps=maps)
        if self._are_on_grid == on_grid:
            self._redraw.event()
            return
        self._are_on_grid, self._redraw = on_grid, hv.streams.Counter()
        tiles = SmallMultiples(SiteMap(places if on_grid else self.page.data))

        def draw(counter: int) -> hv.Overlay:
            scale = ColourScale.spanning(self.page.value_label, self.state.maps, tail=0.01)
            return tiles.draw(self.state.maps, self._titles, scale, 0, ())

        self._maps.objects = [plot(hv.DynamicMap(draw, streams=[self._redraw], cache_size=1))]

    @property
    def _titles(self) -> list[str]:
        return ["Predicted" if self._are_on_grid else "Observed", *_DRAWS]

    def _table(self) -> pd.DataFrame:
        """The maps on show, with a row for each place."""
        if self.state.maps is None:
            return pd.DataFrame()
        places = self.state.places
        where = {name: places[name].values for name in ("site", *COORDINATES) if name in places}
        return pd.DataFrame(where | dict(zip(self._titles, self.state.maps, strict=True)))

    def _simulate_series(self) -> None:
        page, seed = self.page, self.state.seed
        site = next(iter(page.store.sites), 0)
        title = f"Simulated series at {page.data['site'].values[site]}"

        def work() -> Floats:
            draws = self.fit.simulate(page.data.isel(site=[site]), _SERIES, seed)
            return np.vstack([self.values[:, site], draws.values[:, :, 0]])

        def show(series: Floats) -> None:
            heading = text.heading(title, "Not tied to the data. Select a site on any map.")
            self.state.param.update(series=series, site=heading)

        def failed(error: Exception) -> None:
            heading = text.heading(title) + text.paragraph(explain(error), "error")
            self.state.param.update(series=self.values.T[[site]], site=heading)

        self.state.site = text.heading(title, "Simulating…")
        page.store.background.run(self.state, work, show, failed)

    def _series(self) -> hv.Overlay:
        styled = zip(
            self.state.series, [GREY, *map(categorical_colour, range(_SERIES))], strict=False
        )
        curves = dict(zip(["Observed", *_DRAWS], styled, strict=False))
        return basis.curves(self.axis, curves, self.page.value_label)
