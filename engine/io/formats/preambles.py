"""Sites that are described above the header, as in downloads from UK-AIR and from data loggers."""

import re
from dataclasses import replace

import pandas as pd

from engine.errors import counted, listing
from engine.io.names import USUAL_NAMES, is_usual, plain, stem
from engine.io.options import Role
from engine.io.raw_table import Table

# For each label, its entries by the column they stand in.
Facts = dict[str, dict[int, str]]
_PLACE: tuple[Role, ...] = ("site", "lon", "lat")
_STATUS = r"^([VPNS]) +(\S+)"


def with_preamble(table: Table) -> Table:
    """Give each row the site, coordinates and attributes that stand above its columns."""
    facts, own = _facts(table), {plain(name) for name in table.frame.columns}
    if any("hour ending" in " ".join(row).lower() for row in table.preamble):
        table = replace(table, stamped_at_end=True)
    lat, lon = (
        next((facts[label] for label in facts if plain(label) in USUAL_NAMES[role]), None)
        for role in ("lat", "lon")
    )
    if not lat or not lon or own & set(USUAL_NAMES["lat"]):
        return table
    starts, frame, notes = sorted(lat), table.frame, list(table.notes)
    shared = frame.iloc[:, : starts[0] if starts[1:] else 0]
    ends = [*starts[1:], frame.shape[1]]
    labels = {re.sub(r" #\d+$", "", name) for name in frame.columns[starts[0] :]}
    is_wide = len(labels) == len(starts) == frame.shape[1] - starts[0] > 1
    blocks: list[pd.DataFrame] = []
    for start, end in zip(starts, ends, strict=True):
        about = {
            label: entries.get(start, "") if starts[1:] else next(iter(entries.values()))
            for label, entries in facts.items()
            if plain(label) not in own
        }
        is_unnamed = not (own | set(map(plain, about))) & set(USUAL_NAMES["site"])
        if is_unnamed:
            about["site"] = stem(table.files[0]) + (f" {len(blocks) + 1}" if starts[1:] else "")
        columns = _measurements(frame.iloc[:, max(start, 1) if starts[1:] else 0 : end], notes)
        if is_unnamed and is_wide:  # the header holds the ids
            about["site"], columns = frame.columns[start], {"value": frame.iloc[:, start]}
        blocks.append(pd.DataFrame({**shared, **columns, **about}))
    frame = pd.concat(blocks).fillna("").astype("str").sort_index(kind="stable")
    return replace(table, frame=frame, notes=tuple(notes))


def _facts(table: Table) -> Facts:
    facts: Facts = {}
    for row in table.preamble:
        entries = {at: cell for at, cell in enumerate(row) if cell and at}
        label, _, rest = (part.strip("#: ") for part in row[0].partition(":"))
        is_place = any(plain(label) in USUAL_NAMES[role] for role in _PLACE)
        if rest and is_place:
            facts[label] = {0: rest}
        elif label and entries and not rest and (is_place or not is_usual(label)):
            facts[label] = entries
    return facts


def _measurements(block: pd.DataFrame, notes: list[str]) -> dict[str, pd.Series]:
    """The columns under their own names, with the unit from the status column after each."""
    columns: dict[str, pd.Series] = {}
    for label, column in block.items():
        name = re.sub(r"</?su[bp]>| #\d+$", "", str(label))
        status = column.str.extract(_STATUS).dropna() if plain(name) == "status" else None
        if status is None or not columns:
            columns[str(label) if name in columns else name] = column
        elif len(status):
            measured = list(columns)[-1]
            columns[f"{measured} ({status[1].mode()[0]})"] = columns.pop(measured)
            if suspect := int((status[0] == "S").sum()):
                notes.append(
                    f"Kept {counted(suspect, 'value')} of {listing([measured])} marked as suspect."
                )
    return columns
