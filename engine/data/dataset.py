"""The data model: an :class:`xarray.Dataset` over (time, site).

=============  ==========================================================================
``value``      (time, site) measurements, NaN in gaps; attributes ``long_name``, ``units``
``site``       text ids, sorted
``time``       sorted dates or numbers
``x``, ``y``   projected coordinates in km, where known
``lon, lat``   degrees, where known
other arrays   covariates, on ``site``, ``time`` or both
attributes     ``step_count``, ``step_unit``, ``calendar``, ``time_stamp`` (whether a time is
               its period's start or end), ``km_per_unit``, ``crs``, ``warnings``
=============  ==========================================================================
"""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from engine.data.calendars import CALENDARS, STANDARD
from engine.data.coordinates import convert
from engine.data.steps import Step, infer_step, is_numeric
from engine.errors import InputError, counted, listing
from engine.numerics.arrays import Array, Floats

_COORDINATE_UNITS = {"x": "km", "y": "km", "lon": "degrees_east", "lat": "degrees_north"}
COORDINATES = tuple(_COORDINATE_UNITS)
# A coordinate that flags the values which came from a hold-out file.
HELD_OUT = "is_held_out"
RESERVED = ("value", "site", "time", HELD_OUT, *COORDINATES)
Covariates = Mapping[str, tuple[str | tuple[str, ...], ArrayLike]]


def make_dataset(
    values: ArrayLike,
    times: ArrayLike,
    sites: pd.DataFrame,
    *,
    variable: str = "value",
    units: str = "",
    covariates: Covariates | None = None,
    crs: str | None = None,
    coordinate_unit: str | None = None,
    calendar: str = STANDARD,
    warnings: Sequence[str] = (),
) -> xr.Dataset:
    """Build a data set from a (time, site) array.

    `sites` has one row for each column of `values`, indexed by id. It holds ``lon`` and ``lat``,
    ``x`` and ``y``, or both; its other columns become covariates. `covariates` maps more names to
    ``(dimensions, array)``. Sites and times without any value are left out.

    >>> sites = pd.DataFrame({"lon": [7.0, 8.0], "lat": [50.0, 51.0]}, index=["b", "a"])
    >>> data = make_dataset([[1, 2], [3, 4]], ["2020-01-01", "2020-01-02"], sites)
    >>> data["value"].sel(site="a").values, str(step_of(data))
    (array([2., 4.]), '1 day')
    """
    values, times = np.asarray(values, dtype=float), as_times(times)
    ids = pd.Index(sites.index).astype(str)
    if calendar not in CALENDARS:
        raise InputError(f"The calendar must be one of {listing(CALENDARS)}.")
    _check_axes(values, times, ids, variable)
    observed = ~np.isnan(values)
    rows, columns = (
        _sorted_where(times, observed.any(axis=1)),
        _sorted_where(ids.to_numpy(object), observed.any(axis=0)),
    )
    place = convert(sites.set_axis(ids).iloc[columns], crs, coordinate_unit)
    notes = [*warnings, *place.warnings]
    if len(empty := ids.delete(columns)):
        notes.append(left_out_note(sorted(empty)))
    sizes = {"time": len(times), "site": len(ids)}
    extra = {**site_covariates(sites), **checked_covariates(covariates or {}, sizes)}
    data = xr.Dataset(
        {
            "value": (("time", "site"), values, {"long_name": variable, "units": units}),
            **{free_name(name): entry for name, entry in extra.items()},
        },
        coords={"time": times, "site": ids.to_numpy(object)},
    ).isel(time=rows, site=columns)
    step = infer_step(times[rows], observed[np.ix_(rows, columns)], calendar)
    return data.assign_coords(
        {
            name: ("site", column, {"units": _COORDINATE_UNITS[name]})
            for name, column in place.columns.items()
        }
    ).assign_attrs(
        step_count=step.count,
        step_unit=step.unit,
        calendar=calendar,
        time_stamp="start",
        km_per_unit=place.km_per_unit,
        crs=place.crs,
        warnings=notes,
    )


def left_out_note(sites: Collection[str]) -> str:
    """The warning on sites without a value. A grid's land or sea has too many to name."""
    named = f": {listing(sites)}" if len(sites) < 50 else ""
    return f"Left out {counted(len(sites), 'site')} with no value{named}."


def site_covariates(sites: pd.DataFrame) -> Covariates:
    """The columns of a site table that are not coordinates."""
    return {
        str(name): ("site", as_covariate(column))
        for name, column in sites.items()
        if name not in COORDINATES
    }


def checked_covariates(covariates: Covariates, sizes: Mapping[str, int]) -> Covariates:
    """Covariates as floats or text, if they have the `sizes` of the axes that they name."""
    checked = {}
    for name, (dimensions, entries) in covariates.items():
        axes, array = (
            (dimensions,) if isinstance(dimensions, str) else tuple(dimensions),
            np.asarray(entries),
        )
        if not axes or not set(axes) <= set(sizes):
            raise InputError(f"The covariate {listing([name])} must lie on 'time', 'site' or both.")
        if array.shape != (shape := tuple(sizes[axis] for axis in axes)):
            raise InputError(
                f"The covariate {listing([name])} has shape {array.shape}, but needs {shape}."
            )
        if array.dtype.kind != "f":
            array = as_covariate(pd.Series(array.ravel()).infer_objects()).reshape(shape)
        checked[name] = (axes, array)
    return checked


def as_covariate(column: pd.Series) -> Array:
    """Numbers with NaN for missing, or text with "" for missing."""
    if pd.api.types.is_numeric_dtype(column):
        return column.to_numpy(float, na_value=np.nan)
    return column.astype("string").fillna("").to_numpy(object)


def as_times(times: ArrayLike) -> Array:
    """Numbers as floats; anything else as dates, to the second."""
    array = np.atleast_1d(np.asarray(times))
    if is_numeric(array):
        return array.astype(float)
    if array.dtype == "datetime64[s]":
        return array
    try:
        dates = pd.to_datetime(array, format="ISO8601", utc=True)
    except (ValueError, TypeError):
        raise InputError("Times must be numbers, or dates such as 2005-01-31.") from None
    return dates.tz_localize(None).round("s").to_numpy("datetime64[s]")


def values_of(data: xr.Dataset) -> Floats:
    """The (time, site) array of measurements."""
    if "value" not in data.variables or "step_unit" not in data.attrs:
        raise InputError("This is not a Krigeboard data set. Make one with load or make_dataset.")
    return np.asarray(data.variables["value"].transpose("time", "site").values, dtype=float)


def with_values(data: xr.Dataset, values: Floats, **attributes: str) -> xr.Dataset:
    """The data set with another (time, site) array of values, and perhaps another name or unit."""
    attrs = {**data.variables["value"].attrs, **attributes}
    return data.assign(value=(("time", "site"), values, attrs))


def times_within(data: xr.Dataset, time_stamp: str) -> Array:
    """A moment in each time's own period: an hour that ends at midnight is the day before's."""
    times: Array = data["time"].values
    return times - np.timedelta64(1, "s") if time_stamp == "end" else times


def step_of(data: xr.Dataset) -> Step:
    """The step in which the data's time lags are counted."""
    return Step(data.attrs["step_count"], data.attrs["step_unit"], data.attrs["calendar"])


def covariate_names(data: xr.Dataset) -> list[str]:
    """The names of all covariates."""
    return [str(name) for name in data.data_vars if name != "value"]


def free_name(name: str) -> str:
    """A covariate's name, changed if the data model needs it for itself."""
    return f"{name} (covariate)" if name in RESERVED else name


def _sorted_where(keys: Array, keep: Array) -> Array:
    order = np.argsort(keys, kind="stable")
    return order[keep[order]]


def _check_axes(values: Floats, times: Array, ids: pd.Index, variable: str) -> None:
    if values.shape != (len(times), len(ids)):
        raise InputError(
            f"The values have shape {values.shape}, but there are {counted(len(times), 'time')} "
            f"and {counted(len(ids), 'site')}. Give one row per time and one column per site."
        )
    if pd.isna(times).any():
        raise InputError("Some times are missing.")
    for name, axis in (("site", ids), ("time", pd.Index(times))):
        if axis.has_duplicates:
            raise InputError(f"The {name} {listing(axis[axis.duplicated()], 3)} is given twice.")
    if np.isinf(values).any():
        raise InputError(f"{listing([variable])} holds infinite values. Mark them as missing.")
    if np.isnan(values).all():
        raise InputError(f"{listing([variable])} holds no values.")
