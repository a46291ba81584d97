"""Variables, steps and times as a reader who is no statistician would write them."""

import calendar
import re

import numpy as np
import xarray as xr

from engine.analysis.standards import pollutant_of
from engine.data.dataset import is_timeless, step_of, times_within
from engine.data.time.steps import format_times, is_numeric
from engine.numerics.arrays import Array

# Column names that agencies commonly use.
_VARIABLES = {
    r"temp(erature)?|t(avg|mean|as|2m)": "temperature",
    r"t(as)?max|max_?temp": "maximum temperature",
    r"t(as)?min|min_?temp": "minimum temperature",
    r"pr(e?ci?p)?|precip(itation)?": "precipitation",
}


def variable_in_words(data: xr.Dataset) -> str:
    """What was measured, with a common abbreviation spelled out."""
    name = str(data["value"].attrs["long_name"])
    if unit := data["value"].attrs.get("units"):  # as in rain_mm
        name = re.sub(rf"(?<=\w)[_ ]{re.escape(unit)}$", "", name)
    known = (words for pattern, words in _VARIABLES.items() if re.fullmatch(pattern, name, re.I))
    return pollutant_of(data) or next(known, name.replace("_", " "))


def capitalised(words: str) -> str:
    """For the start of a sentence. A name such as pH keeps its letters."""
    return words if words[1:2].isupper() else words[:1].upper() + words[1:]


def spaced(*phrases: str) -> str:
    """The phrases that are not empty, with spaces between them."""
    return " ".join(filter(None, phrases))


def steps_in_words(data: xr.Dataset, count: float | None = None) -> str:
    """The data's steps as a noun, after any `count` of them: "days", "1 day" or "12 days"."""
    step = step_of(data)
    noun = step.unit if step.count == 1 and step.unit != "step" else "time step"
    if count is None:
        return f"{noun}s"
    if 0 < count < 0.5:
        return f"less than 1 {noun}"
    return f"{count:,.0f} {noun}" if round(count) == 1 else f"{count:,.0f} {noun}s"


def time_in_words(data: xr.Dataset, time: Array) -> str:
    """One time, as exactly as the step calls for: "May 2019" or "15 May 2019"."""
    text, unit = str(format_times(np.atleast_1d(time), step_of(data))[0]), step_of(data).unit
    if is_numeric(np.atleast_1d(time)):
        return f"time {text}"
    year, month, day = _date(text)
    if unit == "year":
        return str(year)
    words = f"{calendar.month_name[month]} {year}"
    if unit == "month":
        return words
    return f"{day} {words} at {text[11:16]}" if text[11:] else f"{day} {words}"


def period_in_words(data: xr.Dataset, times: Array) -> str:
    """A phrase such as "in 2005", "in July 1993" or "from 3 June to 31 August 1987".

    It is empty for a survey without a date.
    """
    if is_timeless(data):
        return ""
    step = step_of(data)
    if is_numeric(times):
        first, last = format_times(times[[0, -1]], step)
        return f"at time {first}" if first == last else f"from time {first} to {last}"
    within = times_within(xr.Dataset(coords={"time": times[[0, -1]]}), data.attrs["time_stamp"])
    (y0, m0, d0), (y1, m1, d1) = (_date(str(text)) for text in format_times(within, step))
    if step.unit == "year":
        return f"in {y0}" if y0 == y1 else f"from {y0} to {y1}"
    month_ends = d1 >= (30 if step.calendar == "360_day" else calendar.monthrange(2001, m1)[1])
    first, last = calendar.month_name[m0], f"{calendar.month_name[m1]} {y1}"
    if step.unit != "month" and not (d0 == 1 and month_ends):
        if (y0, m0, d0) == (y1, m1, d1):
            return f"on {d1} {last}"
        first, last = f"{d0}" if (y0, m0) == (y1, m1) else f"{d0} {first}", f"{d1} {last}"
    elif (m0, m1) == (1, 12):
        return f"in {y0}" if y0 == y1 else f"from {y0} to {y1}"
    elif (y0, m0) == (y1, m1):
        return f"in {last}"
    return f"from {first} to {last}" if y0 == y1 else f"from {first} {y0} to {last}"


def _date(text: str) -> tuple[int, int, int]:
    year, month, day = text.partition("T")[0].rsplit("-", 2)
    return int(year), int(month), int(day)
