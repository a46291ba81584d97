"""Tables laid out for the eye: months or hours across the page, or coordinates below the ids."""

import re
from dataclasses import replace
from itertools import takewhile

import numpy as np
import pandas as pd

from engine.io.limits import check_cells
from engine.io.names import USUAL_NAMES, plain
from engine.io.options import Role
from engine.io.parsing.dates import MONTH_NUMBERS
from engine.io.parsing.times import is_time
from engine.io.raw_table import Table, as_text, distinct_names, numbered

_COORDINATE_PAIRS: tuple[tuple[Role, Role], ...] = (("lon", "lat"), ("x", "y"))
_HOUR = re.compile(r"(?i)(?:h|hr|hour)[ _]?(\d\d?)|(\d\d?)(?::00(?::00)?|h)")


def unfolded(table: Table) -> Table:
    """The table with a row for each month or hour, if it has columns for those."""
    names = {plain(name) for name in table.frame.columns}
    months = {n: MONTH_NUMBERS[plain(n)] for n in table.frame.columns if plain(n) in MONTH_NUMBERS}
    hours = {n: m[1] or m[2] for n in table.frame.columns if (m := _HOUR.fullmatch(n))}
    is_yearly = names & set(USUAL_NAMES["year"]) and "date" not in names
    if len(set(months.values())) == len(months) > 2 and is_yearly:
        return _stacked(table, "month", months)
    is_dated = names & {*USUAL_NAMES["time"], *USUAL_NAMES["day"]}
    if len(hours) == 24 and is_dated:
        return _stacked(table, "hour", hours)
    return table


def with_places_apart(table: Table) -> list[Table]:
    """A wide table whose first rows give each column's coordinates, as sites table and data."""
    first = as_text(table.frame.iloc[:20, 0])
    labels = list(takewhile(lambda text: not is_time(text), first))
    names = {plain(label) for label in labels}
    has_place = any(
        all(names & set(USUAL_NAMES[role]) for role in pair) for pair in _COORDINATE_PAIRS
    )
    if not has_place or len(labels) == len(first):
        return [table]
    facts = table.frame.iloc[: len(labels), 1:].apply(as_text).T.reset_index()
    facts.columns = pd.Index(distinct_names(["site id", *labels], range(len(labels) + 1)))
    places = Table(numbered(table.files[0], facts.astype("str"), 1), decimal=table.decimal)
    return [places, replace(table, frame=table.frame.iloc[len(labels) :])]


def _stacked(table: Table, part: str, labels: dict[str, str]) -> Table:
    rest = table.frame.drop(columns=list(labels))
    if {part, "value"} & set(map(plain, rest.columns)):
        return table
    check_cells(table.name, len(rest) * len(labels) * (rest.shape[1] + 2))
    values = np.column_stack([as_text(table.frame[name]) for name in labels]).ravel()
    added = {part: np.tile(list(labels.values()), len(rest)), "value": values}
    frame = rest.iloc[np.repeat(np.arange(len(rest)), len(labels))]
    return replace(table, frame=frame.assign(**{k: pd.array(v, "str") for k, v in added.items()}))
