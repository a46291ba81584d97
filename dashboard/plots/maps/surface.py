"""Predictions on a map, with relief, towns and the stations, and extrapolation hatched."""

from functools import cached_property
from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd
import xarray as xr
from bokeh.models import DataRange1d
from scipy.ndimage import binary_erosion

from dashboard.plots.colours import (
    ACCENT,
    GREY,
    HIGHLIGHT,
    RISK,
    UNCERTAINTY,
    ColourScale,
    robust_limits,
)
from dashboard.plots.frame import frame, name_renderer, once, tooltip, with_unit
from dashboard.plots.maps.basemap import Basemap
from dashboard.plots.maps.projection import Projection
from dashboard.plots.maps.raster import Raster
from dashboard.plots.maps.site_map import dot_size, equal_aspect
from engine.analysis.words import capitalised, steps_in_words, variable_in_words
from engine.data.site_names import site_names
from engine.data.units import format_number
from engine.numerics.arrays import Flags, Floats

EXTENT, _HATCH_LINES = "extent", 60


def scale_for(
    variable: str, values: Floats, data: xr.Dataset, limit: float | None = None
) -> ColourScale:
    """The colours of ``mean``, ``standard_error``, ``times_above`` or ``exceedance``."""
    unit = data["value"].attrs["units"]
    above = "above the limit" if limit is None else f"above {limit:g} {unit}".strip()
    if variable == "exceedance":
        return ColourScale(f"Probability {above}", 0, 1, palette=RISK)
    if variable == "times_above":
        label = f"{steps_in_words(data).capitalize()} {above}"
        high = max(robust_limits(values, 0.002)[1], 1)
        return ColourScale(label, 0, high, palette=RISK).marking(values)
    if variable == "standard_error":
        return ColourScale.spanning(with_unit("Standard error", unit), values, 0.005, UNCERTAINTY)
    name = capitalised(variable_in_words(data))
    return ColourScale.spanning(with_unit(name, unit), values, 0.005)


def stations_map(data: xr.Dataset, marked: tuple[float, float] | None) -> hv.Overlay:
    """The sites alone, with a marked point."""
    projection = Projection.of(data)
    dots = hv.Points(projection.positions(data)).opts(
        color=ACCENT, size=0.65 * dot_size(data.sizes["site"]), hooks=[name_renderer(EXTENT)]
    )
    return framed([dots, _mark(marked)], Basemap(data, data, None))


def _mark(marked: tuple[float, float] | None) -> hv.Points:
    return hv.Points([marked] if marked else []).opts(
        marker="x", size=13, color=HIGHLIGHT, line_width=3, apply_ranges=False
    )


def framed(layers: list[hv.Element], basemap: Basemap) -> hv.Overlay:
    """Layers over a basemap, on axes that follow the layer named `EXTENT`."""

    def set_up(plot: Any, _: Any) -> None:
        figure = plot.state
        figure.toolbar_inner = True
        follow: dict[str, Any] = {
            "renderers": list(figure.select(name=EXTENT)),
            "range_padding": 0.04,
        }
        figure.x_range, figure.y_range = DataRange1d(**follow), DataRange1d(**follow)
        if basemap.raster is not None:
            figure.renderers[0].level = "underlay"  # above the land, and below the relief
        basemap.add_to(figure)
        # Where sites set the extent, no town's name may hide them.
        figure.renderers = sorted(figure.renderers, key=lambda drawn: drawn.name == EXTENT)

    on_globe = basemap.projection.kind != "plane"
    options: dict[str, Any] = {"xaxis": None, "yaxis": None} if on_globe else {}
    labels = ("", "") if on_globe else ("x (km)", "y (km)")
    return frame(layers, *labels, hooks=[once(set_up), equal_aspect], show_grid=False, **options)


class SurfaceMap:
    """A map of predictions. It holds the parts that all maps of the same places share.

    `labelled` are places to name before the towns.
    """

    def __init__(
        self,
        places: xr.Dataset,
        data: xr.Dataset,
        extrapolated: Flags,
        is_grid: bool = True,
        labelled: pd.DataFrame | None = None,
    ) -> None:
        self.places, self.data, self.projection = places, data, Projection.of(data)
        self.raster = Raster.of_places(places, data, self.projection) if is_grid else None
        self.basemap = Basemap(data, places, self.raster, labelled)
        self._extrapolated, self._names = np.asarray(extrapolated, bool), site_names(data)
        self._size = dot_size(places.sizes["site"])
        self.shows_stations = not (
            places.indexes["site"].equals(data.indexes["site"]) or Raster.is_grid(data)
        )

    def draw(
        self,
        values: Floats,
        scale: ColourScale,
        observed: Floats | None = None,
        marked: tuple[float, float] | None = None,
    ) -> hv.Overlay:
        """The map of `values`, with the stations coloured by `observed` and one point `marked`."""
        scale = scale.marking(observed if self.shows_stations else None)
        if self.raster is None:
            layer = self._dots(self.places, values, scale, "Place").opts(
                size=self._size, line_color=GREY, line_width=0.5
            )
        else:
            layer = scale.image(self.raster.picture(values), self.raster.bounds)
        over = [self.hatching, self._stations(observed, scale), _mark(marked), self.extent_points]
        return framed([layer, *over], self.basemap)

    def _stations(self, observed: Floats | None, scale: ColourScale) -> hv.Points:
        count = self.data.sizes["site"]
        size = max(0.7 * dot_size(count), 2.5) if self.shows_stations else 0
        values = np.full(count, np.nan) if observed is None else observed
        return self._dots(self.data, values, scale, "Site", "Measured").opts(
            size=size, line_color="white", line_width=1, colorbar=False
        )

    def _dots(
        self, sites: xr.Dataset, values: Floats, scale: ColourScale, noun: str, label: str = ""
    ) -> hv.Points:
        names = [self._names.get(site, site) for site in sites["site"].values]
        texts = [format_number(value) for value in values]
        table = (*self.projection.positions(sites), values, names, texts)
        tips = tooltip([(noun, "@site"), (label or scale.label, "@text")])
        options = scale.options() | ({"clipping_colors": {"NaN": "#555c62"}} if label else {})
        return hv.Points(table, ["x", "y"], ["value", "site", "text"]).opts(
            color="value", hooks=[tips], **options
        )

    @cached_property
    def extent_points(self) -> hv.Points:
        """Invisible corners, which the axes follow. Around dots they leave room for labels."""
        if self.raster is not None:
            corners = np.reshape(self.raster.bounds, (2, 2))
        else:
            points = np.hstack([self.projection.positions(d) for d in (self.places, self.data)]).T
            margin = 0.06 * np.ptp(points, axis=0).max()
            corners = np.array([points.min(axis=0) - margin, points.max(axis=0) + margin])
        return hv.Points(corners).opts(alpha=0, hooks=[name_renderer(EXTENT)])

    @cached_property
    def hatching(self) -> hv.Element:
        """Diagonal lines over extrapolated cells, or a slash through such places."""
        style = {"color": "#9aa1a8", "alpha": 0.9, "line_width": 0.9}  # shows on dark and on light
        if self.raster is None:
            points = np.transpose(self.projection.positions(self.places))[self._extrapolated]
            return hv.Points(points).opts(marker="dash", angle=45, size=self._size, **style)
        left, bottom, right, top = self.raster.bounds
        size, along = max(right - left, top - bottom), np.linspace(0, 1, 600)
        x = left + size * (np.linspace(-1, 1, 2 * _HATCH_LINES)[:, None] + along)
        y = np.broadcast_to(bottom + size * along, x.shape)
        is_hatched = np.append(self._extrapolated, False)[self.raster.site_at(x, y)]
        is_hatched[:, -1] = False
        is_hatched = is_hatched.ravel()
        kept = (is_hatched & ~binary_erosion(is_hatched)) | (
            ~is_hatched & np.roll(is_hatched, 1)
        )  # ends, and a gap after each
        table = np.where(is_hatched, [x.ravel(), y.ravel()], np.nan)[:, kept]
        return hv.Curve(table.T.astype(np.float32), "x", "y").opts(apply_ranges=False, **style)
