"""Grids: as data, with their cells as sites; or as covariates, interpolated to the sites."""

from dataclasses import replace
from itertools import compress

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial import KDTree

from engine.data.space.coordinates import KM_PER_UNIT, native_km, project
from engine.errors import InputError, listing
from engine.io.names import normalised_name
from engine.io.options import ReadOptions
from engine.io.readings import GridVariable, InputContents, Readings
from engine.io.tables.sites import ids_from_positions
from engine.numerics.arrays import Floats, Integers


def with_grid_as_data(contents: InputContents, options: ReadOptions) -> InputContents:
    """Make sites of a grid's cells, if its variable is asked for or there are no stations."""
    candidates = [grid for grid in contents.grids if grid.is_candidate]
    asked = [
        grid
        for grid in candidates
        if normalised_name(grid.name) == normalised_name(options.variable or "")
    ]
    stations = [part.name for part in contents.readings if part.is_candidate]
    is_station = any(
        normalised_name(name) == normalised_name(options.variable or "") for name in stations
    )
    if not candidates or is_station or (stations and not asked):
        return contents
    main = (asked or candidates)[0]
    readings = [part for part in contents.readings if part.sites is None]
    notes, others, site_frames = list(contents.notes), contents.grids, []
    if stations:
        notes.append(
            f"The grid is analysed, so the stations' {listing(set(stations))} is not used."
        )
    while tile := next((g for g in others if g.is_candidate and g.name == main.name), None):
        same_cells = [_same_cells(grid, tile) for grid in others]
        site_frames.append(_add_cells(list(compress(others, same_cells)), readings, notes))
        others = [grid for grid, is_same in zip(others, same_cells, strict=True) if not is_same]
    if len(site_frames) > 1:
        notes.append(f"The cells of {len(site_frames):,} different grids were joined.")
    return replace(
        contents,
        readings=readings,
        grids=others,
        site_frames=site_frames,
        site_errors={},
        notes=notes,
        crs=main.crs,
        coordinate_unit=main.unit,
    )


def _add_cells(
    grids: list[GridVariable], readings: list[Readings], notes: list[str]
) -> pd.DataFrame:
    """Add grids with the same cells to `readings`, and give those cells as places."""
    place = pd.DataFrame({name: array.ravel() for name, array in grids[0].positions.items()})
    cells = ids_from_positions(*place.to_numpy().T[:2])
    axes: dict[int, tuple[pd.Categorical[str], np.ndarray]] = {}
    for grid in grids:
        if grid.times is None:
            place[grid.name] = grid.parse(notes)[0]
            continue
        if id(grid.times) not in axes:  # one file's variables share these long arrays
            codes = np.tile(cells.codes, len(grid.times))
            sites = pd.Categorical.from_codes(codes, cells.categories, validate=False)
            axes[id(grid.times)] = sites, np.repeat(grid.times, len(cells))
        readings.append(
            Readings(
                grid.name, *axes[id(grid.times)], grid.parse, grid.is_candidate, errors=grid.errors
            )
        )
    return place.assign(site=cells.astype(str))


def _same_cells(grid: GridVariable, other: GridVariable) -> bool:
    return grid.positions.keys() == other.positions.keys() and all(
        np.array_equal(array, other.positions[name], equal_nan=True)
        for name, array in grid.positions.items()
    )


def interpolate_to_sites(
    grid: GridVariable, data: xr.Dataset, notes: list[str]
) -> tuple[Floats, str]:
    """The grid's values by (its time, site), interpolated bilinearly, and their units.

    A site outside the grid's cells, or next to a cell without a value, gets NaN.
    """
    if grid.sample is not None:
        return grid.sample(data, notes)
    first, second, targets, is_degrees = common_coordinates(grid, data)
    entries, units = grid.parse(notes)
    field = entries.reshape(-1, *first.shape)
    if min(first.shape) < 2 or not np.isfinite([first, second]).all():
        raise InputError("Its grid needs at least two rows and columns, all with coordinates.")
    if is_degrees:
        first = np.unwrap(np.unwrap(first, period=360, axis=0), period=360, axis=1)
        first, second, field = _closed_around_globe(first, second, field)
        middle = (first.min() + first.max()) / 2
        targets[:, 0] = (targets[:, 0] - middle + 180) % 360 + middle - 180
    index = _fractional_index(np.stack([first, second]), targets)
    last = np.array(first.shape) - 1
    outside = ~np.all((index >= -0.5) & (index <= last + 0.5), axis=1)
    values = _bilinear(field, np.clip(np.nan_to_num(index), 0, last).round(9))
    values[:, outside] = np.nan
    return values, units


def common_coordinates(grid: GridVariable, data: xr.Dataset) -> tuple[Floats, Floats, Floats, bool]:
    """The grid's two coordinates, and the sites' in the same system."""
    positions, has_degrees = grid.positions, "lon" in data.coords
    if "x" in positions and grid.crs and has_degrees:
        scale = native_km(grid.crs) / KM_PER_UNIT[grid.unit] if grid.unit else 1
        xy = np.column_stack(project(data["lon"].values, data["lat"].values, grid.crs))
        return positions["x"], positions["y"], xy * scale, False
    if "lon" in positions and has_degrees:
        return positions["lon"], positions["lat"], np.column_stack([data["lon"], data["lat"]]), True
    if "x" in positions and "x" in data.coords:
        km = KM_PER_UNIT[grid.unit] if grid.unit else data.attrs["km_per_unit"]
        return positions["x"], positions["y"], np.column_stack([data["x"], data["y"]]) / km, False
    raise InputError("Its grid and the sites have different coordinates. Set the CRS (--crs).")


def _closed_around_globe(lon: Floats, lat: Floats, field: Floats) -> tuple[Floats, Floats, Floats]:
    """Repeat the first meridian after the last, if the grid goes all the way round."""
    for axis in (0, 1):
        spacing = np.diff(lon, axis=axis).mean()
        if abs(abs(spacing) * lon.shape[axis] - 360) < abs(spacing) / 100:
            wrapped = np.append(np.arange(lon.shape[axis]), 0)
            lon = np.unwrap(lon.take(wrapped, axis), period=360, axis=axis)
            return lon, lat.take(wrapped, axis), field.take(wrapped, axis + 1)
    return lon, lat, field


def _fractional_index(nodes: Floats, targets: Floats) -> Floats:
    """Fractional rows and columns, by Newton's method from the nearest node; NaN if it fails."""
    nearest = KDTree(nodes.reshape(2, -1).T).query(targets)[1]
    index = np.column_stack(np.unravel_index(nearest, nodes.shape[1:])).astype(float)
    for _ in range(20):
        here = _bilinear(nodes, index)
        jacobian = [(_bilinear(nodes, index + 1e-5 * unit) - here) / 1e-5 for unit in np.eye(2)]
        change = np.linalg.pinv(np.stack(jacobian).T) @ (targets - here.T)[:, :, None]
        index += change[:, :, 0]
    return np.where(np.abs(change).max(axis=1) < 1e-6, index, np.nan)


def _bilinear(field: Floats, index: Floats) -> Floats:
    """Each layer of `field` at fractional rows and columns; linear beyond the edges."""
    corner: Integers = np.clip(np.floor(index), 0, np.array(field.shape[1:]) - 2).astype(int)
    fraction, total = index - corner, np.zeros((len(field), len(index)))
    for offset in np.ndindex(2, 2):
        weight = np.where(offset, fraction, 1 - fraction).prod(axis=1)
        row, column = (corner + offset).T
        total += np.where(weight == 0, 0, weight * field[:, row, column])
    return total
