"""Sites on a map: Mercator with relief and towns if longitude and latitude are known, else x, y."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import geoviews as gv
import geoviews.plotting.bokeh
import holoviews as hv
import numpy as np
import xarray as xr
from bokeh.models import CustomJSTickFormatter, DataRange1d, FixedTicker, LassoSelectTool, TapTool
from cartopy.crs import GOOGLE_MERCATOR
from scipy.spatial import KDTree

from dashboard.patches.plot_hooks import hook_state
from dashboard.plots.colours import GREY, HIGHLIGHT, ColourScale
from dashboard.plots.frame import frame, name_renderer, once, tooltip
from dashboard.plots.maps.backdrop import backdrop_hook
from dashboard.plots.maps.projection import RADIUS_M, Projection, mercator
from dashboard.plots.maps.raster import Raster
from engine.data.site_names import site_names
from engine.geography.outlines import borders_near
from engine.numerics.arrays import Floats

SITES = "sites"
_LONGITUDE_TEXT = f"""
const east = ((tick / {RADIUS_M} * 180 / Math.PI + 540) % 360) - 180
return `${{+east.toFixed(4)}}`"""


class SiteMap:
    """A map of a data set's sites. It holds the parts that never change; `draw` adds values."""

    def __init__(self, data: xr.Dataset) -> None:
        self.ids = data["site"].values
        self.on_globe = "lon" in data.coords
        self._crs_option: dict[str, Any] = {"crs": GOOGLE_MERCATOR} if self.on_globe else {}
        self._elements = gv if self.on_globe else hv
        if self.on_globe:
            lon, lat = data["lon"].values, data["lat"].values
            self.x, self.y = mercator(lon, lat)
            self.borders = np.column_stack(mercator(*borders_near(lon, lat))).astype(np.float32)
        else:
            self.x, self.y = data["x"].values, data["y"].values
            self.borders = np.empty((0, 2), np.float32)
        self.outlines = hv.Curve(self.borders, "x", "y").opts(
            color=GREY, line_width=0.8, apply_ranges=False
        )
        self.size = dot_size(len(self.ids))
        projection = Projection("mercator" if self.on_globe else "plane")
        self.raster = Raster.of_places(data, data, projection, fine=False)
        self._hooks = [backdrop_hook(lon, lat, self.raster is not None)] if self.on_globe else []
        self._names = site_names(data).to_numpy()
        is_named = np.any(self._names != self.ids)
        self._site_tips = [("Site", "@label"), ("Id", "@site")] if is_named else [("Site", "@site")]

    def draw(self, values: Floats, scale: ColourScale, selected: Sequence[int] = ()) -> hv.Overlay:
        """Sites coloured by `values`, hollow where these are NaN, with `selected` ones ringed."""
        if self.raster is None:
            layers = [self.outlines, self._dots(values, scale).opts(selected=list(selected))]
        else:
            image = scale.image(self.raster.picture(values), self.raster.bounds)
            layers = [image, self._cell_targets.opts(selected=list(selected)), self.outlines]
        ringed = {"x": self.x[list(selected)], "y": self.y[list(selected)]}
        rings = self._points(ringed, []).opts(
            size=self.size + 5 if self.raster is None else self.size,
            fill_alpha=0,
            line_color=HIGHLIGHT,
            line_width=1 if self.raster else 2,
            apply_ranges=False,
        )
        labels = ("Longitude (°E)", "Latitude (°N)") if self.on_globe else ("x (km)", "y (km)")
        return frame(
            [*layers, rings],
            *labels,
            hooks=[once(self._set_up), equal_aspect, self._ticks, *self._hooks],
            show_grid=False,
            active_tools=["wheel_zoom"],
            xaxis="bottom",
            yaxis="left",
        )

    def _dots(self, values: Floats, scale: ColourScale) -> hv.Points:
        table = {
            "x": self.x,
            "y": self.y,
            "value": np.asarray(values, float),
            "site": self.ids,
            "label": self._names,
            "text": [scale.text(value) for value in values],
        }
        return self._points(table, ["value", "site", "label", "text"]).opts(
            color="value",
            size=self.size,
            line_color=GREY,
            line_width=0.7,
            nonselection_alpha=1,
            hooks=[name_renderer(SITES), tooltip([*self._site_tips, (scale.label, "@text")])],
            **scale.options(),
        )

    @cached_property
    def _cell_targets(self) -> hv.Points:
        """Invisible points over a raster, by which its cells are selected."""
        points = np.column_stack([self.x, self.y])
        radius = 0.55 * np.asarray(KDTree(points).query(points, [2])[0])[:, 0]
        return self._points({"x": self.x, "y": self.y, "radius": radius}, ["radius"]).opts(
            radius="radius",
            alpha=0,
            selection_alpha=0,
            nonselection_alpha=0,
            hooks=[name_renderer(SITES)],
        )

    def _points(self, table: dict[str, Any], columns: list[str]) -> hv.Points:
        return self._elements.Points(table, ["x", "y"], columns, **self._crs_option)

    def _set_up(self, plot: Any, _: Any) -> None:
        figure = plot.state
        sites = list(figure.select(name=SITES))
        figure.x_range = DataRange1d(renderers=sites, range_padding=0.15)
        figure.y_range = DataRange1d(renderers=sites, range_padding=0.15)
        add_selection_tools(figure)

    def _ticks(self, plot: Any, _: Any) -> None:
        """Label longitudes past 180°, where Bokeh's ticks stop. Each update resets the ticks."""
        if not self.on_globe or self.x.max() <= np.pi * RADIUS_M:
            return
        state = hook_state(plot)
        if "longitudes" not in state:
            span = np.degrees(np.ptp(self.x) / RADIUS_M)
            step = next((s for s in (0.1, 0.5, 1, 2, 5, 10, 30) if span / s <= 7), 60)
            ticks = RADIUS_M * np.radians(np.arange(0, 540, step))
            state["longitudes"] = {
                "ticker": FixedTicker(ticks=ticks.tolist()),
                "formatter": CustomJSTickFormatter(code=_LONGITUDE_TEXT),
            }
        plot.state.xaxis[0].update(**state["longitudes"])


def dot_size(count: int) -> float:
    """The diameter of a site's dot in pixels, on a map of `count` sites."""
    return float(np.clip(90 / np.sqrt(count), 3, 13))


def add_selection_tools(figure: Any) -> None:
    """Let a click or a lasso select from the layer named `SITES`."""
    sites = list(figure.select(name=SITES))
    lasso = LassoSelectTool(renderers=sites, continuous=False)
    figure.add_tools(TapTool(renderers=sites, mode="replace", visible=False), lasso)
    figure.toolbar.active_drag = lasso


def equal_aspect(plot: Any, _: Any) -> None:
    """A hook for equal scales on both axes. HoloViews' own option would not fill the card."""
    plot.state.match_aspect = True
