"""One variable's entries from all files: joined, chosen among the others, and freed of repeats."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from engine.data.periods import summarise_periods
from engine.data.steps import Step, format_times
from engine.errors import AmbiguityError, InputError, counted, listing
from engine.io.limits import MAX_CELLS, check_cells
from engine.io.names import is_bookkeeping, plain
from engine.io.options import ReadOptions
from engine.io.readings import Readings
from engine.io.tables.layouts import one_unit
from engine.numerics.arrays import Array, Integers

Groups = dict[str, list[Readings]]


@dataclass(frozen=True)
class Variable:
    """The entries that are not missing. Without `sites` the variable varies by time only."""

    sites: pd.Categorical | None
    times: Array
    values: Array
    unit: str
    notes: list[str]

    @classmethod
    def join(cls, parts: list[Readings], options: ReadOptions) -> "Variable":
        """Parse the readings of one variable."""
        notes: list[str] = []
        name = listing([parts[0].name])
        check_cells(name, size_of(parts))
        entries, units = zip(*(part.parse(notes) for part in parts), strict=True)
        if len({part.times.dtype.kind for part in parts}) > 1:
            raise InputError("Some files give times as dates and others as plain numbers.")
        if len({(part.sites is None, e.dtype) for part, e in zip(parts, entries, strict=True)}) > 1:
            raise InputError(f"The files disagree on what {name} is.")
        values, times = np.concatenate(entries), np.concatenate([part.times for part in parts])
        present = values != "" if values.dtype == object else ~np.isnan(values)
        if timeless := int((present & np.isnan(times)).sum()):
            notes.append(f"Left out {counted(timeless, 'value')} of {name} without a time.")
            present &= ~np.isnan(times)
        located = [part.sites for part in parts if part.sites is not None]
        sites = pd.api.types.union_categoricals(located)[present] if located else None
        return cls(sites, times[present], values[present], one_unit(units, options), notes)

    @property
    def codes(self) -> Integers:
        """A number for each entry's site."""
        return np.zeros(len(self.times), int) if self.sites is None else self.sites.codes

    @property
    def changes_in_time_and_space(self) -> bool:
        """Whether it is more than an attribute of the sites or of the times."""
        keys = self.codes, pd.factorize(self.times)[0]
        return all(shared_entries(key, self.values, key.max(initial=0) + 1) is None for key in keys)

    def without_repeats(self, rule: str, notes: list[str]) -> "Variable":
        """One value for each site and time."""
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
        values, kept = self.values.copy(), ~pd.Index(cell).duplicated()
        values[repeated] = merged.loc[cell[repeated]].to_numpy()
        notes.append(
            f"{counted(len(merged), 'site-time')} ({len(merged) / kept.sum():.1%}) had more than "
            f"one value; {len(repeated):,} duplicate rows were merged to their {rule}."
        )
        sites = None if self.sites is None else self.sites[kept]
        return replace(self, sites=sites, times=self.times[kept], values=values[kept])

    def by_period(
        self, step: Step, completeness: float, at_end: bool, notes: list[str]
    ) -> "Variable":
        """One value for each site and period."""
        assert self.sites is not None
        codes, times, values, note = summarise_periods(
            self.codes, self.times, self.values, step, "mean", completeness, at_end
        )
        notes.append(note)
        sites = pd.Categorical.from_codes(codes, self.sites.categories)
        return replace(self, sites=sites, times=times, values=values)


def size_of(parts: list[Readings]) -> int:
    """How many entries there are, missing ones included."""
    return sum(len(part.times) for part in parts)


def shared_entries(group: Integers, values: Array, count: int) -> Array | None:
    """The one entry of each of `count` groups; None if any group has different ones."""
    entries = np.full(count, "" if values.dtype == object else np.nan, values.dtype)
    entries[group] = values
    return entries if np.all(entries[group] == values) else None


def choose(groups: Groups, options: ReadOptions, notes: list[str]) -> tuple[str, Variable]:
    """The variable asked for; or the fullest of those that change in both time and space."""
    names = [name for name, parts in groups.items() if any(part.is_candidate for part in parts)]
    if not names:
        raise InputError(_no_variable(groups))
    if options.variable is not None:
        names = [_named(options.variable, groups, names)]
    variables = {names[0]: Variable.join(groups[names[0]], options)}
    room = MAX_CELLS - size_of(groups[names[0]])
    for name in names[1:]:
        if (room := room - size_of(groups[name])) < 0:
            raise AmbiguityError(
                "There are several large variables.", "variable", {n: n for n in names}
            )
        try:
            variables[name] = Variable.join(groups[name], options)
        except InputError:
            continue  # reported when it is read as a covariate
    if len(variables) > 1:
        moving = {name: v for name, v in variables.items() if v.changes_in_time_and_space}
        variables = moving or variables
        variables = {n: v for n, v in variables.items() if not is_bookkeeping(n)} or variables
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


def _named(wanted: str, groups: Groups, candidates: list[str]) -> str:
    located = [name for name, parts in groups.items() if parts[0].sites is not None]
    matches = [n for n in located if n == wanted] or [
        n for n in located if plain(n) == plain(wanted)
    ]
    if len(matches) != 1:
        question = f"There is no variable {listing([wanted])}."
        raise AmbiguityError(question, "variable", {name: name for name in candidates})
    return matches[0]


def _no_variable(groups: Groups) -> str:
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
