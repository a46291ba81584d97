"""The times to predict at, on the data's own steps."""

import re

import numpy as np
import pandas as pd
import xarray as xr

from engine.data.dataset import is_survey, is_timeless, step_of
from engine.data.time.calendars import DAY, STANDARD, from_parts, parts
from engine.data.time.steps import are_whole, format_times, is_numeric
from engine.errors import InputError, listing
from engine.numerics.arrays import Array

MAX_TIMES = 200_000
_DATE = re.compile(r"(\d{4})(?:-(\d\d?)(?:-(\d\d?)(?:[T ](\d\d?):(\d\d)(?::(\d\d))?Z?)?)?)?")


def times_between(data: xr.Dataset, start: str | None = None, end: str | None = None) -> Array:
    """Every step of the data from `start` to `end`, which may lie beyond them.

    A year, month or day stands for the whole of it. With neither end, the data's own times.
    """
    data_times, step = data["time"].values, step_of(data)
    if not start and not end:
        return np.asarray(data_times)
    if is_timeless(data):
        raise InputError("The data are a survey without time, so there is no start or end to set.")
    first = _parse_bound(data, start, False) if start else data_times[:1]
    last = _parse_bound(data, end, True) if end else data_times[-1:]
    if is_survey(data):
        if not first[0] <= data_times[0] <= last[0]:
            raise InputError(
                f"The data are a single survey, of {format_times(data_times, step)[0]}, so they "
                "say nothing about other times. Leave out the start and the end."
            )
        return np.asarray(data_times)
    if last[0] < first[0]:
        texts = format_times(np.append(first, last), step)
        since = f"{start}" if start else f"the data's first time, {texts[0]}"
        until = f"{end}" if end else f"the data's last time, {texts[1]}"
        raise InputError(f"The start ({since}) lies after the end ({until}).")
    low, high = step.since(data_times[:1], np.append(first, last))
    if high - low > MAX_TIMES:
        raise InputError(
            f"That period has {high - low:,.0f} steps of {step}; the limit is {MAX_TIMES:,}."
        )
    times = step.after(data_times[:1], np.arange(int(np.floor(low)) - 1, int(np.ceil(high)) + 2))
    times = times[(times >= first[0]) & (times <= last[0])]
    return times if len(times) else first


def every_step(data: xr.Dataset) -> Array:
    """The data's times, with those between them at which nothing was measured."""
    data_times, step = data["time"].values, step_of(data)
    steps = step.since(data_times[:1], data_times)
    if not are_whole(steps) or steps[-1] > MAX_TIMES:
        return np.asarray(data_times)
    times = step.after(data_times[:1], np.arange(int(steps[-1]) + 1))
    times[steps.astype(int)] = data_times
    return times


def _parse_bound(data: xr.Dataset, text: str, is_end: bool) -> Array:
    """The first instant of the period that `text` names, or with `is_end` its last second."""
    if is_numeric(data["time"].values):
        number = pd.to_numeric(text, errors="coerce")
        if not abs(number) < 1e15:
            raise InputError(f"The data's times are numbers, which {listing([text])} is not.")
        return np.array([number], float)
    calendar = data.attrs["calendar"]
    not_a_date = InputError(
        f"{listing([text])} is not a date such as 2005-01-31 or 2005-01-31 14:00"
        + (f" in the {calendar} calendar" if calendar != STANDARD else "")
        + "."
    )
    if (match := _DATE.fullmatch(text.strip())) is None:
        raise not_a_date
    year, month, day = (int(part or 1) for part in match.groups()[:3])
    hour, minute, second = (int(part or 0) for part in match.groups()[3:])
    if not (1 <= month <= 12 and 1 <= day <= 31 and hour < 24 and max(minute, second) < 60):
        raise not_a_date
    date = _date(year, month, day, calendar)
    if [part[0] for part in parts(date, calendar)] != [year, month, day]:
        raise not_a_date
    if match[4] or not is_end:
        return np.asarray(date + (hour * 3_600 + minute * 60 + second))
    if match[3]:
        return np.asarray(date + (DAY - 1))
    next_month = year * 12 + (month if match[2] else 12)
    return np.asarray(_date(next_month // 12, next_month % 12 + 1, 1, calendar) - 1)


def _date(year: int, month: int, day: int, calendar: str) -> Array:
    return from_parts(np.array([year]), np.array([month]), np.array([day]), calendar)
