"""Further values under edits of the data, and in its summary."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from engine.data.secondary.storage import (
    SecondaryValues,
    all_values,
    beyond,
    further_values,
    has_further_values,
    with_further_values,
)
from engine.data.time.periods import period_starts
from engine.data.time.steps import Step
from engine.numerics.arrays import Array


def extended_names(data: xr.Dataset) -> list[str]:
    """The covariates that have values beyond the data's cells."""
    return [name for name in map(str, data.data_vars) if has_further_values(data, name)]


def secondary_sites(data: xr.Dataset) -> list[str]:
    """The ids of the sites that have only other variables."""
    ids = {site for name in extended_names(data) for site in further_values(data, name).sites.index}
    return sorted(ids - set(data["site"].values))


def secondary_summary(data: xr.Dataset) -> dict[str, dict[str, Any]]:
    """For each covariate with further values: its counts, and those beyond the data's axes."""
    summary = {}
    for name in extended_names(data):
        values = all_values(data, name)
        summary[name] = {
            "n_obs": len(values),
            "n_sites": len(values.sites),
            "n_further_sites": len(values.sites.index.difference(data.indexes["site"])),
            "n_further_times": len(np.setdiff1d(values.times, data["time"].values)),
        }
    return summary


def edit_further_values(
    data: xr.Dataset, changed: xr.Dataset, edit: Callable[[SecondaryValues], SecondaryValues]
) -> xr.Dataset:
    """`changed`, with the edited further values of `data`, less those at sites that it dropped."""
    dropped = np.setdiff1d(data["site"].values, changed["site"].values)
    for name in extended_names(data) if changed["value"].size else ():
        values = edit(further_values(data, name))
        values = values.without_sites(values.sites.index.isin(dropped))
        changed = with_further_values(changed, name, values)
    return changed


def averaged_over(step: Step, data: xr.Dataset, aggregated: xr.Dataset) -> xr.Dataset:
    """The `aggregated` data, with the further values of `data` averaged over the same periods."""
    for name in extended_names(data):
        values = all_values(data, name)
        is_at_end = data.attrs.get("time_stamp") == "end"
        within = values.times - np.timedelta64(1, "s") if is_at_end else values.times
        means = period_means(values, period_starts(within, step))
        aggregated = with_further_values(aggregated, name, beyond(aggregated, means))
    return aggregated


def period_means(values: SecondaryValues, periods: Array) -> SecondaryValues:
    """One mean for each site and period, given the start of each value's period."""
    order = np.argsort(values.values)  # the sums must not depend on the order of the rows
    means = pd.Series(values.values[order]).groupby([values.site[order], periods[order]]).mean()
    site, times = (means.index.get_level_values(level).to_numpy() for level in (0, 1))
    return SecondaryValues(
        values.sites, site, times.astype(periods.dtype), np.asarray(means, float)
    )
