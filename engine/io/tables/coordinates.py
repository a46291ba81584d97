"""Coordinates as people write them: signed numbers, or degrees and minutes with a hemisphere."""

import re

import numpy as np
import pandas as pd

from engine.errors import counted, listing
from engine.io.names import split_unit
from engine.io.options import ReadOptions
from engine.io.parsing.numbers import MISSING_CODES, mask_missing_codes, parse_numbers
from engine.io.raw_table import RawTable
from engine.io.tables.roles import COORDINATE_ROLES, Roles
from engine.numerics.arrays import Floats

_PART = r"(\d+(?:[.,]\d+)?)"
_ANGLE = re.compile(
    rf"""([-+NSEW])? ?{_PART}(?:[°ºd: ] ?(?:{_PART}(?:['′’: ] ?(?:{_PART}(?:["″”]|'')?)?)?)?)?"""
    r" ?([NSEW])?"
)
_WEST_OR_SOUTH = r"(?i)(°|deg\w*)?[ _]?(w|west|s|south)"


def read_positions(
    table: RawTable, roles: Roles, options: ReadOptions, notes: list[str]
) -> dict[str, Floats]:
    """Each row's lon, lat, x and y, as far as the table has them. Missing ones are NaN."""
    positions: dict[str, Floats] = {}
    for role in COORDINATE_ROLES:
        if (name := roles.column(role)) is not None:
            read = _degrees if role in ("lon", "lat") else parse_numbers
            positions[role] = read(table.frame[name], table.decimal, options, notes)
    if "x" in positions and "y" in positions:
        # One projected coordinate may well be -999, but hardly both.
        x, y = positions["x"], positions["y"]
        if np.any(coded := (x == y) & np.isin(x, MISSING_CODES)):
            notes.append(
                f"Read x and y of {x[coded][0]:g} as missing: {counted(coded.sum(), 'row')}."
            )
            x[coded] = y[coded] = np.nan
    return positions


def _degrees(column: pd.Series, mark: str | None, options: ReadOptions, notes: list[str]) -> Floats:
    name = str(column.name)
    codes, distinct = pd.factorize(column, use_na_sentinel=False)
    angles = np.array([_angle(text) if isinstance(text, str) else np.nan for text in distinct])
    values = angles[codes]
    if np.any(rest := np.isnan(values)):
        numbers = parse_numbers(column[rest], mark, options, notes)
        values[rest] = mask_missing_codes(numbers, name, options, notes, is_coordinate=True)
    if re.fullmatch(_WEST_OR_SOUTH, split_unit(name)[1]) and not np.any(values < 0):
        notes.append(f"{listing([name])} counts west or south, so its sign was reversed.")
        return -values
    return values


def _angle(text: str) -> float:
    """Degrees that are written with marks or a hemisphere; NaN for anything else.

    >>> _angle("52°30'36″N"), _angle("4.5 W"), _angle("4.5")
    (52.51, -4.5, nan)
    """
    match = _ANGLE.fullmatch(text) if re.search("[°ºd:NSEW]", text) else None
    if match is None:
        return np.nan
    degrees, minutes, seconds = (float(part.replace(",", ".")) for part in match.groups("0")[1:4])
    if max(minutes, seconds) > 60:
        return np.nan
    sign = -1 if {match[1], match[5]} & {"-", "S", "W"} else 1
    return round(sign * (degrees + minutes / 60 + seconds / 3_600), 10)
