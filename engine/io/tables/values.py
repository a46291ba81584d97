"""The numbers in a column of measurements, under the column's conventions and quality flags."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from engine.errors import counted, listing
from engine.io.conventions import ColumnRule, QualityFlag
from engine.io.options import ReadOptions
from engine.io.parsing.numbers import mask_missing_codes, parse_numbers
from engine.io.raw_table import RawTable, as_text
from engine.io.tables.flags import without_invalid
from engine.numerics.arrays import Flags, Floats


def read_values(
    table: RawTable,
    name: str,
    rows: Flags,
    flags: Sequence[QualityFlag],
    options: ReadOptions,
    notes: list[str],
    parameter: str | None = None,
) -> Floats:
    """Some `rows` of a column as numbers, with NaN for those that are missing or invalid.

    `parameter` is what those rows hold, if the column holds several things.
    """
    column, rule = table.frame[name][rows], table.rules.get(name, ColumnRule())
    flagged = [(f, as_text(table.frame[f.column][rows])) for f in flags if f.value in (None, name)]
    for flag, entries in flagged:
        if flag.below_limit and (is_below := entries.str.fullmatch(flag.below_limit)).any():
            column = _marked_below_limit(as_text(column), is_below.to_numpy())
    own = options.replace(missing=(*options.missing, *rule.missing)) if rule.missing else options
    label = f"{name}: {parameter}" if parameter else name
    values = parse_numbers(column.rename(label), table.decimal, own, notes)
    values = without_invalid(values, label, flagged, options, notes, is_known=bool(table.agency))
    values = mask_missing_codes(values, label, own, notes)
    if rule.trace is not None and (count := int(np.sum(values == rule.trace))):
        notes.append(
            f"In {listing([name])}, {rule.trace:g} stands for a trace, and was read as 0: "
            f"{counted(count, 'value')}."
        )
        values = np.where(values == rule.trace, 0.0, values)
    return values if rule.scale == 1 else np.round(values * rule.scale, 10)


def read_numbers(
    column: pd.Series, table: RawTable, options: ReadOptions, notes: list[str]
) -> Floats:
    """A column as numbers, with NaN for the words and codes that mean no value."""
    values = parse_numbers(column, table.decimal, options, notes)
    return mask_missing_codes(values, str(column.name), options, notes)


def _marked_below_limit(texts: pd.Series, is_below: Flags) -> pd.Series:
    marked = ("<" + texts.str.lstrip("<")).mask(texts == "", "ND")
    return texts.mask(is_below & ~texts.str.match("[A-Za-z]").to_numpy(), marked.array)
