"""Climate models' calendars, held in ordinary dates.

Each day of such a calendar is stored as one real date, and lags are counted in the calendar's own
days. ``noleap`` never uses 29 February. In ``360_day``, February's 30 days are stored as 31 January
to 1 March, and March's as 2 to 31 March.
"""

import numpy as np

from engine.numerics.arrays import Array, Integers

STANDARD = "standard"
DAY = 86_400


def _month_day_codes(lengths: list[int]) -> Integers:
    """Each day of a year as 100 × month + day."""
    return np.concatenate([100 * m + np.arange(1, n + 1) for m, n in enumerate(lengths, start=1)])


# The days of each calendar's year, and the real dates that they are stored as.
_CALENDAR_DAYS = {
    "noleap": _month_day_codes([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31]),
    "360_day": _month_day_codes([30] * 12),
}
_STORED_DAYS = {
    "noleap": _CALENDAR_DAYS["noleap"],
    "360_day": _month_day_codes([31, 28, 31, *[30] * 9]),
}
CALENDARS = (STANDARD, *_CALENDAR_DAYS)


def seconds(times: Array, calendar: str = STANDARD) -> Integers:
    """Seconds since 1970, counted in the calendar's own days."""
    real = times.astype("datetime64[s]").astype(np.int64)
    if calendar == STANDARD:
        return real
    year, month, day = parts(times)
    day_of_year = np.searchsorted(_STORED_DAYS[calendar], 100 * month + day)
    return np.asarray(
        ((year - 1970) * len(_CALENDAR_DAYS[calendar]) + day_of_year) * DAY + real % DAY
    )


def from_seconds(count: Integers, calendar: str = STANDARD) -> Array:
    """The inverse of `seconds`."""
    if calendar == STANDARD:
        return count.astype("datetime64[s]")
    year, day_of_year = np.divmod(count // DAY, len(_CALENDAR_DAYS[calendar]))
    month, day = np.divmod(_STORED_DAYS[calendar][day_of_year], 100)
    return np.asarray(from_parts(year + 1970, month, day) + count % DAY)


def parts(times: Array, calendar: str = STANDARD) -> tuple[Integers, Integers, Integers]:
    """The year, month and day."""
    if calendar == STANDARD:
        first = times.astype("datetime64[M]")
        year, month = np.divmod(first.astype(np.int64), 12)
        return year + 1970, month + 1, (times.astype("datetime64[D]") - first).astype(np.int64) + 1
    year, day_of_year = np.divmod(seconds(times, calendar) // DAY, len(_CALENDAR_DAYS[calendar]))
    month, day = np.divmod(_CALENDAR_DAYS[calendar][day_of_year], 100)
    return year + 1970, month, day


def from_parts(year: Integers, month: Integers, day: Integers, calendar: str = STANDARD) -> Array:
    """The inverse of `parts`.

    >>> day = from_parts(*np.array([[2001], [2], [30]]), "360_day")
    >>> str(day[0]), [int(part[0]) for part in parts(day, "360_day")]
    ('2001-03-01T00:00:00', [2001, 2, 30])
    """
    if calendar == STANDARD:
        first = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
        return np.asarray((first.astype("datetime64[D]") + (day - 1)).astype("datetime64[s]"))
    day_of_year = np.searchsorted(_CALENDAR_DAYS[calendar], 100 * month + day)
    return from_seconds(
        ((year - 1970) * len(_CALENDAR_DAYS[calendar]) + day_of_year) * DAY, calendar
    )


def months(times: Array, calendar: str = STANDARD) -> Integers:
    """Calendar months since January 1970."""
    year, month, _ = parts(times, calendar)
    return (year - 1970) * 12 + month - 1


def from_months(count: Integers, calendar: str = STANDARD) -> Array:
    """The first moment of each month since January 1970."""
    return from_parts(count // 12 + 1970, count % 12 + 1, np.ones_like(count), calendar)
