"""Dates and clock times as people write them. One rule, found from a whole column, reads it."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, timedelta

import numpy as np
import pandas as pd

from engine.errors import AmbiguityError, InputError, listing
from engine.numerics.arrays import Array, Flags, Floats

_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
MONTH_NUMBERS = {
    **{name: str(number) for number, name in enumerate(_MONTH_NAMES.split(), start=1)},
    **{name[:3]: str(number) for number, name in enumerate(_MONTH_NAMES.split(), start=1)},
    "sept": "9",
}
_NAME = "(?P<month>" + "|".join(MONTH_NUMBERS) + r")\.?"
_YEAR, _SHORT_YEAR = r"(?P<year>\d{4})", r"(?P<year>\d{4}|\d{2})"
_DAY = r"(?P<day>\d{1,2})(?:st|nd|rd|th)?"
_DATES = [
    rf"{_YEAR}[-/._ ](?P<month>\d{{1,2}})(?:[-/._ ]{_DAY})?",
    rf"{_YEAR}(?P<month>\d\d)(?P<day>\d\d)",
    rf"(?P<first>\d{{1,2}})(?P<mark>[-/.]) ?(?P<second>\d{{1,2}})[-/.] ?{_SHORT_YEAR}\.?",
    rf"(?P<month>\d{{1,2}})[-/]{_YEAR}",
    rf"{_YEAR}[- ]?m(?P<month>\d{{1,2}})",
    rf"{_YEAR}年(?P<month>\d{{1,2}})月(?:{_DAY}日)?",
    rf"{_DAY}[-/. ]*{_NAME}[-/, ]*{_SHORT_YEAR}",
    rf"{_NAME}[-/ ]*{_DAY}[-/, ]+{_SHORT_YEAR}",
    rf"{_NAME}[-/, ]*{_SHORT_YEAR}",
    rf"{_YEAR}[-/ ]*{_NAME}(?:[-/ ]*{_DAY})?",
]
_ZONE_HOURS = {
    **{"wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "mez": 1, "mesz": 2, "eet": 2},
    **{"eest": 3, "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8},
    **{"pdt": -7, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13},
}
CLOCK = (
    r"(?P<hour>\d{1,2})(?:[:h]?(?P<minute>\d\d)(?::?(?P<seconds>\d\d(?:[.,]\d+)?))?)?h? ?"
    r"(?P<half>[ap]\.?m\.?)? ?(?P<zone>z|utc|gmt|(?:utc|gmt)? ?[-+] ?\d\d?(?::?\d\d)?|"
    rf"{'|'.join(_ZONE_HOURS)})?(?: utc)?"
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
_PATTERNS = [re.compile(rf"{_WEEKDAY}{day}(?:(?:t|,? +|[_:]){CLOCK})?") for day in _DATES]
_CLOCK = re.compile(CLOCK)
_FIELDS = sorted({name for pattern in _PATTERNS for name in pattern.groupindex})
Fields = dict[str, str | None]


class BadTimeError(InputError):
    """The text at `position` is not a time. The caller knows where in the file that is."""

    def __init__(self, position: int) -> None:
        super().__init__("This is not a date or time.")
        self.position = position


def match_date(text: str) -> Fields | None:
    """The fields of a date, with or without a clock time."""
    text = _period_as_day(text.lower().lstrip("'"))
    return next((m.groupdict() for pattern in _PATTERNS if (m := pattern.fullmatch(text))), None)


def _period_as_day(text: str) -> str:
    """The first day of a quarter, an ISO week or a day of the year; other text as it is."""
    if match := re.fullmatch(r"(\d{4})[- ]?q([1-4])", text):
        return f"{match[1]}-{int(match[2]) * 3 - 2}"
    if match := re.fullmatch(r"(\d{4})(-?w(?=\d\d?$)|-(?=\d{3}$))(\d+)", text):
        year, count = int(match[1]), int(match[3])
        with suppress(ValueError, OverflowError):
            if "w" in match[2]:
                return date.fromisocalendar(year, count, 1).isoformat()
            if (day := date(year, 1, 1) + timedelta(count - 1)).year == year:
                return day.isoformat()
    return text


def match_clock(text: str) -> Fields | None:
    """The fields of a time of day."""
    return match.groupdict() if (match := _CLOCK.fullmatch(text.lower())) else None


def parse_dates(texts: Sequence[str], order: str | None, notes: list[str]) -> Array:
    """Dates to the second. Zone offsets are applied, unless all have one local time of day."""
    fields = _field_table([match_date(text) for text in texts])
    year, month, day = _calendar_fields(fields, texts, order, notes)
    dates = from_calendar(year, month, day)
    clock, offset = _clock_seconds(fields), _zone_seconds(fields)
    if np.ptp(offset) and not np.ptp(clock) and clock[0] % 86_400:
        notes.append("All times have the same local time of day, so zone offsets were ignored.")
    elif np.any(offset) and np.any(clock % 86_400):
        notes.append("Times with a zone offset were converted to UTC.")
        clock = clock - offset
    return dates + np.round(clock).astype("timedelta64[s]")


def parse_clocks(texts: Sequence[str]) -> Floats:
    """Seconds since midnight, less any zone offset. 24:00 is the end of the day."""
    fields = _field_table([match_clock(text) for text in texts])
    return _clock_seconds(fields) - _zone_seconds(fields)


def from_calendar(year: Floats, month: Floats, day: Floats) -> Array:
    """Dates from their parts; a day that its month lacks is an error."""
    parts = np.array([year, month, day])
    _refuse_flagged(
        ~np.all((parts >= 1) & (parts == np.round(parts)), axis=0) | (month > 12) | (year > 9999)
    )
    first = ((year - 1970) * 12 + month - 1).astype(np.int64).astype("datetime64[M]")
    dates = first.astype("datetime64[D]") + (day - 1).astype(np.int64)
    _refuse_flagged(dates.astype("datetime64[M]") != first)
    return np.asarray(dates.astype("datetime64[s]"))


def _field_table(matches: list[Fields | None]) -> pd.DataFrame:
    _refuse_flagged(np.array([match is None for match in matches]))
    return pd.DataFrame(matches, columns=_FIELDS, dtype=object)


def _number(column: pd.Series, default: float = np.nan) -> Floats:
    return np.array([float(t.replace(",", ".")) if isinstance(t, str) else default for t in column])


def _calendar_fields(
    fields: pd.DataFrame, texts: Sequence[str], order: str | None, notes: list[str]
) -> tuple[Floats, Floats, Floats]:
    year, day = _number(fields["year"]), _number(fields["day"], 1)
    month = _number(fields["month"].map(lambda name: MONTH_NUMBERS.get(name, name)))
    short = fields["year"].map(len).to_numpy() == 2
    first, second = _number(fields["first"]), _number(fields["second"])
    if np.any(unordered := ~np.isnan(first)):
        if order is None and short.all() and unordered.all() and (fields["mark"] != ".").all():
            _ask_if_year_first(first, second, year, texts)
        order = order or _date_order(first, second, fields["mark"].dropna(), texts)
        in_order = {
            "day-first": (year, second, first),
            "month-first": (year, first, second),
            "year-first": (first, second, year),
        }[order]
        year, month, day = np.where(unordered, in_order, (year, month, day))
    if short.any():
        notes.append("Years with two digits were read as 1950 to 2049.")
        year = year + short * np.where(year < 50, 2000, 1900)
    return year, month, day


def _ask_if_year_first(first: Floats, second: Floats, last: Floats, texts: Sequence[str]) -> None:
    """In 20-03-05, the last part may be the day if it changes more than the first does."""
    is_month_end = 28 <= first.min() <= first.max() <= 31
    could_be_days = second.max() <= 12 and 1 <= last.min() <= last.max() <= 31
    if could_be_days and not is_month_end and len(set(last)) > len(set(first)):
        raise AmbiguityError(
            f"Dates such as {min(texts)} may start with the year or end with it.",
            "date_order",
            {
                "year-first": "Year, month, day",
                "day-first": "Day, month, year",
                **({"month-first": "Month, day, year"} if first.max() <= 12 else {}),
            },
        )


def _date_order(first: Floats, second: Floats, marks: pd.Series, texts: Sequence[str]) -> str:
    day_first, month_first = np.sum(first > 12), np.sum(second > 12)
    if day_first and month_first:
        examples = [texts[int(np.argmax(part > 12))] for part in (first, second)]
        raise InputError(f"The dates mix day-first and month-first: {listing(examples)}.")
    if month_first:
        return "month-first"
    differs = np.abs(first - second) > 0
    if day_first or not differs.any() or (marks == ".").all():
        return "day-first"
    example = min(np.flatnonzero(differs).tolist(), key=lambda position: texts[position])
    a, b, names = int(first[example]), int(second[example]), _MONTH_NAMES.title().split()
    raise AmbiguityError(
        f"Dates such as {texts[example]} may be day-first or month-first, and none settles it.",
        "date_order",
        {"day-first": f"It is {a} {names[b - 1]}", "month-first": f"It is {b} {names[a - 1]}"},
    )


def _clock_seconds(fields: pd.DataFrame) -> Floats:
    hour, minute, seconds = (_number(fields[name], 0) for name in ("hour", "minute", "seconds"))
    half = np.array([text[0] if isinstance(text, str) else "" for text in fields["half"]])
    _refuse_flagged((minute > 59) | (seconds >= 61) | ((half != "") & (hour > 12)))
    hour = np.where(half == "", hour, hour % 12 + 12 * (half == "p"))
    total = hour * 3_600 + minute * 60 + seconds
    _refuse_flagged(total > 86_400)
    return total


def _zone_seconds(fields: pd.DataFrame) -> Floats:
    """A lone abbreviation is not applied, since one such as CST stands for several zones."""
    is_mixed = fields["zone"].nunique() > 1

    def offset(zone: object) -> int:
        if zone in _ZONE_HOURS:
            return _ZONE_HOURS[str(zone)] * 3_600 if is_mixed else 0
        match = re.search(r"([-+]) ?(\d\d?):?(\d\d)?$", zone) if isinstance(zone, str) else None
        return int(match[1] + "60") * (int(match[2]) * 60 + int(match[3] or 0)) if match else 0

    offsets = np.array([offset(zone) for zone in fields["zone"]], float)
    # In 01:00-02:00, 02:00-03:00 and so on, what looks like an offset is the period's end.
    lengths = (-offsets - _clock_seconds(fields)) % 86_400
    are_offsets = len(set(offsets)) < 3 or np.ptp(lengths) > 0
    return offsets if are_offsets else np.zeros_like(offsets)


def _refuse_flagged(wrong: Flags) -> None:
    if wrong.any():
        raise BadTimeError(int(np.argmax(wrong)))
