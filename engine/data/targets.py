"""Places and times to predict at, laid out like the data."""

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from engine.arrays import Array
from engine.data.coordinates import convert, native_km, project
from engine.data.dataset import (
    HELD_OUT,
    Covariates,
    as_times,
    covariate_names,
    site_covariates,
    step_of,
)
from engine.data.geometry import is_projected
from engine.data.records import record_of
from engine.errors import InputError


def make_targets(
    data: xr.Dataset,
    places: pd.DataFrame,
    times: ArrayLike,
    *,
    covariates: Covariates | None = None,
) -> xr.Dataset:
    """Every one of `places` at every one of `times`, for ``fit.predict``.

    `places` holds ``lon`` and ``lat``, or ``x`` and ``y`` in the unit of the file that `data` came
    from, and any site covariates that the model uses. Its index gives the ids.
    """
    crs = data.attrs["crs"]
    if {"x", "y"} <= set(places.columns) and is_projected(data):
        plane = convert(places[["x", "y"]], unit="km").columns
        columns = {name: column * data.attrs["km_per_unit"] for name, column in plane.items()}
    elif {"lon", "lat"} <= set(places.columns) and (crs or not is_projected(data)):
        columns = convert(places[["lon", "lat"]]).columns
        if crs:
            x, y = project(columns["lon"], columns["lat"], crs)
            columns |= {"x": x * native_km(crs), "y": y * native_km(crs)}
    else:
        pair = "'x' and 'y'" if is_projected(data) else "'lon' and 'lat'"
        raise InputError(f"The places need the columns {pair}, as the data have.")
    return xr.Dataset(
        {**site_covariates(places), **(covariates or {})},
        coords={
            "time": as_times(times),
            "site": places.index.astype(str).to_numpy(object),
            **{name: ("site", column) for name, column in columns.items()},
        },
    )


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
