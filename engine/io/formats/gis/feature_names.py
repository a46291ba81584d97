"""A distinct name for each feature of a layer, from its attributes."""

import re
from collections.abc import Sequence

import pandas as pd

from engine.errors import InputError, counted, listing

# Such as name, NAME_2, NUTS_NAME, LAD23NM and nom; and id, GEOID, NUTS_ID, LAD23CD and fips.
_NAME = re.compile(r"name|^(gen|nom|nombre|nome|naam|navn|namn|nazwa|label|title)$|\dnm$")
_KIND = re.compile(r"^(district|county|region|state|province|municipality|ward|area|zone)$")
_ID = re.compile(r"id$|code|fips|\dcd$|^(ags|iso.*)$")


def feature_names(
    attributes: pd.DataFrame, rows: Sequence[int], column: str | None = None
) -> tuple[list[str], list[str]]:
    """The names, and notes on them. `rows` are the features' positions in their file.

    Without a `column`, it is the column of names that tells most features apart, or else that of
    ids. A name that repeats gets the feature's id or number, and a missing one is made from that.
    """
    texts = {str(name): [_text(value) for value in attributes[name]] for name in attributes}
    if column is not None and column not in texts:
        known = f"They have {listing(texts, 12)}." if texts else "They have none."
        raise InputError(f"The areas have no attribute {listing([column])}. {known}")

    def distinct(name: str) -> int:
        return len(set(texts[name]) - {""})

    def best(pattern: re.Pattern[str], only_words: bool = False) -> str | None:
        names = [name for name in texts if pattern.search(name.lower()) and distinct(name)]
        if only_words:
            names = [n for n in names if not pd.api.types.is_numeric_dtype(attributes[n])]
        return max(names, key=lambda name: (distinct(name), name.lower() == "name"), default=None)

    id_column = best(_ID)
    column = column or best(_NAME) or best(_KIND, True) or id_column or best(re.compile(""), True)
    tags = [f"#{row + 1}" for row in rows]
    if id_column is not None and id_column != column and distinct(id_column) == len(rows):
        tags = texts[id_column]
    given = pd.Series(texts[column] if column else [""] * len(rows))
    is_repeated = given.duplicated(keep=False) & (given != "")
    names = [
        f"{name} ({tag})" if repeats else name or f"Area {tag}"
        for name, tag, repeats in zip(given, tags, is_repeated, strict=True)
    ]
    if len(set(names)) < len(names):
        names = [f"{name} #{row + 1}" for name, row in zip(names, rows, strict=True)]
    notes = []
    if column is not None and column.lower() != "name":
        notes.append(f"The areas are named by {listing([column])}.")
    if is_repeated.any():
        repeated = listing(given[is_repeated].unique(), 4)
        notes.append(f"Several areas are called {repeated}, so each has its id or number too.")
    if missing := int((given == "").sum()):
        notes.append(f"An id or a number stands for the name of {counted(missing, 'area')}.")
    return names, notes


def _text(value: object) -> str:
    if isinstance(value, list | dict | bytes) or pd.isna(value):
        return ""
    is_whole = isinstance(value, float) and value.is_integer()
    return f"{value:.0f}" if is_whole else " ".join(str(value).split())
