"""What lies under and over a map's values: land, shaded relief, borders and the names of places."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from bokeh.models import LinearColorMapper
from scipy.ndimage import gaussian_filter

from dashboard.plots.colours import GREY
from dashboard.plots.frame import plain
from dashboard.plots.maps.projection import Projection
from dashboard.plots.maps.raster import Raster
from engine.analysis.places import towns_in_outline
from engine.data.geometry import KM_PER_DEGREE
from engine.geography.elevation import CELLS_PER_DEGREE, elevation_at
from engine.geography.outlines import borders_near
from engine.geography.regions import land_within
from engine.geography.towns import towns_within
from engine.numerics.arrays import Array, Floats

_INK = "#1b1f23"
# From black through clear to white. The shading is faint, so that colours can still be read.
_SHADES = [
    *(f"#000000{alpha:02x}" for alpha in range(80, 0, -5)),
    "#00000000",
    *(f"#ffffff{alpha:02x}" for alpha in range(5, 85, 5)),
]
# Gentler country than this, in metres per km, is not shaded to the full.
_MIN_STEEPEST = 12
_MAX_LABELS, _MAX_TRIED = 14, 150
# The size of a map, a label's height and a letter's width, in pixels, for keeping labels apart.
_MAP_PX, _LABEL_PX, _LETTER_PX = (600, 420), 20, 7


class Backdrop:
    """For the `places` of a map of `data`, and their `raster` if they are a grid.

    `named` are places with a ``name`` that are labelled before the largest towns.
    """

    def __init__(
        self,
        data: xr.Dataset,
        places: xr.Dataset,
        raster: Raster | None,
        named: pd.DataFrame | None = None,
    ) -> None:
        self.data, self.places, self.raster, self.named = data, places, raster, named
        self.projection = Projection.of(data)

    def add_to(self, figure: Any) -> None:
        """These layers never change, so they are Bokeh's own and are sent only once."""
        if self.projection.kind != "plane":
            xs, ys = self._land
            figure.multi_polygons(xs, ys, color=GREY, alpha=0.16, line_width=0, level="image")
            if self._relief is not None and self.raster is not None:
                left, bottom, right, top = self.raster.bounds
                shades = LinearColorMapper(_SHADES, low=-0.5, high=len(_SHADES) - 0.5)
                box = {"x": left, "y": bottom, "dw": right - left, "dh": top - bottom}
                figure.image([self._relief[::-1]], color_mapper=shades, level="underlay", **box)
            lon, lat = borders_near(self.places["lon"].values, self.places["lat"].values)
            borders = self._line(lon, lat)
            figure.line(*borders, color="#6b737a", line_width=0.7, level="underlay")
        x, y, names = self._labels
        figure.scatter(x, y, marker="square", size=4, fill_color=_INK, line_color="white")
        figure.text(
            x,
            y,
            [plain(name) for name in names],
            anchor="bottom_center",
            y_offset=-4,
            padding=(0, 3),
            border_radius=3,
            text_color=_INK,
            text_font_size="11px",
            background_fill_color="white",
            background_fill_alpha=0.78,
        )

    def _line(self, lon: Floats, lat: Floats) -> Array:
        return np.array(self.projection.forward(lon, lat), np.float32)

    @cached_property
    def _land(self) -> tuple[list[Any], list[Any]]:
        lon, lat, middle = (
            self.places["lon"].values,
            self.places["lat"].values,
            self.projection.meridian,
        )
        reach = 1.5 * max(np.ptp(lon), np.ptp(lat), 2.0)
        south, north = max(lat.mean() - reach, -90), min(lat.mean() + reach, 90)
        south, north = {"north": (0, 90), "south": (-90, 0)}.get(
            self.projection.kind, (south, north)
        )
        across = min(1.5 * reach, 180)
        land = land_within(shapely.box(middle - across, south, middle + across, north))
        land = shapely.segmentize(land.simplify(min(reach / 2_000, 0.1)), 2)
        polygons = [
            [self._line(*ring.T) for ring in map(shapely.get_coordinates, shapely.get_rings(part))]
            for part in shapely.get_parts(land)
            if not part.is_empty
        ]
        xs, ys = [[[[ring[k] for ring in rings] for rings in polygons]] for k in (0, 1)]
        return xs, ys

    @cached_property
    def _relief(self) -> Array | None:
        """Indices into the shades, lit from the north-west; None for a map of few terrain cells."""
        if self.raster is None or min(self.raster.sites.shape) < 2:
            return None
        lon, lat = self.projection.inverse(*self.raster.pixels)
        pixel = np.abs(np.diff(lat[:, lat.shape[1] // 2])).mean()  # in degrees
        cell = 1 / (CELLS_PER_DEGREE * pixel)
        if len(lat) < 10 * cell:
            return None
        down, across = np.gradient(gaussian_filter(elevation_at(lon, lat), max(cell / 3, 0.6)))
        slope = (down + across) / (pixel * KM_PER_DEGREE) * (self.raster.sites >= 0)
        shade = np.tanh(slope / max(np.quantile(np.abs(slope), 0.98), _MIN_STEEPEST))
        return np.asarray(np.round((1 + shade) * (len(_SHADES) // 2)).astype(np.uint8))

    @cached_property
    def _labels(self) -> tuple[list[float], list[float], list[str]]:
        """In order of importance, those that do not overlap an earlier one."""
        tables = [
            table for table in (self.named, self._towns()) if table is not None and len(table)
        ]
        across, up = self.projection.positions(self.places)
        pixel = max(np.ptp(across) / _MAP_PX[0], np.ptp(up) / _MAP_PX[1])
        xs: list[float] = []
        ys: list[float] = []
        names: list[str] = []
        for table in tables:
            for name, x, y in zip(table["name"], *self.projection.positions(table), strict=True):
                widths = np.array([len(name) + len(other) + 2 for other in names]) * _LETTER_PX / 2
                is_apart = (np.abs(x - np.array(xs)) > widths * pixel) | (
                    np.abs(y - np.array(ys)) > 1.4 * _LABEL_PX * pixel
                )
                if is_apart.all() and len(names) < _MAX_LABELS:
                    xs, ys, names = [*xs, x], [*ys, y], [*names, name]
        return xs, ys, names

    def _towns(self) -> pd.DataFrame | None:
        if self.projection.kind == "plane":
            return None
        if "outline" in self.places.attrs:
            return towns_in_outline(self.places, self.data)
        lon, lat = self.places["lon"].values, self.places["lat"].values
        return towns_within(lon.min(), lat.min(), lon.max(), lat.max())[:_MAX_TRIED]
