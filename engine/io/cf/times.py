"""Times as the CF conventions write them: a count of units since a date, in some calendar."""

import re

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from engine.data.dataset import as_times
from engine.data.time import calendars
from engine.data.time.calendars import STANDARD
from engine.errors import InputError, listing
from engine.io.formats.dataframes import cell_text
from engine.io.parsing.dates import BadTimeError, from_calendar
from engine.io.parsing.times import parse_times
from engine.numerics.arrays import Array

_MODEL_CALENDARS = {"noleap": "noleap", "365_day": "noleap", "360_day": "360_day"}
_IN_MONTHS = re.compile(r"(month|year)s? since +(\d+)(?:-(\d+))?", re.IGNORECASE)


def decode_times(array: xr.DataArray, order: str | None, notes: list[str]) -> tuple[Array, str]:
    """Dates or numbers in the array's shape, and their calendar. Missing entries stay missing."""
    entries = array.values.ravel()
    if entries.dtype == np.int64 and np.any(unset := entries == np.iinfo(np.int64).min):
        entries = np.where(unset, np.nan, entries)  # how xarray saves a missing time
    codes, distinct = pd.factorize(entries)
    if not len(distinct):
        raise InputError(f"{listing([array.name])} holds no times.")
    try:
        times, calendar = _decode(distinct, array, order, notes)
    except BadTimeError as error:
        raise InputError(
            f"The time {listing([distinct[error.position]])} in {listing([array.name])} is not a "
            f"date of the calendars {listing(calendars.CALENDARS)}."
        ) from None
    missing = np.array([np.nan if times.dtype.kind == "f" else "NaT"], times.dtype)
    return np.append(times, missing)[codes].reshape(array.shape), calendar


def at_period_starts(array: xr.DataArray, cube: xr.Dataset, notes: list[str]) -> xr.DataArray:
    """Times that their bounds show to be the ends of periods, moved to the starts.

    A model's mean for January is often stamped 1 February.
    """
    name = array.attrs.get("bounds", array.encoding.get("bounds", f"{array.name}_bnds"))
    bounds = cube.variables.get(name) if isinstance(name, str) else None
    if (
        bounds is None
        or array.ndim != 1
        or set(bounds.shape) != {array.size, 2}
        or bounds.ndim != 2
    ):
        return array
    if bounds.dtype.kind != array.dtype.kind and not {bounds.dtype.kind, array.dtype.kind} <= set(
        "fiu"
    ):
        return array
    if array.dims[0] not in bounds.dims or bounds.attrs.get(
        "units", array.attrs.get("units")
    ) != array.attrs.get("units"):
        return array
    starts, ends = np.sort(bounds.transpose(array.dims[0], ...).values, axis=1).T
    # Sums since the start of a forecast all have one lower bound.
    if not (np.all(array.values == ends) and np.all(starts < ends) and pd.Index(starts).is_unique):
        return array
    notes.append("Each time marks the end of its period, and was moved to the start by its bounds.")
    return xr.DataArray(starts, dims=array.dims, name=array.name, attrs=array.attrs)


def _decode(
    entries: Array, array: xr.DataArray, order: str | None, notes: list[str]
) -> tuple[Array, str]:
    units = str(array.attrs.get("units", "")).strip()
    if entries.dtype.kind == "M":
        return as_times(entries), STANDARD
    if isinstance(entries[0], cftime.datetime):
        return _from_cftime(entries)
    if match := _IN_MONTHS.match(units):
        count = np.floor(entries * (12 if match[1].lower() == "year" else 1) + 1e-3)
        origin = (int(match[2]) - 1970) * 12 + int(match[3] or 1) - 1
        return calendars.from_months(origin + count.astype(np.int64)), STANDARD
    if " since " in units.lower():
        calendar = str(array.attrs.get("calendar", STANDARD)).lower()
        times, calendar = _from_cftime(cftime.num2date(entries.astype(float), units, calendar))
        if array.dtype == np.float32:
            unit = {"d": 86_400, "h": 3_600}.get(units[0].lower(), 60 if "min" in units else 1)
            times = _rounded(times, unit * float(np.spacing(np.float32(np.abs(entries).max()))))
        return times, calendar
    if units.startswith("day as %Y%m%d"):
        days = parse_times([f"{day:.0f}" for day in np.floor(entries)], "date", None, notes)
        return days + np.round(entries % 1 * 1_440).astype("timedelta64[m]"), STANDARD
    texts = [cell_text(entry.decode() if isinstance(entry, bytes) else entry) for entry in entries]
    return parse_times(texts, str(array.name), order, notes), STANDARD


def _rounded(times: Array, error: float) -> Array:
    """Times on whole hours or minutes, if they miss those by no more than `error` seconds."""
    ticks = times.astype("datetime64[s]").astype(np.int64)
    for precision in (3_600, 1_800, 600, 60):
        rounded = (ticks + precision // 2) // precision * precision
        if np.abs(rounded - ticks).max() <= error / 2 + 0.5:
            return np.asarray(rounded.astype("datetime64[s]"))
    return times


def _from_cftime(dates: Array) -> tuple[Array, str]:
    year, month, day = np.array([(date.year, date.month, date.day) for date in dates]).T
    clock = np.array(
        [d.hour * 3600 + d.minute * 60 + d.second + d.microsecond / 1e6 for d in dates]
    )
    calendar = _MODEL_CALENDARS.get(dates[0].calendar, STANDARD)
    is_monthly = len(dates) > 1 and len(np.unique(12 * year + month)) == len(dates)
    if is_monthly and dates[0].calendar != STANDARD:  # months are the same in every calendar
        length = calendars.parts(calendars.from_months((year - 1970) * 12 + month) - 1)[2]
        days, calendar = calendars.from_parts(year, month, np.minimum(day, length)), STANDARD
    elif calendar == STANDARD:
        days = from_calendar(year, month, day)
    else:
        days = calendars.from_parts(year, month, day, calendar)
    return days + np.round(clock).astype("timedelta64[s]"), calendar
