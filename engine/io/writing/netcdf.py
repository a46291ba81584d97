"""Predictions as NetCDF-4 that follows the CF conventions: a grid, or time series at places."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import h5netcdf
import h5py
import numpy as np

from engine.data.calendars import STANDARD, seconds
from engine.data.dataset import step_of
from engine.data.steps import is_numeric
from engine.io.writing.metadata import Block, Product
from engine.mapping.places import complete
from engine.numerics.arrays import Array

_LENGTHS = {0.001: "m", 1.0: "km"}
# The same units in the ASCII spelling that every version of UDUNITS reads.
_SPELLING = str.maketrans({"µ": "u", "μ": "u", "³": "3", "²": "2", "°": "deg"})
_DEGREES = {
    "lon": {"standard_name": "longitude", "units": "degrees_east"},
    "lat": {"standard_name": "latitude", "units": "degrees_north"},
}


def write_netcdf(product: Product, blocks: Iterable[Block], path: Path) -> None:
    """Each variable lies on time and then on the grid's two axes, or on site."""
    with h5netcdf.File(path, "w") as file:
        _label(
            file,
            Conventions="CF-1.8",
            title=product.describe("mean")[0],
            source=f"Krigeboard, model {product.model}" if product.model else "Krigeboard",
            history="Written by Krigeboard",
            comment=" ".join(product.notes),
        )
        _add_time(file, product)
        space, located = _add_grid(file, product) if product.layout else _add_sites(file, product)
        if product.crs is not None:
            _add(file, "crs", (), np.array(0, np.int32), **product.crs.to_cf())
            located["grid_mapping"] = "crs"
        flags = product.predictor.extrapolated.astype(np.int8)
        _add(
            file,
            "extrapolated",
            space,
            product.on_grid(flags, -1) if product.layout else flags,
            np.int8(-1),
            long_name="whether the place lies beyond the sites or their range of a covariate",
            flag_values=np.array([0, 1], np.int8),
            flag_meanings="interpolated extrapolated",
            **located,
        )
        for name in product.variables:
            words, unit = product.describe(name)
            sizes = [file.dimensions[dimension].size for dimension in ("time", *space)]
            tile = [1 if product.layout else min(sizes[0], 64), *(min(n, 512) for n in sizes[1:])]
            variable = file.create_variable(
                name,
                ("time", *space),
                np.float32,
                fillvalue=np.float32(np.nan),
                chunks=tuple(tile),
                compression="gzip",
                compression_opts=1,
                shuffle=True,
            )
            _label(variable, long_name=words, units=unit.translate(_SPELLING), **located)
        _label(
            file["mean"],
            ancillary_variables="standard_error extrapolated",
            cell_methods="time: mean" if product.average else "",
        )
        for rows, arrays in blocks:
            for name, array in arrays.items():
                file[name][rows] = product.on_grid(array) if product.layout else array


def _add_time(file: Any, product: Product) -> None:
    times, step = product.targets["time"].values, step_of(product.data)
    # The average covers each of its steps in full.
    if product.data.attrs["time_stamp"] == "end":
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
    file.dimensions["time"] = 1 if product.average else len(times)
    if product.average:
        file.dimensions["bounds"] = 2
        _add(file, "time_bounds", ("time", "bounds"), ends[None].astype(float))
        times, attributes = ends.mean(keepdims=True), {**attributes, "bounds": "time_bounds"}
    _add(file, "time", ("time",), times.astype(float), **attributes)


def _add_grid(file: Any, product: Product) -> tuple[tuple[str, ...], dict[str, str]]:
    layout = product.layout
    assert layout is not None
    for name, axis, values in zip(layout.names, "XY", product.axes[:2], strict=True):
        file.dimensions[name] = len(values)
        _add(file, name, (name,), values, axis=axis, **_coordinate(name, product))
    space = layout.names[::-1]
    if layout.names[0] == "lon" or "lon" not in product.targets.coords:
        return space, {}
    x, y = np.meshgrid(layout.across, layout.up)
    columns = complete(product.data, {"x": x.ravel(), "y": y.ravel()})[0]
    for name, attributes in _DEGREES.items():
        _add(file, name, space, columns[name].reshape(x.shape), **attributes)
    return space, {"coordinates": "lat lon"}


def _add_sites(file: Any, product: Product) -> tuple[tuple[str, ...], dict[str, str]]:
    _label(file, featureType="timeSeries")
    file.dimensions["site"] = product.targets.sizes["site"]
    ids = product.targets["site"].values.astype(h5py.string_dtype())
    _add(file, "site_id", ("site",), ids, cf_role="timeseries_id", long_name="name of the place")
    for name, values in product.coordinates.items():
        _add(file, name, ("site",), values, **_coordinate(name, product))
    return ("site",), {"coordinates": " ".join([*product.coordinates, "site_id"])}


def _coordinate(name: str, product: Product) -> dict[str, str]:
    unit = _LENGTHS.get(product.km_per_unit, f"{1000 * product.km_per_unit:.15g} m")
    return _DEGREES.get(name) or {"standard_name": f"projection_{name}_coordinate", "units": unit}


def _add(
    file: Any, name: str, dimensions: tuple[str, ...], values: Array, fill: Any = None, **more: Any
) -> None:
    _label(file.create_variable(name, dimensions, values.dtype, values, fill), **more)


def _label(owner: Any, **attributes: Any) -> None:
    """Text is stored as characters, which older readers need; empty text is left out."""
    for name, value in attributes.items():
        if not isinstance(value, str):
            owner.attrs[name] = value
        elif value:
            owner.attrs[name] = np.bytes_(value) if value.isascii() else value.replace("\0", "")
