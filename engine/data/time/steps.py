"""The time step of a data set, and times counted in steps.

Times are dates (``datetime64``) or plain numbers. Months and years are calendar months and years.
"""

from dataclasses import dataclass

import numpy as np

from engine.data.time.calendars import STANDARD, from_months, from_seconds, months, parts, seconds
from engine.errors import InputError
from engine.numerics.arrays import Array, Floats, Integers

SECONDS = {"day": 86_400, "hour": 3_600, "minute": 60, "second": 1}
MONTHS = {"year": 12, "month": 1}
# The steps that irregular times can be counted in. The one nearest their median spacing is taken.
_ROUND_SECONDS = np.array([1, 10, 60, 300, 600, 900, 1_800, 3_600, 10_800, 21_600, 86_400, 604_800])
# Times still form a regular axis with gaps if the usual spacing is at most this many steps.
_MAX_STEPS_BETWEEN_VALUES = 8


@dataclass(frozen=True)
class Step:
    """A length of time, such as `Step(14, "day")`.

    Attributes
    ----------
    count : float
        The number of units.
    unit : str
        "second", "minute", "hour", "day", "month" or "year"; or "step" for times that are plain
        numbers.
    calendar : str
        "standard", "noleap" or "360_day".
    """

    count: float
    unit: str
    calendar: str = STANDARD

    def __str__(self) -> str:
        return f"{self.count:g} {self.unit}{'' if self.count == 1 else 's'}"

    @property
    def singular(self) -> str:
        """The unit of a lag, after "per": ``day`` or ``14 days``."""
        return self.unit if self.count == 1 else str(self)

    @property
    def plural(self) -> str:
        """The unit of a lag, after a number: ``days`` or ``steps of 14 days``."""
        if self.count == 1:
            return f"{self.unit}s"
        return f"steps of {self.count:g}" if self.unit == "step" else f"steps of {self}"

    @property
    def length(self) -> float:
        """The mean length, in seconds for dates."""
        month = 30.436875 * SECONDS["day"]
        return self.count * (SECONDS.get(self.unit) or MONTHS.get(self.unit, 0) * month or 1)

    def times(self, lag: float) -> str:
        """Words for a number of steps.

        >>> Step(14, "day").times(2), Step(1, "day").times(0)
        ('28 days', '0')
        """
        return str(Step(self.count * lag, self.unit)) if lag else "0"

    @property
    def per_year(self) -> float:
        """The length of a year in steps; 0 for times that are plain numbers."""
        if self.unit == "step":
            return 0.0
        if self.unit in MONTHS:
            return 12 / (self.count * MONTHS[self.unit])
        days = {"noleap": 365, "360_day": 360}.get(self.calendar, 365.2425)
        return days * SECONDS["day"] / self.length

    def since(self, origin: Array, times: Array) -> Floats:
        """How many steps each time lies after `origin`, an array of one time."""
        if is_numeric(times) != is_numeric(origin):
            kind = "numbers" if is_numeric(origin) else "dates"
            raise InputError(f"The data's times are {kind}, so these times must be {kind} too.")
        if is_numeric(times):
            return np.round((times.astype(float) - float(origin[0])) / self.count, 9)
        count, sizes = (months, MONTHS) if self.unit in MONTHS else (seconds, SECONDS)
        elapsed = count(times, self.calendar) - count(origin, self.calendar)[0]
        return np.asarray(elapsed / (self.count * sizes[self.unit]))

    def after(self, origin: Array, steps: Integers) -> Array:
        """The inverse of `since`, for whole steps."""
        if is_numeric(origin):
            return np.asarray(np.round(origin[0] + steps * self.count, 9))
        calendar, count = self.calendar, steps * int(self.count)
        if self.unit not in MONTHS:
            return from_seconds(seconds(origin, calendar) + count * SECONDS[self.unit], calendar)
        first = months(origin, calendar)
        start, end = (
            from_months(first + count * MONTHS[self.unit] + more, calendar) for more in (0, 1)
        )
        return np.minimum(
            start + (origin - from_months(first, calendar)), end - np.timedelta64(1, "D")
        )


def is_numeric(times: Array) -> bool:
    """Whether times are plain numbers rather than dates."""
    return times.dtype.kind in "iuf"


def are_whole(steps: Floats) -> bool:
    """Whether every time falls on a whole step."""
    return bool(np.all(steps == np.round(steps)))


def infer_step(times: Array, observed: Array, calendar: str = STANDARD) -> Step:
    """The step of sorted, distinct times; `observed` flags the (time, site) cells with a value.

    It is the longest step that all times fall on. Where that is far shorter than the spacing of a
    site's values, the times are irregular and the step is that spacing, rounded.

    >>> days = np.array(["2020-01-31", "2020-02-29", "2020-04-30"], dtype="datetime64[s]")
    >>> str(infer_step(days, np.ones((3, 1), bool)))
    '1 month'
    """
    if len(times) < 2:
        return Step(1, "step" if is_numeric(times) else "day", calendar)
    if is_numeric(times):
        ticks = np.round(times.astype(float) * 1e6).astype(np.int64)
        divisor, median_gap = _gap_statistics(ticks, observed)
        return Step(
            divisor / 1e6
            if median_gap <= _MAX_STEPS_BETWEEN_VALUES * divisor
            else float(f"{median_gap / 1e6:.1g}"),
            "step",
        )
    if _is_monthly(times, calendar):
        divisor = int(np.gcd.reduce(np.diff(months(times, calendar))))
        return Step(*_in_largest_unit(divisor, MONTHS), calendar)
    divisor, median_gap = _gap_statistics(seconds(times, calendar), observed)
    if median_gap > _MAX_STEPS_BETWEEN_VALUES * divisor and divisor < SECONDS["day"]:
        divisor = int(_ROUND_SECONDS[np.argmin(np.abs(np.log(_ROUND_SECONDS / median_gap)))])
    return Step(*_in_largest_unit(divisor, SECONDS), calendar)


def _gap_statistics(ticks: Integers, observed: Array) -> tuple[int, float]:
    """The greatest common divisor of the gaps, and the median gap within a site's record."""
    site, row = np.nonzero(observed[:, :: max(1, observed.shape[1] // 50)].T)
    gaps = np.diff(ticks[row])[np.diff(site) == 0]
    median_gap = np.median(gaps if len(gaps) else np.diff(ticks))
    return max(1, int(np.gcd.reduce(np.diff(ticks)))), float(median_gap)


def _is_monthly(times: Array, calendar: str) -> bool:
    """Whether each time has a month to itself, and all lie at about the same day of it."""
    month = months(times, calendar)
    if np.any(np.diff(month) == 0):
        return False
    day = (times - from_months(month, calendar)) / np.timedelta64(1, "D")
    return bool(np.ptp(day) <= (3 if day.min() >= 13 else 0))


def _in_largest_unit(length: int, units: dict[str, int]) -> tuple[int, str]:
    return next((length // size, unit) for unit, size in units.items() if length % size == 0)


def format_times(times: Array, step: Step) -> Array:
    """ISO text for each time, without a clock time if all fall at midnight."""
    if is_numeric(times):
        return np.array([f"{time:.10g}" for time in times])
    whole_days = step.unit not in ("hour", "minute", "second") and not np.any(
        seconds(times) % SECONDS["day"]
    )
    texts = np.datetime_as_string(times, unit="D" if whole_days else "s")
    if step.calendar == STANDARD:
        return texts
    days = zip(*parts(times, step.calendar), texts, strict=True)
    return np.array([f"{y:04}-{m:02}-{d:02}{text[10:]}" for y, m, d, text in days])
