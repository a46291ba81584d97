"""Sites that are the cells of a grid, as the pixels of a picture on the map."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
import xarray as xr
from scipy.spatial import KDTree

from dashboard.plots.maps.projection import Projection
from engine.data.space.lattice import Lattice
from engine.mapping.grids import GridLayout
from engine.mapping.places import complete_coordinates
from engine.numerics.arrays import Floats, Integers

_PIXELS, _MAX_CELLS_AWAY = 560, 2.5


@dataclass(frozen=True)
class Raster:
    """An image of gridded sites.

    `sites` holds the index of the site under each pixel, top row first and -1 for none. `bounds`
    are the left, bottom, right and top of the image.
    """

    sites: Integers
    bounds: tuple[float, float, float, float]

    @staticmethod
    def is_grid(places: xr.Dataset) -> bool:
        """Whether some places are the cells of a grid."""
        return _lattice_of(places) is not None

    @classmethod
    def of_places(
        cls, places: xr.Dataset, data: xr.Dataset, projection: Projection, fine: bool = True
    ) -> "Raster | None":
        """The raster of `places`, clipped to their outline; None if they are not a grid.

        They are targets or the sites of `data`. Unless `fine` is set, the raster has no more pixels
        than it needs.
        """
        if (grid := _lattice_of(places)) is None:
            return None
        names, lattice = grid
        outline = shapely.from_wkt(places.attrs["outline"]) if "outline" in places.attrs else None
        low = lattice.origin - lattice.spacing / 2
        shape = outline or shapely.box(*low, *(low + lattice.spacing * lattice.sites.shape))
        edge = shapely.get_coordinates(shapely.segmentize(shape, shape.length / 400)).T
        x, y = projection.forward(*_converted(data, edge, names, projection.names))
        bounds, longer = (x.min(), y.min(), x.max(), y.max()), max(np.ptp(x), np.ptp(y))
        size = max(_PIXELS, *lattice.sites.shape)
        rows, columns = (max(round(size * np.ptp(k) / longer), 1) for k in (y, x))
        if not fine and names == projection.names:  # Mercator stretches only the rows
            columns, cells_up = lattice.sites.shape
            rows = cells_up if names[0] == "x" else max(cells_up, min(8 * cells_up, _PIXELS))
        pixels = _centres(bounds, (rows, columns))
        first, second = _converted(data, projection.inverse(*pixels), projection.names, names)
        if outline is None:
            return cls(lattice.site_at(first, second), bounds)
        # Between the outermost cells and the outline, the nearest cell counts.
        shapely.prepare(outline)
        inside, sites = shapely.contains_xy(outline, first, second), np.full(first.shape, -1)
        cells = KDTree(np.column_stack([places[name] for name in names]) / lattice.spacing)
        points = np.column_stack([first[inside], second[inside]]) / lattice.spacing
        distance, nearest = cells.query(points)
        sites[inside] = np.where(distance <= _MAX_CELLS_AWAY, nearest, -1)
        return cls(sites, bounds)

    @property
    def pixels(self) -> tuple[Floats, Floats]:
        """The x and y of each pixel's centre."""
        return _centres(self.bounds, self.sites.shape)

    def site_at(self, x: Floats, y: Floats) -> Integers:
        """The site under each position on the map, or -1."""
        (left, bottom, right, top), (rows, columns) = self.bounds, self.sites.shape
        row = np.floor((top - y) / (top - bottom) * rows).astype(int).clip(-1, rows)
        column = np.floor((x - left) / (right - left) * columns).astype(int).clip(-1, columns)
        return np.asarray(np.pad(self.sites, 1, constant_values=-1)[row + 1, column + 1])

    def picture(self, values: Floats) -> np.ndarray:
        """The value under each pixel."""
        return np.append(values, np.nan).astype(np.float32)[self.sites]


def _lattice_of(places: xr.Dataset) -> tuple[tuple[str, str], Lattice] | None:
    """The two coordinates in which places form a grid, and that grid."""
    if (layout := GridLayout.of(places)) is not None:
        sites = np.full((len(layout.across), len(layout.up)), -1)
        sites[layout.column, layout.row] = np.arange(len(layout.row))
        origin = np.array([layout.across[0], layout.up[0]])
        return layout.names, Lattice(origin, layout.spacing, sites)
    for names in (("lon", "lat"), ("x", "y")):
        if names[0] in places.coords and (
            found := Lattice.find(*(places[n].values for n in names))
        ):
            return names, found
    return None


def _converted(
    data: xr.Dataset, pair: Any, names: tuple[str, str], wanted: tuple[str, str]
) -> tuple[Floats, Floats]:
    if names == wanted:
        return pair[0], pair[1]
    columns = complete_coordinates(data, {name: pair[k].ravel() for k, name in enumerate(names)})[0]
    return columns[wanted[0]].reshape(pair[0].shape), columns[wanted[1]].reshape(pair[0].shape)


def _centres(bounds: Sequence[float], shape: Sequence[int]) -> tuple[Floats, Floats]:
    left, bottom, right, top = bounds
    xs = left + (np.arange(shape[1]) + 0.5) * (right - left) / shape[1]
    ys = top - (np.arange(shape[0]) + 0.5) * (top - bottom) / shape[0]
    x, y = np.meshgrid(xs, ys)
    return x, y
