"""Lays readings out on (time, site): the chosen variable as the value, the rest as covariates."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from engine.arrays import Array, Flags, Floats, Integers
from engine.data.dataset import make_dataset
from engine.errors import AmbiguityError, InputError, counted, listing
from engine.io.layouts import one_unit
from engine.io.limits import MOST_CELLS, check_cells
from engine.io.names import plain
from engine.io.options import ReadOptions
from engine.io.places import site_table
from engine.io.readings import Contents, Readings


@dataclass(frozen=True)
class _Variable:
    """The entries of one variable that are not missing. Without `sites` it varies by time only."""

    sites: pd.Categorical | None
    times: Array
    values: Array
    unit: str
    notes: list[str]

    @classmethod
    def join(cls, parts: list[Readings], options: ReadOptions) -> "_Variable":
        notes: list[str] = []
        entries, units = zip(*(part.parse(notes) for part in parts), strict=True)
        if len({part.times.dtype.kind for part in parts}) > 1:
            raise InputError("Some files give times as dates and others as plain numbers.")
        if len({(part.sites is None, e.dtype) for part, e in zip(parts, entries, strict=True)}) > 1:
            raise InputError(f"The files disagree on what {listing([parts[0].name])} is.")
        values = np.concatenate(entries)
        present = values != "" if values.dtype == object else ~np.isnan(values)
        located = [part.sites for part in parts if part.sites is not None]
        sites = pd.api.types.union_categoricals(located)[present] if located else None
        times = np.concatenate([part.times for part in parts])[present]
        return cls(sites, times, values[present], one_unit(units, options), notes)

    @property
    def changes_in_time_and_space(self) -> bool:
        table = pd.DataFrame({"site": self.sites, "time": self.times, "value": self.values})
        return all(
            (table.groupby(key, observed=True)["value"].nunique() > 1).any()
            for key in ("site", "time")
        )


def variable_names(contents: Contents) -> list[str]:
    """The variables that the user can choose from."""
    return list(dict.fromkeys(part.name for part in contents.readings if part.is_candidate))


def assemble(contents: Contents, options: ReadOptions) -> xr.Dataset:
    """The data set that the gathered readings and places describe."""
    groups: dict[str, list[Readings]] = {}
    for part in contents.readings:
        groups.setdefault(part.name, []).append(part)
    notes = list(contents.notes)
    name, chosen = _choose(groups, variable_names(contents), options, notes)
    assert chosen.sites is not None
    notes += chosen.notes
    ids = chosen.sites.remove_unused_categories().categories.sort_values()
    times = np.unique(chosen.times)
    check_cells(
        f"{counted(len(times), 'time')} at {counted(len(ids), 'site')}", len(times) * len(ids)
    )
    if len(silent := chosen.sites.categories.difference(ids)):
        notes.append(f"Left out {counted(len(silent), 'site')} with no value: {listing(silent)}.")
    sites = site_table(ids, contents, options, notes)
    values = _lay_out(chosen, times, ids, options.duplicates, notes)
    others = {
        other: parts for other, parts in groups.items() if other not in (name, *sites.columns)
    }
    return make_dataset(
        values,
        times,
        sites,
        variable=name,
        units=options.units or chosen.unit,
        covariates=_covariates(others, times, ids, ~np.isnan(values), options, notes),
        crs=options.crs,
        coordinate_unit=options.coordinate_unit or contents.coordinate_unit,
        warnings=list(dict.fromkeys(notes)),
    )


def _choose(
    groups: dict[str, list[Readings]], names: list[str], options: ReadOptions, notes: list[str]
) -> tuple[str, _Variable]:
    """The variable asked for; or the fullest of those that change in both time and space."""
    if not names:
        raise InputError(_no_variable(groups))
    if options.variable is not None:
        wanted = options.variable
        located = [name for name, parts in groups.items() if parts[0].sites is not None]
        matches = [n for n in located if n == wanted] or [
            n for n in located if plain(n) == plain(wanted)
        ]
        if len(matches) != 1:
            question = f"There is no variable {listing([wanted])}."
            raise AmbiguityError(question, "variable", {name: name for name in names})
        names = matches
    variables = {name: _Variable.join(groups[name], options) for name in names[:1]}
    for name in names[1:]:
        try:
            variables[name] = _Variable.join(groups[name], options)
        except InputError:
            continue  # reported when it is read as a covariate
    if len(variables) > 1:
        moving = {name: v for name, v in variables.items() if v.changes_in_time_and_space}
        variables = moving or variables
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


def _no_variable(groups: dict[str, list[Readings]]) -> str:
    if not groups:
        return "There is no column of numbers to analyse beside the sites and times."
    if all(parts[0].sites is None for parts in groups.values()):
        return (
            f"Nothing says where {listing(groups, 4)} were measured. Add a column 'site' with "
            "coordinates; or, if each column is a site, add a sites table with those ids (--sites)."
        )
    return f"There is no column of numbers to analyse: {listing(groups)} hold text."


def _cells(variable: _Variable, times: Array, ids: pd.Index) -> tuple[Integers, Integers, Array]:
    """The row, column and value of the entries that fall on the axes."""
    row = pd.Index(times).get_indexer(variable.times)
    column = np.zeros_like(row)
    if variable.sites is not None:
        column = ids.get_indexer(variable.sites.categories)[variable.sites.codes]
    inside = (row >= 0) & (column >= 0)
    return row[inside], column[inside], variable.values[inside]


def _lay_out(
    variable: _Variable, times: Array, ids: pd.Index, rule: str, notes: list[str]
) -> Floats:
    row, column, values = _cells(variable, times, ids)
    table = np.full((len(times), len(ids)), np.nan)
    table[row, column] = values
    cell = row * len(ids) + column
    repeated = pd.Index(cell).duplicated(keep=False)
    if repeated.any():
        if rule == "refuse":
            first = np.argmax(repeated)
            raise InputError(
                f"Site {listing([ids[column[first]]])} has several values at {times[row[first]]}."
            )
        # Sorting first makes the sums, to the last bit, independent of the order of the rows.
        order = np.argsort(values[repeated])
        merged = pd.Series(values[repeated][order]).groupby(cell[repeated][order]).agg(rule)
        table.flat[merged.index.to_numpy()] = merged.to_numpy()
        share = len(merged) / np.isfinite(table).sum()
        notes.append(
            f"{counted(len(merged), 'site-time')} ({share:.1%}) had more than one value; "
            f"{repeated.sum():,} duplicate rows were merged to their {rule}."
        )
    return table


def _covariates(
    groups: dict[str, list[Readings]],
    times: Array,
    ids: pd.Index,
    observed: Flags,
    options: ReadOptions,
    notes: list[str],
) -> dict[str, tuple[tuple[str, ...], Array]]:
    covariates: dict[str, tuple[tuple[str, ...], Array]] = {}
    unused, room = [], MOST_CELLS - observed.size
    for name, parts in groups.items():
        try:
            variable = _Variable.join(parts, options)
        except InputError as error:
            notes.append(f"{listing([name])} is not used as a covariate. {error}")
            continue
        if (simple := _on_one_axis(variable, times, ids, observed)) is not None:
            covariates[name] = simple
        elif variable.values.dtype != object and len(variable.values) and room >= observed.size:
            by_time = variable.sites is None
            table = _lay_out(variable, times, ids[:1] if by_time else ids, "mean", [])
            covariates[name] = (("time",), table[:, 0]) if by_time else (("time", "site"), table)
            room -= table.size
        else:
            unused += [name] * bool(len(variable.values))
            continue
        notes += variable.notes
    if unused:
        notes.append(f"Not kept as covariates, being free text or too large: {listing(unused)}.")
    return covariates


def _on_one_axis(
    variable: _Variable, times: Array, ids: pd.Index, observed: Flags
) -> tuple[tuple[str, ...], Array] | None:
    """The covariate by site or by time, if it repeats one entry wherever that has a value."""
    row, column, values = _cells(variable, times, ids)
    if not len(values):
        return None
    axes = [("site", column, observed.sum(axis=0)), ("time", row, observed.sum(axis=1))]
    for axis, index, needed in axes[variable.sites is None :]:
        entries = np.full(len(needed), "" if values.dtype == object else np.nan, values.dtype)
        entries[index] = values
        given = np.bincount(index, minlength=len(needed))
        is_whole = variable.sites is None or np.all((given == 0) | (given >= needed))
        if (
            is_whole
            and given.max() > (variable.sites is not None)
            and np.all(entries[index] == values)
        ):
            return (axis,), entries
    return None
