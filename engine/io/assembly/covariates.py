"""The other variables, brought to the data's sites and times."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from engine.data.dataset import free_name, step_of, values_of
from engine.data.periods import period_index
from engine.data.records import record_attributes
from engine.data.steps import Step, infer_step, is_numeric
from engine.errors import InputError, counted, listing
from engine.io.assembly.grids import at_sites
from engine.io.assembly.variables import Groups, Variable, shared_entries, size_of
from engine.io.limits import MAX_CELLS
from engine.io.options import ReadOptions
from engine.io.readings import Contents, Grid
from engine.numerics.arrays import Array, Floats, Integers


def add_covariates(
    data: xr.Dataset, groups: Groups, contents: Contents, options: ReadOptions
) -> xr.Dataset:
    """The data with each variable and grid as a covariate; or with a note on why not."""
    placer = _Placer(data, contents.stamped_at_end, options)
    grids: dict[str, list[Grid]] = {}
    for grid in contents.grids:
        grids.setdefault(grid.name, []).append(grid)
    covariates, taken = {}, {data["value"].attrs["long_name"], *data.data_vars}
    for name, parts in (*groups.items(), *grids.items()):
        notes: list[str] = []
        try:
            if parts is groups.get(name):
                array = placer.readings(name, groups, notes)
            else:
                array = placer.grids(name, grids[name], notes)
        except InputError as error:
            placer.notes.append(f"{listing([name])} is not used as a covariate. {error}")
            continue
        if array is not None:
            label = f"{name} (grid)" if name in taken else free_name(name)
            covariates[label] = array
            taken.add(name)
            placer.notes += notes
    if placer.unused:
        placer.notes.append(
            f"Not kept as covariates, being free text or too large: {listing(placer.unused)}."
        )
    warnings = list(dict.fromkeys([*data.attrs["warnings"], *placer.notes]))
    return data.assign(covariates).assign_attrs(warnings=warnings)


class _Placer:
    """The data's axes, and the room that is left for covariates on both."""

    def __init__(self, data: xr.Dataset, stamped_at_end: bool, options: ReadOptions) -> None:
        self.data, self.options, self.step = data, options, step_of(data)
        self.times, self.ids = data["time"].values, pd.Index(data["site"].values)
        self.observed = ~np.isnan(values_of(data))
        self.room = MAX_CELLS - self.observed.size
        self.was_averaged_from_ends = stamped_at_end and options.step is not None
        self.notes: list[str] = []
        self.unused: list[str] = []

    def readings(self, name: str, groups: Groups, notes: list[str]) -> xr.Variable | None:
        if size_of(groups[name]) > max(self.room, MAX_CELLS // 10):
            self.unused.append(name)
            return None
        variable = Variable.join(groups[name], self.options.replace(units=None))
        if not len(variable.values):
            return None
        notes += variable.notes
        if variable.sites is not None and self.was_averaged_from_ends:
            variable = replace(variable, times=variable.times - np.timedelta64(1, "s"))
        return self._place(name, variable, notes)

    def grids(self, name: str, parts: list[Grid], notes: list[str]) -> xr.Variable | None:
        tables, units = zip(*(at_sites(grid, self.data, notes) for grid in parts), strict=True)
        table = np.concatenate(tables)
        lacking = self.ids[np.isnan(table).all(axis=0)]
        if len(lacking) == len(self.ids):
            raise InputError("Its grid has no value at any site.")
        notes.append(f"{listing([name])} was interpolated bilinearly from its grid to the sites.")
        if len(lacking):
            notes.append(f"The grid of {listing([name])} has no value at site {listing(lacking)}.")
        if parts[0].times is None:
            return xr.Variable("site", table[0], {"units": units[0]})
        times = np.concatenate([grid.times for grid in parts if grid.times is not None])
        variable = self._in_time(name, table, times, units[0], notes, ("time", "site"), hold=True)
        variable.attrs["source"] = "grid"
        return variable

    def _place(self, name: str, variable: Variable, notes: list[str]) -> xr.Variable | None:
        row, own = pd.factorize(variable.times, sort=True)
        if variable.sites is None:
            entries = shared_entries(row, variable.values, len(own))
            if entries is None and variable.values.dtype != object:
                entries = np.bincount(row, variable.values) / np.bincount(row)
                notes.append(
                    f"{listing([name])} has several values at some times; they were averaged."
                )
            if entries is not None:
                return self._in_time(
                    name, entries[:, None], own, variable.unit, notes, ("time",), hold=True
                )
            self.unused.append(name)
            return None
        column = self.ids.get_indexer(variable.sites.categories)[variable.codes]
        if not np.any(inside := column >= 0):
            raise InputError("It is given at none of the data's sites.")
        row, column, values = row[inside], column[inside], variable.values[inside]
        if (entries := self._constant(column, values, self.observed.sum(axis=0))) is not None:
            return xr.Variable("site", entries, {"units": variable.unit})
        exact = pd.Index(self.times).get_indexer(own)
        needed = np.where(exact >= 0, self.observed.sum(axis=1)[exact], 0)
        if (entries := self._constant(row, values, needed)) is not None:
            return self._in_time(name, entries[:, None], own, variable.unit, notes, ("time",))
        if values.dtype == object or self.room < self.observed.size:
            self.unused.append(name)
            return None
        self.room -= self.observed.size
        row = self._rows(name, own, notes)[row]
        cell = (row * len(self.ids) + column)[row >= 0]
        table = _means(cell, values[row >= 0], self.observed.size).reshape(self.observed.shape)
        return xr.Variable(("time", "site"), table, {"units": variable.unit})

    def _constant(self, group: Integers, values: Array, needed: Integers) -> Array | None:
        """One entry for each site or time, if it is repeated wherever that has a value."""
        given = np.bincount(group, minlength=len(needed))
        if given.max() > 1 and np.all((given == 0) | (given >= needed)):
            return shared_entries(group, values, len(needed))
        return None

    def _own_step(self, own: Array) -> Step:
        if is_numeric(own) != is_numeric(self.times):
            raise InputError("Its times and the data's are not both dates or both numbers.")
        return infer_step(own, np.ones((len(own), 1), bool), self.step.calendar)

    def _rows(self, name: str, own: Array, notes: list[str]) -> Integers:
        """For each of a covariate's sorted times, the data's row that it counts for, or -1."""
        is_finer = self._own_step(own).length < self.step.length
        exact = pd.Index(self.times).get_indexer(own)
        if self.options.step is None and (self.irregular or (not is_finer and exact.max() >= 0)):
            rows = exact
        else:
            rows = period_index(own, self.times, self.step)
            if self.options.step is None:
                notes.append(f"{listing([name])} was averaged within each step of {self.step}.")
        if rows.max() < 0:
            raise InputError("It is given at none of the data's times.")
        return np.asarray(rows)

    @property
    def irregular(self) -> bool:
        steps = self.step.since(self.times[:1], self.times)
        return bool(np.any(steps != np.round(steps)))

    def _in_time(
        self,
        name: str,
        table: Array,
        own: Array,
        unit: str,
        notes: list[str],
        dims: tuple[str, ...],
        hold: bool = False,
    ) -> xr.Variable:
        """Rows at the data's times. A covariate with a longer step may `hold` its value."""
        order = np.argsort(own, kind="stable")
        table, (own, merged) = table[order], np.unique(own[order], return_inverse=True)
        step, is_text = self._own_step(own), table.dtype == object
        blank = "" if is_text else np.nan
        is_exact = np.isin(self.times, own).all()
        if (
            hold
            and not is_exact
            and len(own) > 1
            and (step.length > self.step.length or self.irregular)
        ):
            source = period_index(self.times, own, step)
            result = np.where(source[:, None] >= 0, table[np.searchsorted(merged, source)], blank)
            notes.append(f"Each value of {listing([name])} stands for its whole period of {step}.")
        else:
            groups = pd.DataFrame(table).groupby(self._rows(name, own, notes)[merged])
            rows = groups.first().where(groups.nunique() == 1, "") if is_text else groups.mean()
            result = rows.reindex(range(len(self.times)), fill_value=blank).to_numpy(table.dtype)
        if lacking := int((result == "" if is_text else np.isnan(result)).all(axis=1).sum()):
            notes.append(
                f"{listing([name])} has no value at {counted(lacking, 'time')} of the data."
            )
        attributes: dict[str, object] = {"units": unit}
        if not (dims[1:] or is_text) and step == self.step and len(own) == len(table):
            beyond = not np.isin(own, self.times).all()
            attributes |= record_attributes(own, table[:, 0]) if is_exact and beyond else {}
        return xr.Variable(dims, result if dims[1:] else result[:, 0], attributes)


def _means(cell: Integers, values: Floats, size: int) -> Floats:
    count = np.bincount(cell, minlength=size)
    if count.max() > 2:  # sorted, the sums do not depend on the order of the rows
        order = np.argsort(values)
        cell, values = cell[order], values[order]
    return np.asarray(np.bincount(cell, values, size) / np.where(count, count, np.nan))
