"""Lays readings out on (time, site): the chosen variable as the value, the rest as covariates."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from engine.data.angles import LOWEST_DEGREE
from engine.data.dataset import ACCOUNT, as_times, is_survey, left_out_note, make_dataset
from engine.data.time.periods import USUAL_COMPLETENESS, parse_step
from engine.data.time.steps import is_numeric
from engine.data.wild_values import named_values, with_wild_values_warning
from engine.errors import AmbiguityError, counted
from engine.io import limits
from engine.io.assembly.covariates import add_covariates
from engine.io.assembly.directions import direction_note, with_components
from engine.io.assembly.grids import with_grid_as_data
from engine.io.assembly.known_errors import attach_errors, with_known_errors
from engine.io.assembly.remarks import idle_option_notes, split_site_notes
from engine.io.assembly.screening import all_wild_values, with_stated_bounds
from engine.io.assembly.secondary import add_secondary
from engine.io.assembly.variables import JoinedVariable, ReadingsByName, choose_variable
from engine.io.options import ReadOptions
from engine.io.readings import GridVariable, InputContents, Readings
from engine.io.tables.sites import site_table
from engine.numerics.arrays import Array, Integers


def variable_names(contents: InputContents) -> list[str]:
    """The variables that the user can choose from."""
    parts: list[Readings | GridVariable] = [*contents.readings, *contents.grids]
    return list(dict.fromkeys(part.name for part in parts if part.is_candidate))


def assemble(contents: InputContents, options: ReadOptions) -> xr.Dataset:
    """The data set that the gathered readings, grids and places describe."""
    contents = with_grid_as_data(contents, options)
    groups: ReadingsByName = {}
    for part in with_components(contents.readings):
        groups.setdefault(part.name, []).append(part)
    notes = list(contents.notes)
    name, chosen = choose_variable(groups, options, notes)
    notes += chosen.notes
    if chosen.lowest_degree is not None:
        notes.append(direction_note(name, chosen.lowest_degree))
    chosen, known = attach_errors(name, chosen, groups, contents, options, notes)
    chosen = chosen.without_duplicates(options.duplicates, notes)
    if options.wild_values == "drop" and options.step and _fits_unaveraged(chosen):
        # An average would dilute a wild value, and spoil the sound ones with it.
        chosen = _without_wild_values(name, chosen, contents, options, notes)
    chosen = _averaged_to_step(chosen, contents, options, notes)
    chosen = _without_wild_values(name, chosen, contents, options, notes)
    data, sites = _laid_out(name, chosen, contents, options, notes)
    if contents.stamped_at_end and options.step is None:
        data.attrs["time_stamp"] = "end"
    if is_survey(data) and options.step is not None:  # one time cannot show its own step
        step = parse_step(options.step)
        data.attrs.update(step_count=step.count, step_unit=step.unit)
    count = int(data["value"].count())
    unplaced = {"at sites without coordinates": len(chosen.values) - count}
    account = chosen.account.after(count, left_out=unplaced)
    data.attrs[ACCOUNT] = account.to_json()
    if known is not None:
        errors, (row, column) = np.full(data["value"].shape, np.nan), _cells(chosen, data)
        assert chosen.errors is not None
        errors[row[column >= 0], column[column >= 0]] = chosen.errors[column >= 0]
        data = with_known_errors(data, known, errors, sites, bool(account.merged))
    origin = groups[name][0].derived_from or name  # a direction and its components tell each other
    others = {
        other: parts
        for other, parts in groups.items()
        if other not in sites.columns
        and (parts[0].derived_from or other) != origin
        and not (known and (parts[0].column or other) == known.column)
    }
    data = add_covariates(data, others, contents, options)
    data = add_secondary(data, others, _empty_sites(chosen), contents, options)
    remarks = [*split_site_notes(data), *idle_option_notes(data, contents, options)]
    data = data.assign_attrs(warnings=[*map(str, data.attrs["warnings"]), *remarks])
    return with_stated_bounds(with_wild_values_warning(data), options)


def _laid_out(
    name: str,
    chosen: JoinedVariable,
    contents: InputContents,
    options: ReadOptions,
    notes: list[str],
) -> tuple[xr.Dataset, pd.DataFrame]:
    """The variable as a data set, and the table of its sites."""
    assert chosen.sites is not None
    all_ids = chosen.sites.categories
    if len(empty := _empty_sites(chosen)):
        notes.append(left_out_note(empty))
    sites = site_table(all_ids.difference(empty).sort_values(), contents, options, notes)
    row, times = pd.factorize(chosen.times, sort=True)
    _check_size(times, len(sites), len(row), options)
    values = np.full((len(times), len(sites) + 1), np.nan)  # the last column takes unplaced sites
    values[row, sites.index.get_indexer(all_ids)[chosen.codes]] = chosen.values
    data = make_dataset(
        values[:, :-1],
        times,
        sites.drop(columns=list(contents.site_errors), errors="ignore"),
        variable=name,
        units=options.units or chosen.unit,
        crs=options.crs or contents.crs,
        coordinate_unit=options.coordinate_unit or contents.coordinate_unit,
        calendar=contents.calendar,
        warnings=list(map(str, notes)),
    )
    if chosen.lowest_degree is not None:
        data["value"].attrs[LOWEST_DEGREE] = chosen.lowest_degree
    return data, sites


def _empty_sites(chosen: JoinedVariable) -> pd.Index:
    assert chosen.sites is not None
    ids = chosen.sites.categories
    return ids[np.bincount(chosen.codes, minlength=len(ids)) == 0]


def _cells(chosen: JoinedVariable, data: xr.Dataset) -> tuple[Integers, Integers]:
    """The row and column of each entry in the data. At an unplaced site, the column is -1."""
    assert chosen.sites is not None
    column = pd.Index(data["site"].values).get_indexer(chosen.sites.categories)[chosen.codes]
    return np.searchsorted(data["time"].values, as_times(chosen.times)), column


def _fits_unaveraged(chosen: JoinedVariable) -> bool:
    return len(pd.unique(chosen.times)) * (int(chosen.codes.max()) + 1) <= limits.MAX_CELLS // 4


def _without_wild_values(
    name: str,
    chosen: JoinedVariable,
    contents: InputContents,
    options: ReadOptions,
    notes: list[str],
) -> JoinedVariable:
    if options.wild_values == "keep":
        return chosen
    data = _laid_out(name, chosen, contents, options, [])[0]
    if not (count := int((flags := all_wild_values(data)).sum())):
        return chosen
    notes.append(f"Left out {counted(count, 'wild value')}: {named_values(data, flags)}.")
    row, column = _cells(chosen, data)
    kept = column < 0
    kept[~kept] = ~flags[row[~kept], column[~kept]]
    return chosen.take(kept, chosen.account.after(kept.sum(), left_out={"wild": count}))


def _averaged_to_step(
    chosen: JoinedVariable, contents: InputContents, options: ReadOptions, notes: list[str]
) -> JoinedVariable:
    if options.step is None:
        return chosen
    step = replace(parse_step(options.step), calendar=contents.calendar)
    default = USUAL_COMPLETENESS if options.cell_size is None else 0
    completeness = default if options.completeness is None else options.completeness
    return chosen.by_period(step, completeness, contents.stamped_at_end, notes)


def _check_size(times: Array, sites: int, entries: int, options: ReadOptions) -> None:
    what, cells = f"{counted(len(times), 'time')} at {counted(sites, 'site')}", len(times) * sites
    if cells > limits.MAX_CELLS and entries < cells / 20 and not is_numeric(times):
        raise AmbiguityError(
            f"{what} would take {cells:,} cells, nearly all empty; the limit is "
            f"{limits.MAX_CELLS:,}. The values can be averaged over longer steps.",
            "step",
            {
                step: f"Average over {step}"
                for step in ("1 hour", "1 day", "1 month")
                if step != options.step
            },
        )
    limits.check_cells(what, cells)
