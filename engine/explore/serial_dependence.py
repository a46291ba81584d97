"""The Durbin-Watson and Ljung-Box tests, for each site's record."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.optimize import brentq
from scipy.special import chdtrc

from engine.data.dataset import is_survey, values_of
from engine.explore.autocorrelation import autocorrelation
from engine.numerics.arrays import Floats

_MIN_VALUES = 4
_MAX_LAG = 10


def serial_tests(data: xr.Dataset) -> pd.DataFrame:
    """The Durbin-Watson and Ljung-Box statistics and their p-values, with a row for each site.

    Durbin-Watson pairs each value with the next, across any gap, and tests for positive
    correlation. Ljung-Box uses up to ten true lags, and at most a fifth of the record's length.
    """
    values = values_of(data)
    count = np.isfinite(values).sum(axis=0)
    statistic, p_value = np.full((2, len(count)), np.nan)
    for site in np.flatnonzero(count >= _MIN_VALUES):
        record = values[np.isfinite(values[:, site]), site]
        if np.ptp(record) > 1e-10 * np.abs(record).max():
            statistic[site] = np.sum(np.diff(record) ** 2) / np.sum((record - record.mean()) ** 2)
            p_value[site] = durbin_watson_p(statistic[site], len(record))
    lag = acf = pairs = np.empty((0, len(count)))
    if not is_survey(data):
        correlations = autocorrelation(data, _MAX_LAG).isel(lag=slice(1, None))
        lag = correlations["lag"].values[:, None]
        acf, pairs = correlations["acf"].values, correlations["pairs"].values
    used = np.isfinite(acf) & (lag <= count / 5)
    terms = np.where(used, (acf * (pairs + lag)) ** 2 / np.maximum(pairs, 1), 0)
    ljung_box = np.where(
        used.any(axis=0), (count + 2) / np.maximum(count, 1) * terms.sum(axis=0), np.nan
    )
    columns = {
        "n": count,
        "durbin_watson": statistic,
        "durbin_watson_p": p_value,
        "ljung_box": ljung_box,
        "ljung_box_p": chdtrc(used.sum(axis=0), ljung_box),
    }
    return pd.DataFrame(columns, pd.Index(data["site"].values, name="site"))


def durbin_watson_p(statistic: float, n: int) -> float:
    """The exact probability of so low a statistic among `n` independent Gaussian values.

        p = P(Σ (λₖ − d) χₖ² < 0)        λₖ = 2 − 2 cos(π k / n),  k = 1, …, n − 1

    d is `statistic`, and the χₖ² are independent with one degree of freedom.

    >>> round(durbin_watson_p(2.0, 30), 9)
    0.5
    """
    weights = 2 - 2 * np.cos(np.pi * np.arange(1, n) / n) - statistic
    return (
        _probability_below_zero(weights)
        if statistic <= 2
        else 1 - _probability_below_zero(-weights)
    )


def _probability_below_zero(weights: Floats) -> float:
    """P(Σ wₖ χₖ² < 0) for the `weights` w.

    The moment generating function is inverted along the line c + i y through its saddle point c,
    which keeps even tiny probabilities accurate. The integral is taken by the trapezoidal rule in
    u, with y proportional to sinh u.
    """
    if weights.min() > -1e-12:
        return 0.0
    max_c = -0.5 / weights.min()
    c = brentq(
        lambda c: np.sum(weights / (1 + 2 * c * weights)) + 1 / c, 1e-12, max_c * (1 - 1e-12)
    )
    tilted = 2 * weights / (1 + 2 * c * weights)
    width, step = (np.sum(tilted**2) / 2 + 1 / c**2) ** -0.5, 0.125
    u = np.arange(0, 4 + 60 / len(weights), step)
    y = width * np.sinh(u)
    tangents = np.outer(y, tilted)
    log_ratio = -np.log1p(tangents**2).sum(axis=1) / 4 - 0.5j * np.arctan(tangents).sum(axis=1)
    integrand = (np.exp(log_ratio) / (c + 1j * y)).real * width * np.cosh(u)
    scale = np.exp(-np.log1p(2 * c * weights).sum() / 2)
    return float(scale * step * (integrand.sum() - integrand[0] / 2) / np.pi)
