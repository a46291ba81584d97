"""Kriging in time of each site's own residuals, with one covariance for all sites."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.optimize import nnls

from engine.numerics.arrays import Floats
from engine.numerics.compiling import jit

_MIN_NUGGET = 0.02
_N_LAGS, _N_RANGES = 20, 12


@dataclass(frozen=True)
class ResidualMemory:
    """The autocorrelation ρ(u) = Σₖ shareₖ · exp(−u / rangeₖ) of two exponentials, for u > 0.

    The lag u and the `ranges` are in steps. What the `shares` leave of 1 is the nugget.
    """

    shares: Floats
    ranges: Floats

    @classmethod
    def learn(cls, residuals: Floats, steps: Floats) -> "ResidualMemory":
        """Fit the correlogram of a (time, site) table by least squares, pooled over its sites."""
        shifts = np.unique(np.geomspace(1, max(len(steps) // 4, 1), _N_LAGS).astype(int))
        known, observed = np.nan_to_num(residuals), np.isfinite(residuals) * 1.0
        pairs = np.array([np.vdot(observed[k:], observed[:-k]) for k in shifts])
        shifts, pairs = shifts[pairs > 0], pairs[pairs > 0]
        if not len(shifts) or not known.any():
            return cls(np.zeros(2), np.ones(2))
        products = np.array([np.vdot(known[k:], known[:-k]) for k in shifts])
        lags = np.array([np.mean(steps[k:] - steps[:-k]) for k in shifts])
        weights = np.sqrt(pairs / lags**0.5)
        target = weights * products / pairs / np.nanmean(residuals**2)
        ranges = np.geomspace(0.7 * lags[0], 2 * lags[-1], _N_RANGES)
        curves = weights[:, None] * np.exp(-lags[:, None] / ranges)
        fits = {pair: nnls(curves[:, pair], target) for pair in combinations(range(_N_RANGES), 2)}
        best = min(fits, key=lambda pair: fits[pair][1])
        shares = fits[best][0]
        return cls(shares / max(shares.sum() / (1 - _MIN_NUGGET), 1), ranges[list(best)])

    def krige(self, residuals: Floats, steps: Floats) -> tuple[Floats, Floats]:
        """The mean and the variance of each cell, given the rest of its column, for variance 1.

        The two exponentials are the states of a Kalman filter. The information from a forward and
        a backward pass adds up, less that of the prior, which both contain.
        """
        loadings, decay = np.sqrt(self.shares), np.exp(-np.diff(steps)[:, None] / self.ranges)
        series = np.ascontiguousarray(residuals.T)
        forward = _filter(series, decay, loadings)
        backward = _filter(series[:, ::-1].copy(), decay[::-1].copy(), loadings)[:, :, ::-1]
        h0, h1, j00, j01, j11 = forward + backward
        j00, j11 = j00 - 1, j11 - 1
        determinant, (a, b) = j00 * j11 - j01**2, loadings
        w0, w1 = (a * j11 - b * j01) / determinant, (b * j00 - a * j01) / determinant
        return (w0 * h0 + w1 * h1).T, (w0 * a + w1 * b + 1 - self.shares.sum()).T


@jit()
def _filter(series: Floats, decay: Floats, loadings: Floats) -> Floats:
    """What earlier values tell of each state: an information vector (2 rows) and matrix (3)."""
    result = np.empty((5, series.shape[0], series.shape[1]))
    a, b = loadings[0], loadings[1]
    for site in range(series.shape[0]):
        m0, m1, p00, p01, p11 = 0.0, 0.0, 1.0, 0.0, 1.0
        for t in range(series.shape[1]):
            if t:
                d0, d1 = decay[t - 1, 0], decay[t - 1, 1]
                m0, m1 = d0 * m0, d1 * m1
                p00, p01, p11 = 1 - d0 * d0 * (1 - p00), d0 * d1 * p01, 1 - d1 * d1 * (1 - p11)
            determinant = p00 * p11 - p01 * p01
            j00, j01, j11 = p11 / determinant, -p01 / determinant, p00 / determinant
            result[0, site, t], result[1, site, t] = j00 * m0 + j01 * m1, j01 * m0 + j11 * m1
            result[2, site, t], result[3, site, t], result[4, site, t] = j00, j01, j11
            if not np.isnan(series[site, t]):
                c0, c1 = p00 * a + p01 * b, p01 * a + p11 * b
                variance = a * c0 + b * c1 + 1 - a * a - b * b
                innovation = (series[site, t] - a * m0 - b * m1) / variance
                m0, m1 = m0 + c0 * innovation, m1 + c1 * innovation
                p00, p01 = p00 - c0 * c0 / variance, p01 - c0 * c1 / variance
                p11 -= c1 * c1 / variance
    return result
