"""Reshapes tables with a column for each month, day or hour, or with rows of coordinates."""

import re
from dataclasses import replace
from itertools import pairwise, takewhile

import numpy as np
import pandas as pd

from engine.io.limits import check_cells
from engine.io.names import KNOWN_NAMES, normalised_name
from engine.io.options import Role
from engine.io.parsing.dates import MONTH_NUMBERS
from engine.io.parsing.times import is_time
from engine.io.raw_table import RawTable, as_text, distinct_names, with_line_index

_COORDINATE_PAIRS: tuple[tuple[Role, Role], ...] = (("lon", "lat"), ("x", "y"))
_HOUR = re.compile(r"(?i)(?:h|hr|hour)[ _]?(\d\d?)|(\d\d?)(?::00(?::00)?|h)")
_DAY = re.compile(r"(?i)(?:d|day|dia|tag|jour|value)?[ _]?(0?[1-9]|[12]\d|3[01])")


def unpivot(table: RawTable) -> RawTable:
    """The table with a row for each month, day or hour, if it has columns for those."""
    names = {normalised_name(name) for name in table.frame.columns}
    months = {
        n: MONTH_NUMBERS[normalised_name(n)]
        for n in table.frame.columns
        if normalised_name(n) in MONTH_NUMBERS
    }
    hours = {n: m[1] or m[2] for n in table.frame.columns if (m := _HOUR.fullmatch(n))}
    is_yearly = names & set(KNOWN_NAMES["year"]) and "date" not in names
    if len(set(months.values())) == len(months) > 2 and is_yearly:
        return _stacked(table, "month", months)
    is_dated = names & {*KNOWN_NAMES["time"], *KNOWN_NAMES["day"]}
    if len(hours) == 24 and is_dated:
        return _stacked(table, "hour", hours)
    days = {n: m[1] for n in table.frame.columns if (m := _DAY.fullmatch(n))}
    if len(days) == 31 and is_yearly and names & set(KNOWN_NAMES["month"]):
        return _without_false_days(_stacked(table, "day", days))
    return table


def split_coordinate_rows(table: RawTable) -> list[RawTable]:
    """A wide table whose first rows give each column's coordinates, as sites table and data."""
    first = as_text(table.frame.iloc[:20, 0])
    labels = list(takewhile(lambda text: not is_time(text), first))
    names = {normalised_name(label) for label in labels}
    has_coordinates = any(
        all(names & set(KNOWN_NAMES[role]) for role in pair) for pair in _COORDINATE_PAIRS
    )
    if not has_coordinates or len(labels) == len(first):
        return [table]
    site_rows = table.frame.iloc[: len(labels), 1:].apply(as_text).T.reset_index()
    site_rows.columns = pd.Index(distinct_names(["site id", *labels], range(len(labels) + 1)))
    places = RawTable(
        with_line_index(table.files[0], site_rows.astype("str"), 1), decimal=table.decimal
    )
    return [places, replace(table, frame=table.frame.iloc[len(labels) :])]


def _stacked(table: RawTable, part: str, labels: dict[str, str]) -> RawTable:
    flags = _paired_flags(table, labels)
    rest = table.frame.drop(columns=[*labels, *flags])
    if {part, "value"} & set(map(normalised_name, rest.columns)):
        return table
    check_cells(table.name, len(rest) * len(labels) * (rest.shape[1] + 3))
    added = {part: np.tile(list(labels.values()), len(rest))}
    for name, columns in (("value", labels), ("validity", flags)):
        if columns:
            added[name] = np.column_stack([as_text(table.frame[n]) for n in columns]).ravel()
    frame = rest.iloc[np.repeat(np.arange(len(rest)), len(labels))]
    return replace(table, frame=frame.assign(**{k: pd.array(v, "str") for k, v in added.items()}))


def _paired_flags(table: RawTable, labels: dict[str, str]) -> list[str]:
    """The column of flags after each column of values, as V01 follows H01; if all have one."""
    following = dict(pairwise(table.frame.columns))
    flags = [following.get(name, name) for name in labels]
    is_paired = all(
        flag not in labels and re.findall(r"\d+", flag) == re.findall(r"\d+", name) != []
        for flag, name in zip(flags, labels, strict=True)
    )
    return flags if is_paired else []


def _without_false_days(table: RawTable) -> RawTable:
    """Every month has 31 columns, whether or not it has those days."""
    if "day" not in table.frame:
        return table
    by_name = {normalised_name(name): as_text(table.frame[name]) for name in table.frame.columns}
    year, month = (
        next(by_name[name] for name in KNOWN_NAMES[role] if name in by_name).str.lower()
        for role in ("year", "month")
    )
    starts = pd.to_datetime(
        year + "-" + month.replace(MONTH_NUMBERS), format="%Y-%m", errors="coerce"
    )
    is_false = by_name["day"].astype(int) > starts.dt.days_in_month.fillna(31)
    return replace(table, frame=table.frame[~is_false.to_numpy()])
