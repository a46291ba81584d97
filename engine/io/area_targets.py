"""Areas as targets, from a file of polygons and perhaps a grid of weights."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from engine.errors import InputError, listing
from engine.geography.regions import Region
from engine.io.assembly.grids import common_coordinates
from engine.io.assembly.rasters import cell_positions
from engine.io.formats.gis.geotiff import GeoTiff
from engine.io.formats.gis.region_files import read_areas
from engine.io.inputs import Input, open_inputs
from engine.io.readings import GridVariable
from engine.io.sources import Source
from engine.io.target_files import contents_of
from engine.mapping.aggregates.discretisation import area_targets
from engine.numerics.arrays import Floats

Areas = str | Path | Source | Sequence[str | Region]
# Grids of population mark gaps with a negative number or a huge one, and often do not declare it.
_HUGE = 1e30


def make_areas(
    data: xr.Dataset,
    areas: Areas,
    times: ArrayLike | None = None,
    *,
    weights: Input | None = None,
    name_column: str | None = None,
) -> xr.Dataset:
    """Make targets for the means over some areas, for `predict_areas` and `predict_change`.

    Parameters
    ----------
    data : xarray.Dataset
        The data, which give the coordinate system and the covariates that vary by time alone.
    areas : str, Path, Source or sequence of str or Region
        A file of polygons in any format that `read_region` reads, in which each feature is an area.
        Or a list of regions, and of the names of countries and states of the USA.
    times : array_like, optional
        The times to predict at. By default, those of the data.
    weights : str, Path, Source, Dataset or DataArray, optional
        A GeoTIFF or a NetCDF grid of one variable, such as population. Cells that are missing or
        negative count as zero, and an area without any weight gets its plain mean.
    name_column : str, optional
        The attribute in the file that names the areas. By default a name, or else an id.

    Returns
    -------
    xarray.Dataset
        Targets by (`time`, `site`), whose sites are weighted points within the areas.

    Raises
    ------
    InputError
        If a file cannot be read or holds no polygon, or the weights are zero in every area.

    Examples
    --------
    >>> import engine
    >>> data = engine.load("midwest-ozone")
    >>> states = engine.make_areas(data, ["Illinois", "Indiana"], "1987-07-01")
    >>> states["area_weight"].groupby("area_number").sum().values.round(6).tolist()
    [1.0, 1.0]
    """
    notes: list[str] = []
    if isinstance(areas, str | Path | Source):
        name = areas.name if isinstance(areas, Source) else Path(areas).name
        areas, notes = read_areas(areas, name_column)
        if not areas:
            raise InputError(f"{listing([name])} holds no polygon, so it bounds no area.")
    if weights is None:
        targets = area_targets(data, areas, times)
    else:
        grid = read_weights(weights)
        targets = area_targets(data, areas, times, lambda places: _weights_at(grid, places, notes))
        targets.attrs["weights"] = grid.bands[0].name if isinstance(grid, GeoTiff) else grid.name
    return targets.assign_attrs(warnings=[*notes, *targets.attrs["warnings"]])


def read_weights(file: Input) -> GeoTiff | GridVariable:
    """The one grid in a file. Raises `InputError` if there is none, or a choice."""
    if isinstance(file, xr.DataArray) and file.name is None:
        file = file.rename("weights")
    items = open_inputs([file], None)
    rasters = [item for item in items if isinstance(item, GeoTiff)]
    grids = [] if rasters else contents_of(items, ()).grids
    names = [band.name for raster in rasters for band in raster.bands] + [g.name for g in grids]
    if len(names) != 1:
        found = f"these are {listing(names)}" if names else "this holds none"
        raise InputError(f"Give the weights as one grid, in a GeoTIFF or NetCDF file; {found}.")
    if grids and grids[0].times is not None and len(grids[0].times) > 1:
        raise InputError(f"The weights {listing(names)} change in time. Give those of one time.")
    return rasters[0] if rasters else grids[0]


def _weights_at(grid: GeoTiff | GridVariable, places: xr.Dataset, notes: list[str]) -> Floats:
    """The value of the cell that each place lies in, or NaN.

    Interpolation would move a town's people across its border.
    """
    values = (
        _raster_cells(grid, places, notes)
        if isinstance(grid, GeoTiff)
        else _nearest_cells(grid, places, notes)
    )
    if np.any(values < 0):
        notes.append("Negative weights are taken as missing.")
    return np.where((values >= 0) & (values < _HUGE), values, np.nan)


def _raster_cells(raster: GeoTiff, places: xr.Dataset, notes: list[str]) -> Floats:
    position, band = np.array(cell_positions(raster, places, notes)).T, raster.bands[0]
    is_inside = np.all((position >= 0) & (position < raster.shape), axis=1)
    values = np.full(len(position), np.nan)
    values[is_inside] = raster.cells(band, *position[is_inside].astype(np.int64).T)
    return values * band.scale + band.offset


def _nearest_cells(grid: GridVariable, places: xr.Dataset, notes: list[str]) -> Floats:
    first, second, positions, is_degrees = common_coordinates(grid, places)
    entries = grid.parse(notes)[0]
    if min(first.shape) < 2 or not np.isfinite([first, second]).all() or entries.dtype == object:
        raise InputError("The weights need at least two rows and columns of numbers.")
    if is_degrees:
        first = np.unwrap(np.unwrap(first, period=360, axis=0), period=360, axis=1)
        middle = (first.min() + first.max()) / 2
        positions[:, 0] = (positions[:, 0] - middle + 180) % 360 + middle - 180
    centres = np.stack([first, second], axis=-1)
    sides = [np.linalg.norm(np.diff(centres, axis=axis), axis=-1).max() for axis in (0, 1)]
    tree = KDTree(centres.reshape(-1, 2), balanced_tree=False)
    nearest = tree.query(positions, distance_upper_bound=0.501 * np.hypot(*sides))[1]
    return np.asarray(np.append(np.ravel(entries).astype(float), np.nan)[nearest])
