"""The time of each row, from one column or from several."""

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from engine.errors import InputError, listing
from engine.io.names import (
    DAY_OF_YEAR_NAMES,
    KNOWN_NAMES,
    QUARTER_NAMES,
    WEEK_NAMES,
    normalised_name,
)
from engine.io.options import Role
from engine.io.parsing import dates
from engine.io.raw_table import as_text, describe_row
from engine.numerics.arrays import Array, Flags, Floats

TIME_ROLES: tuple[Role, ...] = ("time", "clock", "year", "month", "day", "hour", "minute")
_PLAIN_NUMBER = re.compile(r"[-+]?[0-9]+([.,][0-9]+)?")
_COUNTING_NAMES = {*KNOWN_NAMES["day"], *KNOWN_NAMES["hour"], "step", "timestep", "week", "t"}
_YEAR = r"((?:1[7-9]|2[0-2])\d\d)"
_NUMERIC_DATE_FORMATS = [
    (rf"{_YEAR}\.(\d\d)", "{}-{}"),
    (rf"(\d\d?)\.{_YEAR}", "{}-{}"),
    (rf"{_YEAR}(\d{{3}})", "{}-{}"),
    (rf"(\d\d?)(\d\d){_YEAR}", "{}/{}/{}"),
    (r"(\d\d)(\d\d)(\d\d)", "{}/{}/{}"),
]
_SPREADSHEET_EPOCH = np.datetime64("1899-12-30", "s")


def is_date(text: str) -> bool:
    """Whether text is a date that no one would take for a number."""
    return not _PLAIN_NUMBER.fullmatch(text) and dates.match_date(text) is not None


def is_time(text: str) -> bool:
    """Whether text is a date or a number."""
    return bool(_PLAIN_NUMBER.fullmatch(text)) or dates.match_date(text) is not None


def is_compact_date(text: str) -> bool:
    """Whether text is a date without separators, such as 20050131 or 2005013123."""
    return bool(
        re.fullmatch(r"(1[89]|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(\d\d){0,3}", text)
    )


def is_clock(text: str) -> bool:
    """Whether text is a time of day."""
    return bool(re.search("(?i)[:hm]", text)) and dates.match_clock(text) is not None


def is_hour(text: str) -> bool:
    """Whether text is a number of hours within a day, or hhmm."""
    if not _PLAIN_NUMBER.fullmatch(text):
        return False
    number = float(text.replace(",", "."))
    return 0 <= number <= 24 or (text.isdigit() and number <= 2400 and number % 100 < 60)


def cells_matching(column: pd.Series, test: Callable[[str], bool]) -> Flags:
    """Apply a test to each cell of a column, once for each distinct text."""
    codes, distinct = pd.factorize(as_text(column))
    return np.array([test(text) for text in distinct], bool)[codes]


def row_times(columns: Mapping[Role, pd.Series], order: str | None, notes: list[str]) -> Array:
    """Dates or numbers, from the columns that hold a part of the time."""

    def read(role: Role, parse: Callable[[Sequence[str]], Array]) -> Array:
        column = as_text(columns[role])
        codes, distinct = pd.factorize(column)
        try:
            return parse(distinct.tolist())[codes]
        except dates.BadTimeError as error:
            raise _bad_cell([column], int(np.argmax(codes == error.position))) from None

    if "time" in columns:
        name = str(columns["time"].name)
        times = read("time", lambda texts: parse_times(texts, name, order, notes))
    else:
        year, month, day = (
            read(role, _whole_numbers) if role in columns else np.ones(len(columns["year"]))
            for role in TIME_ROLES[2:5]
        )
        try:
            times = _from_parts(
                year,
                month,
                day,
                {r: normalised_name(str(c.name)) for r, c in columns.items()},
                notes,
            )
        except dates.BadTimeError as error:
            parts = [as_text(columns[role]) for role in TIME_ROLES[2:5] if role in columns]
            raise _bad_cell(parts, error.position) from None
    extra = np.zeros(len(times))
    if "clock" in columns:
        extra += read("clock", _clocks)
    if "hour" in columns:
        extra += read("hour", _hours)
    if "minute" in columns:
        extra += read("minute", _whole_numbers) * 60
    if times.dtype.kind == "f":
        return times + extra / 86_400
    return times + np.round(extra).astype("timedelta64[s]")


def parse_times(texts: Sequence[str], name: str, order: str | None, notes: list[str]) -> Array:
    """Distinct texts as dates; or as numbers, where they count steps."""
    if not all(_PLAIN_NUMBER.fullmatch(text) for text in texts):
        return dates.parse_dates(texts, order, notes)
    numbers = np.array([float(text.replace(",", ".")) for text in texts])
    if (compact := _compact_dates(texts)) is not None:
        return compact
    if normalised_name(name) in _COUNTING_NAMES:
        return numbers
    low, high = numbers.min(), numbers.max()
    if not (low >= 10_000 and high < 80_000) and (date_texts := _with_separators(texts)):
        with suppress(dates.BadTimeError):
            times = dates.parse_dates(date_texts, order, notes)
            day = times[0].astype("datetime64[D]")
            notes.append(f"In {listing([name])}, {texts[0]} was read as {day}, and so on.")
            return times
    if low >= 1500 and high <= 2300:
        return _from_years(numbers, name, notes)
    if low >= 10_000 and high < 80_000:
        notes.append(f"The numbers in {listing([name])} were read as spreadsheet dates.")
        # Spreadsheets save as few as five decimals, which is a second's error; so round to minutes.
        minutes = np.round(numbers * 1_440)
        is_close = np.all(np.abs(numbers * 1_440 - minutes) < 0.1)
        return _SPREADSHEET_EPOCH + (
            minutes * 60 if is_close else np.round(numbers * 86_400)
        ).astype(int)
    for per_second in (1, 1e3, 1e6, 1e9):
        if low >= 3e8 * per_second and high < 4e9 * per_second:
            notes.append(f"The numbers in {listing([name])} were read as Unix time, in UTC.")
            return np.round(numbers / per_second).astype(np.int64).astype("datetime64[s]")
    return numbers


def _compact_dates(texts: Sequence[str]) -> Array | None:
    """Digits without separators, from 200501 to 20050131235900, if all are valid as such."""
    if {len(text) for text in texts} in ({6}, {8}, {10}, {12}, {14}) and all(
        text.isdigit() and "1700" <= text[:4] <= "2300" for text in texts
    ):
        with suppress(dates.BadTimeError):
            date_texts = [f"{t[:4]}-{t[4:6]}-{t[6:8] or 1} {t[8:] or 0}" for t in texts]
            return dates.parse_dates(date_texts, None, [])
    return None


def _with_separators(texts: Sequence[str]) -> list[str] | None:
    """Dates that look like numbers, such as 2005.01 or 31012005, written so that they do not."""
    if any(re.fullmatch(r"\d{4}\.(0[1-9]|1[12])", text) for text in texts):
        texts = [re.sub(r"\.1$", ".10", text) for text in texts]  # October, saved as a number
    for pattern, template in _NUMERIC_DATE_FORMATS:
        matches = [match for text in texts if (match := re.fullmatch(pattern, text))]
        if len(matches) == len(texts):
            return [template.format(*match.groups()) for match in matches]
    return None


def _from_years(years: Floats, name: str, notes: list[str]) -> Array:
    """Whole or decimal years. Twelfths, at the start or in the middle, are calendar months."""
    whole, ones = np.floor(years), np.ones(len(years))
    start, end = (dates.from_calendar(whole + later, ones, ones) for later in (0, 1))
    if np.all(years == whole):
        return start
    notes.append(f"The numbers in {listing([name])} were read as decimal years.")
    for months in (years * 12, years * 12 - 0.5):
        if np.all(np.abs(months - np.round(months)) < 0.07) and (
            len(set(np.round(months))) == len(years)
        ):
            return dates.from_calendar(np.round(months) // 12, np.round(months) % 12 + 1, ones)
    return np.asarray(start + (end - start) * (years - whole))


def _from_parts(
    year: Floats, month: Floats, day: Floats, names: Mapping[Role, str], notes: list[str]
) -> Array:
    year, ones = year + (year < 100) * np.where(year < 50, 2000, 1900), np.ones(len(year))
    if names.get("day") in WEEK_NAMES:
        notes.append("Weeks were read as ISO weeks, each dated by its Monday.")
        weeks, codes = np.unique(year * 100 + np.minimum(day, 99), return_inverse=True)
        try:
            texts = [f"{week // 100:.0f}-W{week % 100:.0f}" for week in weeks]
            return dates.parse_dates(texts, None, notes)[codes]
        except dates.BadTimeError as error:
            raise dates.BadTimeError(int(np.argmax(codes == error.position))) from None
    if names.get("month") in QUARTER_NAMES:
        month = month * 3 - 2
    if "month" in names and names.get("day") not in DAY_OF_YEAR_NAMES:
        return dates.from_calendar(year, month, day)
    start = dates.from_calendar(year, ones, ones)
    times = start + (day - 1).astype("timedelta64[D]")
    if np.any(wrong := times.astype("datetime64[Y]") != start.astype("datetime64[Y]")):
        raise dates.BadTimeError(int(np.argmax(wrong)))
    return times


def _whole_numbers(texts: Sequence[str]) -> Floats:
    numbers = [dates.MONTH_NUMBERS.get(text.lower(), text) for text in texts]
    for position, text in enumerate(numbers):
        if not re.fullmatch(r"[0-9]+([.,]0*)?", text):
            raise dates.BadTimeError(position)
    return np.array([float(text.replace(",", ".")) for text in numbers])


def _clocks(texts: Sequence[str]) -> Floats:
    """Seconds since midnight, at which a row without a time of day is placed."""
    return dates.parse_clocks([text or "00:00" for text in texts])


def counts_hours_from_one(columns: Mapping[Role, pd.Series]) -> bool:
    """Whether a day's hours run from 1 to 24, so that each marks the end of its period."""
    column = columns.get("hour", columns.get("clock"))
    if column is None:
        return False
    texts = as_text(column.drop_duplicates())
    is_last, is_first = (texts.str.fullmatch(p).any() for p in ("24(:?00)*", "0+(:00)*"))
    return bool(is_last and not is_first)


def _hours(texts: Sequence[str]) -> Floats:
    """Seconds, from hours, from hhmm or from fractions of a day."""
    if all(map(is_hour, texts)) and any(re.search(r"[.,]0*[1-9]", text) for text in texts):
        numbers = np.array([float(text.replace(",", ".")) for text in texts])
        return np.round(numbers * (1_440 if numbers.max() <= 1 else 60)) * 60.0
    hours = _whole_numbers(texts)
    if hours.max() < 100 and not all(text.isdigit() and len(text) == 4 for text in texts):
        return dates.parse_clocks([f"{hour:.0f}" for hour in hours])
    return dates.parse_clocks([f"{hour:04.0f}" for hour in hours])


def _bad_cell(columns: list[pd.Series], row: int) -> InputError:
    text = "-".join(column.iloc[row] for column in columns)
    return InputError(
        f"{listing([text])} in column {listing(column.name for column in columns)} at "
        f"{describe_row(columns[0].index[row])} is not a valid date or time like the rest. A date "
        "such as 2005-01-31 always reads correctly."
    )
