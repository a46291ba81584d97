"""Aligns the other variables with the data's sites and times, as covariates."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from engine.data.dataset import is_survey, step_of, unreserved_name, values_of
from engine.data.records import record_attributes
from engine.data.time.periods import period_index
from engine.data.time.steps import Step, infer_step, is_numeric
from engine.errors import InputError, counted, listing
from engine.io.assembly.directions import component_names
from engine.io.assembly.grids import interpolate_to_sites
from engine.io.assembly.variables import JoinedVariable, ReadingsByName, entry_count, shared_entries
from engine.io.limits import MAX_CELLS
from engine.io.options import ReadOptions
from engine.io.readings import GridVariable, InputContents
from engine.numerics.arrays import Array, Floats, Integers


def add_covariates(
    data: xr.Dataset, groups: ReadingsByName, contents: InputContents, options: ReadOptions
) -> xr.Dataset:
    """The data with each variable and grid as a covariate; or with a note on why not."""
    aligner = _CovariateAligner(data, contents.stamped_at_end, options)
    grids: dict[str, list[GridVariable]] = {}
    for grid in contents.grids:
        grids.setdefault(grid.name, []).append(grid)
    covariates, taken = {}, {data["value"].attrs["long_name"], *data.data_vars}
    for name, parts in (*groups.items(), *grids.items()):
        notes: list[str] = []
        try:
            if parts is groups.get(name):
                array = aligner.readings(name, groups, notes)
            else:
                array = aligner.grids(name, grids[name], notes)
        except InputError as error:
            aligner.notes.append(f"{listing([name])} is not used as a covariate. {error}")
            continue
        if array is not None:
            label = f"{name} (grid)" if name in taken else unreserved_name(name)
            is_by_site = is_survey(data) and array.ndim == 2
            covariates[label] = array.isel(time=0) if is_by_site else array
            taken.add(name)
            aligner.notes += notes
    for name in (name for name, parts in groups.items() if parts[0].is_direction):
        if {name, *component_names(name)} <= set(covariates):
            # The components were averaged as numbers, which a direction must not be.
            east, north = (covariates[component] for component in component_names(name))
            degrees = xr.apply_ufunc(np.arctan2, east, north) * (180 / np.pi)
            covariates[name] = xr.Variable(
                degrees.dims, degrees.values.round(6) % 360, covariates[name].attrs
            )
    if aligner.dropped:
        aligner.notes.append(
            f"Not kept as covariates, being free text or too large: {listing(aligner.dropped)}."
        )
    warnings = list(dict.fromkeys([*data.attrs["warnings"], *aligner.notes]))
    return data.assign(covariates).assign_attrs(warnings=warnings)


class _CovariateAligner:
    """Aligns covariates with the data's axes, and counts the cells that they may still use."""

    def __init__(self, data: xr.Dataset, stamped_at_end: bool, options: ReadOptions) -> None:
        self.data, self.options, self.step = data, options, step_of(data)
        self.times, self.ids = data["time"].values, pd.Index(data["site"].values)
        self.observed = ~np.isnan(values_of(data))
        self.cells_left = MAX_CELLS - self.observed.size
        self.was_averaged_from_ends = stamped_at_end and options.step is not None
        self.notes: list[str] = []
        self.dropped: list[str] = []

    def readings(self, name: str, groups: ReadingsByName, notes: list[str]) -> xr.Variable | None:
        if entry_count(groups[name]) > max(self.cells_left, MAX_CELLS // 10):
            self.dropped.append(name)
            return None
        variable = JoinedVariable.join(groups[name], self.options.replace(units=None))
        if not len(variable.values):
            return None
        notes += variable.notes
        if variable.sites is not None and self.was_averaged_from_ends:
            variable = replace(variable, times=variable.times - np.timedelta64(1, "s"))
        return self._align(name, variable, notes)

    def grids(self, name: str, parts: list[GridVariable], notes: list[str]) -> xr.Variable | None:
        tables, units = zip(
            *(interpolate_to_sites(grid, self.data, notes) for grid in parts), strict=True
        )
        table = np.concatenate(tables)
        missing = self.ids[np.isnan(table).all(axis=0)]
        if len(missing) == len(self.ids):
            raise InputError("Its grid has no value at any site.")
        notes.append(f"{listing([name])} was interpolated bilinearly from its grid to the sites.")
        if len(missing):
            notes.append(f"The grid of {listing([name])} has no value at site {listing(missing)}.")
        if parts[0].times is None:
            return xr.Variable("site", table[0], {"units": units[0], "source": "grid"})
        times = np.concatenate([grid.times for grid in parts if grid.times is not None])
        variable = self._align_times(
            name, table, times, units[0], notes, ("time", "site"), hold=True
        )
        variable.attrs["source"] = "grid"
        return variable

    def _align(self, name: str, variable: JoinedVariable, notes: list[str]) -> xr.Variable | None:
        row, own_times = pd.factorize(variable.times, sort=True)
        if variable.sites is None:
            entries = shared_entries(row, variable.values, len(own_times))
            if entries is None and variable.values.dtype != object:
                entries = np.bincount(row, variable.values) / np.bincount(row)
                notes.append(
                    f"{listing([name])} has several values at some times; they were averaged."
                )
            if entries is not None:
                return self._align_times(
                    name, entries[:, None], own_times, variable.unit, notes, ("time",), hold=True
                )
            self.dropped.append(name)
            return None
        column = self.ids.get_indexer(variable.sites.categories)[variable.codes]
        if not np.any(inside := column >= 0):
            raise InputError("It is given at none of the data's sites.")
        row, column, values = row[inside], column[inside], variable.values[inside]
        if (
            entries := self._constant_within(column, values, self.observed.sum(axis=0))
        ) is not None:
            return xr.Variable("site", entries, {"units": variable.unit})
        exact = pd.Index(self.times).get_indexer(own_times)
        needed = np.where(exact >= 0, self.observed.sum(axis=1)[exact], 0)
        if (entries := self._constant_within(row, values, needed)) is not None:
            return self._align_times(
                name, entries[:, None], own_times, variable.unit, notes, ("time",)
            )
        if values.dtype == object or self.cells_left < self.observed.size:
            self.dropped.append(name)
            return None
        self.cells_left -= self.observed.size
        row = self._rows(name, own_times, notes)[row]
        cell = (row * len(self.ids) + column)[row >= 0]
        table = _means(cell, values[row >= 0], self.observed.size).reshape(self.observed.shape)
        return xr.Variable(("time", "site"), table, {"units": variable.unit})

    def _constant_within(self, group: Integers, values: Array, needed: Integers) -> Array | None:
        """One entry for each site or time, if it is repeated wherever that has a value."""
        given = np.bincount(group, minlength=len(needed))
        if (given.max() > 1 or len(self.times) == 1) and np.all((given == 0) | (given >= needed)):
            return shared_entries(group, values, len(needed))
        return None

    def _step_of(self, own_times: Array) -> Step:
        if is_numeric(own_times) != is_numeric(self.times):
            raise InputError("Its times and the data's are not both dates or both numbers.")
        return infer_step(own_times, np.ones((len(own_times), 1), bool), self.step.calendar)

    def _rows(self, name: str, own_times: Array, notes: list[str]) -> Integers:
        """For each of a covariate's sorted times, the data's row that it counts for, or -1."""
        is_finer = self._step_of(own_times).length < self.step.length
        exact = pd.Index(self.times).get_indexer(own_times)
        if self.options.step is None and (self.is_irregular or (not is_finer and exact.max() >= 0)):
            rows = exact
        else:
            rows = period_index(own_times, self.times, self.step)
            if self.options.step is None:
                notes.append(f"{listing([name])} was averaged within each step of {self.step}.")
        if rows.max() < 0:
            raise InputError("It is given at none of the data's times.")
        return np.asarray(rows)

    @property
    def is_irregular(self) -> bool:
        steps = self.step.since(self.times[:1], self.times)
        return bool(np.any(steps != np.round(steps)))

    def _align_times(
        self,
        name: str,
        table: Array,
        own_times: Array,
        unit: str,
        notes: list[str],
        dims: tuple[str, ...],
        hold: bool = False,
    ) -> xr.Variable:
        """Rows at the data's times. A covariate with a longer step may `hold` its value."""
        order = np.argsort(own_times, kind="stable")
        table, (own_times, merged) = table[order], np.unique(own_times[order], return_inverse=True)
        step, is_text = self._step_of(own_times), table.dtype == object
        blank = "" if is_text else np.nan
        is_exact = np.isin(self.times, own_times).all()
        if (
            hold
            and not is_exact
            and len(own_times) > 1
            and (step.length > self.step.length or self.is_irregular)
        ):
            source = period_index(self.times, own_times, step)
            result = np.where(source[:, None] >= 0, table[np.searchsorted(merged, source)], blank)
            notes.append(f"Each value of {listing([name])} stands for its whole period of {step}.")
        else:
            groups = pd.DataFrame(table).groupby(self._rows(name, own_times, notes)[merged])
            rows = groups.first().where(groups.nunique() == 1, "") if is_text else groups.mean()
            result = rows.reindex(range(len(self.times)), fill_value=blank).to_numpy(table.dtype)
        if missing := int((result == "" if is_text else np.isnan(result)).all(axis=1).sum()):
            notes.append(
                f"{listing([name])} has no value at {counted(missing, 'time')} of the data."
            )
        attributes: dict[str, object] = {"units": unit}
        if len(dims) == 1 and not is_text and step == self.step and len(own_times) == len(table):
            beyond = not np.isin(own_times, self.times).all()
            attributes |= record_attributes(own_times, table[:, 0]) if is_exact and beyond else {}
        return xr.Variable(dims, result if len(dims) > 1 else result[:, 0], attributes)


def _means(cell: Integers, values: Floats, size: int) -> Floats:
    count = np.bincount(cell, minlength=size)
    if count.max() > 2:  # sorted, the sums do not depend on the order of the rows
        order = np.argsort(values)
        cell, values = cell[order], values[order]
    return np.asarray(np.bincount(cell, values, size) / np.where(count, count, np.nan))
