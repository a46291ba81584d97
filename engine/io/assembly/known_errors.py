"""Finds the standard errors of the chosen variable, and lays them out beside its values."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from engine.data.dataset import unreserved_name, values_of
from engine.data.measurement_errors import combined_errors_note, with_errors
from engine.errors import counted, listing
from engine.io.assembly.variables import JoinedVariable, ReadingsByName
from engine.io.names import is_error_name, split_unit
from engine.io.options import ReadOptions
from engine.io.readings import InputContents, Readings, check_errors
from engine.io.tables.layouts import normalised_unit
from engine.numerics.arrays import Floats


@dataclass(frozen=True)
class ErrorReadings:
    """The `column` that holds the errors, and the `remarks` on how it was read.

    If it `is_by_site`, the variable's `errors` are only factors, by which each site's is multiplied
    once the sites are known.
    """

    column: str
    remarks: tuple[str, ...] = ()
    is_by_site: bool = False


def attach_errors(
    name: str,
    chosen: JoinedVariable,
    groups: ReadingsByName,
    contents: InputContents,
    options: ReadOptions,
    notes: list[str],
) -> tuple[JoinedVariable, ErrorReadings | None]:
    """The variable with the error of each entry, and where those came from.

    A column that was given the role comes first. Otherwise the errors beside the values come before
    those in a file of their own, and those before the sites'.
    """
    beside = [part.errors.column for part in groups[name] if part.errors]
    apart = [
        parts[0].column or other
        for other, parts in groups.items()
        if other != name and is_error_variable(other, parts, options)
    ]
    given = [column for column, role in options.columns.items() if role == "error"]
    by_site = [
        column
        for column, errors in contents.site_errors.items()
        if errors.variables is None or name in errors.variables
    ]
    found = sorted([*beside, *apart, *by_site], key=lambda c: c not in given)
    if not found:
        notes += [
            f"{listing([c])} is not used: it holds no errors of {listing([name])}." for c in given
        ]
        return chosen, None
    column, remarks = found[0], list[str]()
    if column in beside:
        errors, units = _beside(chosen, groups[name], remarks)
    elif column in apart:
        parts = next(p for other, p in groups.items() if (p[0].column or other) == column)
        errors, units = _matched(chosen, JoinedVariable.join(parts, options), column)
    else:
        errors, units = np.ones(len(chosen.values)), {contents.site_errors[column].unit}
    own = {"", *(normalised_unit(unit or "").casefold() for unit in (chosen.unit, options.units))}
    others = {unit for unit in units if normalised_unit(unit).casefold() not in own}
    if others == units == {"%"}:
        errors = errors * np.abs(chosen.values) / 100
        remarks.append(f"The errors in {listing([column])} were read as percentages of the values.")
    elif others and own != {""}:
        notes.append(
            f"The errors in {listing([column])} are not used: they are in {listing(sorted(others))}"
            f", and the values in {listing([options.units or chosen.unit])}. Convert them."
        )
        return chosen, None
    if column not in given:
        remarks.insert(
            0,
            f"{listing([column])} was taken as the standard error of each value of "
            f"{listing([name])}. If it is something else, give it another role "
            "(--column NAME=covariate).",
        )
    known = ErrorReadings(column, tuple(map(str, remarks)), column not in (*beside, *apart))
    return replace(chosen, errors=errors), known


def is_error_variable(name: str, parts: list[Readings], options: ReadOptions) -> bool:
    """Whether readings are errors with no values beside them, as in a file of their own."""
    role = options.columns.get(parts[0].column or name)
    return parts[0].sites is not None and (role == "error" or (not role and is_error_name(name)))


def with_known_errors(
    data: xr.Dataset, known: ErrorReadings, errors: Floats, sites: pd.DataFrame, is_merged: bool
) -> xr.Dataset:
    """The data with the `errors` over their (time, site), and with the remarks on those."""
    label, remarks = unreserved_name(split_unit(known.column)[0]), list(known.remarks)
    if known.is_by_site:
        by_site = sites.reindex(index=data["site"].values, columns=[known.column])
        errors = errors * by_site.to_numpy(float).T
    observed = ~np.isnan(values_of(data))
    if (unknown := int(np.isnan(errors[observed]).sum())) == observed.sum():
        remarks = [f"{listing([known.column])} is not used: it gives the error of no value."]
    else:
        remarks += [combined_errors_note(label)] if is_merged else []
        if unknown:
            remarks.append(f"{listing([label])} gives no error for {counted(unknown, 'value')}.")
        data = with_errors(data, label, errors)
    return data.assign_attrs(warnings=[*data.attrs["warnings"], *remarks])


def _beside(
    chosen: JoinedVariable, parts: list[Readings], notes: list[str]
) -> tuple[Floats, set[str]]:
    """The errors in the same rows or cells as the values, and their units."""
    assert chosen.is_entry is not None
    masks = np.split(chosen.is_entry, np.cumsum([len(part.times) for part in parts])[:-1])
    parsed = [
        part.errors.parse(used, notes) if part.errors else (np.full(used.sum(), np.nan), None)
        for part, used in zip(parts, masks, strict=True)
    ]
    units = {unit for _, unit in parsed if unit is not None}
    return np.concatenate([errors for errors, _ in parsed]), units


def _matched(chosen: JoinedVariable, other: JoinedVariable, column: str) -> tuple[Floats, set[str]]:
    """The entries of `other` at the sites and times of the values, and their unit."""
    assert chosen.sites is not None
    sites = other.sites
    assert sites is not None
    check_errors(other.values, column, lambda at: f"site {listing([sites[at]])}")
    errors = pd.Series(other.values).groupby([np.asarray(sites), other.times]).mean()
    cells = pd.MultiIndex.from_arrays([np.asarray(chosen.sites), chosen.times])
    return np.asarray(errors.reindex(cells), float), {other.unit}
