"""The series at the point that was clicked on a map."""

from collections.abc import Callable
from functools import partial

import holoviews as hv
import numpy as np
import param
import xarray as xr
from panel.viewable import Viewable

from dashboard.pages.predict.between import subdivided_series
from dashboard.pages.predict.predicting import PredictPage
from dashboard.plots.frame import with_unit
from dashboard.plots.maps.projection import Projection
from dashboard.plots.series.predicted import predicted_series
from dashboard.plots.series.time_axis import TimeAxis
from dashboard.state.mapping import (
    MapRequest,
    MapResult,
    PointSeries,
    series_at_point,
    series_at_site,
)
from dashboard.state.typed import typed
from dashboard.widgets import text
from dashboard.widgets.clicks import on_tap
from dashboard.widgets.layout import card, with_min_height
from engine.data.units import amount, format_number
from engine.errors import explain

# A click within this share of the map's size picks a listed place.
_PICK_RADIUS = 0.03


class PointCard(param.Parameterized):
    """The card with the predicted series at a clicked point.

    A click on a cell or a listed place picks that; any other click predicts at the very point.
    `shown` are the `maps` with `parts` times to each step.
    """

    marked: tuple[float, float] | None = typed(param.Parameter(doc="Its position on the map."))
    found: list[PointSeries] | str = typed(
        param.Parameter("", doc="The series, or why there are none.")
    )
    time: int = typed(param.Integer(0, doc="The index of the time that the maps show."))

    def __init__(
        self,
        page: PredictPage,
        maps: MapResult | None,
        request: Callable[[], MapRequest],
        shown: MapResult | None = None,
        parts: int = 1,
    ) -> None:
        super().__init__()
        self._page, self._maps, self._request = page, maps, request
        self._projection, self._parts = Projection.of(page.data), parts
        self._axis = TimeAxis.of(
            page.data if maps is None else (shown or maps).targets.assign_attrs(page.data.attrs)
        )

    def click(self, x: float, y: float) -> None:
        """Predict at a position on the map."""
        page, maps = self._page, self._maps
        site = None if maps is None else self._site_at(maps, x, y)
        if maps is not None and site is not None:
            x, y = (float(own[site]) for own in self._projection.positions(maps.targets))
            work = partial(series_at_site, maps, site)
        else:
            request = self._request() if maps is None else maps.request
            pair = self._projection.inverse(np.array(x), np.array(y))
            place = dict(zip(self._projection.names, map(float, pair), strict=True))

            work = partial(series_at_point, request, page.data, page.store.fitter(), place)
        if maps is not None and self._parts > 1:
            work = partial(subdivided_series, work, maps, self._parts)
        self.param.update(marked=(x, y), found="Predicting…")
        page.store.background.run(
            (page, "point"),
            work,
            lambda found: setattr(self, "found", found),
            lambda error: setattr(self, "found", explain(error)),
        )

    def card(self) -> Viewable:
        """The plot, with the place and its average above it. A survey gets a table."""
        page = self._page
        if page.is_survey:
            return card(page.live_text(self._prediction, self.param.found), share=None)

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
        return with_min_height(card(heading, plot, share=3), 225)

    def _prediction(self) -> str:
        """Each model's prediction for a survey, with its standard error and interval."""
        if isinstance(self.found, str):
            return text.heading("One place", self.found or "Click the map to see its prediction.")
        rows = []
        for series in self.found:
            low, high = (format_number(end.item(), 3) for end in (series.lower, series.upper))
            interval = f"{low} to {high}" if np.isfinite(series.lower).all() else "–"
            rows.append([series.name, *(format_number(n, 3) for n in series.average), interval])
        header = [
            "Model",
            with_unit("Prediction", self._page.unit),
            "Standard error",
            "95% interval",
        ]
        title = text.heading(f"At {_place_in_words(self.found[0].targets)}")
        return title + text.table(rows, header=header, numbers=[1, 2, 3])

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

    def _site_at(self, maps: MapResult, x: float, y: float) -> int | None:
        xs, ys = self._projection.positions(maps.targets)
        site = int(np.argmin(distances := np.hypot(xs - x, ys - y)))
        if maps.cell_size and len(xs) > 1:
            radius = 0.75 * np.partition(np.hypot(xs - xs[site], ys - ys[site]), 1)[1]
        else:
            radius = (
                _PICK_RADIUS * np.ptp(self._projection.positions(self._page.data), axis=1).max()
            )
        return site if distances[site] <= radius else None


def _place_in_words(targets: xr.Dataset) -> str:
    name = targets["site"].item()
    if "lon" not in targets.coords:
        return f"{name} (x {targets['x'].item():,.2f} km, y {targets['y'].item():,.2f} km)"
    lon, lat = (targets["lon"].item() + 180) % 360 - 180, targets["lat"].item()
    return f"{name} ({abs(lat):.3f}° {'NS'[lat < 0]}, {abs(lon):.3f}° {'EW'[lon < 0]})"
