"""Labelled arrays, from NetCDF, Zarr or xarray, as readings at stations or as grids."""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from engine.data.measurement_errors import ERROR_COLUMN
from engine.data.time.calendars import STANDARD
from engine.errors import AmbiguityError, InputError, listing
from engine.io.cf.axes import CubeAxes, expand_ragged, find_axes
from engine.io.cf.invalid_values import (
    flag_labels,
    flag_names,
    without_default_fill,
    without_flagged,
)
from engine.io.cf.projections import with_true_degrees
from engine.io.cf.standard_errors import errors_in_cube, is_standard_error
from engine.io.cf.times import at_period_starts, decode_times
from engine.io.cf.valid_range import within_valid_range
from engine.io.formats.dataframes import cell_text, to_float64
from engine.io.limits import check_cells
from engine.io.names import is_error_name, normalised_name
from engine.io.options import ReadOptions
from engine.io.parsing.numbers import mask_missing_codes
from engine.io.readings import ErrorSource, GridVariable, InputContents, Readings, check_errors
from engine.io.sources import decoding
from engine.io.tables.sites import ids_from_positions
from engine.numerics.arrays import Array, Flags


@dataclass(frozen=True)
class Cube:
    """A data set of labelled arrays, and its file's name."""

    name: str
    data: xr.Dataset

    def roles(self, options: ReadOptions) -> dict[str, str]:
        """What each variable is taken for."""
        return _CubeReader(self, options, InputContents()).roles


def add_cube(cube: Cube, options: ReadOptions, contents: InputContents) -> None:
    """Add a cube's readings, places and grids to `contents`."""
    with decoding(cube.name, "labelled arrays"):
        _CubeReader(cube, options, contents).read()


class _CubeReader:
    """Gives each variable of a cube a role, and adds its values to `contents`."""

    def __init__(self, cube: Cube, options: ReadOptions, contents: InputContents) -> None:
        self.name, self.options, self.contents = cube.name, options, contents
        with decoding(cube.name, "labelled arrays"):
            self.data = _with_static_coordinates(
                with_true_degrees(expand_ragged(cube.data)), options
            )
            self.axes: CubeAxes = find_axes(self.data, options)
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
        is_flag |= normalised_name(name).endswith(("bnds", "bounds", "nodecount"))
        if self.options.columns.get(name) == "ignore" or is_flag or not dims or name in array.dims:
            return "ignore"
        if self._is_error(name):
            return "error"
        if space and time and dims >= space | time and is_number:
            is_secondary = (
                "value" in self.data and name != "value" and name != self.options.variable
            )
            return (
                "covariate"
                if is_secondary or self.options.columns.get(name) == "covariate"
                else "value"
            )
        return "covariate" if dims in (space, time) and array.dtype.kind in "fiubOSU" else "ignore"

    def _is_error(self, name: str) -> bool:
        if name in self.options.columns or name == self.options.variable:
            return self.options.columns.get(name) == "error"
        others = [str(other) for other in self.data.data_vars if other != name]
        is_named = is_error_name(name, others) or self.data.attrs.get(ERROR_COLUMN) == name
        has_peer = any(self.data[other].ndim >= self.data[name].ndim for other in others)
        is_number = self.data[name].dtype.kind in "fiu"
        return has_peer and is_number and (is_named or is_standard_error(self.data[name]))

    def _errors(self, name: str, dims: tuple[Hashable, ...]) -> ErrorSource | None:
        """The standard errors of a variable's entries over `dims`, if the cube has them."""
        errors = [other for other, role in self.roles.items() if role == "error"]
        if (found := errors_in_cube(self.data, name, errors, self.options.columns)) is None:
            return None

        def parse(used: Flags, notes: list[str]) -> tuple[Array, str]:
            entries, unit = self._entries(found, dims, notes)
            where = f"an entry in {listing([self.name])}"
            check_errors(entries[used], found, lambda _: where)
            return entries[used].astype(float), unit

        return ErrorSource(found, parse)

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
        array = at_period_starts(self.data[self.axes.names["time"]], self.data, self.contents.notes)
        times, calendar = decode_times(array, self.options.date_order, self.contents.notes)
        if calendar != STANDARD:
            self.contents.calendar = calendar
            self.contents.notes.append(f"Lags are counted in the file's {calendar} calendar.")
        # As plain integers, dates keep their resolution inside xarray.
        return xr.Variable(array.dims, times.view(np.int64), {"dtype": times.dtype})

    def _broadcast(self, array: xr.Variable, dims: tuple[Hashable, ...]) -> Array:
        return np.asarray(array.set_dims({dim: self.data.sizes[dim] for dim in dims}).values)

    def _positions(self) -> dict[str, Array]:
        arrays = {
            str(role): self.data.variables[self.axes.names[role]] for role in self.coordinates
        }
        positions = {}
        for role, array in arrays.items():
            values = to_float64(array.values)
            if role in ("lon", "lat"):
                values = mask_missing_codes(
                    values, role, self.options, self.contents.notes, is_coordinate=True
                )
            positions[role] = self._broadcast(xr.Variable(array.dims, values), self.axes.space)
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
                varies_in_time = axis is not None and dims >= set(axes.time)
                over = (*(axes.time if varies_in_time else ()), *axes.space)
                parse = partial(self._entries, name, over)
                is_candidate = varies_in_time and (self.roles[name] == "value" or not axes.time)
                self.contents.grids.append(
                    GridVariable(
                        name,
                        positions,
                        axes.crs,
                        axes.unit,
                        axis if varies_in_time else None,
                        parse,
                        is_candidate,
                        errors=self._errors(name, over),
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
                if entries.dtype == object:
                    texts: pd.Series = pd.Series(entries)
                    place[name] = texts.replace("", None)
                else:
                    place[name] = entries
            if place.shape[1]:
                self.contents.site_frames.append(
                    place.assign(site=ids.astype(str)).drop_duplicates()
                )
        if times is None:
            if ids is not None:
                self._add_site_errors(variables, ids)
            return
        shape = [self.data.sizes[dim] for dim in axes.space]
        entry_times = self._broadcast(times, dims).ravel().view(times.attrs["dtype"])
        sites = None
        if ids is not None:
            site_numbers = xr.Variable(axes.space, np.arange(len(ids)).reshape(shape))
            sites = ids[self._broadcast(site_numbers, dims).ravel()]
        for name in (name for name in variables if name not in by_site):
            label = self.data[name].attrs.get("long_name", name) if name == "value" else name
            if set(self.data[name].dims) & set(axes.space) or not axes.space:
                parse = partial(self._entries, name, dims)
                is_candidate = self.roles[name] == "value"
                is_candidate |= sites is not None and not axes.space
                self.contents.readings.append(
                    Readings(
                        str(label),
                        sites,
                        entry_times,
                        parse,
                        is_candidate,
                        errors=self._errors(name, dims),
                    )
                )
            else:
                axis = times.values.ravel().view(times.attrs["dtype"])
                parse = partial(self._entries, name, axes.time)
                self.contents.readings.append(Readings(name, None, axis, parse, False))

    def _add_site_errors(self, variables: list[str], ids: "pd.Categorical[str]") -> None:
        """Without times, the errors describe sites, as the variables do."""
        for name in (name for name, role in self.roles.items() if role == "error"):
            entries, unit = self._entries(name, self.axes.space, self.contents.notes)
            check_errors(entries, name, lambda at: f"site {listing([ids[at]])}")
            owners = [v for v in variables if (e := self._errors(v, ())) and e.column == name]
            is_general = len(owners) == len(variables)
            self.contents.add_site_errors(name, unit, ids, entries, None if is_general else owners)

    def _ids(self, place: pd.DataFrame) -> "pd.Categorical[str]":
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
        return pd.Categorical(_texts(self._broadcast(array, self.axes.space).ravel()))

    def _entries(
        self, name: str, dims: tuple[Hashable, ...], notes: list[str]
    ) -> tuple[Array, str]:
        with decoding(self.name, "labelled arrays"):
            array = self._at_level(self.data[name], dims, notes)
            entries = self._broadcast(array.variable, dims).ravel()
        if entries.dtype.kind in "OSU":
            return _texts(entries), ""
        values = without_default_fill(entries.astype(float), self.data[name], notes)
        for flag in flag_names(self.data, name):
            if self.options.columns.get(flag) != "ignore":
                values = self._without_flagged(values, name, self.data[flag], dims, notes)
        values = within_valid_range(values, self.data[name], notes)
        values = mask_missing_codes(values, name, self.options, notes)
        return values, str(array.attrs.get("units", ""))

    def _without_flagged(
        self,
        values: Array,
        name: str,
        flag: xr.DataArray,
        dims: tuple[Hashable, ...],
        notes: list[str],
    ) -> Array:
        with decoding(self.name, "labelled arrays"):
            entries = self._broadcast(self._at_level(flag, dims, []).variable, dims).ravel()
            if flag_labels(flag) & set(self.options.invalid):
                self.contents.used_options.add("invalid")
            return without_flagged(values, name, flag, entries, set(self.options.invalid), notes)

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
            self.contents.used_options.add("level")
            notes.append(f"{listing([array.name])} was read at {dim} {given[at]}.")
        return array


def _with_static_coordinates(data: xr.Dataset, options: ReadOptions) -> xr.Dataset:
    """Weather models repeat a grid's coordinates for every time; one copy is enough."""
    axes = find_axes(data, options)
    repeated = [axes.names[role] for role in ("lon", "lat") if role in axes.names]
    if len(axes.space) != 3 or len(axes.time) != 1:
        return data
    return data.assign_coords(
        {name: data.variables[name].isel({axes.time[0]: 0}) for name in repeated}
    )


def _texts(entries: Array) -> Array:
    codes, distinct = pd.factorize(to_float64(entries) if entries.dtype.kind == "f" else entries)
    cells = (
        cell.decode(errors="replace") if isinstance(cell, bytes) else cell for cell in distinct
    )
    return np.array([*map(cell_text, cells), ""], dtype=object)[codes]
