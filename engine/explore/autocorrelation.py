"""Autocorrelation in time, for records with gaps."""

import numpy as np
import pandas as pd
import xarray as xr

from engine.data.dataset import is_survey, values_of
from engine.data.points import ReferenceFrame
from engine.errors import InputError
from engine.numerics.arrays import Floats, mean_along

_MIN_PAIRS = 3


def autocorrelation(data: xr.Dataset, max_lag: int = 30) -> xr.Dataset:
    """Estimate the autocorrelation and partial autocorrelation in time at each site.

    Only pairs of values that really lie a lag apart are used, so gaps are neither closed nor
    filled. Irregular times are first averaged to the nearest step.

    Parameters
    ----------
    data : xarray.Dataset
        A data set from `load` or `make_dataset`.
    max_lag : int, default 30
        The longest lag, in time steps. It is cut to the span of the data.

    Returns
    -------
    xarray.Dataset
        The variables `acf`, `pacf` and `pairs` (the number of pairs) on (lag, site), from lag 0.
        The correlations are NaN at a lag with under three pairs, and at a constant site.

    Notes
    -----
    With z a site's values minus their mean, and m the number of pairs at lag k,

        c(k) = Σ z(t) z(t + k) / (m + k)        acf(k) = c(k) / c(0)

    For a record without gaps, m + k is its length, which gives the usual estimator. `pacf` follows
    by the Durbin-Levinson recursion. Gaps can make the estimates inconsistent with any stationary
    process, and `pacf` is NaN from the lag at which they do.

    Examples
    --------
    >>> import engine
    >>> result = engine.autocorrelation(engine.load("midwest-ozone"), max_lag=3)
    >>> result["acf"].mean("site").values.round(2)
    array([1.  , 0.5 , 0.22, 0.14])
    """
    if max_lag < 1:
        raise InputError("The longest lag must be at least 1.")
    if is_survey(data):
        raise InputError("A single survey has no autocorrelation in time. See its variogram.")
    rounded = np.floor(ReferenceFrame.of(data).steps(data) + 0.5)
    by_step = pd.DataFrame(values_of(data)).groupby(rounded).mean()
    steps, values = by_step.index.to_numpy(), np.ascontiguousarray(by_step.to_numpy())
    mask, z = ~np.isnan(values), np.nan_to_num(values - mean_along(values, 0))
    lags = np.arange(min(max_lag, int(np.ptp(steps))) + 1)
    sums, pairs = np.zeros((2, len(lags), values.shape[1]))
    for lag in lags:
        _, early, late = np.intersect1d(steps + lag, steps, True, return_indices=True)
        sums[lag] = np.einsum("ts,ts->s", z[early], z[late])
        pairs[lag] = np.count_nonzero(mask[early] & mask[late], axis=0)
    varies = np.fmax.reduce(values) > np.fmin.reduce(values)
    covariance = sums / np.where((pairs >= _MIN_PAIRS) & varies, pairs + lags[:, None], np.nan)
    acf = covariance / covariance[0]
    arrays = {"acf": acf, "pacf": partial_autocorrelation(acf), "pairs": pairs.astype(int)}
    return xr.Dataset(
        {name: (("lag", "site"), array) for name, array in arrays.items()},
        coords={"lag": lags, "site": data["site"].values},
    )


def partial_autocorrelation(acf: Floats) -> Floats:
    """Partial autocorrelations by the Durbin-Levinson recursion, for each column.

    Gaps can make the estimates inconsistent with any process. From that lag on the result is NaN.
    """
    partial, coefficients, variance = acf.copy(), acf[:0], acf[0].copy()
    for lag in range(1, len(acf)):
        reflection = (acf[lag] - (coefficients * acf[lag - 1 : 0 : -1]).sum(axis=0)) / variance
        partial[lag] = reflection = np.where(np.abs(reflection) < 1, reflection, np.nan)
        coefficients = np.vstack([coefficients - reflection * coefficients[::-1], reflection])
        variance = variance * (1 - reflection**2)
    return partial
