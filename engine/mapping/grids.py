"""Regular grids as targets: in the data's projection if they have one, and else in degrees."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from numpy.typing import ArrayLike

from engine.arrays import Floats, Integers
from engine.data.dataset import as_times
from engine.data.geometry import KM_PER_DEGREE, is_projected
from engine.errors import InputError, listing
from engine.geography.regions import Region, country
from engine.mapping.places import complete, make_targets, meridian

SITES = "sites"
MOST_CELLS = 4_000_000
# The surroundings reach beyond the sites' hull by this share of the longer side of its box.
_MARGIN = 0.06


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
    names, area = _axes(data), _area(data, region)
    spacing, bounds = cell_size * _per_km(data, area), np.reshape(area.shape.bounds, (2, 2))
    with np.errstate(over="ignore", invalid="ignore"):
        low, high = np.floor(bounds[0] / spacing), np.ceil(bounds[1] / spacing)
        count = np.prod(high - low)
    if not count <= MOST_CELLS:
        raise InputError(
            f"Cells of {cell_size:g} km would make a grid of more than {MOST_CELLS:,}. Choose "
            "larger cells or a smaller region."
        )
    centres = ((np.arange(low[k], high[k]) + 0.5) * spacing[k] for k in (0, 1))
    first, second = (array.ravel() for array in np.meshgrid(*centres))
    inside = area.holds(first, second)
    if names[0] == "lon":
        inside &= (np.abs(second) <= 90) & (np.abs(first - meridian(data)) < 180)
    if not inside.any():
        raise InputError(
            f"No cell of {cell_size:g} km has its centre in {listing([area.name])}. Choose smaller "
            "cells."
        )
    prefix = "cell "
    while any(site.startswith(prefix) for site in data["site"].values):
        prefix = "grid " + prefix
    ids = [f"{prefix}{number}" for number in range(1, inside.sum() + 1)]
    places = pd.DataFrame(dict(zip(names, (first[inside], second[inside]), strict=True)), ids)
    return make_targets(
        data, places, None if times is None else np.unique(as_times(times))
    ).assign_attrs(grid_axes=" ".join(names), cell_width=spacing[0], cell_height=spacing[1])


def cell_size_for(data: xr.Dataset, cells: float, region: str | Region = SITES) -> float:
    """A round size in km that gives at most about so many cells."""
    area = _area(data, region)
    size = np.sqrt(area.shape.area / _per_km(data, area).prod() / cells)
    power = 10 ** np.floor(np.log10(size))
    steps = (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10)
    return float(f"{next(step for step in steps if step * power >= 0.97 * size) * power:.3g}")


def _axes(data: xr.Dataset) -> tuple[str, str]:
    is_flat = is_projected(data) and (data.attrs["crs"] or "lon" not in data.coords)
    return ("x", "y") if is_flat else ("lon", "lat")


def _per_km(data: xr.Dataset, area: Region) -> Floats:
    """The length of a km along each axis; in degrees, at the region's middle latitude."""
    if _axes(data)[0] == "x":
        return np.ones(2)
    middle = np.clip((area.shape.bounds[1] + area.shape.bounds[3]) / 2, -80, 80)
    return np.array([1 / np.cos(np.radians(middle)), 1]) / KM_PER_DEGREE


def _area(data: xr.Dataset, region: str | Region) -> Region:
    """The region on the grid's axes."""
    names = _axes(data)
    if region == SITES:
        points = np.column_stack([data[name] for name in names])
        hull = shapely.convex_hull(shapely.multipoints(points))
        least = 1 if names[0] == "x" else 0.01
        margin = _MARGIN * np.ptp(points, axis=0).max() or least
        return Region("the sites' surroundings", hull.buffer(margin))
    if "lon" not in data.coords:
        if isinstance(region, str):
            raise InputError(
                f"The sites' x and y cannot be placed in {listing([region])}. Set their "
                "coordinate system (--crs)."
            )
        km = data.attrs["km_per_unit"]
        return Region(region.name, shapely.transform(region.shape, lambda points: points * km))
    area = country(region) if isinstance(region, str) else region
    west, south, east, north = area.shape.bounds
    if max(-south, north) > 90.01 or max(-west, east) > 540:
        raise InputError(
            f"{listing([area.name])} is not in longitude and latitude. Save it in EPSG:4326."
        )
    area = area.around(meridian(data))
    if isinstance(region, str):
        area = _without_far_parts(area, data)
    if names[0] == "lon":
        return area

    def projected(points: Floats) -> Floats:
        columns = complete(data, {"lon": points[:, 0], "lat": points[:, 1]})[0]
        return np.column_stack([columns["x"], columns["y"]])

    flat = shapely.transform(shapely.segmentize(area.shape, 0.1), projected)
    return Region(area.name, shapely.make_valid(flat))


def _without_far_parts(area: Region, data: xr.Dataset) -> Region:
    """A country without the overseas parts that lie far from every site."""
    sites = shapely.multipoints(np.column_stack([data["lon"], data["lat"]]))
    parts = shapely.get_parts(area.shape)
    away = shapely.distance(parts, sites)
    return Region(area.name, shapely.union_all(parts[away <= away.min() + 8]))
