"""Maps of the means over areas, and of a change between two periods."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd
import shapely
import xarray as xr

from dashboard.plots.colours import GREY, RISK, ColourScale
from dashboard.plots.frame import name_renderer, tooltip, with_unit
from dashboard.plots.maps.basemap import Basemap
from dashboard.plots.maps.projection import Projection
from dashboard.plots.maps.site_map import dot_size
from dashboard.plots.maps.surface import EXTENT, SurfaceMap, framed, scale_for
from engine.data.units import format_number
from engine.numerics.arrays import Floats

_MAX_LABELLED, _MAX_NAME, _FEW_AREAS = 30, 24, 60
_DIRECTIONS = {"Fell": "#3b6fd4", "No clear change": "#d5d8db", "Rose": "#d6452f"}
# An area whose side is below this share of the map's is drawn as a dot as well.
_TOO_SMALL = 0.01


class _AreaBasemap(Basemap):
    """Names the areas instead of towns."""

    _max_labels, _map_px, _marks_labels = 16, (480, 420), False

    def _towns(self) -> None:
        return None


class AreaMap:
    """A choropleth map. It holds what all maps of the same areas share."""

    def __init__(self, result: xr.Dataset, data: xr.Dataset) -> None:
        self.data, self.projection = data, Projection.of(data)
        self._names, self._shapes = (
            result["area"].values,
            shapely.from_wkt(result["outline"].values),
        )
        self._is_hatched, axes = result["extrapolated"].values, self.projection.names
        self._inner = shapely.get_coordinates(shapely.point_on_surface(self._shapes))
        self._corners = shapely.bounds(self._shapes).reshape(-1, 2)
        places = xr.Dataset(coords={n: ("site", self._corners[:, k]) for k, n in enumerate(axes)})
        names = [n if len(n) <= _MAX_NAME else n[: _MAX_NAME - 1] + "…" for n in self._names]
        labelled = pd.DataFrame(self._inner, columns=list(axes)).assign(name=names)
        order = np.argsort(-result["change" if "change" in result else "mean"].values)
        self.basemap = _AreaBasemap(data, places, None, labelled.iloc[order[:_MAX_LABELLED]])

    @cached_property
    def _polygons(self) -> list[tuple[int, dict[str, Any]]]:
        """Each single polygon on the map, with the number of its area."""
        polygons = []
        for area, shape in enumerate(self._shapes):
            for part in shapely.get_parts(shapely.get_parts(shape)):
                rings = [shapely.get_coordinates(ring) for ring in shapely.get_rings(part)]
                if rings:
                    outer, *holes = (np.column_stack(self.projection.forward(*r.T)) for r in rings)
                    polygons.append((area, {"x": outer[:, 0], "y": outer[:, 1], "holes": [holes]}))
        return polygons

    def draw(self, values: Floats, scale: ColourScale) -> hv.Overlay:
        """The areas in the colours of `values`, under the sites. Extrapolated ones are hatched."""
        texts = np.array([scale.text(v) if np.isfinite(v) else format_number(v) for v in values])
        columns = ["value", "area", "text"]
        tips = tooltip([("Area", "@area"), (scale.label, "@text")])
        options = scale.options() | {"clipping_colors": {"NaN": "#8a92994d"}}
        shapes = [{**polygon, "value": values[area]} for area, polygon in self._polygons]
        owners = [area for area, _ in self._polygons]

        def finish(plot: Any, _: Any) -> None:
            """Keep the areas under the labels, and give the tooltip one row for each polygon."""
            plot.handles["glyph_renderer"].level = "underlay"
            plot.handles["source"].data.update(area=self._names[owners], text=texts[owners])

        areas = hv.Polygons(shapes, vdims="value", datatype=["multitabular"]).opts(
            color="value", line_color="white", line_width=0.7, hooks=[tips, finish], **options
        )
        is_small = (
            np.sqrt(shapely.area(self._shapes)) < _TOO_SMALL * np.ptp(self._corners, axis=0).max()
        )
        table = (*self.projection.forward(*self._inner.T), values, self._names, texts)
        small = hv.Points(tuple(column[is_small] for column in table), ["x", "y"], columns).opts(
            color="value",
            marker="square",
            size=9,
            line_color=GREY,
            hooks=[tips],
            **options | {"colorbar": False},
        )
        sites = hv.Points(self.projection.positions(self.data)).opts(
            color="#555c62",
            line_color="white",
            size=max(0.5 * dot_size(self.data.sizes["site"]), 2.5),
        )
        extent = hv.Points(self.projection.forward(*self._corners.T)).opts(
            alpha=0, hooks=[name_renderer(EXTENT)]
        )
        return framed([areas, self._hatching, small, sites, extent], self.basemap)

    @cached_property
    def _hatching(self) -> hv.Curve:
        def on_map(points: Floats) -> Floats:
            return np.column_stack(self.projection.forward(*points.T))

        corners = on_map(self._corners)
        (left, bottom), size = corners.min(axis=0), np.ptp(corners, axis=0).max()
        starts = left + size * np.linspace(-1, 1, 120)
        lines = shapely.multilinestrings([[(x, bottom), (x + size, bottom + size)] for x in starts])
        shapes = shapely.make_valid(shapely.transform(self._shapes[self._is_hatched], on_map))
        pieces = shapely.get_parts(shapely.intersection(shapes, lines))
        gap = np.full((1, 2), np.nan)
        table = np.vstack([gap, *(np.vstack([shapely.get_coordinates(p), gap]) for p in pieces)])
        return hv.Curve(table, "x", "y").opts(color="#9aa1a8", line_width=0.9, apply_ranges=False)


class AggregateMap:
    """The layers of a result of `predict_areas` with `average=True`, or of `predict_change`."""

    def __init__(self, result: xr.Dataset, data: xr.Dataset) -> None:
        self.result, self.data = result, data
        self._map: AreaMap | SurfaceMap = (
            AreaMap(result, data)
            if "area" in result.dims
            else SurfaceMap(result, data, result["extrapolated"].values)
        )

    def draw(self, variable: str) -> hv.Overlay:
        """One of the result's variables; or the `direction` of a change, where that is clear."""
        result, unit = self.result, self.data["value"].attrs["units"]
        if variable == "direction":
            values = 1.0 + (result["lower95"].values > 0) - (result["upper95"].values < 0)
            values[np.isnan(result["standard_error"].values)] = np.nan
            return self._map.draw(values, ColourScale.of_classes("Change", _DIRECTIONS))
        values = spanned = result[variable].values
        if variable == "change":
            scale = ColourScale.around_zero(with_unit("Change", unit), values, 0.005)
        elif variable == "increase":
            scale = ColourScale("Probability of a rise", 0, 1, palette=RISK)
        elif variable in ("before", "after"):
            spanned = np.append(result["before"], result["after"])
            scale = scale_for("mean", spanned, self.data)
        else:
            scale = scale_for(variable, values, self.data, result.attrs.get("limit"))
        if "area" in result.dims and result.sizes["area"] <= _FEW_AREAS:
            scale = _unclipped(scale, spanned)
        return self._map.draw(values, scale)


def _unclipped(scale: ColourScale, values: Floats) -> ColourScale:
    """Among a few areas, one that stands out is the finding and not an outlier."""
    if not any(scale.clipped):
        return scale
    low, high = min(np.nanmin(values), scale.low), max(np.nanmax(values), scale.high)
    if scale.diverging:
        low, high = min(low, -high), max(high, -low)
    return replace(scale, low=float(low), high=float(high), clipped=(False, False))
