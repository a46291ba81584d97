"""One variable's entries from all files: joined, chosen among the others, and deduplicated."""

import re
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from engine.data.angles import circular_means, counted_from, lowest_degree
from engine.data.measurement_errors import combined_errors
from engine.data.time.periods import period_starts, summarise_periods
from engine.data.time.steps import Step, format_times
from engine.errors import AmbiguityError, InputError, counted, listing
from engine.io.accounting import Account, LeftOutNote
from engine.io.limits import MAX_CELLS, check_cells
from engine.io.names import is_error_name, is_metadata_column, normalised_name, spaced_name
from engine.io.options import ReadOptions
from engine.io.readings import Readings
from engine.io.tables.layouts import common_unit
from engine.numerics.arrays import Array, Flags, Floats, Integers

ReadingsByName = dict[str, list[Readings]]
_POSITION_WORDS = (
    r"^(z|depth)$|^[xy] |\b(elev|elevation|alt|alti|altitude|utm|easting|northing|lat|lon)\b"
)


@dataclass(frozen=True)
class JoinedVariable:
    """The entries of one variable from all files, without the missing ones.

    `sites`, `times` and `values` run in parallel. If `sites` is None, it varies by time only.
    `account` says what became of the other cells. A direction is counted from `lowest_degree`.
    `errors`, if known, run in parallel with the values. `is_entry` flags the cells that became
    entries when they were joined.
    """

    sites: "pd.Categorical[str] | None"
    times: Array
    values: Array
    unit: str
    notes: list[str]
    account: Account
    lowest_degree: float | None = None
    errors: Floats | None = None
    is_entry: Flags | None = None

    @classmethod
    def join(cls, parts: list[Readings], options: ReadOptions) -> "JoinedVariable":
        """Parse the readings of one variable."""
        notes: list[str] = []
        name = listing([parts[0].name])
        check_cells(name, entry_count(parts))
        entries, units = zip(*(part.parse(notes) for part in parts), strict=True)
        if len({part.times.dtype.kind for part in parts}) > 1:
            raise InputError("Some files give times as dates and others as plain numbers.")
        if len({(part.sites is None, e.dtype) for part, e in zip(parts, entries, strict=True)}) > 1:
            raise InputError(f"The files disagree on what {name} is.")
        values, times = np.concatenate(entries), np.concatenate([part.times for part in parts])
        present = values != "" if values.dtype == object else ~np.isnan(values)
        skipped, left_out = sum((Counter(p.skipped) for p in parts), Counter[str]()), Counter[str]()
        for note in (note for note in notes if isinstance(note, LeftOutNote)):
            left_out[note.reason] += note.count_left_out
        left_out["empty"] = int((~present).sum()) - left_out.total()
        if n_without_time := int((present & np.isnan(times)).sum()):
            notes.append(f"Left out {counted(n_without_time, 'value')} of {name} without a time.")
            left_out["without a time"] = n_without_time
            present &= ~np.isnan(times)
        by_site = [part.sites for part in parts if part.sites is not None]
        sites = pd.api.types.union_categoricals(by_site)[present] if by_site else None
        account = Account(len(values) + skipped.total(), 0)
        account = account.after(present.sum(), left_out=left_out + skipped)
        values, unit, notes = values[present], common_unit(units, options), list(map(str, notes))
        lowest = lowest_degree(values) if parts[0].is_direction else None
        values = values if lowest is None else counted_from(values, lowest)
        return cls(sites, times[present], values, unit, notes, account, lowest, is_entry=present)

    def take(self, kept: Flags, account: Account) -> "JoinedVariable":
        """Some of the entries, with the `account` that explains the others."""
        return replace(
            self,
            sites=None if self.sites is None else self.sites[kept],
            times=self.times[kept],
            values=self.values[kept],
            errors=None if self.errors is None else self.errors[kept],
            account=account,
        )

    @property
    def codes(self) -> Integers:
        """A number for each entry's site."""
        return np.zeros(len(self.times), int) if self.sites is None else self.sites.codes

    @property
    def changes_in_time_and_space(self) -> bool:
        """Whether it is more than an attribute of the sites or of the times.

        Entries that never share a site, or never a time, say nothing against that.
        """
        for key in (self.codes, pd.factorize(self.times)[0]):
            is_shared = len(key) > 0 and np.bincount(key).max() > 1
            if is_shared and shared_entries(key, self.values, key.max() + 1) is not None:
                return False
        return True

    def without_duplicates(self, rule: str, notes: list[str]) -> "JoinedVariable":
        """One value for each site and time, by the `rule` of the option `duplicates`."""
        row, distinct = pd.factorize(self.times)
        cell = row + self.codes.astype(np.int64) * len(distinct)
        ordered = np.sort(cell)
        if not np.any(ordered[1:] == ordered[:-1]):
            return self
        repeated = np.flatnonzero(pd.Index(cell).duplicated(keep=False))
        if rule == "refuse" and self.sites is not None:
            when = format_times(self.times[repeated[:1]], Step(1, "day"))[0]
            raise InputError(
                f"Site {listing([self.sites[repeated[0]]])} has several values at {when}."
            )
        # Sorting first makes the sums, to the last bit, independent of the order of the rows.
        repeated = repeated[np.argsort(self.values[repeated])]
        merged = pd.Series(self.values[repeated]).groupby(cell[repeated]).agg(rule)
        if rule == "mean" and self.lowest_degree is not None:
            means = circular_means(self.values[repeated], cell[repeated])
            merged = pd.Series(counted_from(means, self.lowest_degree), merged.index)
        values, kept = self.values.copy(), ~pd.Index(cell).duplicated()
        values[repeated] = merged.loc[pd.Index(cell[repeated])].to_numpy()
        notes.append(
            f"{counted(len(merged), 'site-time')} ({len(merged) / kept.sum():.1%}) had more than "
            f"one value; {len(repeated):,} duplicate rows were merged to their {rule}."
        )
        errors = None if self.errors is None else self.errors.copy()
        if errors is not None:
            combined = combined_errors(errors[repeated], [cell[repeated]], rule)
            errors[repeated] = combined.loc[pd.Index(cell[repeated])].to_numpy()
        account = self.account.after(kept.sum(), merged={"duplicates": len(repeated) - len(merged)})
        return replace(self, values=values, errors=errors).take(kept, account)

    def by_period(
        self, step: Step, completeness: float, at_end: bool, notes: list[str]
    ) -> "JoinedVariable":
        """One value for each site and period."""
        assert self.sites is not None
        periods = summarise_periods(
            self.codes,
            self.times,
            self.values,
            step,
            "mean",
            completeness,
            at_end,
            self.lowest_degree,
        )
        notes.append(periods.note)
        account = self.account.after(
            len(periods.values),
            merged={f"averaged over {step}": periods.used - len(periods.values)},
            left_out={"in incomplete periods": len(self.values) - periods.used},
        )
        sites = pd.Categorical.from_codes(periods.site, self.sites.categories)
        errors = self.errors
        if errors is not None:
            within = self.times - np.timedelta64(1, "s") if at_end else self.times
            combined = combined_errors(errors, [self.codes, period_starts(within, step)], "mean")
            kept = pd.MultiIndex.from_arrays([periods.site, periods.starts])
            errors = combined.reindex(kept).to_numpy()
        return replace(
            self,
            sites=sites,
            times=periods.starts,
            values=periods.values,
            errors=errors,
            account=account,
        )


def entry_count(parts: list[Readings]) -> int:
    """How many entries there are, missing ones included."""
    return sum(len(part.times) for part in parts)


def shared_entries(group: Integers, values: Array, count: int) -> Array | None:
    """The one entry of each of `count` groups; None if any group has different ones."""
    entries = np.full(count, "" if values.dtype == object else np.nan, values.dtype)
    entries[group] = values
    return entries if np.all(entries[group] == values) else None


def choose_variable(
    groups: ReadingsByName, options: ReadOptions, notes: list[str]
) -> tuple[str, JoinedVariable]:
    """The variable asked for; or else, of those that vary in space and time, the most complete."""
    names = [name for name, parts in groups.items() if any(part.is_candidate for part in parts)]
    if not names:
        raise InputError(_no_variable_message(groups))
    if options.variable is not None:
        names = [_find_variable(options.variable, groups, names)]
    else:
        names = [name for name in names if groups[name][0].derived_from is None]
    variables = {names[0]: JoinedVariable.join(groups[names[0]], options)}
    cells_left = MAX_CELLS - entry_count(groups[names[0]])
    for name in names[1:]:
        if (cells_left := cells_left - entry_count(groups[name])) < 0:
            raise AmbiguityError(
                "There are several large variables.", "variable", {n: n for n in names}
            )
        try:
            variables[name] = JoinedVariable.join(groups[name], options)
        except InputError:
            continue  # reported when it is read as a covariate
    if len(variables) > 1:
        space_time = {name: v for name, v in variables.items() if v.changes_in_time_and_space}
        variables = space_time or variables
        variables = {n: v for n, v in variables.items() if not is_metadata_column(n)} or variables
        variables = {n: v for n, v in variables.items() if not is_seldom_meant(n, v)} or variables
    name = max(variables, key=lambda name: len(variables[name].values))
    if variables[name].values.dtype == object or not len(variables[name].values):
        raise InputError(f"{listing([name])} holds no numbers.")
    if len(variables) > 1:
        notes.append(
            f"There are several variables, and {listing([name])} was taken. To analyse "
            f"{listing(other for other in variables if other != name).replace(' and ', ' or ')} "
            "instead, set the variable (--variable)."
        )
    return name, variables[name]


def is_seldom_meant(name: str, variable: JoinedVariable) -> bool:
    """Whether a variable is seldom the one that is meant: a direction, a position, an error."""
    is_position = bool(re.search(_POSITION_WORDS, spaced_name(name)))
    return is_position or is_error_name(name) or variable.lowest_degree is not None


def _find_variable(wanted: str, groups: ReadingsByName, candidates: list[str]) -> str:
    by_site = [name for name, parts in groups.items() if parts[0].sites is not None]
    matches = [n for n in by_site if n == wanted] or [
        n for n in by_site if normalised_name(n) == normalised_name(wanted)
    ]
    matches = matches or [
        n for n in by_site if groups[n][0].column == wanted and not groups[n][0].derived_from
    ]
    if len(matches) != 1:
        question = f"There is no variable {listing([wanted])}."
        raise AmbiguityError(question, "variable", {name: name for name in candidates})
    return matches[0]


def _no_variable_message(groups: ReadingsByName) -> str:
    if not groups:
        return "There is no column of numbers to analyse beside the sites and times."
    if all(parts[0].sites is None for parts in groups.values()):
        return (
            f"Nothing says where {listing(groups, 4)} were measured. Add a column 'site' with "
            "coordinates; or, if each column is a site, add a sites table with those ids (--sites)."
        )
    return (
        "There is no column of numbers to analyse: there is only text, or no value, in "
        f"{listing(groups)}."
    )
