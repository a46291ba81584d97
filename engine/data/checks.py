"""Whether a data set can be analysed in space and time at all."""

import numpy as np
import xarray as xr

from engine.data.dataset import step_of, values_of
from engine.data.geometry import extent
from engine.data.steps import format_times
from engine.errors import InputError, listing


def check_usable(data: xr.Dataset) -> None:
    """Refuse data from one site, one place or one time, or that never vary."""
    values = values_of(data)
    observed, name = ~np.isnan(values), listing([data["value"].attrs["long_name"]])
    sites, times = (
        data["site"].values[observed.any(axis=0)],
        data["time"].values[observed.any(axis=1)],
    )
    if not observed.any():
        raise InputError(f"No value of {name} is left.")
    if len(sites) == 1:
        raise InputError(
            f"The data come from only one site, {listing(sites)}. A network needs at least two: "
            "add the other sites' files."
        )
    if len(times) == 1:
        raise InputError(
            f"The data hold only one time, {format_times(times, step_of(data))[0]}. An analysis in "
            "space and time needs at least two."
        )
    if extent(data) == 0:
        raise InputError("All sites have the same coordinates. Check the coordinate columns.")
    if np.ptp(values[observed]) == 0:
        raise InputError(
            f"{name} is constant at {values[observed][0]:g}, so there is nothing to model. Choose "
            "another variable."
        )
