"""Values below a detection limit, such as "<0.5" or "ND", which are replaced by a number.

Leaving them out would keep only the high values, and so bias every mean upwards.
"""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from engine.errors import counted, listing
from engine.numerics.arrays import Flags, Floats

_WORDS = (
    r"(?i)<? ?(n\.?d\.?|bdl|bld|bql|blq|n\.n\.|not detected|non-?detects?|tr|trace)|T"
    r"|(<|below) ?(lod|loq|dl|mdl|rl|ld|lq|bg|nwg|detection( limit)?)"
)
# For each rule, the share of the limit that stands in for a non-detect, and its words.
RULES = {
    "half": (0.5, "half the detection limit"),
    "sqrt2": (0.5**0.5, "the detection limit over √2"),
    "limit": (1.0, "the detection limit"),
    "zero": (0.0, "zero"),
}


@dataclass(frozen=True)
class Qualifiers:
    """What some cells say besides a number.

    `numbers` are the cells without it. A cell `is_word` if it names no limit, as "ND" does.
    `is_marked` flags a trailing * or #, by which records mark estimates.
    """

    numbers: pd.Series
    is_below: Flags
    is_above: Flags
    is_word: Flags
    is_marked: Flags

    @classmethod
    def of(cls, texts: pd.Series) -> "Qualifiers":
        """Take "<", ">" and marks off the cells."""
        if texts.str.fullmatch(r"[-+\d.,]*").all():
            return cls(texts, *np.zeros((4, len(texts)), bool))
        patterns = (r"(ND ?)?(<=?|≤) ?[\d.,].*", r"(>=?|≥) ?[\d.,].*", _WORDS, r".*\d[*#]")
        numbers = texts.str.replace(r"^(?:(?:ND ?)?<=?|>=?|[≤≥]) ?([\d.,])", r"\1", regex=True)
        return cls(
            numbers.str.replace(r"(\d)[*#]$", r"\1", regex=True),
            *(texts.str.fullmatch(pattern).to_numpy(bool) for pattern in patterns),
        )


def is_non_detect_word(text: str) -> bool:
    """Whether a cell says that nothing was detected, without naming a limit."""
    return bool(re.fullmatch(_WORDS, text))


def substituted(
    values: Floats, is_below: Flags, is_word: Flags, name: str, rule: str, notes: list[str]
) -> Floats:
    """`values`, which hold the limits where they are below one, with the non-detects replaced."""
    if not (count := int(np.sum(is_below | is_word))):
        return values
    (share, words), limits = RULES[rule], values[is_below]
    values, unstated = np.where(is_below, share * values, values), ""
    if is_word.any():
        if limits.size:
            limit, source = pd.Series(limits).mode().min(), "the one stated most often"
        else:
            positive = values[values > 0]
            limit, source = positive.min() if positive.size else 0, "the lowest value measured"
        values[is_word] = share * limit
        unstated = f" Where a cell states no limit, {source}, {limit:g}, was taken."
    fraction = count / np.isfinite(values).sum()
    notes.append(
        f"In {listing([name])}, {counted(count, 'value')} ({fraction:.0%}) "
        f"below the detection limit {'was' if count == 1 else 'were'} set to {words}.{unstated} "
        "Leaving them out would bias the mean upwards; for another rule, set --non-detects."
    )
    return values
