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
    information_vector: Floats,
    g: Floats,
    q: Floats,
    first_mean: Floats,
    first_variance: Floats,
) -> tuple[Floats, Floats, Floats, Floats, float]:
    """Run the Kalman filter and then the smoother.

    `information` is A and `information_vector` is b, for each time. `g` is the transition matrix G,
    and `q` the covariance Q of the state's innovations.

    Returns the smoothed means of each column, the smoothed variances, the covariances with the
    previous state, and what the state adds to Σ zᵀΣ⁻¹z and to Σ log det Σ.
    """
    times, p, columns = information_vector.shape
    mean = np.zeros((times + 1, p, columns))
    variance = np.zeros((times + 1, p, p))
    mean[0], variance[0] = first_mean, first_variance
    # The recursions only add products, so each array starts as the part that is known already.
    predicted_mean = np.zeros_like(information_vector)
    predicted_variance = np.tile(q, (times, 1, 1))
    innovation = information_vector.copy()
    cross_covariance = np.zeros_like(information)
    system = np.tile(np.eye(p), (times, 1, 1))
    log_determinant = _filter(
        information,
        g.copy(),
        mean,
        variance,
        predicted_mean,
        predicted_variance,
        innovation,
        cross_covariance,
        system,
    )
    axes = ((0, 1), (0, 1))
    gram = -np.tensordot(predicted_mean, information_vector, axes) - np.tensordot(
        innovation, mean[1:], axes
    )
    gain = np.array(np.linalg.solve(predicted_variance, cross_covariance).mT, float, order="C")
    mean[:-1] -= gain @ predicted_mean
    variance[:-1] -= gain @ cross_covariance
    _smooth(gain, mean, variance, np.zeros_like(gain))
    return mean, variance, variance[1:] @ gain.mT, gram, log_determinant


@jit()
def _filter(
    information: Floats,
    g: Floats,
    mean: Floats,
    variance: Floats,
    predicted_mean: Floats,
    predicted_variance: Floats,
    innovation: Floats,
    cross_covariance: Floats,
    system: Floats,
) -> float:
    """Run the forward recursion in place, and return the sum of log det (I + RA).

    From the filtered mean m and variance V of the previous time,

        a = G m,    R = G V Gᵀ + Q,    V′ = (I + RA)⁻¹ R,    m′ = a + V′ (b − Aa)

    a is left in `predicted_mean`, R in `predicted_variance`, G V in `cross_covariance`, and b − Aa,
    the innovation in information form, in `innovation`.
    """
    total = 0.0
    for t in range(len(information)):
        _add_product(predicted_mean[t], g, mean[t], 1.0)
        _add_product(cross_covariance[t], g, variance[t], 1.0)
        _add_symmetric(predicted_variance[t], cross_covariance[t], g)
        _add_product(system[t], predicted_variance[t], information[t], 1.0)
        _copy(variance[t + 1], predicted_variance[t])
        total += _solve(system[t], variance[t + 1])
        _add_product(innovation[t], information[t], predicted_mean[t], -1.0)
        _copy(mean[t + 1], predicted_mean[t])
        _add_product(mean[t + 1], variance[t + 1], innovation[t], 1.0)
    return total


@jit()
def _smooth(gain: Floats, mean: Floats, variance: Floats, workspace: Floats) -> None:
    """Going backwards, add J m and J V Jᵀ of the next time, where the gain J is V Gᵀ R⁻¹."""
    for t in range(len(gain) - 1, -1, -1):
        _add_product(mean[t], gain[t], mean[t + 1], 1.0)
        _add_product(workspace[t], gain[t], variance[t + 1], 1.0)
        _add_symmetric(variance[t], workspace[t], gain[t])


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
