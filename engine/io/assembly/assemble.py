"""Lays readings out on (time, site): the chosen variable as the value, the rest as covariates."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from engine.data.dataset import left_out_note, make_dataset
from engine.data.periods import USUAL_COMPLETENESS, parse_step
from engine.data.steps import is_numeric
from engine.errors import AmbiguityError, counted
from engine.io import limits
from engine.io.assembly.covariates import add_covariates
from engine.io.assembly.grids import with_grid_as_data
from engine.io.assembly.variables import Groups, Variable, choose
from engine.io.options import ReadOptions
from engine.io.readings import Contents, Grid, Readings
from engine.io.tables.sites import site_table
from engine.numerics.arrays import Array


def variable_names(contents: Contents) -> list[str]:
    """The variables that the user can choose from."""
    parts: list[Readings | Grid] = [*contents.readings, *contents.grids]
    return list(dict.fromkeys(part.name for part in parts if part.is_candidate))


def assemble(contents: Contents, options: ReadOptions) -> xr.Dataset:
    """The data set that the gathered readings, grids and places describe."""
    contents = with_grid_as_data(contents, options)
    groups: Groups = {}
    for part in contents.readings:
        groups.setdefault(part.name, []).append(part)
    notes = list(contents.notes)
    name, chosen = choose(groups, options, notes)
    notes += chosen.notes
    chosen = _in_steps(chosen.without_repeats(options.duplicates, notes), contents, options, notes)
    assert chosen.sites is not None
    every = chosen.sites.categories
    used = np.bincount(chosen.codes, minlength=len(every)) > 0
    if not used.all():
        notes.append(left_out_note(every[~used]))
    sites = site_table(every[used].sort_values(), contents, options, notes)
    row, times = pd.factorize(chosen.times, sort=True)
    _check_size(times, len(sites), len(row), options)
    values = np.full((len(times), len(sites) + 1), np.nan)  # the last column takes unplaced sites
    values[row, sites.index.get_indexer(every)[chosen.codes]] = chosen.values
    data = make_dataset(
        values[:, :-1],
        times,
        sites,
        variable=name,
        units=options.units or chosen.unit,
        crs=options.crs or contents.crs,
        coordinate_unit=options.coordinate_unit or contents.coordinate_unit,
        calendar=contents.calendar,
        warnings=notes,
    )
    if contents.stamped_at_end and options.step is None:
        data.attrs["time_stamp"] = "end"
    others = {
        other: parts for other, parts in groups.items() if other not in (name, *sites.columns)
    }
    return add_covariates(data, others, contents, options)


def _in_steps(
    chosen: Variable, contents: Contents, options: ReadOptions, notes: list[str]
) -> Variable:
    if options.step is None:
        return chosen
    step = replace(parse_step(options.step), calendar=contents.calendar)
    usual = USUAL_COMPLETENESS if options.cell_size is None else 0
    completeness = usual if options.completeness is None else options.completeness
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
