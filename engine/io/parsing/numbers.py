"""Numbers as people write them: either decimal mark, grouped digits, and codes for missing."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from engine.errors import AmbiguityError, InputError, counted, listing
from engine.io.accounting import LeftOutNote
from engine.io.options import ReadOptions
from engine.io.parsing.non_detects import Qualifiers, is_non_detect_word, substituted
from engine.io.raw_table import describe_row
from engine.numerics.arrays import Array, Flags, Floats

_MISSING_WORDS = {
    *["", "na", "n/a", "n.a.", "nan", "null", "none", "nil", "no data", "nodata", "missing"],
    "<na>",
    *["-", "--", "---", "–", "—", ".", "..", "?", "#n/a", "#na", "#value!", "#div/0!", "#num!"],
}
MISSING_CODES = (-999.0, -9999.0, -99999.0, -999.9, -9999.9, -999.99, -9999.99)
_LIKELY_CODE = re.compile(r"-?(99+(\.9+)?|888+|3276[78]|65535|1e\+(20|3\d))")
_CODED = "with a missing-value code"
_NUMBER = (
    "[-+]?([0-9]+{mark}?[0-9]*|{mark}[0-9]+|[1-9][0-9]?[0-9]?({group}[0-9]{{3}})+({mark}[0-9]*)?)"
    "([eE][-+]?[0-9]+)?"
)
_PATTERNS = _NUMBER.format(mark="[.]", group=","), _NUMBER.format(mark=",", group="[.]")
# A number with either mark, and with any sign, limit, spaces or estimate's mark around it.
_ANY_NUMBER = re.compile(
    rf"(ND ?)?([<>]=?|[≤≥])? ?['−–]?({_PATTERNS[0]}|{_PATTERNS[1]}"
    r"|[-+]?\d{1,3}([\s'’]\d{3})+([.,]\d*)?)[*#]?"
)
_SAMPLE_CELLS = 300


def is_missing(texts: pd.Series, options: ReadOptions) -> Flags:
    """Which cells say that there is no value."""
    words = _MISSING_WORDS | {word.strip().lower() for word in options.missing}
    return texts.str.lower().isin(words).to_numpy()


def holds_numbers(column: pd.Series, options: ReadOptions) -> bool:
    """Whether most of a column's entries are numbers."""
    if pd.api.types.is_float_dtype(column):
        return bool(column.notna().any())
    filled = column[~is_missing(column, options)]
    sample = filled.iloc[:: len(filled) // _SAMPLE_CELLS + 1].tolist()
    texts = [text for text in sample if not is_non_detect_word(text)]
    return 2 * sum(bool(_ANY_NUMBER.fullmatch(text)) for text in texts) >= max(len(texts), 1)


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark, "point" or "comma", that more cells need; None for a tie."""
    point, comma = _valid_by_mark(_normalise_signs_and_spaces(pd.Series(list(cells), dtype="str")))
    lead = int(np.sum(point & ~comma)) - int(np.sum(comma & ~point))
    return "point" if lead > 0 else "comma" if lead < 0 else None


def parse_numbers(
    column: pd.Series, file_mark: str | None, options: ReadOptions, notes: list[str]
) -> Floats:
    """A column as floats, NaN for missing and a substitute for non-detects. Else it is an error."""
    if pd.api.types.is_float_dtype(column):
        return column.to_numpy(float, copy=True)
    codes, distinct = pd.factorize(column)
    original = pd.Series(distinct, dtype="str")
    qualifiers, missing = Qualifiers.of(original), is_missing(original, options)
    texts = _normalise_signs_and_spaces(qualifiers.numbers)
    point, comma = (fits & ~missing for fits in _valid_by_mark(texts))
    mark = options.decimal or _choose_mark(column, texts, point, comma, file_mark, notes)
    valid = point if mark == "point" else comma
    if np.any(wrong := ~(valid | missing | qualifiers.is_word)):
        raise InputError(_not_a_number_message(column, wrong[codes]))
    digits = texts[valid].str.replace("," if mark == "point" else ".", "", regex=False)
    values = np.full(len(texts), np.nan)
    values[valid] = digits.str.replace(",", ".", regex=False).to_numpy(object).astype(float)
    name, counts = str(column.name), np.bincount(codes, minlength=len(texts))
    _note_missing_words(name, original, counts * missing, qualifiers, notes)
    _note_marks(name, counts * valid, qualifiers, notes)
    is_below, is_word = (qualifiers.is_below & valid)[codes], (qualifiers.is_word & ~missing)[codes]
    return substituted(values[codes], is_below, is_word, name, options.non_detects, notes)


def _note_missing_words(
    name: str,
    texts: pd.Series,
    counts: Array,
    qualifiers: Qualifiers,
    notes: list[str],
) -> None:
    """Count the cells that the option `missing` takes out, and warn if they are non-detects."""
    is_named = (counts > 0) & ~texts.str.lower().isin(_MISSING_WORDS).to_numpy()
    if count := counts[is_named].sum():
        sentence = (
            f"Read {listing(sorted(texts[is_named]))} as missing in {listing([name])}: "
            f"{counted(count, 'cell')}."
        )
        if np.any(is_named & qualifiers.is_below):
            sentence += " Non-detects are the lowest values, so the mean is now too high."
        notes.append(LeftOutNote(sentence, count, _CODED))


def _note_marks(name: str, counts: Array, qualifiers: Qualifiers, notes: list[str]) -> None:
    if above := counts[qualifiers.is_above].sum():
        notes.append(
            f"{listing([name])} has {counted(above, 'value')} above a range, as in >100. The end "
            "of the range was taken, which is too low."
        )
    if marked := counts[qualifiers.is_marked].sum():
        notes.append(
            f"{listing([name])} has {counted(marked, 'value')} marked with * or #, all kept."
        )


def mask_missing_codes(
    values: Floats,
    name: str,
    options: ReadOptions,
    notes: list[str],
    *,
    is_coordinate: bool = False,
) -> Floats:
    """Turn codes such as -999 into NaN, with a note."""
    extra = pd.to_numeric(pd.Series(options.missing, dtype=object), errors="coerce").dropna()
    codes = np.array([*MISSING_CODES, *extra])
    coded = np.isin(values, np.append(codes, codes.astype(np.float32)))
    if not is_coordinate:
        coded |= _is_negative_code(np.where(coded, np.nan, values))
    if coded.any():
        found = listing(f"{code:g}" for code in np.unique(values[coded]))
        count = counted(coded.sum(), "cell")
        sentence = f"Read {found} as missing in {listing([name])}: {count}."
        notes.append(LeftOutNote(sentence, coded.sum(), _CODED))
        values = np.where(coded, np.nan, values)
    if not is_coordinate:
        _note_likely_codes(values, name, notes)
    return values


def _is_negative_code(values: Floats) -> Flags:
    """Which entries are a lowest value such as -99 or -99.9 that no other value comes near."""
    lowest = np.fmin.reduce(values, axis=None, initial=np.nan)
    is_lowest = values == lowest
    if lowest < 0 and _LIKELY_CODE.fullmatch(f"{lowest:.7g}"):
        rest = np.where(is_lowest, np.nan, values)
        following = np.fmin.reduce(rest, axis=None, initial=np.nan)
        if following >= 0 or (following > 0.6 * lowest and is_lowest.sum() > 1):
            return np.asarray(is_lowest)
    return np.zeros(values.shape, bool)


def _note_likely_codes(values: Floats, name: str, notes: list[str]) -> None:
    """Point out an extreme such as 9999, or any repeated one, far from all other values."""
    ends = (end.reduce(values, axis=None, initial=np.nan) for end in (np.fmin, np.fmax))
    for end in ends:
        is_usual_code = bool(_LIKELY_CODE.fullmatch(f"{end:.7g}"))
        count = int(np.sum(values == end))
        if not is_usual_code and count < 3:
            continue
        rest = values[(values != end) & ~np.isnan(values)]
        if len(rest) < 2:
            continue
        # Repeats make a code likely even if a few true extremes come near it.
        spread = np.ptp(rest) if count < 3 else np.ptp(np.quantile(rest, [0.05, 0.95]))
        gap = np.abs(rest - end).min()
        if is_usual_code:
            is_likely = gap > spread / 2
        else:
            is_apart = (end < 0 <= rest.min()) or (end != 0 and gap > 5 * spread)
            is_likely = is_apart and len(np.unique(rest[:1000])) > 10
        if is_likely:
            notes.append(
                f"{listing([name])} holds {end:.7g} in {counted(count, 'cell')}, far from its "
                "other values. It was kept; if it means no value, add it to the missing-value "
                "codes (--missing)."
            )


def _normalise_signs_and_spaces(texts: pd.Series) -> pd.Series:
    """Plain minus signs, and no spaces or apostrophes between groups of digits."""
    signed = texts.str.replace("^[−–]([0-9.,])", r"-\1", regex=True).str.lstrip("'")
    spaces = "[ \u00a0\u202f\u2009'’]"
    grouped = signed.str.fullmatch(f"[-+]?[0-9]{{1,3}}({spaces}[0-9]{{3}})+([.,][0-9]*)?")
    return signed.mask(grouped, signed.str.replace(spaces, "", regex=True))


def _valid_by_mark(texts: pd.Series) -> tuple[Flags, Flags]:
    """Which texts are numbers with a decimal point, and which with a decimal comma."""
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
    """The decimal mark of a column. Its own numbers decide first, and then the file's."""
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


def _not_a_number_message(column: pd.Series, wrong: Array) -> str:
    first = int(np.argmax(wrong))
    others = f" (and {counted(wrong.sum() - 1, 'other cell')})" if wrong.sum() > 1 else ""
    return (
        f"Column {listing([column.name])} holds {listing([column.iloc[first]])} at "
        f"{describe_row(column.index[first])}{others}, which is not a number like the rest. "
        "Correct it, or add it to the missing-value codes (--missing)."
    )
