"""The Kalman filter and smoother, for many columns of data at once.

A time enters only through A = KᵀΣ⁻¹K and b = KᵀΣ⁻¹z, over the sites that have a value then. So a
step costs the same for any number of sites, and a time without values has A = b = 0. Index 0 is
the state before the first time.
"""

import numpy as np
from numba import njit

from engine.arrays import Floats


@njit(cache=True, nogil=True)
def smooth(
    information: Floats,
    pull: Floats,
    g: Floats,
    q: Floats,
    first_mean: Floats,
    first_variance: Floats,
) -> tuple[Floats, Floats, Floats, Floats, float]:
    """Given A and b for each time, return the smoothed means of each column, the variances, the
    covariances with the state before, and what the state adds to Σ zᵀΣ⁻¹z and to Σ log det Σ.
    """
    times, p, columns = pull.shape
    mean, variance = np.empty((times + 1, p, columns)), np.empty((times + 1, p, p))
    ahead, ahead_variance, across = (
        np.empty_like(mean),
        np.empty_like(variance),
        np.zeros_like(variance),
    )
    mean[0], variance[0] = first_mean, first_variance
    gram, log_determinant, identity = np.zeros((columns, columns)), 0.0, np.eye(p)
    for t in range(1, times + 1):
        a, b = information[t - 1], pull[t - 1]
        ahead[t] = _times(g, mean[t - 1])
        ahead_variance[t] = _times(g, _times(g, variance[t - 1]).T.copy()) + q
        variance[t] = ahead_variance[t]
        log_determinant += _solve(identity + _times(ahead_variance[t], a), variance[t])
        surprise = b - _times(a, ahead[t])
        gain = _times(variance[t], surprise)
        mean[t] = ahead[t] + gain
        for i in range(columns):
            for j in range(columns):
                for k in range(p):
                    gram[i, j] -= ahead[t, k, i] * b[k, j] + surprise[k, i] * mean[t, k, j]
    for t in range(times, 0, -1):
        turned = _times(g, variance[t - 1])
        _solve(ahead_variance[t].copy(), turned)
        back = turned.T.copy()
        mean[t - 1] += _times(back, mean[t] - ahead[t])
        variance[t - 1] += _times(back, _times(variance[t] - ahead_variance[t], turned))
        across[t] = _times(variance[t], turned)
    return mean, variance, across, gram, log_determinant


@njit(cache=True, nogil=True)
def _times(a: Floats, b: Floats) -> Floats:
    product = np.zeros((a.shape[0], b.shape[1]))
    for i in range(a.shape[0]):
        for k in range(a.shape[1]):
            for j in range(b.shape[1]):
                product[i, j] += a[i, k] * b[k, j]
    return product


@njit(cache=True, nogil=True, error_model="numpy")
def _solve(matrix: Floats, right: Floats) -> float:
    """Gauss-Jordan with pivoting, in place. Returns the log of the absolute determinant."""
    size, total = len(matrix), 0.0
    for k in range(size):
        best = k
        for i in range(k + 1, size):
            if abs(matrix[i, k]) > abs(matrix[best, k]):
                best = i
        pivot = matrix[best, k]
        total += np.log(abs(pivot))
        for table in (matrix, right):
            for j in range(table.shape[1]):
                scaled = table[best, j] / pivot
                table[best, j] = table[k, j]
                table[k, j] = scaled
        for i in range(size):
            factor = matrix[i, k] if i != k else 0.0
            for table in (matrix, right):
                for j in range(table.shape[1]):
                    table[i, j] -= factor * table[k, j]
    return total
