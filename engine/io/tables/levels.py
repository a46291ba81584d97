"""Tables that hold values at several depths or heights, of which one is analysed."""

import numpy as np
import pandas as pd

from engine.errors import AmbiguityError, listing
from engine.io.options import ReadOptions
from engine.io.raw_table import RawTable, as_text

ALL_LEVELS = "all"
_MAX_CHOICES = 100


def at_one_level(table: RawTable, name: str, options: ReadOptions) -> RawTable:
    """The rows whose column `name` holds the option `level`; the question, if that is unsettled."""
    labels = as_text(table.frame[name])
    if options.level == ALL_LEVELS or (options.level is None and labels.nunique() == 1):
        return table
    numbers, wanted = _numbers(labels), (options.level or "").strip()
    is_chosen = ((labels == wanted) | (numbers == _numbers(pd.Series([wanted]))[0])).to_numpy()
    if options.level is None or not is_chosen.any():
        levels = labels.iloc[np.argsort(numbers.to_numpy(), kind="stable")].unique()
        raise AmbiguityError(
            f"{table.name} has values at {len(levels):,} levels of {listing([name])}.",
            "level",
            {
                **{label: f"{name} {label}" for label in levels[:_MAX_CHOICES] if label},
                ALL_LEVELS: "Merge all levels",
            },
        )
    return table.without(~is_chosen, f"whose {listing([name])} is not {wanted}")


def _numbers(labels: pd.Series) -> pd.Series:
    return pd.to_numeric(labels.str.replace(",", "."), errors="coerce")
