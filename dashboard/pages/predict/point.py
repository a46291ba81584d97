"""The series at the point that was clicked on a map."""

from collections.abc import Callable
from functools import partial

import holoviews as hv
import numpy as np
import param
import xarray as xr
from panel.viewable import Viewable

from dashboard.pages.predict.predicting import Predicting
from dashboard.plots.maps.projection import Projection
from dashboard.plots.series.predicted import predicted_series
from dashboard.plots.series.time_axis import TimeAxis
from dashboard.state.mapping import Maps, Request, Series, series_at, series_on
from dashboard.widgets import text
from dashboard.widgets.clicks import on_tap
from dashboard.widgets.layout import at_least, card
from engine.data.units import amount, format_number
from engine.errors import explain

# A click within this share of the map's size picks a listed place.
_REACH = 0.03


class Point(param.Parameterized):
    """A click on a cell or place picks that; any other click predicts at the very point."""

    marked: tuple[float, float] | None = param.Parameter(doc="Its position on the map.")
    found: list[Series] | str = param.Parameter("", doc="The series, or why there are none.")
    time: int = param.Integer(0, doc="The index of the time that the maps show.")

    def __init__(self, page: Predicting, maps: Maps | None, request: Callable[[], Request]) -> None:
        super().__init__()
        self._page, self._maps, self._request = page, maps, request
        self._projection = Projection.of(page.data)
        self._axis = TimeAxis.of(
            page.data if maps is None else maps.targets.assign_attrs(page.data.attrs)
        )

    def click(self, x: float, y: float) -> None:
        """Predict at a position on the map."""
        page, maps = self._page, self._maps
        site = None if maps is None else self._site_at(maps, x, y)
        if maps is not None and site is not None:
            x, y = (float(own[site]) for own in self._projection.positions(maps.targets))
            work = partial(series_on, maps, site)
        else:
            request = self._request() if maps is None else maps.request
            pair = self._projection.inverse(np.array(x), np.array(y))
            place = dict(zip(self._projection.names, map(float, pair), strict=True))

            work = partial(series_at, request, page.data, page.store.fitter(), place)
        self.param.update(marked=(x, y), found="Predicting…")
        page.store.background.run(
            (page, "point"),
            work,
            lambda found: setattr(self, "found", found),
            lambda error: setattr(self, "found", explain(error)),
        )

    def card(self) -> Viewable:
        """The plot, with the place and its average above it."""
        page = self._page

        def draw() -> hv.Overlay:
            found = [] if isinstance(self.found, str) else self.found
            if found and self._maps is None:
                self._axis = TimeAxis.of(found[0].targets)
            axis, blank = self._axis, np.full(len(self._axis.positions), np.nan)
            drawing = predicted_series(
                axis,
                [(series.name, series.mean, page.colour(series.name)) for series in found],
                (found[0].lower, found[0].upper) if found else (blank, blank),
                page.value_label,
                None if self._maps is None else self.time,
                page.store.limit,
            )
            return on_tap(drawing, lambda x, y: setattr(self, "time", axis.nearest(x)))

        plot = page.live_plot(draw, "limit", self.param.found, self.param.time)
        heading = page.live_text(self._heading, self.param.found)
        return at_least(card(heading, plot, share=3), 225)

    def _heading(self) -> str:
        if isinstance(self.found, str):
            return text.heading("Series", self.found or "Click a map to see one place over time.")
        first, unit = self.found[0], self._page.unit
        mean, error = first.average
        words = f"Average over the period: {amount(mean, unit)}"
        words += (
            f", with a standard error of {format_number(error, 3)}" if np.isfinite(error) else ""
        )
        return text.heading(f"Series at {_place_in_words(first.targets)}", words + ".")

    def _site_at(self, maps: Maps, x: float, y: float) -> int | None:
        across, up = self._projection.positions(maps.targets)
        site = int(np.argmin(away := np.hypot(across - x, up - y)))
        if maps.cell_size and len(across) > 1:
            reach = 0.75 * np.partition(np.hypot(across - across[site], up - up[site]), 1)[1]
        else:
            reach = _REACH * np.ptp(self._projection.positions(self._page.data), axis=1).max()
        return site if away[site] <= reach else None


def _place_in_words(targets: xr.Dataset) -> str:
    name = targets["site"].item()
    if "lon" not in targets.coords:
        return f"{name} (x {targets['x'].item():,.2f} km, y {targets['y'].item():,.2f} km)"
    lon, lat = (targets["lon"].item() + 180) % 360 - 180, targets["lat"].item()
    return f"{name} ({abs(lat):.3f}° {'NS'[lat < 0]}, {abs(lon):.3f}° {'EW'[lon < 0]})"
