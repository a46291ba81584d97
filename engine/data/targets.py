"""The data's own sites at other times, as targets."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from engine.data.dataset import (
    HELD_OUT,
    as_times,
    covariate_names,
    step_of,
)
from engine.data.records import record_of
from engine.numerics.arrays import Array


def times_after(data: xr.Dataset, count: int) -> Array:
    """The next steps after the data's last time."""
    return step_of(data).after(data["time"].values[-1:], np.arange(1, count + 1))


def at_times(data: xr.Dataset, times: ArrayLike) -> xr.Dataset:
    """The data's sites at any times. Covariates are missing where the data lack them."""
    blanks = {name: "" for name, array in data.data_vars.items() if array.dtype == object}
    targets = data.drop_vars(["value", HELD_OUT], errors="ignore").reindex(
        time=as_times(times), fill_value=blanks
    )
    records = (
        name
        for name in covariate_names(data)
        if data[name].dims == ("time",) and name not in blanks
    )
    return targets.assign(
        {name: record_of(data, name).reindex(time=targets["time"]) for name in records}
    )
