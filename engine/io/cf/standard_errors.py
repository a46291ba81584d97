"""Which array of a NetCDF or Zarr file holds the standard errors of another."""

from collections.abc import Collection

import xarray as xr

from engine.io.names import errors_for


def is_standard_error(array: xr.DataArray) -> bool:
    """Whether an array's standard name has CF's modifier `standard_error`."""
    return _standard_name(array)[1:] == ["standard_error"]


def errors_in_cube(
    cube: xr.Dataset, variable: str, errors: Collection[str], given: Collection[str]
) -> str | None:
    """Which of the arrays of `errors` belongs to a variable.

    The attribute `ancillary_variables` decides, then the standard name, and then the arrays' own
    names. An array that was `given` its role comes first.
    """
    variables = [str(name) for name in cube.data_vars if name not in errors]
    fitting = [name for name in errors if set(cube[name].dims) <= set(cube[variable].dims)]
    owners = {name: _declared_owners(cube, name, variables) for name in fitting}
    declared = [name for name in fitting if variable in owners[name]]
    undeclared = [name for name in fitting if not owners[name]]
    named = errors_for(variable, undeclared, variables, given)
    found = [*declared, named] if named else declared
    return min(found, key=lambda name: name not in given, default=None)


def _declared_owners(cube: xr.Dataset, error: str, variables: list[str]) -> list[str]:
    listing_it = [
        name
        for name in variables
        if error in str(cube[name].attrs.get("ancillary_variables", "")).split()
    ]
    base = _standard_name(cube[error])[:1]
    return listing_it or [name for name in variables if base and _standard_name(cube[name]) == base]


def _standard_name(array: xr.DataArray) -> list[str]:
    return str(array.attrs.get("standard_name", "")).split()
