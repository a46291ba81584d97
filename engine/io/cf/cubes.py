"""Labelled arrays, from NetCDF, Zarr or xarray, as readings at stations or as grids."""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from engine.data.calendars import STANDARD
from engine.errors import AmbiguityError, InputError, listing
from engine.io.cf.axes import Axes, find_axes, without_raggedness
from engine.io.cf.times import decode_times
from engine.io.cf.valid_range import within_valid_range
from engine.io.formats.dataframes import cell_text, widen
from engine.io.limits import check_cells
from engine.io.names import plain
from engine.io.options import ReadOptions
from engine.io.parsing.numbers import blank_codes
from engine.io.readings import Contents, Grid, Readings
from engine.io.sources import decoding
from engine.io.tables.sites import ids_from_positions
from engine.numerics.arrays import Array

# What NetCDF puts in cells that were never written, if a variable names no fill value of its own.
_DEFAULT_FILL = 9.969e36


@dataclass(frozen=True)
class Cube:
    """A data set of labelled arrays, and its file's name."""

    name: str
    data: xr.Dataset

    def roles(self, options: ReadOptions) -> dict[str, str]:
        """What each variable is taken for."""
        return _Reader(self, options, Contents()).roles


def add_cube(cube: Cube, options: ReadOptions, contents: Contents) -> None:
    """Add a cube's readings, places and grids to `contents`."""
    with decoding(cube.name, "labelled arrays"):
        _Reader(cube, options, contents).read()


class _Reader:
    def __init__(self, cube: Cube, options: ReadOptions, contents: Contents) -> None:
        self.name, self.options, self.contents = cube.name, options, contents
        with decoding(cube.name, "labelled arrays"):
            self.data = _fixed_in_time(without_raggedness(cube.data), options)
            self.axes: Axes = find_axes(self.data, options)
        self.coordinates = [role for role in self.axes.names if role not in ("time", "site")]
        given = {name: str(role) for role, name in self.axes.names.items()}
        self.roles = {
            str(name): given.get(str(name)) or self._role(str(name)) for name in self.data.variables
        }

    def _role(self, name: str) -> str:
        array, axes = self.data[name], self.axes
        dims, space, time = set(array.dims), set(axes.space), set(axes.time)
        is_number = array.dtype.kind in "fiub"
        is_flag = "flag_meanings" in array.attrs or " since " in str(array.attrs.get("units"))
        is_flag |= plain(name).endswith(("bnds", "bounds", "nodecount"))
        if self.options.columns.get(name) == "ignore" or is_flag or not dims or name in array.dims:
            return "ignore"
        if space and time and dims >= space | time and is_number:
            is_second = "value" in self.data and name != "value" and name != self.options.variable
            return (
                "covariate"
                if is_second or self.options.columns.get(name) == "covariate"
                else "value"
            )
        return "covariate" if dims in (space, time) and array.dtype.kind in "fiubOSU" else "ignore"

    def read(self) -> None:
        axes, contents = self.axes, self.contents
        variables = [name for name, role in self.roles.items() if role in ("value", "covariate")]
        if not variables and not (axes.space and "site" in axes.names):
            raise InputError(
                f"{listing([self.name])} has no variable that varies by place and time, among "
                f"{listing(self.roles, 12)}. Name its coordinates (--column NAME=lon, lat or time)."
            )
        contents.crs = contents.crs or axes.crs
        contents.coordinate_unit = contents.coordinate_unit or axes.unit
        dims = tuple(dict.fromkeys((*axes.time, *axes.space)))
        check_cells(listing([self.name]), math.prod(self.data.sizes[dim] for dim in dims))
        times = self._times()
        if (
            len(axes.space) == 2
            and "site" not in axes.names
            and not set(axes.time) & set(axes.space)
        ):
            self._add_grid(variables, times)
        else:
            self._add_stations(variables, times, dims)

    def _times(self) -> xr.Variable | None:
        if "time" not in self.axes.names:
            return None
        array = self.data[self.axes.names["time"]]
        times, calendar = decode_times(array, self.options.date_order, self.contents.notes)
        if calendar != STANDARD:
            self.contents.calendar = calendar
            self.contents.notes.append(f"Lags are counted in the file's {calendar} calendar.")
        # As plain integers, dates keep their resolution inside xarray.
        return xr.Variable(array.dims, times.view(np.int64), {"dtype": times.dtype})

    def _spread(self, array: xr.Variable, dims: tuple[Hashable, ...]) -> Array:
        return np.asarray(array.set_dims({dim: self.data.sizes[dim] for dim in dims}).values)

    def _positions(self) -> dict[str, Array]:
        arrays = {
            str(role): self.data.variables[self.axes.names[role]] for role in self.coordinates
        }
        positions = {}
        for role, array in arrays.items():
            values = widen(array.values)
            if role in ("lon", "lat"):
                values = blank_codes(values, role, self.options, self.contents.notes)
            positions[role] = self._spread(xr.Variable(array.dims, values), self.axes.space)
        return positions

    def _add_grid(self, variables: list[str], times: xr.Variable | None) -> None:
        positions, axes = self._positions(), self.axes
        axis = None if times is None else times.values.view(times.attrs["dtype"]).ravel()
        for name in variables:
            dims = set(self.data[name].dims)
            if not dims & set(axes.space) and axis is not None:
                parse = partial(self._entries, name, axes.time)
                self.contents.readings.append(Readings(name, None, axis, parse, False))
            elif self.data[name].dtype.kind in "fiub":
                changes = axis is not None and dims >= set(axes.time)
                parse = partial(self._entries, name, (*(axes.time if changes else ()), *axes.space))
                is_candidate = changes and (self.roles[name] == "value" or not axes.time)
                self.contents.grids.append(
                    Grid(
                        name,
                        positions,
                        axes.crs,
                        axes.unit,
                        axis if changes else None,
                        parse,
                        is_candidate,
                    )
                )

    def _add_stations(
        self, variables: list[str], times: xr.Variable | None, dims: tuple[Hashable, ...]
    ) -> None:
        axes = self.axes
        place = pd.DataFrame({role: array.ravel() for role, array in self._positions().items()})
        ids = self._ids(place) if axes.space or self.coordinates else None
        by_site = [n for n in variables if set(self.data[n].dims) == set(axes.space) != set(dims)]
        if ids is not None:
            for name in by_site if times is not None else variables:
                entries = self._entries(name, axes.space, self.contents.notes)[0]
                place[name] = (
                    pd.Series(entries).replace("", None) if entries.dtype == object else entries
                )
            if place.shape[1]:
                self.contents.places.append(place.assign(site=ids.astype(str)).drop_duplicates())
        if times is None:
            return
        shape = [self.data.sizes[dim] for dim in axes.space]
        when = self._spread(times, dims).ravel().view(times.attrs["dtype"])
        sites = (
            None
            if ids is None
            else ids[
                self._spread(
                    xr.Variable(axes.space, np.arange(len(ids)).reshape(shape)), dims
                ).ravel()
            ]
        )
        for name in (name for name in variables if name not in by_site):
            label = self.data[name].attrs.get("long_name", name) if name == "value" else name
            if set(self.data[name].dims) & set(axes.space) or not axes.space:
                parse, is_candidate = (
                    partial(self._entries, name, dims),
                    self.roles[name] == "value",
                )
                is_candidate |= sites is not None and not axes.space
                self.contents.readings.append(
                    Readings(str(label), sites, when, parse, is_candidate)
                )
            else:
                axis = times.values.ravel().view(times.attrs["dtype"])
                parse = partial(self._entries, name, axes.time)
                self.contents.readings.append(Readings(name, None, axis, parse, False))

    def _ids(self, place: pd.DataFrame) -> pd.Categorical:
        if "site" in self.axes.names:
            array = self.data.variables[self.axes.names["site"]]
        elif (
            len(self.axes.space) == 1
            and self.axes.space[0] in self.data.variables
            and self.axes.space != self.axes.time
        ):
            array = self.data.variables[self.axes.space[0]]
        else:
            return ids_from_positions(*place.to_numpy().T[:2])
        return pd.Categorical(_texts(self._spread(array, self.axes.space).ravel()))

    def _entries(
        self, name: str, dims: tuple[Hashable, ...], notes: list[str]
    ) -> tuple[Array, str]:
        with decoding(self.name, "labelled arrays"):
            array = self._at_level(self.data[name], dims, notes)
            entries = self._spread(array.variable, dims).ravel()
        if entries.dtype.kind in "OSU":
            return _texts(entries), ""
        values = np.where(np.abs(entries.astype(float) / _DEFAULT_FILL - 1) < 1e-3, np.nan, entries)
        values = within_valid_range(values.astype(float), self.data[name], notes)
        values = blank_codes(values, name, self.options, notes)
        return values, str(array.attrs.get("units", ""))

    def _at_level(
        self, array: xr.DataArray, dims: tuple[Hashable, ...], notes: list[str]
    ) -> xr.DataArray:
        """One slice along each further dimension, such as height or ensemble member."""
        extra = [dim for dim in array.dims if dim not in dims]
        array = array.isel({dim: 0 for dim in extra if array.sizes[dim] == 1})
        given = [part.strip() for part in (self.options.level or "").split(",")]
        for at, dim in enumerate(dim for dim in extra if dim in array.dims):
            check_cells(listing([dim]), array.sizes[dim])
            labels = _texts(array[dim].values).tolist()
            if at >= len(given) or given[at] not in labels:
                raise AmbiguityError(
                    f"{listing([array.name])} has {len(labels):,} levels of {listing([dim])}.",
                    "level",
                    {",".join([*given[:at], label]): f"{dim} {label}" for label in labels[:100]},
                )
            array = array.isel({dim: labels.index(given[at])})
            notes.append(f"{listing([array.name])} was read at {dim} {given[at]}.")
        return array


def _fixed_in_time(data: xr.Dataset, options: ReadOptions) -> xr.Dataset:
    """Weather models repeat a grid's coordinates for every time; one copy is enough."""
    axes = find_axes(data, options)
    repeated = [axes.names[role] for role in ("lon", "lat") if role in axes.names]
    if len(axes.space) != 3 or len(axes.time) != 1:
        return data
    return data.assign_coords(
        {name: data.variables[name].isel({axes.time[0]: 0}) for name in repeated}
    )


def _texts(entries: Array) -> Array:
    codes, distinct = pd.factorize(widen(entries) if entries.dtype.kind == "f" else entries)
    cells = (
        cell.decode(errors="replace") if isinstance(cell, bytes) else cell for cell in distinct
    )
    return np.array([*map(cell_text, cells), ""], dtype=object)[codes]
