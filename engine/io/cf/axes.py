"""Which variables of a NetCDF, Zarr or xarray data set give the time, the place and the ids."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from engine.errors import InputError, listing
from engine.io.cf.projections import crs_of
from engine.io.limits import check_cells
from engine.io.names import KNOWN_NAMES, normalised_name
from engine.io.options import ReadOptions, Role

_STANDARD_NAMES: dict[Role, str] = {
    "time": "time",
    "lon": "longitude",
    "lat": "latitude",
    "x": "projection_x_coordinate",
    "y": "projection_y_coordinate",
    "site": "platform_id",
}
_EXTRA_NAMES = {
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
class CubeAxes:
    """The axes of a cube.

    `names` holds the variable for each role that has one, and `space` and `time` the dimensions
    that those variables span. `crs` and `unit` belong to x and y.
    """

    names: dict[Role, str]
    space: tuple[Hashable, ...]
    time: tuple[Hashable, ...]
    crs: str | None
    unit: str | None


def expand_ragged(cube: xr.Dataset) -> xr.Dataset:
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


def find_axes(cube: xr.Dataset, options: ReadOptions) -> CubeAxes:
    """Find the axes by the option `columns`, then by CF attributes, then by known names."""
    names: dict[Role, str] = {}
    for role in _STANDARD_NAMES:
        ranks = {str(name): _rank(cube[name], role, options) for name in cube.variables}
        free = {name: rank for name, rank in ranks.items() if rank and name not in names.values()}
        if free:
            names[role] = max(free, key=lambda name: (cube[name].size > 1, free[name]))
    unit = _LENGTH_UNITS.get(_units(cube[names["x"]]).rstrip("s")) if "x" in names else None
    crs = crs_of(cube, unit)
    if "lon" not in names and {"x", "y"} <= set(names) and not unit and _is_geographic(cube):
        names["lon"], names["lat"] = names.pop("x"), names.pop("y")
    pairs: list[tuple[Role, Role]] = [("lon", "lat"), ("x", "y")]
    for pair in pairs:
        # Beside degrees, an x and y without unit or system only number the cells.
        is_index = pair[0] == "x" and "lon" in names and not (unit or crs or options.crs)
        if is_index or not set(pair) <= set(names):
            names = {role: name for role, name in names.items() if role not in pair}
    site_dims = [cube[name].dims for role, name in names.items() if role not in ("time", "site")]
    if not site_dims and "site" in names:
        site_dims = [cube[names["site"]].dims]
    space = tuple(dict.fromkeys(dim for dims in site_dims for dim in dims))
    if "site" in names and not set(cube[names["site"]].dims) <= set(space):
        del names["site"]
    for name in names.values():
        check_cells(listing([name]), cube[name].size)
    return CubeAxes(names, space, cube[names["time"]].dims if "time" in names else (), crs, unit)


def _rank(array: xr.DataArray, role: Role, options: ReadOptions) -> float:
    """How strongly a variable is indicated for a role; 0 if not at all."""
    name, attrs, units = str(array.name), array.attrs, _units(array)
    if name in options.columns:
        return 4.0 * (options.columns[name] == role)
    if normalised_name(name).endswith(("bnds", "bounds", "nodes")):
        return 0
    known = [*KNOWN_NAMES[role], *_EXTRA_NAMES.get(role, ())]
    by_name = (
        1 - known.index(normalised_name(name)) / len(known) if normalised_name(name) in known else 0
    )
    cf_evidence = {
        "time": " since " in units or array.dtype.kind == "M" or attrs.get("axis") == "T",
        "lon": units.startswith("degree") and units.endswith(("east", "_e", "se")),
        "lat": units.startswith("degree") and units.endswith(("north", "_n", "sn")),
        "site": str(attrs.get("cf_role", "")).endswith("_id"),
    }
    has_cf_evidence = cf_evidence.get(role) or attrs.get("standard_name") == _STANDARD_NAMES[role]
    return 2 * bool(has_cf_evidence) + by_name


def _units(array: xr.DataArray) -> str:
    return str(array.attrs.get("units", "")).strip().lower()


def _is_geographic(cube: xr.Dataset) -> bool:
    mappings = {str(array.attrs.get("grid_mapping_name")) for array in cube.variables.values()}
    return mappings - {"None"} == {"latitude_longitude"}
