"""Rows of a table that are no measurements: units, headings, footers and incomplete rows."""

import re
from dataclasses import replace

import pandas as pd

from engine.errors import listing
from engine.io.options import ReadOptions
from engine.io.parsing.numbers import is_missing
from engine.io.parsing.times import (
    cells_matching,
    is_time,
)
from engine.io.raw_table import RawTable, as_text
from engine.io.tables.roles import Roles


def _with_sites_filled_down(table: RawTable, site: str | None) -> RawTable:
    """Merged cells leave each site's id on the first of its rows only."""
    if site is None:
        return table
    ids = as_text(table.frame[site])
    blank = (ids == "").to_numpy()
    if blank[0] or blank.mean() < 0.5 or blank.all() or not ids[~blank].is_unique:
        return table
    note = f"Each id in {listing([site])} was applied to the rows without one below it."
    frame = table.frame.assign(**{site: ids.mask(blank).ffill().array})
    return replace(table, frame=frame, notes=(*table.notes, note))


def without_non_data_rows(
    table: RawTable, roles: Roles, options: ReadOptions
) -> tuple[RawTable, dict[str, str]]:
    """Drop a row of units, footers, and rows that lack a site or a time.

    Returns the table and, by column, the units that such a row gave.
    """
    frame, units = table.frame, {}
    key = roles.column("time") or roles.column("year")
    if key is not None:
        is_record = cells_matching(frame[key], is_time)
    elif key := roles.column("lat") or roles.column("y"):
        is_record = cells_matching(
            frame[key], lambda text: any(map(str.isdigit, text)) and " " not in text
        )
        # A sample without a position is no footer, unless it is a total.
        has_number = frame[roles.columns("value")[:20]].apply(
            lambda c: as_text(c).str.match(r"[-<]?\d")
        )
        is_total = as_text(frame.iloc[:, 0]).str.match(r"(?i)(grand )?(total|sum|mean|average)")
        if roles.columns("value"):
            is_record = (
                is_record
                | (has_number.any(axis=1) & ~is_total & (as_text(frame[key]) == "")).to_numpy()
            )
    else:
        is_record = (frame != "").sum(axis=1).to_numpy() > 1
    if not is_record[0] and is_record.any():
        cells = {name: as_text(frame[name].iloc[:1]).iloc[0] for name in roles.columns("value")}
        units = {name: cell.strip("()[]-") for name, cell in cells.items() if not is_time(cell)}
    by_file = pd.Series(is_record).groupby(frame.index.get_level_values(0).to_numpy())
    seen, total = by_file.cumsum().to_numpy(), by_file.transform("sum").to_numpy()
    is_outside = ~is_record & ((seen == 0) | (seen == total))
    if key is not None:  # a mistyped date on the last row is an error, like one anywhere else
        is_outside &= ~cells_matching(
            frame[key], lambda text: bool(re.match(r"\d+[-/.]\w+[-/.]", text))
        )
    table = table.without(is_outside, "outside the data (headings or footers)")
    if roles.has_time:
        table = _with_sites_filled_down(table, roles.column("site"))
    for name in roles.columns("time", "year", "site"):
        texts = as_text(table.frame[name])
        blank = (texts == "").to_numpy() if roles[name] == "site" else is_missing(texts, options)
        table = table.without(blank, f"without {listing([name])}")
    return table, units
