"""Predictions on a map, with the stations on top and extrapolation hatched."""

from functools import cached_property
from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr
from bokeh.models import DataRange1d
from scipy.ndimage import binary_erosion

from dashboard.plots.colours import ACCENT, GREY, MARK, Scale
from dashboard.plots.frame import frame, named, once, tooltip, with_unit
from dashboard.plots.site_map import SiteMap, keep_shape
from engine.arrays import Flags, Floats
from engine.data.units import Units, format_number

_EXTENT, _HATCHES = "extent", 45
Ranges = tuple[DataRange1d, DataRange1d]


def scale_for(variable: str, values: Floats, data: xr.Dataset, limit: float | None = None) -> Scale:
    """The colours of ``mean``, ``standard_error`` or ``exceedance``."""
    if variable == "exceedance":
        return Scale("Probability" + ("" if limit is None else f" above {limit:g}"), 0, 1)
    name = Units.of(data).variable if variable == "mean" else "Standard error"
    return Scale.spanning(with_unit(name, data["value"].attrs["units"]), values, 0.005)


def surface_map(surface: xr.Dataset, data: xr.Dataset, variable: str = "mean") -> hv.Overlay:
    """One variable of a surface."""
    values = surface[variable].values
    scale = scale_for(variable, values, data, surface.attrs.get("limit"))
    return SurfaceMap(surface, data, surface["extrapolated"].values).draw(values, scale)


def stations_map(data: xr.Dataset, marked: tuple[float, float] | None) -> hv.Overlay:
    """The sites alone, with a marked point."""
    sites = SiteMap(data)
    dots = hv.Points((sites.x, sites.y)).opts(
        color=ACCENT, size=sites.size * 0.65, hooks=[named(_EXTENT)]
    )
    return _framed([sites.outlines, dots, _mark(marked)], sites.on_globe, None)


def _mark(marked: tuple[float, float] | None) -> hv.Points:
    return hv.Points([marked] if marked else []).opts(
        marker="x", size=13, color=MARK, line_width=3, apply_ranges=False
    )


def _framed(layers: list[hv.Element], on_globe: bool, ranges: Ranges | None) -> hv.Overlay:
    def set_up(plot: Any, _: Any) -> None:
        figure = plot.state
        figure.toolbar_inner = True
        figure.x_range, figure.y_range = ranges or (DataRange1d(), DataRange1d())
        for axis in (figure.x_range, figure.y_range):
            axis.update(
                renderers=[*axis.renderers, *figure.select(name=_EXTENT)], range_padding=0.06
            )

    options: dict[str, Any] = {"xaxis": None, "yaxis": None} if on_globe else {}
    labels = ("", "") if on_globe else ("x (km)", "y (km)")
    return frame(layers, *labels, hooks=[once(set_up), keep_shape], show_grid=False, **options)


class SurfaceMap:
    """The parts that all maps of the same places share."""

    def __init__(
        self, places: xr.Dataset, data: xr.Dataset, extrapolated: Flags, is_grid: bool = True
    ) -> None:
        self.stations = SiteMap(data)
        self.places = SiteMap(places.assign_attrs(crs=data.attrs["crs"]))
        if not is_grid:
            self.places.raster = None
        self._extrapolated = np.asarray(extrapolated, bool)

    def draw(
        self,
        values: Floats,
        scale: Scale,
        measured: Floats | None = None,
        marked: tuple[float, float] | None = None,
        ranges: Ranges | None = None,
    ) -> hv.Overlay:
        """Stations are coloured by what they `measured`. Maps that share `ranges` zoom as one."""
        places = self.places
        if places.raster is None:
            layer = self._dots(places, values, scale, "Place").opts(
                marker="square", size=places.size, line_color=GREY, line_width=0.5
            )
        else:
            layer = scale.image(places.raster.picture(values), places.raster.bounds)
        over = [self._hatching, places.outlines, self._stations(measured, scale), _mark(marked)]
        return _framed([layer, *over, self._box], places.on_globe, ranges)

    def _stations(self, measured: Floats | None, scale: Scale) -> hv.Points:
        stations = self.stations
        size = 0 if stations.raster is not None else max(stations.size * 0.65, 2.5)
        values = np.full(len(stations.ids), np.nan) if measured is None else measured
        return self._dots(stations, values, scale, "Site", "Measured").opts(
            size=size, line_color="white", line_width=1.2, colorbar=False
        )

    @staticmethod
    def _dots(
        sites: SiteMap, values: Floats, scale: Scale, noun: str, label: str = ""
    ) -> hv.Points:
        table = (sites.x, sites.y, values, sites.ids, [format_number(value) for value in values])
        tips = tooltip([(noun, "@site"), (label or scale.label, "@text")])
        options = scale.options() | ({"clipping_colors": {"NaN": "#333333"}} if label else {})
        return hv.Points(table, ["x", "y"], ["value", "site", "text"]).opts(
            color="value", hooks=[tips], **options
        )

    @cached_property
    def _box(self) -> hv.Points:
        """Unseen corners, which the axes follow."""
        x, y = self.places.x, self.places.y
        reach = max(np.ptp(x), np.ptp(y))
        if self.places.raster is None or not reach:
            x, y = np.append(x, self.stations.x), np.append(y, self.stations.y)
        return hv.Points(([x.min(), x.max()], [y.min(), y.max()])).opts(
            alpha=0, hooks=[named(_EXTENT)]
        )

    @cached_property
    def _hatching(self) -> hv.Element:
        """Diagonal lines over extrapolated cells, or a slash through such places."""
        places, style = self.places, {"color": "white", "alpha": 0.75, "line_width": 1}
        if places.raster is None:
            points = places.x[self._extrapolated], places.y[self._extrapolated]
            return hv.Points(points).opts(marker="dash", angle=45, size=places.size, **style)
        left, bottom, right, top = places.raster.bounds
        is_out = np.append(self._extrapolated, False)[places.raster.sites[::-1]]
        size = max(right - left, top - bottom)
        along = np.linspace(0, 1, 600)
        x = left + size * (np.linspace(-1, 1, 2 * _HATCHES)[:, None] + along)
        y = np.broadcast_to(bottom + size * along, x.shape)
        row = np.floor((y - bottom) / (top - bottom) * is_out.shape[0]).astype(int)
        column = np.floor((x - left) / (right - left) * is_out.shape[1]).astype(int)
        padded = np.pad(is_out, 1)
        on = padded[row.clip(-1, is_out.shape[0]) + 1, column.clip(-1, is_out.shape[1]) + 1]
        on[:, -1] = False
        on = on.ravel()
        kept = (on & ~binary_erosion(on)) | (~on & np.roll(on, 1))  # ends, and a gap after each
        table = np.where(on, [x.ravel(), y.ravel()], np.nan)[:, kept]
        return hv.Curve(table.T.astype(np.float32), "x", "y").opts(apply_ranges=False, **style)
