"""Estimation of a vector autoregression from a table with gaps, by the EM algorithm."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from engine.models.autoregression.smoothing import Autoregression, Smoothed
from engine.models.autoregression.volatility import Volatility
from engine.numerics.arrays import Floats
from engine.numerics.incomplete import positive_inverse
from engine.parallel.cancellation import checkpoint

_PENALTIES = np.geomspace(1e-2, 1e3, 21)
_MAX_MODULUS = 0.9995
_EM_ROUNDS = 4


@dataclass(frozen=True)
class Prior:
    """What the coefficients and the innovations' covariance are shrunk towards.

    Attributes
    ----------
    covariance
        The anomalies' covariance by distance.
    count
        Its weight, in time steps.
    """

    covariance: Floats
    count: float

    @cached_property
    def patterns(self) -> Floats:
        """The matrices that give a site its own value, the network's mean and its neighbours'."""
        size, precision = len(self.covariance), positive_inverse(self.covariance)
        kriging = np.eye(size) - precision / np.diag(precision)[:, None]
        return np.array([np.eye(size), np.full((size, size), 1 / size), kriging])


def estimate(table: Floats, prior: Prior, order: int, correlation: float) -> Autoregression:
    """Fit a (time, site) table of anomalies, beginning with one `correlation` for all sites."""
    n, first_weight = table.shape[1], 1 - correlation**2
    coefficients = correlation * np.eye(n, n * order)
    process = Autoregression(coefficients, prior.covariance * first_weight, first_weight)
    smoothed = Smoothed.evenly(process, table)
    for remaining in reversed(range(_EM_ROUNDS)):
        checkpoint()
        process = maximise(smoothed.moments(), len(table), prior, process.precision)
        if remaining:
            smoothed = Smoothed(process, table, Volatility.of(process, smoothed).weights())
    return replace(process, coefficients=stationary(process.coefficients))


def maximise(moments: Floats, count: float, prior: Prior, precision: Floats) -> Autoregression:
    """The maximisation step, from the `moments` of `count` stacked rows.

    The full matrices are a ridge regression around the pooled ones. Its penalty maximises the
    marginal likelihood under the conjugate prior, matrix normal and inverse Wishart.
    """
    n = len(precision)
    yy, yx, xx = moments[:n, :n], moments[:n, n:], moments[n:, n:]
    pooled = pooled_coefficients(yx, xx, prior.patterns, precision)
    rest = yx - pooled @ xx
    scatter = yy - pooled @ yx.T - rest @ pooled.T
    target = shrinkage_target(scatter / count, prior.covariance) * prior.count
    eigenvalues, vectors = np.linalg.eigh(xx)
    rotated = rest @ vectors

    def left_over(penalty: float) -> Floats:
        return np.asarray(scatter + target - rotated / (eigenvalues + penalty) @ rotated.T)

    def deviance(penalty: float) -> float:
        volume = n * np.log1p(np.maximum(eigenvalues, 0) / penalty).sum()
        return float(volume + (count + prior.count) * np.linalg.slogdet(left_over(penalty))[1])

    penalty = min(_PENALTIES * eigenvalues.mean(), key=deviance)
    coefficients = pooled + rotated / (eigenvalues + penalty) @ vectors.T
    innovation = left_over(penalty) / (count + prior.count)
    first_weight = min(np.trace(innovation) * count / np.trace(yy), 1.0)
    return Autoregression(coefficients, (innovation + innovation.T) / 2, first_weight)


def shrinkage_target(sample: Floats, covariance: Floats) -> Floats:
    """The mixture of the `covariance`, a constant and a nugget that is likeliest for `sample`."""
    size = len(sample)
    spatial = covariance - 1 / positive_inverse(covariance).sum()  # without its own constant
    parts = np.array([spatial, np.ones((size, size)), np.eye(size)])
    shares = np.trace(sample) / np.maximum(np.trace(parts, axis1=1, axis2=2), 1e-300) / 3
    for _ in range(10):
        precision = positive_inverse(np.tensordot(shares, parts, 1))
        seen = np.tensordot(parts, precision @ sample @ precision, 2)
        shares *= np.clip(seen / np.maximum(np.tensordot(parts, precision, 2), 1e-300), 0.2, 5)
    return np.tensordot(shares, parts, 1)


def pooled_coefficients(yx: Floats, xx: Floats, patterns: Floats, precision: Floats) -> Floats:
    """Generalised least squares, with each lag's matrix a combination of the `patterns`."""
    n, kinds = len(precision), len(patterns)
    order = len(xx) // n
    weighted = precision @ patterns
    products = patterns.transpose(0, 2, 1)[:, None] @ weighted
    blocks = xx.reshape(order, n, order, n)
    normal = np.einsum("abij,limj->lamb", products, blocks, optimize=True)
    right = np.einsum("aij,ilj->la", weighted, yx.reshape(n, order, n), optimize=True)
    weights = np.linalg.lstsq(normal.reshape(order * kinds, -1), right.ravel(), rcond=1e-10)[0]
    return np.hstack(list(np.tensordot(weights.reshape(order, kinds), patterns, 1)))


def largest_modulus(coefficients: Floats) -> float:
    """The spectral radius of the companion matrix. Below 1, forecasts return to the mean."""
    n, size = coefficients.shape
    companion = np.vstack([coefficients, np.eye(size - n, size)])
    return float(np.abs(np.linalg.eigvals(companion)).max())


def stationary(coefficients: Floats) -> Floats:
    """The coefficients, damped if they would let forecasts grow without limit."""
    n, size = coefficients.shape
    damping = _MAX_MODULUS / max(largest_modulus(coefficients), _MAX_MODULUS)
    return np.asarray(coefficients * damping ** (1 + np.arange(size) // n))
