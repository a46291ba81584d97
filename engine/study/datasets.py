"""A data set as a group. Names and text go in the record, where any character is safe."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from engine.data.bounds import stated_bounds
from engine.data.dataset import check_usable, step_of
from engine.data.measurement_errors import error_column
from engine.data.space.coordinates import check_self_contained
from engine.data.time.calendars import CALENDARS
from engine.errors import InputError
from engine.numerics.arrays import Array
from engine.study.container import Group, Record, is_plain, require

_TIME_UNITS = {
    "D": "days",
    "h": "hours",
    "m": "minutes",
    "s": "seconds",
    "ms": "milliseconds",
    "us": "microseconds",
    "ns": "nanoseconds",
}
_REQUIRED_ATTRIBUTES = {
    "step_count",
    "step_unit",
    "calendar",
    "time_stamp",
    "km_per_unit",
    "crs",
    "warnings",
}


def pack_dataset(data: xr.Dataset) -> Group:
    """A group that holds every variable and attribute exactly."""
    group = Group()
    axes = {
        name: str(name) if is_plain(str(name)) else f"axis.{index}"
        for index, name in enumerate(data.dims)
    }
    variables = []
    for name, variable in data.variables.items():
        array, entry, labels = _pack_values(variable.values)
        labels = {key: str(variable.attrs.get(key, "")) for key in ("long_name", "units")} | labels
        array_name = f"{name}_code" if entry["type"] == "text" else str(name)
        variables.append(
            {
                "name": name,
                "dimensions": variable.dims,
                "coordinate": name in data.coords,
                "array": group.add(
                    array_name, array, tuple(axes[d] for d in variable.dims), **labels
                ),
                **entry,
            }
        )
    for entry, variable in zip(variables, data.variables.values(), strict=True):
        entry["attributes"] = _pack_attributes(variable.attrs, group)
    group.record = {"variables": variables, "attributes": _pack_attributes(data.attrs, group)}
    return group


def unpack_dataset(group: Group) -> xr.Dataset:
    """The inverse of `pack_dataset`."""
    coordinates: dict[str, xr.Variable] = {}
    data_variables: dict[str, xr.Variable] = {}
    for entry in group.record["variables"]:
        (coordinates if entry["coordinate"] else data_variables)[entry["name"]] = xr.Variable(
            entry["dimensions"],
            _unpack_values(entry, group),
            _unpack_attributes(entry["attributes"], group),
        )
    return xr.Dataset(
        data_variables, coordinates, _unpack_attributes(group.record["attributes"], group)
    )


def unpack_measurements(group: Group) -> xr.Dataset:
    """Unpack a data set, and check that it follows the data model."""
    data = unpack_dataset(group)
    value = data["value"]
    require(set(value.dims) == {"time", "site"} and value.dtype.kind == "f", "it has no values")
    require({"long_name", "units"} <= set(value.attrs), "the variable has no name")
    require(set(data.attrs) >= _REQUIRED_ATTRIBUTES, "the data lack an attribute")
    require(step_of(data).calendar in CALENDARS and step_of(data).length > 0, "it has no time step")
    require(data.indexes["time"].is_unique and data.indexes["site"].is_unique, "labels repeat")
    lower, upper = stated_bounds(data)
    require(float(lower) < float(upper), "the bounds are in the wrong order")
    errors = error_column(data)
    require(errors is None or data[errors].dtype.kind == "f", "the errors are not numbers")
    try:
        check_usable(data)
        check_self_contained(str(data.attrs["crs"]))
    except InputError as error:
        raise ValueError(str(error)) from None
    return data


def _pack_values(values: Array) -> tuple[Array, Record, dict[str, str]]:
    if values.dtype.kind == "M":
        tick = _TIME_UNITS[np.datetime_data(values.dtype)[0]]
        labels = {"units": f"{tick} since 1970-01-01", "calendar": "proleptic_gregorian"}
        return values.astype(np.int64), {"type": "date", "tick": tick}, labels
    if values.dtype.kind in "OUT":
        code_of: dict[object, int] = {}
        codes = (code_of.setdefault(text, len(code_of)) for text in values.ravel().tolist())
        array = np.fromiter(codes, np.int32, values.size).reshape(values.shape)
        return array, {"type": "text", "texts": list(code_of)}, {}
    if values.dtype.kind == "b":
        return values.astype(np.int8), {"type": "flag"}, {}
    if values.dtype.kind not in "fiu":
        raise InputError(f"A study holds numbers, flags, dates and text, but not {values.dtype}.")
    return values, {"type": "number"}, {}


def _unpack_values(entry: Record, group: Group) -> Array:
    array = group.arrays[entry["array"]]
    match entry["type"]:
        case "date":
            unit = {tick: unit for unit, tick in _TIME_UNITS.items()}[entry["tick"]]
            return array.astype(f"datetime64[{unit}]")
        case "text":
            return np.asarray(np.array(entry["texts"], object)[array], object)
        case "flag":
            return array.astype(bool)
    require(entry["type"] == "number", "a variable has an unknown type")
    return array


def _pack_attributes(attributes: Mapping[Hashable, Any], group: Group) -> Record:
    packed: Record = {}
    for name, value in attributes.items():
        if isinstance(value, np.ndarray | np.datetime64):
            array, entry, _ = _pack_values(np.asarray(value))
            stem = f"attribute_{len(group.arrays)}"
            axes = tuple(f"{stem}.{index}" for index in range(array.ndim))
            packed[str(name)] = {"array": group.add(stem, array, axes), **entry}
        else:
            packed[str(name)] = {"value": value}
    return packed


def _unpack_attributes(packed: Record, group: Group) -> Record:
    return {
        name: entry["value"] if "value" in entry else _unpack_values(entry, group)[()]
        for name, entry in packed.items()
    }
