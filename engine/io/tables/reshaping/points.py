"""Positions that a table gives in one column, as WKT points or as pairs of degrees."""

import re
from dataclasses import replace

import pandas as pd

from engine.errors import listing
from engine.io.names import KNOWN_NAMES, coordinate_pair, normalised_name
from engine.io.raw_table import RawTable

_NUMBER = r"([-+]?\d+(?:\.\d*)?(?:[eE][-+]?\d+)?)"
_WKT = rf"(?i)^(?:SRID=\d+;)?(?:MULTI)?POINT ?Z?M? ?\(\(? ?{_NUMBER} +{_NUMBER}[^,]*\)$"
# R's sf package writes a point as c(x, y).
_R_POINT = rf"^c\({_NUMBER}, {_NUMBER}\)$"
_PAIR = r"^[(\[]?([-+]?\d+\.\d+)[,;] ?([-+]?\d+\.\d+)[)\]]?$"
_PAIR_NAMES = r"lat|lon|lng|geo|coord|location|position|point"


def with_point_columns(table: RawTable) -> RawTable:
    """The table with two columns of coordinates in place of one of points, if it has no others."""
    frame, names = table.frame, set(map(normalised_name, table.frame.columns))
    if names & {*KNOWN_NAMES["lat"], *KNOWN_NAMES["y"]} or coordinate_pair(list(frame.columns)):
        return table
    for name in (
        name
        for name in [*frame.columns[:20], *frame.columns[20:][-5:]]
        if frame[name].dtype.kind != "f"
    ):
        sample = frame[name].head(100)
        for pattern in (_WKT, _R_POINT, _PAIR):
            is_meant = pattern != _PAIR or re.search(_PAIR_NAMES, normalised_name(name))
            if is_meant and sample.str.match(pattern).sum() > (sample != "").sum() / 2:
                return _split(table, name, frame[name].str.extract(pattern), pattern == _PAIR)
    return table


def _split(table: RawTable, name: str, parts: pd.DataFrame, is_pair: bool) -> RawTable:
    first, second, notes = parts[0].astype(float), parts[1].astype(float), table.notes
    if (
        is_pair
        and not re.search("(lon|lng).*lat", normalised_name(name))
        and first.abs().max() <= 90
    ):
        first, second = second, first
        notes = (*notes, f"{listing([name])} was read as latitude, then longitude.")
    is_degrees = first.abs().max() <= 360 and second.abs().max() <= 90
    columns = dict(zip(("lon", "lat") if is_degrees else ("x", "y"), (first, second), strict=True))
    frame = table.frame.drop(columns=name).assign(**{k: v.to_numpy() for k, v in columns.items()})
    return replace(table, frame=frame, notes=notes)
