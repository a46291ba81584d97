"""The time of each row, from one column or from several."""

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from engine.arrays import Array, Flags, Floats
from engine.errors import InputError, listing
from engine.io import dates
from engine.io.names import USUAL_NAMES, plain
from engine.io.options import Role
from engine.io.table import as_text, locate

TIME_ROLES: tuple[Role, ...] = ("time", "clock", "year", "month", "day", "hour", "minute")
_PLAIN_NUMBER = re.compile(r"[-+]?[0-9]+([.,][0-9]+)?")
_COUNTING_NAMES = {*USUAL_NAMES["day"], *USUAL_NAMES["hour"], "step", "timestep", "week", "t"}
_SPREADSHEET_EPOCH = np.datetime64("1899-12-30", "s")


def is_date(text: str) -> bool:
    """Whether text is a date that no one would take for a number."""
    return not _PLAIN_NUMBER.fullmatch(text) and dates.match_date(text) is not None


def is_time(text: str) -> bool:
    """Whether text is a date or a number."""
    return bool(_PLAIN_NUMBER.fullmatch(text)) or dates.match_date(text) is not None


def is_clock(text: str) -> bool:
    """Whether text is a time of day."""
    return ":" in text and dates.match_clock(text) is not None


def which(column: pd.Series, test: Callable[[str], bool]) -> Flags:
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
            times = _from_parts(year, month, day, "month" in columns)
        except dates.BadTimeError as error:
            parts = [as_text(columns[role]) for role in TIME_ROLES[2:5] if role in columns]
            raise _bad_cell(parts, error.position) from None
    extra = np.zeros(len(times))
    if "clock" in columns:
        extra += read("clock", dates.parse_clocks)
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
    if plain(name) in _COUNTING_NAMES:
        return numbers
    low, high = numbers.min(), numbers.max()
    if low >= 1500 and high <= 2300 and np.all(numbers == np.round(numbers)):
        return dates.from_calendar(numbers, *np.ones((2, len(numbers))))
    if low >= 10_000 and high < 80_000:
        notes.append(f"The numbers in {listing([name])} were read as spreadsheet dates.")
        # Spreadsheets save as few as five decimals, which is a second's error; so round to minutes.
        minutes = np.round(numbers * 1_440)
        is_close = np.all(np.abs(numbers * 1_440 - minutes) < 0.1)
        return _SPREADSHEET_EPOCH + (
            minutes * 60 if is_close else np.round(numbers * 86_400)
        ).astype(int)
    for per_second in (1, 1_000):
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
            spelled = [f"{t[:4]}-{t[4:6]}-{t[6:8] or 1} {t[8:] or 0}" for t in texts]
            return dates.parse_dates(spelled, None, [])
    return None


def _from_parts(year: Floats, month: Floats, day: Floats, has_month: bool) -> Array:
    year = year + (year < 100) * np.where(year < 50, 2000, 1900)
    if has_month:
        return dates.from_calendar(year, month, day)
    start = dates.from_calendar(year, month, month)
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


def _hours(texts: Sequence[str]) -> Floats:
    """Seconds, from whole hours or from hhmm."""
    hours = _whole_numbers(texts)
    if hours.max() < 100:
        return dates.parse_clocks([f"{hour:.0f}" for hour in hours])
    return dates.parse_clocks([f"{hour:04.0f}" for hour in hours])


def _bad_cell(columns: list[pd.Series], row: int) -> InputError:
    text = "-".join(column.iloc[row] for column in columns)
    return InputError(
        f"{listing([text])} in column {listing(column.name for column in columns)} at "
        f"{locate(columns[0].index[row])} is not a valid date or time like the rest. A date "
        "such as 2005-01-31 always reads correctly."
    )
