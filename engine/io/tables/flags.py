"""Quality flags: an agency's own, and those that any table's names and words make plain."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from engine.errors import counted, listing
from engine.io.accounting import LeftOutNote
from engine.io.conventions import QualityFlag
from engine.io.names import normalised_name, spaced_name
from engine.io.options import ReadOptions
from engine.io.raw_table import RawTable, as_text
from engine.io.tables.roles import Roles
from engine.numerics.arrays import Floats

_FLAG_WORDS = (
    r"flags?|status|quality|qual|qc|qa|qaqc|qf|qflag|qualifiers?|remarks?|is valid|valid|validity"
    r"|validation|validez|validite|gultig|gueltig|censored|code|cd|indicator|q|stato|estado"
    r"|qualite|qualitat|qualität|calidad|kwaliteit|bemerkung"
)
_INVALID_WORDS = (
    r"(?i)in?valid[eo]?|not valid|no v[aá]lido|inválido|ungültig|bad|rejected|fail(ed)?|error"
    r"|erroneous|faulty|void"
)
# A grade of the air or water is no flag, although it may be "bad".
_GRADES = r"(?i)moderate|fair|unhealthy|hazardous|very .*"
_GRADE_NAMES = r"\b(air|water|index|category|class|aqi|ecological)\b"
_BELOW_LIMIT = r"(?i)<|nd|bdl|<\s?(lod|loq|m?dl)"
_MAX_DISTINCT_FLAGS = 30


def quality_flags(table: RawTable, roles: Roles, options: ReadOptions) -> list[QualityFlag]:
    """The flags of a table, but for those that the user chose to ignore."""
    stated = {flag.column for flag in table.flags}
    flags = list(table.flags)
    for name in roles.columns("validity", "ignore", "covariate"):
        is_given = roles[name] == "validity"
        if name not in stated and (is_given or (not table.agency and _is_flag(table.frame[name]))):
            column = table.frame[name]
            invalid = _invalid_entries(column, is_given)
            flags.append(QualityFlag(name, invalid, _flagged_column(name, roles), _BELOW_LIMIT))
    return [flag for flag in flags if options.columns.get(flag.column, "validity") == "validity"]


def is_numeric_flag(column: pd.Series, roles: Roles) -> bool:
    """Whether a few whole numbers flag another column, as "quality" or "Q_TX" does."""
    name = str(column.name)
    is_alone = re.fullmatch(_FLAG_WORDS, spaced_name(name))
    is_flag = _is_flag(column) and (is_alone or _flagged_column(name, roles))
    return bool(is_flag and column.nunique() <= 10)


def _is_flag(column: pd.Series) -> bool:
    words = spaced_name(str(column.name))
    if re.search(rf"\b({_FLAG_WORDS})\b", words.removesuffix(" code").removesuffix("code")):
        entries = as_text(column.drop_duplicates())
        is_grade = re.search(_GRADE_NAMES, words) or entries.str.fullmatch(_GRADES).any()
        return len(entries) <= _MAX_DISTINCT_FLAGS and not is_grade
    is_sign = column.dtype.kind != "f" and column.iloc[:1000].isin(["", "<", ">", "="]).all()
    return bool(is_sign and (column == "<").any())


def _invalid_entries(column: pd.Series, is_given: bool) -> str:
    """A pattern for them. "N" and 0 are a plain no only where the column asks "valid?"."""
    entries = {entry.casefold() for entry in as_text(column.drop_duplicates())} - {""}
    asks_if_valid = is_given or re.search(r"\bvalid(ity|ez|e)?\b", spaced_name(str(column.name)))
    is_yes_or_no = entries <= {"v", "y", "yes", "true", "t", "1", "n", "no", "false", "f", "0"}
    negative = r"|-\d+" if is_given else ""
    return _INVALID_WORDS + negative + ("|no?|f(alse)?|0" if asks_if_valid and is_yes_or_no else "")


def _flagged_column(flag: str, roles: Roles) -> str | None:
    """The column that a flag is named after; if flags are many, the one before it; else all."""
    stem = normalised_name(re.sub(rf"\b({_FLAG_WORDS})\b", "", spaced_name(flag)))
    measured = [name for name in roles.columns("value", "covariate") if name != flag]
    if named := [name for name in measured if stem and normalised_name(name) == stem]:
        return named[0]
    bare = re.sub(r" #\d+$", "", flag)
    if sum(re.sub(r" #\d+$", "", name) == bare for name in roles) > 1:
        before = list(roles)[: list(roles).index(flag)]
        return next((name for name in reversed(before) if name in measured), None)
    return None


def without_invalid(
    values: Floats,
    name: str,
    flagged: Sequence[tuple[QualityFlag, pd.Series]],
    options: ReadOptions,
    notes: list[str],
    *,
    is_known: bool,
) -> Floats:
    """The values of column `name`, with NaN where the entries of a flag call them invalid.

    Unless the flags' meaning `is_known`, a note lists those that the remaining values differ in.
    """
    for flag, entries in flagged:
        codes, distinct = pd.factorize(entries)
        texts = pd.Series(distinct, dtype="str")
        is_invalid = (texts.str.fullmatch(flag.invalid) | texts.isin(options.invalid)).to_numpy()
        if count := int((left_out := is_invalid[codes] & ~np.isnan(values)).sum()):
            which = listing(sorted(entries[left_out].unique()), 4, "or")
            sentence = (
                f"Left out {counted(count, 'value')} {flag.reason} in {listing([name])}, by "
                f"{which} in {listing([flag.column])}."
            )
            notes.append(LeftOutNote(sentence, count, flag.reason))
            values = np.where(left_out, np.nan, values)
        kept = entries[~np.isnan(values)].value_counts()
        kept = kept[~kept.index.str.fullmatch(_BELOW_LIMIT)]
        if not is_known and len(kept) > 1:
            others = listing([entry for entry in kept.index[1:] if entry] or kept.index[:1], 6)
            notes.append(
                f"Some values of {listing([name])} have the flag {others} in "
                f"{listing([flag.column])}. All were kept. If a flag means that a value is "
                "invalid, name it (--invalid)."
            )
    return values
