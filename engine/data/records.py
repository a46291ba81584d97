"""Covariates by time whose series reach beyond the data's times, for lagged terms and forecasts.

The whole series, its record, is stored in the covariate's attributes `record_times` and
`record_values`, which survive subsetting. Dates are held as seconds since 1970.
"""

import numpy as np
import xarray as xr

from engine.data.time.calendars import seconds
from engine.data.time.steps import is_numeric
from engine.numerics.arrays import Array, Floats

_TIMES, _VALUES = "record_times", "record_values"


def record_attributes(times: Array, values: Floats) -> dict[str, Floats]:
    """The attributes that hold a record."""
    return {_TIMES: (times if is_numeric(times) else seconds(times)).astype(float), _VALUES: values}


def without_record(attributes: dict[str, object]) -> dict[str, object]:
    """The attributes without the record, which is invalid once the time step has changed."""
    return {key: value for key, value in attributes.items() if key not in (_TIMES, _VALUES)}


def record_of(data: xr.Dataset, name: str) -> xr.DataArray:
    """A covariate at the data's times, and at any others that its record has."""
    covariate = data[name].reset_coords(drop=True)
    if _TIMES not in covariate.attrs:
        return covariate
    times = np.atleast_1d(covariate.attrs[_TIMES])
    if not is_numeric(covariate["time"].values):
        times = times.astype(np.int64).astype("datetime64[s]")
    outside = ~np.isin(times, covariate["time"].values)
    values = np.append(covariate.values, np.atleast_1d(covariate.attrs[_VALUES])[outside])
    return xr.DataArray(
        values, {"time": np.append(covariate["time"].values, times[outside])}, "time"
    )
