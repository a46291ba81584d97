"""Regular grids as targets: in the data's projection if they have one, and else in degrees."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from numpy.typing import ArrayLike

from engine.data.dataset import as_times
from engine.data.space.geometry import KM_PER_DEGREE, near_meridian
from engine.errors import InputError, listing
from engine.geography.regions import Region
from engine.mapping.areas import SITES, area_of, axes_of
from engine.mapping.places import central_meridian, make_targets
from engine.numerics.arrays import Floats, Integers

MAX_CELLS = 4_000_000
# The attributes that describe a grid. The outline is the region's, on the grid's axes, as WKT.
GRID_ATTRIBUTES = ("grid_axes", "cell_width", "cell_height", "cell_size", "region", "outline")


@dataclass(frozen=True)
class GridLayout:
    """The raster that the cells of a grid lie on.

    `across` and `up` are the ascending cell centres on the two axes in `names`, `spacing` apart.
    `column` and `row` index them for each cell.
    """

    names: tuple[str, str]
    spacing: Floats
    across: Floats
    up: Floats
    column: Integers
    row: Integers

    @classmethod
    def of(cls, targets: xr.Dataset) -> "GridLayout | None":
        """The layout of targets from `make_grid`, or None for other places."""
        if "grid_axes" not in targets.attrs:
            return None
        first, second = targets.attrs["grid_axes"].split()
        spacing = np.array([targets.attrs["cell_width"], targets.attrs["cell_height"]])
        points = np.column_stack([targets[first], targets[second]])
        low = points.min(axis=0)
        index = np.round((points - low) / spacing).astype(np.int64)
        across, up = (low[k] + spacing[k] * np.arange(index[:, k].max() + 1) for k in (0, 1))
        return cls((first, second), spacing, across, up, index[:, 0], index[:, 1])


def make_grid(
    data: xr.Dataset,
    cell_size: float,
    times: ArrayLike | None = None,
    *,
    region: str | Region = SITES,
) -> xr.Dataset:
    """Make a regular grid of prediction targets that covers a region.

    The grid is regular in the data's projected coordinates if they have them, and otherwise in
    longitude and latitude, with cells that are square at the region's middle latitude.

    Parameters
    ----------
    data : xarray.Dataset
        The data, which give the coordinate system and the covariates that vary by time alone.
    cell_size : float
        The width of a cell, in km.
    times : array_like, optional
        The times to predict at. By default, those of the data.
    region : str or Region, default "sites"
        `"sites"` for the sites' convex hull with a margin, the name of a country or of a state of
        the USA, or a region from `read_region`.

    Returns
    -------
    xarray.Dataset
        Targets by (`time`, `site`), with a site for each cell whose centre lies in the region.
        The attributes `grid_axes`, `cell_width`, `cell_height`, `cell_size`, `region` and
        `outline` describe the grid.

    Raises
    ------
    InputError
        If the region is unknown or holds no cell, or its bounding box has over 4 million cells.

    Examples
    --------
    >>> import engine
    >>> data = engine.load("midwest-ozone")
    >>> grid = engine.make_grid(data, 50, "1987-07-01", region="Illinois")
    >>> grid.sizes["site"], grid.sizes["time"], grid.attrs["grid_axes"]
    (57, 1, 'lon lat')
    """
    if not 0 < cell_size < np.inf:
        raise InputError(f"The cell size must be a number of km above 0, not {cell_size:g}.")
    area = area_of(data, region)
    centres, spacing = _cell_centres(data, area, cell_size)
    if centres.empty:
        raise InputError(
            f"No cell of {cell_size:g} km has its centre in {listing([area.name])}. Choose smaller "
            "cells."
        )
    prefix = "cell "
    while any(site.startswith(prefix) for site in data["site"].values):
        prefix = "grid " + prefix
    places = centres.set_axis([f"{prefix}{number}" for number in range(1, len(centres) + 1)])
    outline = area.shape.simplify(spacing.min() / 10)
    return make_targets(
        data, places, None if times is None else np.unique(as_times(times))
    ).assign_attrs(
        grid_axes=" ".join(centres.columns),
        cell_width=spacing[0],
        cell_height=spacing[1],
        cell_size=float(cell_size),
        region=area.name,
        outline=shapely.to_wkt(outline, int(np.ceil(max(-np.log10(spacing.min()), 0))) + 2),
    )


def _cell_centres(data: xr.Dataset, area: Region, cell_size: float) -> tuple[pd.DataFrame, Floats]:
    """The centres that lie in an area, and their spacing."""
    names = axes_of(data)
    spacing, bounds = cell_size * _units_per_km(data, area), np.reshape(area.shape.bounds, (2, 2))
    with np.errstate(over="ignore", invalid="ignore"):
        low, high = np.floor(bounds[0] / spacing), np.ceil(bounds[1] / spacing)
        count = np.prod(high - low)
    if not count <= MAX_CELLS:
        raise InputError(
            f"Cells of {cell_size:g} km would make a grid of more than {MAX_CELLS:,}. Choose "
            "larger cells or a smaller region."
        )
    centres = ((np.arange(low[k], high[k]) + 0.5) * spacing[k] for k in (0, 1))
    first, second = (array.ravel() for array in np.meshgrid(*centres))
    inside = area.holds(first, second)
    if names[0] == "lon":
        inside &= (np.abs(second) <= 90) & (np.abs(first - central_meridian(data)) < 180)
        first = np.where((first < -180) | (first > 360), near_meridian(first, 0), first)
    return pd.DataFrame(dict(zip(names, (first[inside], second[inside]), strict=True))), spacing


def cell_size_for(data: xr.Dataset, cells: float, region: str | Region = SITES) -> float:
    """A round size in km that gives at most about so many cells."""
    area = area_of(data, region)
    size = np.sqrt(area.shape.area / _units_per_km(data, area).prod() / cells)
    power = 10 ** np.floor(np.log10(size))
    steps = (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10)
    return float(f"{next(step for step in steps if step * power >= 0.97 * size) * power:.3g}")


def cell_size_for_at_least(data: xr.Dataset, cells: int, region: str | Region = SITES) -> float:
    """The largest size in km, to two digits, that gives at least so many cells."""
    area = area_of(data, region)
    size = float(np.sqrt(area.shape.area / _units_per_km(data, area).prod() / cells))
    while True:
        precision = 10 ** (np.floor(np.log10(size)) - 1)
        size = float(f"{np.floor(size / precision) * precision:.2g}")
        if len(_cell_centres(data, area, size)[0]) >= cells:
            return size
        size *= 0.999


def _units_per_km(data: xr.Dataset, area: Region) -> Floats:
    """The length of a km along each axis; in degrees, at the region's middle latitude."""
    if axes_of(data)[0] == "x":
        return np.ones(2)
    middle = np.clip((area.shape.bounds[1] + area.shape.bounds[3]) / 2, -80, 80)
    return np.array([1 / np.cos(np.radians(middle)), 1]) / KM_PER_DEGREE
