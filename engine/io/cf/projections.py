"""A cube's grid mapping: its coordinate reference system, or its rotated pole."""

from typing import Any

import numpy as np
import xarray as xr
from pyproj import CRS, Transformer
from pyproj.exceptions import CRSError

from engine.data.space.coordinates import KM_PER_UNIT, check_self_contained
from engine.io.limits import check_cells

_ROTATED_AXES = {"grid_longitude": ("rlon", "lon", "x"), "grid_latitude": ("rlat", "lat", "y")}


def crs_of(cube: xr.Dataset, unit: str | None) -> str | None:
    """The projected system of x and y, whose `unit` is also that of a false easting or northing."""
    for array in cube.variables.values():
        if {"grid_mapping_name", "crs_wkt", "spatial_ref"} & set(array.attrs):
            metres = 1000 * KM_PER_UNIT[unit or "m"]
            offsets = {
                key: float(np.ravel(array.attrs[key])[0]) * metres
                for key in ("false_easting", "false_northing")
                if key in array.attrs
            }
            system = _from_cf({**array.attrs, **offsets})
            if system is not None and system.is_projected:
                code = system.to_epsg(100)
                return f"EPSG:{code}" if code else system.to_wkt()
    code = cube.attrs.get("crs")
    return code if isinstance(code, str) and code.upper().startswith("EPSG:") else None


def with_true_degrees(cube: xr.Dataset) -> xr.Dataset:
    """A grid on a rotated pole with its true longitudes and latitudes, unless it has them."""
    mappings = (
        array.attrs
        for array in cube.variables.values()
        if array.attrs.get("grid_mapping_name") == "rotated_latitude_longitude"
    )
    if (mapping := next(mappings, None)) is None or (system := _from_cf(mapping)) is None:
        return cube
    lon, lat = (_rotated_axis(cube, standard_name) for standard_name in _ROTATED_AXES)
    has_true = any(a.ndim == 2 and _is_latitude(str(n), a) for n, a in cube.variables.items())
    if lon is None or lat is None or has_true or system.source_crs is None:
        return cube
    check_cells("The rotated grid", cube[lon].size * cube[lat].size)
    across, along = xr.broadcast(cube[lon], cube[lat])
    true = Transformer.from_crs(system, system.source_crs, always_xy=True).transform(
        across.values.astype(float), along.values.astype(float)
    )
    return cube.drop_vars([lon, lat]).assign_coords(
        true_longitude=(across.dims, true[0], {"units": "degrees_east"}),
        true_latitude=(across.dims, true[1], {"units": "degrees_north"}),
    )


def _is_latitude(name: str, array: xr.Variable) -> bool:
    return array.attrs.get("standard_name") == "latitude" or name.lower() in ("lat", "latitude")


def _rotated_axis(cube: xr.Dataset, standard_name: str) -> str | None:
    axes = {str(name): array for name, array in cube.variables.items() if array.ndim == 1}
    stated = [name for name, a in axes.items() if a.attrs.get("standard_name") == standard_name]
    usual = [n for n in _ROTATED_AXES[standard_name] if n in axes and n in cube.dims]
    return next(iter(stated or [n for n in usual if "standard_name" not in axes[n].attrs]), None)


def _from_cf(attributes: dict[Any, Any]) -> CRS | None:
    check_self_contained(" ".join(map(str, attributes.values())))
    try:
        return CRS.from_cf(attributes)
    except (CRSError, KeyError):
        return None
