"""The data as the peers read it, and the checks that several comparisons share."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import engine
from benchmarks.peers.table import Agreement

ROUNDING = 1e-6


def long_form(data: xr.Dataset) -> pd.DataFrame:
    """A row for each value, by day and then by site. Both count from 0; x and y are in km."""
    values = data["value"].values
    day, site = np.nonzero(~np.isnan(values))
    x, y = data["x"].values[site], data["y"].values[site]
    return pd.DataFrame({"site": site, "x": x, "y": y, "day": day, "value": values[day, site]})


def first_days(data: xr.Dataset, count: int) -> xr.Dataset:
    """The start of the record, at the sites that have a value in it."""
    part = data.isel(time=slice(count))
    return part.isel(site=part["value"].notnull().any("time"))


def extent(data: xr.Dataset) -> str:
    """The size of a data set in words."""
    return f"{data.sizes['time']} days, {int(data['value'].count()):,} values"


def same_bins(sample: engine.SampleVariogram, answer: dict[str, Any]) -> Agreement:
    """Every bin has the same number of pairs, and the same γ but for rounding."""
    ours = sample.to_frame()
    if len(ours) != len(answer["pairs"]):
        return Agreement(False, f"{len(ours)} bins against the peer's {len(answer['pairs'])}")
    pairs = np.abs(ours["pairs"].to_numpy() - answer["pairs"]).max()
    gamma = np.abs(ours["gamma"].to_numpy() / answer["gamma"] - 1).max()
    return Agreement(
        pairs == 0 and gamma < ROUNDING,
        f"{len(ours)} bins: pair counts within {pairs:.0f}, γ within {gamma:.0e} (relative)",
    )


def same_predictions(ours: xr.Dataset, answer: dict[str, Any]) -> Agreement:
    """Every mean and variance is the same but for rounding."""
    ours = ours.transpose("time", "site")
    mean = np.abs(ours["mean"].values.ravel() - answer["mean"]).max()
    variance = np.abs(ours["standard_error"].values.ravel() ** 2 - answer["variance"]).max()
    return Agreement(
        mean < ROUNDING and variance < ROUNDING,
        f"means within {mean:.0e}, variances within {variance:.0e}",
    )
