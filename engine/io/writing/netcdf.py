"""Predictions as NetCDF-4 that follows the CF conventions: a grid, or time series at places."""

import io
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import h5netcdf
import h5py
import numpy as np

from engine.data.dataset import step_of
from engine.data.time.calendars import STANDARD, seconds
from engine.data.time.steps import is_numeric
from engine.io.writing.disk_space import reserve
from engine.io.writing.metadata import Block, OutputMetadata
from engine.mapping.places import complete_coordinates
from engine.numerics.arrays import Array

_BYTES_PER_PLACE = 100
_LENGTH_UNITS = {0.001: "m", 1.0: "km"}
# The same units in the ASCII spelling that every version of UDUNITS reads.
_ASCII_UNITS = str.maketrans({"µ": "u", "μ": "u", "³": "3", "²": "2", "°": "deg"})
_DEGREES = {
    "lon": {"standard_name": "longitude", "units": "degrees_east"},
    "lat": {"standard_name": "latitude", "units": "degrees_north"},
}


def write_netcdf(metadata: OutputMetadata, blocks: Iterable[Block], path: Path) -> None:
    """Each variable lies on time, if there is one, and then on the grid's two axes or on site."""
    with _file_with_room(path, _most_bytes(metadata)) as file:
        _set_attributes(
            file,
            Conventions="CF-1.8",
            title=metadata.describe(metadata.variables[0])[0],
            source=f"Krigeboard, model {metadata.model}" if metadata.model else "Krigeboard",
            history="Written by Krigeboard",
            comment=" ".join(metadata.notes),
        )
        if metadata.has_time:
            _add_time(file, metadata)
        space, spatial_attributes = (
            _add_grid(file, metadata) if metadata.layout else _add_sites(file, metadata)
        )
        if metadata.crs is not None:
            _add_variable(file, "crs", (), np.array(0, np.int32), **metadata.crs.to_cf())
            spatial_attributes["grid_mapping"] = "crs"
        flags = metadata.predictor.extrapolated.astype(np.int8)
        _add_variable(
            file,
            "extrapolated",
            space,
            metadata.on_grid(flags, -1) if metadata.layout else flags,
            np.int8(-1),
            long_name="whether the place lies beyond the sites or their range of a covariate",
            flag_values=np.array([0, 1], np.int8),
            flag_meanings="interpolated extrapolated",
            **spatial_attributes,
        )
        dimensions = ("time", *space) if metadata.has_time else space
        max_chunk = {"time": 1 if metadata.layout else 64}
        chunk_shape = [min(file.dimensions[d].size, max_chunk.get(d, 512)) for d in dimensions]
        for name in metadata.variables:
            long_name, unit = metadata.describe(name)
            variable = file.create_variable(
                name,
                dimensions,
                np.float32,
                fillvalue=np.float32(np.nan),
                chunks=tuple(chunk_shape),
                compression="gzip",
                compression_opts=1,
                shuffle=True,
            )
            _set_attributes(
                variable,
                long_name=long_name,
                units=unit.translate(_ASCII_UNITS),
                **spatial_attributes,
            )
        _set_attributes(
            file[metadata.variables[0]],
            ancillary_variables="standard_error extrapolated",
            cell_methods="time: mean" if metadata.average else "",
        )
        for rows, arrays in blocks:
            for name, array in arrays.items():
                values = metadata.on_grid(array) if metadata.layout else array
                if metadata.has_time:
                    file[name][rows] = values
                else:
                    file[name][...] = values[0]


def _file_with_room(path: Path, size: int) -> h5netcdf.File:
    """A new file that has all its space already, since HDF5 crashes after a failed write.

    Closing it gives back what is left over.
    """
    empty = io.BytesIO()
    h5netcdf.File(empty, "w").close()
    path.write_bytes(empty.getvalue())
    reserve(path, size)
    return h5netcdf.File(path, "r+")


def _most_bytes(metadata: OutputMetadata) -> int:
    """The size of the file if nothing in it can be compressed."""
    targets = metadata.targets
    names = 0 if metadata.layout else sum(len(str(i).encode()) for i in targets["site"].values)
    coordinates = _BYTES_PER_PLACE * metadata.cells + 8 * targets.sizes["time"]
    return metadata.most_bytes + coordinates + 2 * names


def _add_time(file: h5netcdf.File, metadata: OutputMetadata) -> None:
    times, step = metadata.targets["time"].values, step_of(metadata.data)
    # The average covers each of its steps in full.
    if metadata.data.attrs["time_stamp"] == "end":
        ends = np.append(step.after(times[:1], np.array([-1])), times[-1:])
    else:
        ends = np.append(times[:1], step.after(times[-1:], np.array([1])))
    attributes = {"long_name": "time", "units": "1"}
    if not is_numeric(times):
        times, ends = seconds(times, step.calendar), seconds(ends, step.calendar)
        attributes = {
            "standard_name": "time",
            "axis": "T",
            "units": "seconds since 1970-01-01 00:00:00",
            "calendar": "proleptic_gregorian" if step.calendar == STANDARD else step.calendar,
        }
    file.dimensions["time"] = 1 if metadata.average else len(times)
    if metadata.average:
        file.dimensions["bounds"] = 2
        _add_variable(file, "time_bounds", ("time", "bounds"), ends[None].astype(float))
        times, attributes = ends.mean(keepdims=True), {**attributes, "bounds": "time_bounds"}
    _add_variable(file, "time", ("time",), times.astype(float), **attributes)


def _add_grid(
    file: h5netcdf.File, metadata: OutputMetadata
) -> tuple[tuple[str, ...], dict[str, str]]:
    layout = metadata.layout
    assert layout is not None
    for name, axis, values in zip(layout.names, "XY", metadata.axes[:2], strict=True):
        file.dimensions[name] = len(values)
        _add_variable(
            file, name, (name,), values, axis=axis, **_coordinate_attributes(name, metadata)
        )
    space = layout.names[::-1]
    if layout.names[0] == "lon" or "lon" not in metadata.targets.coords:
        return space, {}
    x, y = np.meshgrid(layout.across, layout.up)
    columns = complete_coordinates(metadata.data, {"x": x.ravel(), "y": y.ravel()})[0]
    for name, attributes in _DEGREES.items():
        _add_variable(file, name, space, columns[name].reshape(x.shape), **attributes)
    return space, {"coordinates": "lat lon"}


def _add_sites(
    file: h5netcdf.File, metadata: OutputMetadata
) -> tuple[tuple[str, ...], dict[str, str]]:
    _set_attributes(file, featureType="timeSeries" if metadata.has_time else "")
    file.dimensions["site"] = metadata.targets.sizes["site"]
    ids = metadata.targets["site"].values.astype(h5py.string_dtype())
    role = "timeseries_id" if metadata.has_time else ""
    _add_variable(file, "site_id", ("site",), ids, cf_role=role, long_name="name of the place")
    for name, values in metadata.coordinates.items():
        _add_variable(file, name, ("site",), values, **_coordinate_attributes(name, metadata))
    return ("site",), {"coordinates": " ".join([*metadata.coordinates, "site_id"])}


def _coordinate_attributes(name: str, metadata: OutputMetadata) -> dict[str, str]:
    unit = _LENGTH_UNITS.get(metadata.km_per_unit, f"{1000 * metadata.km_per_unit:.15g} m")
    return _DEGREES.get(name) or {"standard_name": f"projection_{name}_coordinate", "units": unit}


def _add_variable(
    file: h5netcdf.File,
    name: str,
    dimensions: tuple[str, ...],
    values: Array,
    fill: Any = None,
    **attributes: Any,
) -> None:
    _set_attributes(
        file.create_variable(name, dimensions, values.dtype, values, fill), **attributes
    )


def _set_attributes(owner: h5netcdf.File | h5netcdf.Variable, **attributes: Any) -> None:
    """Text is stored as characters, which older readers need; empty text is left out."""
    for name, value in attributes.items():
        if not isinstance(value, str):
            owner.attrs[name] = value
        elif value:
            owner.attrs[name] = np.bytes_(value) if value.isascii() else value.replace("\0", "")
