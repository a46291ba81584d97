"""An agency's conventions as a declarative profile, and how one is applied to a table."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import pandas as pd

from engine.io.conventions import ColumnRule, QualityFlag
from engine.io.names import normalised_name
from engine.io.raw_table import RawTable, as_text

SITE_ID = "site id"


@dataclass(frozen=True)
class Profile:
    """The conventions of one kind of file.

    Every name below is a regular expression for a whole column name, in any letter case.

    Attributes
    ----------
    agency
        Whose files these are.
    header
        The columns by which such a file is recognised. All must be present.
    site
        The columns that together form a site's id, if it takes several.
    columns
        The rule for each column. The first name that matches applies.
    flags
        The quality flags. A flag's `value` may refer to groups of its `column`, as ``\\1``.
    stamped_at_end
        Whether a time marks the end of its period.
    reshape
        What else has to be done first, such as to split a cell that holds several numbers.
    """

    agency: str
    header: Sequence[str]
    site: Sequence[str] = ()
    columns: Mapping[str, ColumnRule] = field(default_factory=dict)
    flags: Sequence[QualityFlag] = ()
    stamped_at_end: bool = False
    reshape: Callable[[RawTable], RawTable] | None = None

    def matches(self, table: RawTable) -> bool:
        """Whether the table has this profile's header."""
        return all(find_column(table, pattern) for pattern in self.header)

    def applied_to(self, table: RawTable) -> RawTable:
        """The table with its site ids joined, and with the rules and flags of its own columns."""
        table = self.reshape(table) if self.reshape else table
        frame, rules = table.frame, dict(table.rules)
        if parts := [name for pattern in self.site if (name := find_column(table, pattern))]:
            frame = frame.assign(**{SITE_ID: _joined_ids(frame[parts])})
            rules |= dict.fromkeys(parts, ColumnRule("ignore")) | {SITE_ID: ColumnRule("site")}
        flags = [
            replace(flag, column=name, value=flag.value and _named(table, match.expand(flag.value)))
            for flag in self.flags
            for name in frame.columns
            if (match := re.fullmatch(flag.column, name, re.IGNORECASE))
            and (flag.value is None or _named(table, match.expand(flag.value)))
        ]
        rules |= {flag.column: ColumnRule("ignore") for flag in flags}
        for pattern, rule in self.columns.items():
            for name in frame.columns:
                if re.fullmatch(pattern, name, re.IGNORECASE):
                    rules.setdefault(name, rule)
        return replace(
            table,
            frame=frame,
            rules=rules,
            flags=(*table.flags, *flags),
            agency=self.agency,
            stamped_at_end=table.stamped_at_end or self.stamped_at_end,
        )


def find_column(table: RawTable, pattern: str) -> str | None:
    """The first column whose whole name matches, in any letter case."""
    names = (name for name in table.frame.columns if re.fullmatch(pattern, name, re.IGNORECASE))
    return next(names, None)


def _named(table: RawTable, name: str) -> str | None:
    """The column with a name, to which it may add a unit."""
    same = (own for own in table.frame.columns if normalised_name(own) == normalised_name(name))
    return next(same, None)


def _joined_ids(parts: pd.DataFrame) -> pd.Series:
    """A spreadsheet strips leading zeros, so whole numbers are joined without them."""
    first, *rest = (as_text(parts[n]).str.replace(r"^0+(?=\d+$)", "", regex=True) for n in parts)
    for part in rest:
        first = first + "-" + part
    return first
