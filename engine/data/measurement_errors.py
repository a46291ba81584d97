"""The known errors of the measurements, from a column with the role `error`."""

import numpy as np
import pandas as pd
import xarray as xr

from engine.numerics.arrays import Array, Floats

# The attribute of a data set that names the covariate which holds each value's standard error.
ERROR_COLUMN = "error_column"


def error_column(data: xr.Dataset) -> str | None:
    """The name of the covariate that holds the measurements' standard errors, if there is one."""
    name = data.attrs.get(ERROR_COLUMN)
    return name if name in data.data_vars else None


def error_variances(data: xr.Dataset) -> Floats:
    """Over (time, site), the known variance of each measurement's error; NaN where unknown."""
    shape = {"time": data.sizes["time"], "site": data.sizes["site"]}
    if (name := error_column(data)) is None:
        return np.full(tuple(shape.values()), np.nan)
    return np.asarray(data.variables[name].set_dims(shape).values, float) ** 2


def with_errors(data: xr.Dataset, name: str, errors: Floats) -> xr.Dataset:
    """The data with the standard `errors` of their values, which are given over (time, site).

    They are held by site if all values of each site have the same, so that they hold in gaps too.
    """
    observed = ~np.isnan(data["value"].transpose("time", "site").values)
    errors = np.where(observed, errors, np.nan)
    by_site = np.fmax.reduce(errors, axis=0)
    is_by_site = np.array_equal(np.where(observed, by_site, np.nan), errors, equal_nan=True)
    array = xr.Variable("site", by_site) if is_by_site else xr.Variable(("time", "site"), errors)
    array.attrs["units"] = data["value"].attrs["units"]
    return data.assign({name: array}).assign_attrs({ERROR_COLUMN: name})


def combined_errors(errors: Floats, groups: list[Array], statistic: str) -> pd.Series:
    """By group, the standard error of a statistic of values whose `errors` are independent.

    With s the root mean square of a group's known errors and n its size, that is s / √n for the
    mean and s √n for the sum. A median, minimum or maximum is about one value, and gets s.
    """
    variances = pd.Series(errors**2).groupby(groups)
    power = {"mean": -1.0, "sum": 1.0}.get(statistic, 0.0)
    return (variances.mean() * variances.size() ** power) ** 0.5


def combined_errors_note(name: str) -> str:
    """The remark that goes with `combined_errors`."""
    return f"The errors in '{name}' were combined along with the values, as if independent."
