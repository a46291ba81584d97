"""Sites that are described above the header, as in downloads from UK-AIR and from data loggers."""

import re
from dataclasses import replace

import pandas as pd

from engine.errors import counted, listing
from engine.io.names import KNOWN_NAMES, file_stem, is_known_name, normalised_name
from engine.io.options import Role
from engine.io.raw_table import RawTable

# For each label, its entries by the column they stand in.
SiteMetadata = dict[str, dict[int, str]]
_SITE_ROLES: tuple[Role, ...] = ("site", "lon", "lat")
_STATUS = r"^([VPNS]) +(\S+)"


def with_preamble(table: RawTable) -> RawTable:
    """Give each row the site, coordinates and attributes that stand above its columns."""
    metadata, column_names = (
        _site_metadata(table),
        {normalised_name(name) for name in table.frame.columns},
    )
    if any("hour ending" in " ".join(row).lower() for row in table.preamble):
        table = replace(table, stamped_at_end=True)
    lat, lon = (
        next(
            (metadata[label] for label in metadata if normalised_name(label) in KNOWN_NAMES[role]),
            None,
        )
        for role in ("lat", "lon")
    )
    if column_names & set(KNOWN_NAMES["lat"]):
        return table
    if not lat or not lon:
        return _with_position_in_text(table)
    starts, frame, notes = sorted(lat), table.frame, list(table.notes)
    shared = frame.iloc[:, : starts[0] if starts[1:] else 0]
    ends = [*starts[1:], frame.shape[1]]
    labels = {re.sub(r" #\d+$", "", name) for name in frame.columns[starts[0] :]}
    is_wide = len(labels) == len(starts) == frame.shape[1] - starts[0] > 1
    blocks: list[pd.DataFrame] = []
    for start, end in zip(starts, ends, strict=True):
        attributes = {
            label: entries.get(start, "") if starts[1:] else next(iter(entries.values()))
            for label, entries in metadata.items()
            if normalised_name(label) not in column_names
        }
        all_names = column_names | set(map(normalised_name, attributes))
        is_unnamed = all_names.isdisjoint(KNOWN_NAMES["site"])
        if is_unnamed:
            attributes["site"] = file_stem(table.files[0]) + (
                f" {len(blocks) + 1}" if starts[1:] else ""
            )
        columns = _measurements(frame.iloc[:, max(start, 1) if starts[1:] else 0 : end], notes)
        if is_unnamed and is_wide:  # the header holds the ids
            attributes["site"], columns = frame.columns[start], {"value": frame.iloc[:, start]}
        blocks.append(pd.DataFrame({**shared, **columns, **attributes}))
    frame = pd.concat(blocks).fillna("").astype("str").sort_index(kind="stable")
    return replace(table, frame=frame, notes=tuple(notes))


def _with_position_in_text(table: RawTable) -> RawTable:
    """The table with the position that a sentence above it gives, as in "Lat 51.2 Lon -0.9"."""
    text = "\n".join(" ".join(row) for row in table.preamble)
    lat, lon = (
        re.findall(rf"(?i)\b(?:{word})\b[ .:=]*([-+]?\d+\.\d+(?: ?°)?(?: ?[NSEW]\b)?)", text)
        for word in ("lat|latitude", "lon|long|lng|longitude")
    )
    if len(lat) != 1 or len(lon) != 1:
        return table
    has_ids = any(normalised_name(name) in KNOWN_NAMES["site"] for name in table.frame.columns)
    site = {} if has_ids else {"site": file_stem(table.files[0])}
    added = {**site, "latitude": lat[0].replace(" ", ""), "longitude": lon[0].replace(" ", "")}
    return replace(table, frame=table.frame.assign(**added))


def _site_metadata(table: RawTable) -> SiteMetadata:
    metadata: SiteMetadata = {}
    for row in table.preamble:
        entries = {column: cell for column, cell in enumerate(row) if cell and column}
        label, _, rest = (part.strip("#: ") for part in row[0].partition(":"))
        is_site_role = any(normalised_name(label) in KNOWN_NAMES[role] for role in _SITE_ROLES)
        if rest and is_site_role:
            metadata[label] = {0: rest}
        elif label and entries and not rest and (is_site_role or not is_known_name(label)):
            metadata[label] = entries
    return metadata


def _measurements(block: pd.DataFrame, notes: list[str]) -> dict[str, pd.Series]:
    """The columns under their own names, with the unit from the status column after each."""
    columns: dict[str, pd.Series] = {}
    for label, column in block.items():
        name = re.sub(r"</?su[bp]>| #\d+$", "", str(label))
        status = column.str.extract(_STATUS).dropna() if normalised_name(name) == "status" else None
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
