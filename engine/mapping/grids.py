"""Regular grids as targets: in the data's projection if they have one, and else in degrees."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from numpy.typing import ArrayLike

from engine.data.dataset import as_times
from engine.data.geometry import KM_PER_DEGREE, near_meridian
from engine.errors import InputError, listing
from engine.geography.regions import Region
from engine.mapping.areas import SITES, area_of, axes_of
from engine.mapping.places import make_targets, meridian
from engine.numerics.arrays import Floats, Integers

MAX_CELLS = 4_000_000
# What a grid's targets say of themselves. The outline is the region's, on the grid's axes, as WKT.
GRID_ATTRIBUTES = ("grid_axes", "cell_width", "cell_height", "cell_size", "region", "outline")


@dataclass(frozen=True)
class Layout:
    """A grid's two coordinates, by name and in ascending order; and each cell's place on them."""

    names: tuple[str, str]
    spacing: Floats
    across: Floats
    up: Floats
    column: Integers
    row: Integers

    @classmethod
    def of(cls, targets: xr.Dataset) -> "Layout | None":
        """That of targets from :func:`make_grid`; None for other places."""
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
    """Targets at the centres of the cells, `cell_size` km wide, that lie in a region.

    `region` is "sites" for the sites' surroundings, the name of a country or of a state of the
    USA, or what ``read_region`` gives. `times` are by default the data's own.
    """
    if not 0 < cell_size < np.inf:
        raise InputError(f"The cell size must be a number of km above 0, not {cell_size:g}.")
    area = area_of(data, region)
    centres, spacing = _cells(data, area, cell_size)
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


def _cells(data: xr.Dataset, area: Region, cell_size: float) -> tuple[pd.DataFrame, Floats]:
    """The centres that lie in an area, and their spacing."""
    names = axes_of(data)
    spacing, bounds = cell_size * _per_km(data, area), np.reshape(area.shape.bounds, (2, 2))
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
        inside &= (np.abs(second) <= 90) & (np.abs(first - meridian(data)) < 180)
        first = np.where((first < -180) | (first > 360), near_meridian(first, 0), first)
    return pd.DataFrame(dict(zip(names, (first[inside], second[inside]), strict=True))), spacing


def cell_size_for(data: xr.Dataset, cells: float, region: str | Region = SITES) -> float:
    """A round size in km that gives at most about so many cells."""
    area = area_of(data, region)
    size = np.sqrt(area.shape.area / _per_km(data, area).prod() / cells)
    power = 10 ** np.floor(np.log10(size))
    steps = (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10)
    return float(f"{next(step for step in steps if step * power >= 0.97 * size) * power:.3g}")


def cell_size_for_at_least(data: xr.Dataset, cells: int, region: str | Region = SITES) -> float:
    """The largest size in km, to two digits, that gives at least so many cells."""
    area = area_of(data, region)
    size = float(np.sqrt(area.shape.area / _per_km(data, area).prod() / cells))
    while True:
        grain = 10 ** (np.floor(np.log10(size)) - 1)
        size = float(f"{np.floor(size / grain) * grain:.2g}")
        if len(_cells(data, area, size)[0]) >= cells:
            return size
        size *= 0.999


def _per_km(data: xr.Dataset, area: Region) -> Floats:
    """The length of a km along each axis; in degrees, at the region's middle latitude."""
    if axes_of(data)[0] == "x":
        return np.ones(2)
    middle = np.clip((area.shape.bounds[1] + area.shape.bounds[3]) / 2, -80, 80)
    return np.array([1 / np.cos(np.radians(middle)), 1]) / KM_PER_DEGREE
