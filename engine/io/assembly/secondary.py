"""Keeps the other variables at sites and times where the chosen one has no value."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from engine.data.dataset import (
    as_times,
    is_survey,
    left_out_note,
    site_notes,
    step_of,
    unreserved_name,
)
from engine.data.secondary.editing import period_means
from engine.data.secondary.keeping import MAX_FURTHER_SITES, MAX_FURTHER_VALUES, with_secondary
from engine.data.secondary.storage import SecondaryValues, has_further_values
from engine.data.time.periods import period_starts
from engine.data.time.steps import are_whole, infer_step, is_numeric
from engine.errors import InputError, listing
from engine.io.assembly.variables import (
    JoinedVariable,
    ReadingsByName,
    entry_count,
    is_seldom_meant,
)
from engine.io.names import is_metadata_column
from engine.io.options import ReadOptions
from engine.io.readings import InputContents, Readings
from engine.io.tables.sites import given_site_columns
from engine.numerics.arrays import Array


def add_secondary(
    data: xr.Dataset,
    groups: ReadingsByName,
    empty: pd.Index,
    contents: InputContents,
    options: ReadOptions,
) -> xr.Dataset:
    """The data with the further values of each measured variable in `groups`.

    `empty` are the sites that were noted as left out. Those that are kept leave that note.
    """
    variables, absent, notes = {}, [], list(data.attrs["warnings"])
    for name, parts in groups.items():
        if not _may_reach_further(name, parts, data):
            continue
        try:
            variable = JoinedVariable.join(parts, options.replace(units=None))
        except InputError:
            continue  # reported when it was read as a covariate
        if not _is_measured(name, variable, data):
            continue
        label = unreserved_name(name)
        variables[label] = _on_steps(variable, data, contents.stamped_at_end, options)
        if label not in data:  # it shares no cell with the data
            absent.append(label)
            axes = ("site",) if is_survey(data) else ("time", "site")
            blank = np.full([data.sizes[axis] for axis in axes], np.nan)
            data = data.assign({label: (axes, blank, {"units": variable.unit})})
    if not variables:
        return data
    ids = pd.Index(sorted({site for values in variables.values() for site in values.sites.index}))
    try:
        sites = given_site_columns(ids.difference(data.indexes["site"]), contents, options, [])
    except InputError as error:
        sites = pd.DataFrame()
        notes.append(f"The sites that have only {listing(variables, 4)} are not kept. {error}")
    data, kept = with_secondary(data, variables, sites)
    data = data.drop_vars([name for name in absent if not has_further_values(data, name)])
    if kept:
        notes = [note for note in notes if note != left_out_note(empty)]
        notes += site_notes(empty, kept, data["value"].attrs["long_name"])
    return data.assign_attrs(warnings=notes)


def _may_reach_further(name: str, parts: list[Readings], data: xr.Dataset) -> bool:
    """What can be said before the entries are parsed."""
    label, ids = unreserved_name(name), data["site"].values
    if label in data and data[label].ndim < (1 if is_survey(data) else 2):
        return False
    if is_metadata_column(name) or entry_count(parts) > 4 * MAX_FURTHER_VALUES:
        return False
    return any(
        part.derived_from is None
        and part.sites is not None
        and len(part.sites.categories) <= len(ids) + MAX_FURTHER_SITES
        and is_numeric(part.times) == is_numeric(data["time"].values)
        and not (
            part.sites.categories.isin(ids).all()
            and np.isin(pd.unique(part.times), data["time"].values).all()
        )
        for part in parts
    )


def _is_measured(name: str, variable: JoinedVariable, data: xr.Dataset) -> bool:
    if variable.values.dtype == object or not len(variable.values) or variable.sites is None:
        return False
    is_varying = is_survey(data) or variable.changes_in_time_and_space
    return is_varying and not is_seldom_meant(name, variable)


def _on_steps(
    variable: JoinedVariable, data: xr.Dataset, stamped_at_end: bool, options: ReadOptions
) -> SecondaryValues:
    """One value for each site and step of the data, by the rules for a covariate."""
    assert variable.sites is not None
    sites = pd.DataFrame(index=pd.Index(variable.sites.categories, dtype=object))
    values = SecondaryValues(sites, variable.codes, as_times(variable.times), variable.values)
    if stamped_at_end and options.step is not None:
        values = replace(values, times=values.times - np.timedelta64(1, "s"))
    times, index = np.unique(values.times, return_inverse=True)
    means = period_means(values, _counted_at(times, data, options)[index])
    return means.take(means.times == data["time"].values[0]) if is_survey(data) else means


def _counted_at(times: Array, data: xr.Dataset, options: ReadOptions) -> Array:
    """For each of a variable's sorted times, the time on the data's axis that it counts for."""
    step, axis = step_of(data), data["time"].values
    own_step = infer_step(times, np.ones((len(times), 1), bool), step.calendar)
    is_matched = own_step.length >= step.length and np.isin(times, axis).any()
    if options.step is None and (is_matched or not are_whole(step.since(axis[:1], axis))):
        return times
    start = axis[:1] if is_numeric(axis) else period_starts(axis[:1], replace(step, count=1))
    return step.after(axis[:1], np.floor(step.since(start, times)).astype(int))
