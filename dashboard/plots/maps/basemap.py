"""What lies under and over a map's values: land, shaded relief, borders and the names of places."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from bokeh.models import CustomJS, CustomJSTransform, LinearColorMapper
from bokeh.transform import transform
from scipy.ndimage import gaussian_filter

from dashboard.plots.colours import GREY
from dashboard.plots.frame import escape_math
from dashboard.plots.maps.projection import RADIUS_M, Projection
from dashboard.plots.maps.raster import Raster
from engine.analysis.places import towns_in_outline
from engine.data.space.geometry import KM_PER_DEGREE
from engine.geography.elevation import CELLS_PER_DEGREE, elevation_at
from engine.geography.outlines import borders_near
from engine.geography.regions import lakes_within, land_within
from engine.geography.towns import towns_within
from engine.numerics.arrays import Array, Floats

BORDER_COLOUR, _LABEL_COLOUR = "#6b737a", "#1b1f23"
# From black through clear to white. The shading is faint, so that colours can still be read.
_SHADES = [
    *(f"#000000{alpha:02x}" for alpha in range(80, 0, -5)),
    "#00000000",
    *(f"#ffffff{alpha:02x}" for alpha in range(5, 85, 5)),
]
# Gentler country than this, in metres per km, is not shaded to the full.
_MIN_FULL_SHADE_SLOPE = 12
_MAX_TOWNS, _RELIEF_PIXELS = 150, 640
# A label's height and a letter's width, in pixels, for keeping labels apart.
LABEL_PX, LETTER_PX = 20, 7
# The shift in pixels that keeps each label within the frame. That of a place outside it is hidden.
_SHIFT_INSIDE = """
const width = plot.properties.inner_width.is_unset ? 0 : plot.inner_width
const {start, end} = plot.x_range
return Float64Array.from(xs, (x, index) => {
  const at = (width * (x - start)) / (end - start), half = halves[index]
  if (!(width > 0 && Number.isFinite(at))) return 0
  return at < 0 || at > width ? 1e5 : Math.max(half - at, 0) + Math.min(width - half - at, 0)
})
"""


class Basemap:
    """The fixed layers of a map of `places`, which are the sites of `data` or targets for them.

    `raster` is given if the places are a grid. `labelled` are places with a ``name``, which are
    labelled before the largest towns.
    """

    # The smallest size of the map in pixels, the most labels on it, and the size of their letters.
    _map_px, _max_labels, _font_px = (600, 420), 14, 11
    _marks_labels = True

    def __init__(
        self,
        data: xr.Dataset,
        places: xr.Dataset,
        raster: Raster | None,
        labelled: pd.DataFrame | None = None,
    ) -> None:
        self.data, self.places, self.raster, self.labelled = data, places, raster, labelled
        self.projection = Projection.of(data)

    def add_to(self, figure: Any) -> None:
        """Add the layers to a figure. They never change, so they are Bokeh's own and sent once."""
        if self.projection.kind != "plane":
            self._add_ground(figure)
            figure.line(*self.borders, color=BORDER_COLOUR, line_width=0.7, level="underlay")
        self._add_labels(figure)

    @cached_property
    def borders(self) -> Array:
        """The x and y of the borders, with NaN between their pieces."""
        return self._line(*borders_near(self.places["lon"].values, self.places["lat"].values))

    def _add_ground(self, figure: Any) -> None:
        xs, ys = self._land
        figure.multi_polygons(
            xs, ys, fill_color=GREY, fill_alpha=0.16, line_color=None, level="image"
        )
        if self._relief is not None:
            left, bottom, right, top = self._shaded.bounds
            shades = LinearColorMapper(palette=_SHADES, low=-0.5, high=len(_SHADES) - 0.5)
            box = {"x": left, "y": bottom, "dw": right - left, "dh": top - bottom}
            level = "image" if self.raster is None else "underlay"
            figure.image([self._relief[::-1]], color_mapper=shades, level=level, **box)

    def _add_labels(self, figure: Any, level: str = "glyph") -> None:
        x, y, names = self.labels
        mark = {"marker": "square", "size": 4, "fill_color": _LABEL_COLOUR, "line_color": "white"}
        if self._marks_labels:
            figure.scatter(x, y, level=level, **mark)
        halves = [0.3 * self._font_px * len(name) + 4 for name in names]
        shift = CustomJSTransform(args={"plot": figure, "halves": halves}, v_func=_SHIFT_INSIDE)
        labels = figure.text(
            x,
            y,
            [escape_math(name) for name in names],
            anchor="bottom_center" if self._marks_labels else "center",
            x_offset=transform("x", shift),
            y_offset=-4 if self._marks_labels else 0,
            padding=(0, 3),
            border_radius=3,
            text_color=_LABEL_COLOUR,
            text_font_size=f"{self._font_px}px",
            background_fill_color="white",
            background_fill_alpha=0.78,
            level=level,
        )
        update = CustomJS(args={"source": labels.data_source}, code="source.change.emit()")
        figure.js_on_change("inner_width", update)
        for end in ("start", "end"):
            figure.x_range.js_on_change(end, update)

    def _line(self, lon: Floats, lat: Floats) -> Array:
        return np.array(self.projection.forward(lon, lat), np.float32)

    @cached_property
    def _land(self) -> tuple[list[Any], list[Any]]:
        lon = self.places["lon"].values
        lat = self.places["lat"].values
        meridian = self.projection.central_meridian
        half_height = 1.5 * max(np.ptp(lon), np.ptp(lat), 2.0)
        south, north = max(lat.mean() - half_height, -90), min(lat.mean() + half_height, 90)
        south, north = {"north": (0, 90), "south": (-90, 0)}.get(
            self.projection.kind, (south, north)
        )
        half_width = min(2.2 * half_height, 180)
        window = shapely.box(meridian - half_width, south, meridian + half_width, north)
        land = land_within(window) - lakes_within(window)
        land = shapely.segmentize(land.simplify(min(half_height / 2_000, 0.1)), 2)
        polygons = [
            [self._line(*ring.T) for ring in map(shapely.get_coordinates, shapely.get_rings(part))]
            for part in shapely.get_parts(land)
            if not part.is_empty
        ]
        xs, ys = [[[[ring[k] for ring in rings] for rings in polygons]] for k in (0, 1)]
        return xs, ys

    @cached_property
    def _shaded(self) -> Raster:
        """Where the relief is shaded: over a grid, or else well beyond the places."""
        if self.raster is not None:
            return self.raster
        positions = np.array(self.projection.positions(self.places))
        centre = (positions.min(axis=1) + positions.max(axis=1)) / 2
        reach = np.array([2.2, 0.75]) * (np.ptp(positions, axis=1).max() or 1.0)
        reach = np.minimum(reach, np.pi * RADIUS_M)
        shape = round(_RELIEF_PIXELS * reach[1] / reach[0]), _RELIEF_PIXELS
        return Raster(np.zeros(shape, np.int64), (*(centre - reach), *(centre + reach)))

    @cached_property
    def _relief(self) -> Array | None:
        """Hill shading from the north-west, as indices into the shades; None on a small map."""
        if min(self._shaded.sites.shape) < 2:
            return None
        lon, lat = self.projection.inverse(*self._shaded.pixels)
        pixel = np.abs(np.diff(lat[:, lat.shape[1] // 2])).mean()  # in degrees
        cell = 1 / (CELLS_PER_DEGREE * pixel)
        if len(lat) < 10 * cell:
            return None
        d_row, d_column = np.gradient(gaussian_filter(elevation_at(lon, lat), max(cell / 3, 0.6)))
        slope = (d_row + d_column) / (pixel * KM_PER_DEGREE) * (self._shaded.sites >= 0)
        shade = np.tanh(slope / max(np.quantile(np.abs(slope), 0.98), _MIN_FULL_SHADE_SLOPE))
        return np.asarray(np.round((1 + shade) * (len(_SHADES) // 2)).astype(np.uint8))

    @property
    def _pixel(self) -> float:
        """The length of a pixel on the smallest map."""
        return float((np.ptp(self.projection.positions(self.places), axis=1) / self._map_px).max())

    @cached_property
    def labels(self) -> tuple[list[float], list[float], list[str]]:
        """The x, y and name of each label, by importance, but for those that would overlap."""
        tables = [
            table for table in (self.labelled, self._towns()) if table is not None and len(table)
        ]
        pixel = self._pixel
        xs: list[float] = []
        ys: list[float] = []
        names: list[str] = []
        for table in tables:
            for name, x, y in zip(table["name"], *self.projection.positions(table), strict=True):
                widths = np.array([len(name) + len(other) + 2 for other in names]) * LETTER_PX / 2
                is_apart = (np.abs(x - np.array(xs)) > widths * pixel) | (
                    np.abs(y - np.array(ys)) > 1.4 * LABEL_PX * pixel
                )
                if is_apart.all() and len(names) < self._max_labels:
                    xs, ys, names = [*xs, x], [*ys, y], [*names, name]
        return xs, ys, names

    def _towns(self) -> pd.DataFrame | None:
        if self.projection.kind == "plane":
            return None
        if "outline" in self.places.attrs:
            return towns_in_outline(self.places, self.data)
        lon, lat = self.places["lon"].values, self.places["lat"].values
        return towns_within(lon.min(), lat.min(), lon.max(), lat.max())[:_MAX_TOWNS]
