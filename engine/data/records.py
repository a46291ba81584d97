"""A covariate by time may reach beyond the data's times, which lagged terms and forecasts need.

Its whole record then rides along in two attributes, ``record_times`` and ``record_values``, which
survive subsets. Dates are held as seconds since 1970.
"""

import numpy as np
import xarray as xr

from engine.data.calendars import seconds
from engine.data.steps import is_numeric
from engine.numerics.arrays import Array, Floats

_TIMES, _VALUES = "record_times", "record_values"


def record_attributes(times: Array, values: Floats) -> dict[str, Floats]:
    """The attributes that hold a record."""
    return {_TIMES: (times if is_numeric(times) else seconds(times)).astype(float), _VALUES: values}


def without_record(attributes: dict[str, object]) -> dict[str, object]:
    """For a covariate whose step has changed."""
    return {key: value for key, value in attributes.items() if key not in (_TIMES, _VALUES)}


def record_of(data: xr.Dataset, name: str) -> xr.DataArray:
    """A covariate at the data's times, and at any others that its record has."""
    own = data[name].reset_coords(drop=True)
    if _TIMES not in own.attrs:
        return own
    times = np.atleast_1d(own.attrs[_TIMES])
    if not is_numeric(own["time"].values):
        times = times.astype(np.int64).astype("datetime64[s]")
    more = ~np.isin(times, own["time"].values)
    values = np.append(own.values, np.atleast_1d(own.attrs[_VALUES])[more])
    return xr.DataArray(values, {"time": np.append(own["time"].values, times[more])}, "time")
