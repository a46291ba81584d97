"""The data model: an `xarray.Dataset` over (time, site).

| Name | Content |
|---|---|
| `value` | Measurements on (time, site), NaN in gaps; attributes `long_name` and `units` |
| `site` | Ids as text, sorted |
| `time` | Dates or numbers, sorted |
| `x`, `y` | Projected coordinates in km, where known |
| `lon`, `lat` | Degrees, where known |
| Other variables | Covariates, on `site`, `time` or both |

The attributes are `step_count` and `step_unit` (the time step), `calendar`, `time_stamp` (whether a
time is the "start" or the "end" of its period), `km_per_unit` (the unit that x and y were given
in), `crs` and `warnings`. Data that were read from files also have an `account` of their cells.
Where stated, `lower_bound` and `upper_bound` limit the values, and `error_column` names the
variable that holds their standard errors. `secondary/storage.py` says where the values of other
variables are kept at sites and times that have no measurement of this one.
"""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from engine.data.measurement_errors import error_column
from engine.data.secondary.keeping import kept_notes, with_secondary
from engine.data.secondary.storage import HIDDEN, SecondaryValues
from engine.data.space.coordinates import convert
from engine.data.space.geometry import DISTORTED, extent
from engine.data.time.calendars import CALENDARS, STANDARD
from engine.data.time.steps import Step, infer_step, is_numeric
from engine.errors import InputError, counted, listing
from engine.numerics.arrays import Array, Floats

_COORDINATE_UNITS = {"x": "km", "y": "km", "lon": "degrees_east", "lat": "degrees_north"}
COORDINATES = tuple(_COORDINATE_UNITS)
# A coordinate that flags the values which came from a hold-out file.
HELD_OUT = "is_held_out"
RESERVED = ("value", "site", "time", HELD_OUT, HIDDEN, *COORDINATES)
# The attribute that says, as JSON, what became of every cell that was read.
ACCOUNT = "account"
# The attributes that `bounds.stated_bounds` reads.
_BOUNDS = ("lower_bound", "upper_bound")
# The one time of a survey whose file gives none.
NO_TIME = 0.0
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

    Sites and times are sorted, and those without any value are left out; cokriging still has the
    covariates there. The time step is inferred from the times.
    To read a file or a pandas or xarray object, use `load`.

    Parameters
    ----------
    values : array_like
        The measurements, with a row for each time and a column for each site. NaN marks a gap.
    times : array_like
        The time of each row: dates, ISO 8601 texts or plain numbers. Dates are kept to the second,
        and those with a time zone are converted to UTC.
    sites : pandas.DataFrame
        A row for each column of `values`, indexed by site id. It holds `lon` and `lat` in degrees,
        projected `x` and `y`, or both pairs. Its other columns become covariates.
    variable : str, default "value"
        The name of the measured variable.
    units : str, default ""
        The unit of the values.
    covariates : mapping, optional
        More covariates, as `{name: (dimensions, array)}`. The dimensions are "time", "site" or a
        tuple of both.
    crs : str, optional
        The coordinate reference system of `x` and `y`, such as "EPSG:32632". Given a projected
        system, the missing pair of coordinates is computed from the other.
    coordinate_unit : {"m", "km", "ft", "mi"}, optional
        The unit of `x` and `y`. By default it follows from `crs`, or from a comparison with `lon`
        and `lat`. Failing both it is km, or m if a coordinate exceeds 20,000.
    calendar : {"standard", "noleap", "360_day"}, default "standard"
        The calendar in which time lags are counted.
    warnings : sequence of str, default ()
        Notes to put at the start of `attrs["warnings"]`.

    Returns
    -------
    xarray.Dataset
        The variable `value` on (time, site), and a variable for each covariate. The coordinates are
        `time`, `site` and, where known, `x` and `y` in km and `lon` and `lat` in degrees. The
        attributes are `step_count`, `step_unit`, `calendar`, `time_stamp`, `km_per_unit`, `crs` and
        `warnings`. Distances are Euclidean in `x` and `y` if these exist, and chordal otherwise
        or where `crs` distorts them by more than 3%.

    Raises
    ------
    InputError
        If the shapes disagree, a site or time is repeated, a site has no coordinates, or the values
        are all missing or include an infinite one.

    Examples
    --------
    >>> import engine
    >>> import pandas as pd
    >>> sites = pd.DataFrame({"lon": [7.0, 8.0], "lat": [50.0, 51.0]}, index=["b", "a"])
    >>> data = engine.make_dataset([[1, 2], [3, 4]], ["2020-01-01", "2020-01-02"], sites)
    >>> data["value"].sel(site="a").values
    array([2., 4.])
    >>> data.attrs["step_count"], data.attrs["step_unit"]
    (1, 'day')
    """
    values, times = np.asarray(values, dtype=float), as_times(times)
    ids = pd.Index(sites.index).astype(str)
    if calendar not in CALENDARS:
        raise InputError(f"The calendar must be one of {listing(CALENDARS)}.")
    _check_axes(values, times, ids, variable)
    observed = ~np.isnan(values)
    rows = _argsort_where(times, observed.any(axis=1))
    columns = _argsort_where(ids.to_numpy(object), observed.any(axis=0))
    coordinates = convert(sites.set_axis(ids).iloc[columns], crs, coordinate_unit)
    sizes = {"time": len(times), "site": len(ids)}
    all_covariates = {**site_covariates(sites), **checked_covariates(covariates or {}, sizes)}
    whole = xr.Dataset(
        {
            "value": (("time", "site"), values, {"long_name": variable, "units": units}),
            **{unreserved_name(name): entry for name, entry in all_covariates.items()},
        },
        coords={"time": times, "site": ids.to_numpy(object)},
    )
    data = whole.isel(time=rows, site=columns)
    step = infer_step(times[rows], observed[np.ix_(rows, columns)], calendar)
    marks = {DISTORTED: 1} if coordinates.is_distorted else {}
    data = data.assign_coords(
        {
            name: ("site", column, {"units": _COORDINATE_UNITS[name], **marks})
            for name, column in coordinates.columns.items()
        }
    ).assign_attrs(
        step_count=step.count,
        step_unit=step.unit,
        calendar=calendar,
        time_stamp="start",
        km_per_unit=coordinates.km_per_unit,
        crs=coordinates.crs,
    )
    sites = sites.set_axis(ids.astype(object))
    is_whole = data["value"].shape == values.shape
    data, kept = with_secondary(data, {} if is_whole else _measured(whole, data, sites), sites)
    notes = site_notes(ids.delete(columns), kept, variable)
    return data.assign_attrs(warnings=[*warnings, *coordinates.warnings, *notes])


def site_notes(
    empty: Collection[str], kept: Mapping[str, Collection[str]], variable: str
) -> list[str]:
    """Notes on the `empty` sites that are left out, and on those `kept` for other variables."""
    left_out = sorted(set(empty).difference(*kept.values()))
    return [*([left_out_note(left_out)] if left_out else []), *kept_notes(kept, variable)]


def left_out_note(sites: Collection[str]) -> str:
    """The warning about sites that have no value.

    From 50 sites on, such as the land cells of an ocean grid, they are counted but not named.
    """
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
    """Convert covariates to floats or text, and check their shapes against the axes' `sizes`."""
    checked = {}
    for name, (dimensions, entries) in covariates.items():
        axes = (dimensions,) if isinstance(dimensions, str) else tuple(dimensions)
        array = np.asarray(entries)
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
    """The data set with another (time, site) array of values, and perhaps another name or unit.

    Under another name they are another quantity, such as residuals, and lose any stated bounds.
    """
    old = data.variables["value"].attrs
    attrs = {**old, **attributes}
    changed = data.assign(value=(("time", "site"), values, attrs))
    if attrs.get("long_name") != old.get("long_name"):
        changed.attrs = {key: item for key, item in data.attrs.items() if key not in _BOUNDS}
    return changed


def check_usable(data: xr.Dataset) -> None:
    """Refuse data from one site or one place, or that never vary."""
    values = values_of(data)
    observed, name = ~np.isnan(values), listing([data["value"].attrs["long_name"]])
    sites = data["site"].values[observed.any(axis=0)]
    if not observed.any():
        raise InputError(f"No value of {name} is left.")
    if len(sites) == 1:
        raise InputError(
            f"The data come from only one site, {listing(sites)}. A network needs at least two: "
            "add the other sites' files."
        )
    if extent(data) == 0:
        raise InputError("All sites have the same coordinates. Check the coordinate columns.")
    if np.ptp(values[observed]) == 0:
        raise InputError(
            f"{name} is constant at {values[observed][0]:g}, so there is nothing to model. Choose "
            "another variable."
        )


def times_within(data: xr.Dataset, time_stamp: str) -> Array:
    """A moment inside each time's own period, for finding its day, weekday or month.

    If `time_stamp` is "end", an hour that ends at midnight belongs to the day before.
    """
    times: Array = data["time"].values
    return times - np.timedelta64(1, "s") if time_stamp == "end" else times


def step_of(data: xr.Dataset) -> Step:
    """The step in which the data's time lags are counted."""
    return Step(data.attrs["step_count"], data.attrs["step_unit"], data.attrs["calendar"])


def is_survey(data: xr.Dataset) -> bool:
    """Whether the data have only one time, so that nothing can be said about change in time."""
    return data.sizes["time"] == 1


def is_timeless(data: xr.Dataset) -> bool:
    """Whether the data are a survey without a date. Its time is `NO_TIME`, which is never shown."""
    times = data["time"].values
    return len(times) == 1 and is_numeric(times) and bool(times[0] == NO_TIME)


def covariate_names(data: xr.Dataset) -> list[str]:
    """The names of all covariates. The values' standard errors are not among them."""
    others = ("value", error_column(data))
    return [str(name) for name in data.data_vars if name not in others]


def unreserved_name(name: str) -> str:
    """A covariate's name, with a suffix if the data model reserves that name."""
    return f"{name} (covariate)" if name in RESERVED else name


def _measured(
    whole: xr.Dataset, data: xr.Dataset, sites: pd.DataFrame
) -> dict[str, SecondaryValues]:
    """The numeric covariates on time and site, or in a survey on site, before any was left out."""
    tables = {}
    for name in covariate_names(whole):
        array = whole.variables[name]
        if array.dtype.kind == "f" and array.ndim == 2:
            tables[name] = whole["time"].values, array.transpose("time", "site").values
        elif array.dtype.kind == "f" and array.dims == ("site",) and is_survey(data):
            tables[name] = data["time"].values, array.values[None]
    return {name: SecondaryValues.of_table(sites, *table) for name, table in tables.items()}


def _argsort_where(keys: Array, keep: Array) -> Array:
    """The indices of the entries flagged in `keep`, in the order of their `keys`."""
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
