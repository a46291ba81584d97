"""Sites on a map: Mercator with outlines where longitude and latitude are known, else x and y."""

from collections.abc import Sequence
from typing import Any

import geoviews as gv
import geoviews.plotting.bokeh
import holoviews as hv
import numpy as np
import xarray as xr
from bokeh.models import CustomJSTickFormatter, DataRange1d, FixedTicker, LassoSelectTool, TapTool
from cartopy.crs import GOOGLE_MERCATOR

from dashboard.plots.colours import GREY, MARK, Scale
from dashboard.plots.frame import frame, named, once, tooltip
from dashboard.plots.outlines import outlines_near
from engine.arrays import Floats
from engine.data.units import format_number

SITES = "sites"
_RADIUS_M = 6_378_137.0
_LONGITUDE_TEXT = f"""
const east = ((tick / {_RADIUS_M} * 180 / Math.PI + 540) % 360) - 180
return `${{+east.toFixed(4)}}`"""


def mercator(lon: Floats, lat: Floats) -> tuple[Floats, Floats]:
    """Web Mercator metres. Longitudes past 180 go on eastwards, so that a network stays whole."""
    lat = np.radians(np.clip(lat, -85, 85))
    return _RADIUS_M * np.radians(lon), _RADIUS_M * np.arcsinh(np.tan(lat))


class SiteMap:
    """The parts of a data set's map that never change."""

    def __init__(self, data: xr.Dataset) -> None:
        self.ids = data["site"].values
        self.on_globe = "lon" in data.coords
        self._kind: dict[str, Any] = {"crs": GOOGLE_MERCATOR} if self.on_globe else {}
        self._elements = gv if self.on_globe else hv
        if self.on_globe:
            lon, lat = data["lon"].values, data["lat"].values
            self.x, self.y = mercator(lon, lat)
            borders = np.column_stack(mercator(*outlines_near(lon, lat))).astype(np.float32)
        else:
            self.x, self.y = data["x"].values, data["y"].values
            borders = np.empty((0, 2), np.float32)
        self.outlines = hv.Curve(borders, "x", "y").opts(
            color=GREY, line_width=0.8, apply_ranges=False
        )
        self.size = float(np.clip(90 / np.sqrt(len(self.ids)), 3, 13))

    def draw(self, values: Floats, scale: Scale, selected: Sequence[int] = ()) -> hv.Overlay:
        """Sites coloured by `values`, hollow where these are NaN, with `selected` ones ringed."""
        table = {
            "x": self.x,
            "y": self.y,
            "value": np.asarray(values, float),
            "site": self.ids,
            "text": [format_number(value) for value in values],
        }
        sites = self._points(table, ["value", "site", "text"]).opts(
            color="value",
            size=self.size,
            line_color=GREY,
            line_width=0.7,
            nonselection_alpha=1,
            selected=list(selected),
            hooks=[named(SITES), tooltip([("Site", "@site"), (scale.label, "@text")])],
            **scale.options(),
        )
        ringed = {"x": self.x[list(selected)], "y": self.y[list(selected)]}
        rings = self._points(ringed, []).opts(
            size=self.size + 5, fill_alpha=0, line_color=MARK, line_width=2, apply_ranges=False
        )
        labels = ("Longitude (°E)", "Latitude (°N)") if self.on_globe else ("x (km)", "y (km)")
        return frame(
            [self.outlines, sites, rings],
            *labels,
            hooks=[once(self._set_up), _keep_shape],
            show_grid=False,
            active_tools=["wheel_zoom"],
            xaxis="bottom",
            yaxis="left",
        )

    def _points(self, table: dict[str, Any], columns: list[str]) -> hv.Points:
        return self._elements.Points(table, ["x", "y"], columns, **self._kind)

    def _set_up(self, plot: Any, _: Any) -> None:
        figure = plot.state
        sites = list(figure.select(name=SITES))
        figure.x_range = DataRange1d(renderers=sites, range_padding=0.15)
        figure.y_range = DataRange1d(renderers=sites, range_padding=0.15)
        lasso = LassoSelectTool(renderers=sites, continuous=False)
        figure.add_tools(TapTool(renderers=sites, mode="replace", visible=False), lasso)
        figure.toolbar.active_drag = lasso
        if self.on_globe and self.x.max() > np.pi * _RADIUS_M:
            span = np.degrees(np.ptp(self.x) / _RADIUS_M)
            step = next((s for s in (0.1, 0.5, 1, 2, 5, 10, 30) if span / s <= 7), 60)
            ticks = _RADIUS_M * np.radians(np.arange(0, 540, step))
            figure.xaxis.ticker = FixedTicker(ticks=ticks.tolist())
            figure.xaxis.formatter = CustomJSTickFormatter(code=_LONGITUDE_TEXT)


def _keep_shape(plot: Any, _: Any) -> None:
    """HoloViews' own option for equal scales would stop the map from filling its card."""
    plot.state.match_aspect = True
