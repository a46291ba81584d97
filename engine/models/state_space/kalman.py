"""The Kalman filter and smoother, for many columns of data at once.

A time enters only through A = KᵀΣ⁻¹K and b = KᵀΣ⁻¹z, over the sites that have a value then. So a
step costs the same for any number of sites, and a time without values has A = b = 0. Index 0 is
the state before the first time.

Only the recursions are compiled, as plain loops: Numba is slow to compile array expressions.
"""

import numpy as np
from numba.extending import register_jitable

from engine.numerics.arrays import Floats
from engine.numerics.compiling import jit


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
    mean, variance = np.zeros((times + 1, p, columns)), np.zeros((times + 1, p, p))
    mean[0], variance[0] = first_mean, first_variance
    # The recursions only add products, so each array starts as the part that is known already.
    ahead, ahead_variance, surprise = np.zeros_like(pull), np.tile(q, (times, 1, 1)), pull.copy()
    moved, system = np.zeros_like(information), np.tile(np.eye(p), (times, 1, 1))
    log_determinant = _filter(
        information, g.copy(), mean, variance, ahead, ahead_variance, surprise, moved, system
    )
    axes = ((0, 1), (0, 1))
    gram = -np.tensordot(ahead, pull, axes) - np.tensordot(surprise, mean[1:], axes)
    back = np.array(np.linalg.solve(ahead_variance, moved).mT, float, order="C")
    mean[:-1] -= back @ ahead
    variance[:-1] -= back @ moved
    _smooth(back, mean, variance, np.zeros_like(back))
    return mean, variance, variance[1:] @ back.mT, gram, log_determinant


@jit()
def _filter(
    information: Floats,
    g: Floats,
    mean: Floats,
    variance: Floats,
    ahead: Floats,
    ahead_variance: Floats,
    surprise: Floats,
    moved: Floats,
    system: Floats,
) -> float:
    """With a = G m and R = G V Gᵀ + Q, the next V is (I + RA)⁻¹ R and the next m is a + V (b - Aa).

    Leaves G V in `moved` and b - Aa in `surprise`. Returns the sum of log det (I + RA).
    """
    total = 0.0
    for t in range(len(information)):
        _add_product(ahead[t], g, mean[t], 1.0)
        _add_product(moved[t], g, variance[t], 1.0)
        _add_symmetric(ahead_variance[t], moved[t], g)
        _add_product(system[t], ahead_variance[t], information[t], 1.0)
        _copy(variance[t + 1], ahead_variance[t])
        total += _solve(system[t], variance[t + 1])
        _add_product(surprise[t], information[t], ahead[t], -1.0)
        _copy(mean[t + 1], ahead[t])
        _add_product(mean[t + 1], variance[t + 1], surprise[t], 1.0)
    return total


@jit()
def _smooth(back: Floats, mean: Floats, variance: Floats, room: Floats) -> None:
    """From the end, add J m and J V Jᵀ of the next time, where J = V Gᵀ R⁻¹ is in `back`."""
    for t in range(len(back) - 1, -1, -1):
        _add_product(mean[t], back[t], mean[t + 1], 1.0)
        _add_product(room[t], back[t], variance[t + 1], 1.0)
        _add_symmetric(variance[t], room[t], back[t])


@register_jitable
def _copy(target: Floats, source: Floats) -> None:
    for i in range(source.shape[0]):
        for j in range(source.shape[1]):
            target[i, j] = source[i, j]


@register_jitable
def _add_product(target: Floats, a: Floats, b: Floats, sign: float) -> None:
    for i in range(a.shape[0]):
        for k in range(a.shape[1]):
            for j in range(b.shape[1]):
                target[i, j] += sign * a[i, k] * b[k, j]


@register_jitable
def _add_symmetric(target: Floats, a: Floats, b: Floats) -> None:
    """Add a bᵀ, which is symmetric, and keep the sum exactly so."""
    for i in range(len(a)):
        for j in range(i + 1):
            for k in range(len(a)):
                target[i, j] += a[i, k] * b[j, k]
            target[j, i] = target[i, j]


@register_jitable(error_model="numpy")
def _solve(matrix: Floats, right: Floats) -> float:
    """Gauss-Jordan with pivoting, in place, for two square matrices. Returns log |det|."""
    size, total = len(matrix), 0.0
    for k in range(size):
        best = k
        for i in range(k + 1, size):
            if abs(matrix[i, k]) > abs(matrix[best, k]):
                best = i
        pivot = matrix[best, k]
        total += np.log(abs(pivot))
        for j in range(size):
            matrix[best, j], matrix[k, j] = matrix[k, j], matrix[best, j] / pivot
            right[best, j], right[k, j] = right[k, j], right[best, j] / pivot
        for i in range(size):
            factor = matrix[i, k] if i != k else 0.0
            for j in range(size):
                matrix[i, j] -= factor * matrix[k, j]
                right[i, j] -= factor * right[k, j]
    return total
