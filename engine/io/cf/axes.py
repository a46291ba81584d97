"""Which variables of a NetCDF, Zarr or xarray data set give the time, the place and the ids."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import xarray as xr
from pyproj import CRS
from pyproj.exceptions import CRSError

from engine.data.coordinates import check_self_contained
from engine.errors import InputError, listing
from engine.io.limits import check_cells
from engine.io.names import USUAL_NAMES, plain
from engine.io.options import ReadOptions, Role

_STANDARD_NAMES: dict[Role, str] = {
    "time": "time",
    "lon": "longitude",
    "lat": "latitude",
    "x": "projection_x_coordinate",
    "y": "projection_y_coordinate",
    "site": "platform_id",
}
_MORE_NAMES = {
    "lon": ["xlong", "navlon"],
    "lat": ["xlat", "navlat"],
    "time": ["times", "year", "day"],
}
_LENGTH_UNITS = {
    "m": "m",
    "meter": "m",
    "metre": "m",
    "km": "km",
    "kilometer": "km",
    "kilometre": "km",
}


@dataclass(frozen=True)
class Axes:
    """The variable that plays each role, as far as there is one."""

    names: dict[Role, str]
    space: tuple[Hashable, ...]
    time: tuple[Hashable, ...]
    crs: str | None
    unit: str | None


def without_raggedness(cube: xr.Dataset) -> xr.Dataset:
    """For the ragged layouts of CF, repeat each site's variables along its observations."""
    for name, array in cube.variables.items():
        if (sample := array.attrs.get("sample_dimension")) in cube.dims:
            check_cells(listing([name]), max(cube.sizes[sample], array.size))
            counts = np.nan_to_num(array.values).astype(int)
            if counts.sum() > cube.sizes[sample]:
                raise InputError(f"The counts in {listing([name])} exceed the observations.")
            cube, instance = cube.isel({sample: slice(counts.sum())}), array.dims[0]
            index = np.repeat(np.arange(array.size), counts)
        elif (instance := array.attrs.get("instance_dimension")) in cube.dims:
            check_cells(listing([name]), array.size)
            sample, used = array.dims[0], array.values >= 0
            cube, index = cube.isel({sample: used}), array.values[used].astype(int)
        else:
            continue
        return cube.drop_vars([name]).compute().isel({instance: xr.Variable(sample, index)})
    return cube


def find_axes(cube: xr.Dataset, options: ReadOptions) -> Axes:
    """By the user's word, then by CF attributes, then by the usual names."""
    names: dict[Role, str] = {}
    for role in _STANDARD_NAMES:
        ranks = {str(name): _rank(cube[name], role, options) for name in cube.variables}
        free = {name: rank for name, rank in ranks.items() if rank and name not in names.values()}
        if free:
            names[role] = max(free, key=lambda name: (cube[name].size > 1, free[name]))
    crs = _crs(cube)
    unit = _LENGTH_UNITS.get(_units(cube[names["x"]]).rstrip("s")) if "x" in names else None
    if "lon" not in names and {"x", "y"} <= set(names) and not unit and _is_geographic(cube):
        names["lon"], names["lat"] = names.pop("x"), names.pop("y")
    pairs: list[tuple[Role, Role]] = [("lon", "lat"), ("x", "y")]
    for pair in pairs:
        # Beside degrees, an x and y without unit or system only number the cells.
        is_index = pair[0] == "x" and "lon" in names and not (unit or crs or options.crs)
        if is_index or not set(pair) <= set(names):
            names = {role: name for role, name in names.items() if role not in pair}
    placed = [cube[name].dims for role, name in names.items() if role not in ("time", "site")]
    if not placed and "site" in names:
        placed = [cube[names["site"]].dims]
    space = tuple(dict.fromkeys(dim for dims in placed for dim in dims))
    if "site" in names and not set(cube[names["site"]].dims) <= set(space):
        del names["site"]
    for name in names.values():
        check_cells(listing([name]), cube[name].size)
    return Axes(names, space, cube[names["time"]].dims if "time" in names else (), crs, unit)


def _rank(array: xr.DataArray, role: Role, options: ReadOptions) -> float:
    name, attrs, units = str(array.name), array.attrs, _units(array)
    if name in options.columns:
        return 4.0 * (options.columns[name] == role)
    if plain(name).endswith(("bnds", "bounds", "nodes")):
        return 0
    usual = [*USUAL_NAMES[role], *_MORE_NAMES.get(role, ())]
    by_name = 1 - usual.index(plain(name)) / len(usual) if plain(name) in usual else 0
    marks = {
        "time": " since " in units or array.dtype.kind == "M" or attrs.get("axis") == "T",
        "lon": units.startswith("degree") and units.endswith(("east", "_e", "se")),
        "lat": units.startswith("degree") and units.endswith(("north", "_n", "sn")),
        "site": str(attrs.get("cf_role", "")).endswith("_id"),
    }
    is_marked = marks.get(role) or attrs.get("standard_name") == _STANDARD_NAMES[role]
    return 2 * bool(is_marked) + by_name


def _units(array: xr.DataArray) -> str:
    return str(array.attrs.get("units", "")).strip().lower()


def _is_geographic(cube: xr.Dataset) -> bool:
    mappings = {str(array.attrs.get("grid_mapping_name")) for array in cube.variables.values()}
    return mappings - {"None"} == {"latitude_longitude"}


def _crs(cube: xr.Dataset) -> str | None:
    for array in cube.variables.values():
        if {"grid_mapping_name", "crs_wkt", "spatial_ref"} & set(array.attrs):
            check_self_contained(" ".join(map(str, array.attrs.values())))
            try:
                system = CRS.from_cf(array.attrs)
            except (CRSError, KeyError):
                continue
            if system.is_projected:
                code = system.to_epsg(100)
                return f"EPSG:{code}" if code else system.to_wkt()
    code = cube.attrs.get("crs")
    return code if isinstance(code, str) and code.upper().startswith("EPSG:") else None
