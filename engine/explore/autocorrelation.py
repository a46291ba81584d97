"""Autocorrelation in time, from the pairs of values that really lie a lag apart.

With z a site's values less their mean, and m the number of pairs at lag k,

    c(k) = Σ z(t) z(t + k) / (m + k)        r(k) = c(k) / c(0)

For a record without gaps, m + k is its length, which gives the usual estimator.
"""

import numpy as np
import pandas as pd
import xarray as xr

from engine.data.dataset import values_of
from engine.data.points import Frame
from engine.errors import InputError
from engine.numerics.arrays import Floats, mean_along

_MIN_PAIRS = 3


def autocorrelation(data: xr.Dataset, max_lag: int = 30) -> xr.Dataset:
    """``acf``, ``pacf`` and ``pairs`` on (lag, site), from lag 0.

    Irregular times are first averaged to the nearest step. A lag with under three pairs is NaN.
    """
    if max_lag < 1:
        raise InputError("The longest lag must be at least 1.")
    rounded = np.floor(Frame.of(data).steps(data) + 0.5)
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
    arrays = {"acf": acf, "pacf": partial_from(acf), "pairs": pairs.astype(int)}
    return xr.Dataset(
        {name: (("lag", "site"), array) for name, array in arrays.items()},
        coords={"lag": lags, "site": data["site"].values},
    )


def partial_from(acf: Floats) -> Floats:
    """Partial autocorrelations by the Durbin-Levinson recursion, for each column.

    Gaps can make the estimates inconsistent with any process. From that lag on the result is NaN.
    """
    partial, weights, variance = acf.copy(), acf[:0], acf[0].copy()
    for lag in range(1, len(acf)):
        last = (acf[lag] - (weights * acf[lag - 1 : 0 : -1]).sum(axis=0)) / variance
        partial[lag] = last = np.where(np.abs(last) < 1, last, np.nan)
        weights = np.vstack([weights - last * weights[::-1], last])
        variance = variance * (1 - last**2)
    return partial
