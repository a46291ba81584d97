"""Numbers as people write them: either decimal mark, grouped digits, and codes for missing."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from engine.errors import AmbiguityError, InputError, counted, listing
from engine.io.options import ReadOptions
from engine.io.raw_table import locate
from engine.numerics.arrays import Array, Flags, Floats

_MISSING_WORDS = {
    *["", "na", "n/a", "n.a.", "nan", "null", "none", "nil", "no data", "nodata", "missing"],
    "<na>",
    *["-", "--", "---", "–", "—", ".", "..", "?", "#n/a", "#na", "#value!", "#div/0!", "#num!"],
}
MISSING_CODES = (-999.0, -9999.0, -99999.0, -999.9, -9999.9, -999.99, -9999.99)
_LIKELY_CODE = re.compile(r"-?(99+(\.9+)?|888+|3276[78]|65535|1e\+(20|3\d))")
_NUMBER = (
    "[-+]?([0-9]+{mark}?[0-9]*|{mark}[0-9]+|[1-9][0-9]?[0-9]?({group}[0-9]{{3}})+({mark}[0-9]*)?)"
    "([eE][-+]?[0-9]+)?"
)
_PATTERNS = _NUMBER.format(mark="[.]", group=","), _NUMBER.format(mark=",", group="[.]")


def is_missing(texts: pd.Series, options: ReadOptions) -> Flags:
    """Which cells say that there is no value."""
    words = _MISSING_WORDS | {word.strip().lower() for word in options.missing}
    return texts.str.lower().isin(words).to_numpy()


def holds_numbers(column: pd.Series, options: ReadOptions) -> bool:
    """Whether most of a column's entries are numbers."""
    if pd.api.types.is_float_dtype(column):
        return bool(column.notna().any())
    counts = column.value_counts(sort=False)
    texts = pd.Series(counts.index, dtype="str")
    point, comma = _readings(_tidy(texts))
    weights = counts.to_numpy() * ~is_missing(texts, options)
    return bool(weights[point | comma].sum() * 2 >= max(weights.sum(), 1))


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark, "point" or "comma", that more of the cells need than need the other."""
    point, comma = _readings(_tidy(pd.Series(list(cells), dtype="str")))
    lead = int(np.sum(point & ~comma)) - int(np.sum(comma & ~point))
    return "point" if lead > 0 else "comma" if lead < 0 else None


def parse_numbers(
    column: pd.Series, file_mark: str | None, options: ReadOptions, notes: list[str]
) -> Floats:
    """A column as floats, NaN for missing. An entry that is neither is an error."""
    if pd.api.types.is_float_dtype(column):
        return column.to_numpy(float, copy=True)
    codes, distinct = pd.factorize(column)
    original = pd.Series(distinct, dtype="str")
    texts, missing = _tidy(original), is_missing(original, options)
    point, comma = (fits & ~missing for fits in _readings(texts))
    mark = options.decimal or _choose_mark(column, texts, point, comma, file_mark, notes)
    valid = point if mark == "point" else comma
    if np.any(wrong := ~(valid | missing)):
        raise InputError(_not_a_number(column, wrong[codes]))
    digits = texts[valid].str.replace("," if mark == "point" else ".", "", regex=False)
    values = np.full(len(texts), np.nan)
    values[valid] = digits.str.replace(",", ".", regex=False).to_numpy(object).astype(float)
    return values[codes]


def blank_codes(values: Floats, name: str, options: ReadOptions, notes: list[str]) -> Floats:
    """Turn codes such as -999 into NaN, with a note."""
    extra = pd.to_numeric(pd.Series(options.missing, dtype=object), errors="coerce").dropna()
    codes = np.array([*MISSING_CODES, *extra])
    coded = np.isin(values, np.append(codes, codes.astype(np.float32)))
    if coded.any():
        found = listing(f"{code:g}" for code in np.unique(values[coded]))
        count = counted(coded.sum(), "cell")
        notes.append(f"Read {found} as missing in {listing([name])}: {count}.")
        values = np.where(coded, np.nan, values)
    _note_likely_codes(values, name, notes)
    return values


def _note_likely_codes(values: Floats, name: str, notes: list[str]) -> None:
    """Point out an extreme such as 9999 or -99.9 that lies far from all other values."""
    ends = (end.reduce(values, axis=None, initial=np.nan) for end in (np.fmin, np.fmax))
    for code in (end for end in ends if _LIKELY_CODE.fullmatch(f"{end:.7g}")):
        rest = values[(values != code) & ~np.isnan(values)]
        if len(rest) > 1 and np.abs(rest - code).min() > np.ptp(rest) / 2:
            notes.append(
                f"{listing([name])} holds {code:.7g} in {counted(np.sum(values == code), 'cell')}, "
                "far from its other values. It was kept; if it means no value, add it to the "
                "missing-value codes (--missing)."
            )


def _tidy(texts: pd.Series) -> pd.Series:
    """Plain minus signs, and no spaces or apostrophes between groups of digits."""
    signed = texts.str.replace("^[−–]([0-9.,])", r"-\1", regex=True).str.lstrip("'")
    spaces = "[ \u00a0\u202f\u2009'’]"
    grouped = signed.str.fullmatch(f"[-+]?[0-9]{{1,3}}({spaces}[0-9]{{3}})+([.,][0-9]*)?")
    return signed.mask(grouped, signed.str.replace(spaces, "", regex=True))


def _readings(texts: pd.Series) -> tuple[Flags, Flags]:
    point, comma = (texts.str.fullmatch(pattern).to_numpy(bool) for pattern in _PATTERNS)
    return point, comma


def _choose_mark(
    column: pd.Series,
    texts: pd.Series,
    point: Flags,
    comma: Flags,
    file_mark: str | None,
    notes: list[str],
) -> str:
    """The column's own evidence comes first, then the file's."""
    only_point, only_comma = np.sum(point & ~comma), np.sum(comma & ~point)
    with_comma, with_point = (
        texts[point & comma & texts.str.contains(mark, regex=False)] for mark in ",."
    )
    if only_point or only_comma:
        mark = "point" if only_point >= only_comma else "comma"
    elif file_mark in ("point", "comma"):
        mark = file_mark
    elif with_comma.empty:
        mark = "point"
    elif file_mark == "comma?" and with_point.empty:
        mark = "comma"
    else:
        example = with_comma.iloc[0]
        raise AmbiguityError(
            f"In column {listing([column.name])}, {example} may have a decimal comma or a "
            "thousands separator.",
            "decimal",
            {
                "comma": f"It is {example.replace(',', '.')}",
                "point": f"It is {example.replace(',', '')}",
            },
        )
    if len(grouped := with_comma if mark == "point" else with_point):
        notes.append(
            f"In column {listing([column.name])}, numbers such as {grouped.min()} were read as "
            "having a thousands separator. If that is wrong, set the decimal mark."
        )
    return mark


def _not_a_number(column: pd.Series, wrong: Array) -> str:
    first = int(np.argmax(wrong))
    others = f" (and {counted(wrong.sum() - 1, 'other cell')})" if wrong.sum() > 1 else ""
    return (
        f"Column {listing([column.name])} holds {listing([column.iloc[first]])} at "
        f"{locate(column.index[first])}{others}, which is not a number like the rest. Correct it, "
        "or add it to the missing-value codes (--missing)."
    )
