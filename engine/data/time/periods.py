"""Periods of time, and summaries of each site's values within them."""

import re
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from engine.data.angles import circular_means, counted_from
from engine.data.time.calendars import from_months, from_seconds, months, seconds
from engine.data.time.steps import MONTHS, SECONDS, Step, is_numeric
from engine.errors import InputError, counted, listing
from engine.numerics.arrays import Array, Floats, Integers

Statistic = Literal["mean", "median", "min", "max", "sum"]
USUAL_COMPLETENESS = 0.75
_UNITS = {
    **{unit: (1, unit) for unit in (*SECONDS, *MONTHS, "step")},
    **{"week": (7, "day"), "quarter": (3, "month"), "": (1, "step")},
    **{
        "s": (1, "second"),
        "h": (1, "hour"),
        "d": (1, "day"),
        "min": (1, "minute"),
        "w": (7, "day"),
    },
    **{"hourly": (1, "hour"), "daily": (1, "day"), "weekly": (7, "day")},
    **{"monthly": (1, "month"), "yearly": (1, "year")},
}
# 5 January 1970, in seconds.
_FIRST_MONDAY = 4 * SECONDS["day"]


def parse_step(text: str) -> Step:
    """A length of time from words.

    >>> str(parse_step("2 weeks")), str(parse_step("month")), str(parse_step("7"))
    ('14 days', '1 month', '7 steps')
    """
    match = re.fullmatch(r"(?=.)([1-9]\d{0,5})? *(?:([a-z]+?)s?)?", text.strip().lower())
    if match is None or (unit := _UNITS.get(match[2] or "")) is None:
        raise InputError(f"{listing([text])} is not a step such as '1 hour', '7 days' or 'month'.")
    return Step(int(match[1] or 1) * unit[0], unit[1])


def longer_steps(step: Step) -> list[str]:
    """The usual steps that are longer than this one.

    >>> longer_steps(Step(14, "day")), longer_steps(Step(1, "step"))
    (['month', 'quarter', 'year'], ['7 steps', '30 steps', '100 steps'])
    """
    usual = (
        ["7 steps", "30 steps", "100 steps"]
        if step.unit == "step"
        else ["hour", "day", "week", "month", "quarter", "year"]
    )
    return [text for text in usual if parse_step(text).length > step.length]


def period_starts(times: Array, step: Step) -> Array:
    """The start of the period that holds each time.

    Periods follow the clock and the calendar, and weeks start on Monday. Plain numbers are grouped
    from 1, so that the first seven days are 1 to 7.
    """
    if is_numeric(times) != (step.unit == "step"):
        kind = (
            "plain numbers, so the step must be one too"
            if is_numeric(times)
            else "dates, so the step needs a unit, as in '7 days'"
        )
        raise InputError(f"The times are {kind}.")
    if is_numeric(times):
        return np.asarray(np.floor((times - 1) / step.count + 1e-9) * step.count + 1)
    if step.unit in MONTHS:
        length = int(step.count * MONTHS[step.unit])
        return from_months(months(times, step.calendar) // length * length, step.calendar)
    length = int(step.count * SECONDS[step.unit])
    origin = _FIRST_MONDAY if length % (7 * SECONDS["day"]) == 0 else 0
    count = seconds(times, step.calendar) - origin
    return from_seconds(count // length * length + origin, step.calendar)


def period_ends(starts: Array, step: Step) -> Array:
    """The time one step after each start."""
    if is_numeric(starts):
        return starts + step.count
    if step.unit in MONTHS:
        later = months(starts, step.calendar) + int(step.count * MONTHS[step.unit])
        return from_months(later, step.calendar)
    later = seconds(starts, step.calendar) + int(step.count * SECONDS[step.unit])
    return from_seconds(later, step.calendar)


def period_index(times: Array, axis: Array, step: Step) -> Integers:
    """For each of `times`, the index of the period of `axis` that holds it, or -1.

    `axis` is sorted, and each of its times stands for one `step` from the start of its day, month
    or year.
    """
    starts = axis if is_numeric(axis) else period_starts(axis, replace(step, count=1))
    index = np.searchsorted(starts, times, side="right") - 1
    return np.where((index >= 0) & (times < period_ends(starts, step)[index]), index, -1)


class Periods(NamedTuple):
    """The site, start and statistic of each period kept; how many values they `used`; and a
    sentence on what was done.
    """

    site: Integers
    starts: Array
    values: Floats
    used: int
    note: str


def summarise_periods(
    site: Integers,
    times: Array,
    values: Floats,
    step: Step,
    statistic: Statistic = "mean",
    completeness: float = USUAL_COMPLETENESS,
    stamped_at_end: bool = False,
    lowest_degree: float | None = None,
) -> Periods:
    """Summarise each site's values by period.

    A period is kept if it holds at least the share `completeness` of the values that the site's own
    median spacing would put there. No site may have a time twice. Values with a `lowest_degree`
    are directions, whose mean is that of their unit vectors.
    """
    order = np.lexsort((times, site))
    site, times, values = site[order], times[order], values[order]
    starts = period_starts(times - np.timedelta64(1, "s") if stamped_at_end else times, step)
    first = np.flatnonzero(np.r_[True, (site[1:] != site[:-1]) | (starts[1:] != starts[:-1])])
    count = np.diff(first, append=len(site))
    result = pd.Series(values).groupby(np.repeat(first, count)).agg(statistic).to_numpy()
    if lowest_degree is not None and statistic == "mean":
        result = counted_from(circular_means(values, np.repeat(first, count)), lowest_degree)
    numbers = _as_numbers(times, step)
    same_site = site[1:] == site[:-1]
    spacing = pd.Series(np.diff(numbers)[same_site]).groupby(site[1:][same_site]).median()
    usual_spacing = spacing.reindex(site[first]).fillna(spacing.median()).fillna(np.inf).to_numpy()
    length = _as_numbers(period_ends(starts[first], step), step) - _as_numbers(starts[first], step)
    kept = count >= completeness * np.round(length / usual_spacing) - 1e-9
    note = f"Took the {statistic} of {counted(count[kept].sum(), 'value')} over periods of {step}."
    if not kept.all():
        note += (
            f" Left out {counted(count[~kept].sum(), 'value')} in "
            f"{counted(np.sum(~kept), 'period')} less than {completeness:.0%} complete."
        )
    if not kept.any():
        raise InputError(
            f"No period of {step} is {completeness:.0%} complete. Lower the completeness, or use "
            "a shorter step."
        )
    return Periods(
        site[first][kept], starts[first][kept], result[kept], int(count[kept].sum()), note
    )


def _as_numbers(times: Array, step: Step) -> Array:
    return times if is_numeric(times) else seconds(times, step.calendar)
