"""The time of each row of a table: from its columns, from its file's name, or none."""

import numpy as np
import pandas as pd

from engine.data.dataset import NO_TIME
from engine.errors import InputError, counted, listing
from engine.io.names import KNOWN_NAMES, normalised_name
from engine.io.options import ReadOptions, Role
from engine.io.parsing.dates import BadTimeError
from engine.io.parsing.times import (
    TIME_ROLES,
    counts_hours_from_one,
    parse_times,
    row_times,
)
from engine.io.raw_table import RawTable, as_text
from engine.io.readings import InputContents
from engine.io.tables.file_names import dates_in_names
from engine.io.tables.roles import Roles
from engine.numerics.arrays import Array


class TimeReader:
    """Reads one table's times, and adds what it assumed to the notes of `contents`."""

    def __init__(
        self, table: RawTable, roles: Roles, options: ReadOptions, contents: InputContents
    ) -> None:
        self.table, self.frame, self.roles = table, table.frame, roles
        self.options, self.contents = options, contents

    def of_rows(self, sites: "pd.Categorical[str] | None" = None) -> Array:
        """A time for each row. If the rows' `sites` are given, they may be those of a survey."""
        order, notes = self.options.date_order, self.contents.notes
        if self.roles.has_time:
            self._check_year()
            columns = {r: self.frame[n] for r in TIME_ROLES if (n := self.roles.column(r))}
            if "clock" in columns and (blank := int((as_text(columns["clock"]) == "").sum())):
                columns = self._without_partial_clock(columns, sites, blank)
            times = row_times(columns, order, notes)
            self.contents.stamped_at_end |= times.dtype.kind == "M" and counts_hours_from_one(
                columns
            )
            return times
        if len(self.table.files) > 1 and (texts := dates_in_names(self.table)):
            times = self.of_labels(texts, self.table.files, "file name")
            return times[
                pd.Index(self.table.files).get_indexer(self.frame.index.get_level_values(0))
            ]
        if sites is not None and self._is_survey(sites):
            return np.full(len(sites), NO_TIME)
        for name in self.roles.columns("ignore", "covariate"):
            if normalised_name(name) not in KNOWN_NAMES["time"]:
                continue
            raise InputError(
                f"Column {listing([name])} of {self.table.name} holds "
                f"{listing(as_text(self.frame[name]).head(1))}, which is not read as a date. A "
                "date such as 2005-01-31 or 2005-01-31 13:00 always reads correctly."
            )
        raise InputError(
            f"{self.table.name} has no column of times among {listing(self.frame.columns)}. Name "
            "one 'date', or give a column the role 'time' (--column NAME=time)."
        )

    def _is_survey(self, sites: "pd.Categorical[str]") -> bool:
        """Many rows for each site and variable say that a column of times was not recognised."""
        keys = self.frame[self.roles.columns("parameter")].assign(site=sites.codes)
        return len(keys) < 1.5 * len(keys.drop_duplicates())

    def _without_partial_clock(
        self, columns: dict[Role, pd.Series], sites: "pd.Categorical[str] | None", blank: int
    ) -> dict[Role, pd.Series]:
        """Some rows lack a time of day. It is needed only where a site has several in one day."""
        days: dict[Role, pd.Series] = {
            role: column for role, column in columns.items() if role != "clock"
        }
        keys = self.frame[self.roles.columns("parameter")].assign(
            **{role: column.array for role, column in days.items()},
            site=0 if sites is None else sites.codes,
        )
        lack = f"{listing([columns['clock'].name])} is empty in {counted(blank, 'row')}"
        if keys.duplicated().mean() < 0.2:
            self.contents.notes.append(f"{lack}, so all values are dated by their day alone.")
            return days
        self.contents.notes.append(f"{lack}, whose values were placed at midnight.")
        return columns

    def _check_year(self) -> None:
        """Days of several months, counted as plain steps, would be merged."""
        day = self.roles.column("time")
        if (
            day is None
            or normalised_name(day) not in KNOWN_NAMES["day"]
            or day in self.options.columns
        ):
            return
        for month in (
            name for name in self.frame.columns if normalised_name(name) in KNOWN_NAMES["month"]
        ):
            if len(self.frame[[month, day]].drop_duplicates()) > self.frame[day].nunique():
                raise InputError(
                    f"{self.table.name} has {listing([month, day])} but no year. Add a column "
                    "'year', or give a column that role (--column NAME=year)."
                )

    def of_labels(self, texts: list[str], labels: list[str], what: str) -> Array:
        """The times in the `texts` of some `labels`, such as file names, which `what` names."""
        try:
            return parse_times(texts, what, self.options.date_order, self.contents.notes)
        except BadTimeError as error:
            label = listing([labels[error.position]])
            raise InputError(f"The date in the {what} {label} is not valid.") from None
