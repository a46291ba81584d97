"""Laplace's approximation for η = Xβ + u, where u has a block-diagonal covariance matrix K.

The log-likelihood ℓ is expanded around the mode, with W = −ℓ″. K is never inverted: u = Ka, and
each block has a Cholesky factor of B = I + W½ K W½, whose eigenvalues are at least 1. With P the
prior precision of β,

    R = W½ B⁻¹ W½ = (K + W⁻¹)⁻¹        V = (XᵀRX + P)⁻¹
    log p(y) ≈ ℓ − (aᵀKa + βᵀPβ + log |B| − log |V|) / 2
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import cho_solve
from scipy.linalg.lapack import dpotrf, dpotri

from engine.models.glmm.likelihood import CountLikelihood
from engine.numerics.arrays import Floats
from engine.parallel.cancellation import checkpoint

_MIN_WEIGHT, _MAX_ITERATIONS, _MAX_HALVINGS, _TOLERANCE = 1e-9, 200, 30, 1e-6
# A factorisation serves further steps, as long as each is at most this share of the last.
_CONTRACTION = 0.3
# The prior standard deviation of a standardised coefficient. It keeps separation finite.
_COEFFICIENT_SD = 10.0


@dataclass(frozen=True)
class LatentPrior:
    """The diagonal `blocks` of K, and the design matrix `x`, whose first column is free."""

    blocks: Sequence[Floats]
    x: Floats

    @cached_property
    def rows(self) -> list[slice]:
        """The rows of each block."""
        ends = np.cumsum([len(block) for block in self.blocks])
        return [slice(end - len(b), end) for end, b in zip(ends, self.blocks, strict=True)]

    @cached_property
    def precision(self) -> Floats:
        """The diagonal of P."""
        return (np.arange(self.x.shape[1]) > 0) / _COEFFICIENT_SD**2

    def linear(self, a: Floats, coefficients: Floats) -> Floats:
        """η = Xβ + Ka."""
        field = [block @ a[rows] for block, rows in zip(self.blocks, self.rows, strict=True)]
        return np.asarray(self.x @ coefficients + np.concatenate(field))


class Curvature:
    """The Gaussian posterior of η that follows from the `weights` W.

    `rx` is RX, and `covariance` is V.
    """

    def __init__(self, prior: LatentPrior, weights: Floats) -> None:
        self.prior, self.weights = prior, np.maximum(weights, _MIN_WEIGHT)
        self.root = np.sqrt(self.weights)
        self.factors = []
        for block, rows in zip(prior.blocks, prior.rows, strict=True):
            matrix = block * self.root[rows]
            matrix *= self.root[rows, None]
            matrix.flat[:: len(matrix) + 1] += 1
            factor, failure = dpotrf(matrix.T, lower=True, overwrite_a=True)
            if failure:
                raise np.linalg.LinAlgError
            self.factors.append(factor)
        self.rx = self.times_r(prior.x)
        self.covariance = np.linalg.inv(prior.x.T @ self.rx + np.diag(prior.precision))

    def times_r(self, columns: Floats) -> Floats:
        """R times a matrix."""
        scaled = columns * self.root[:, None]
        solved = [
            cho_solve((factor, True), scaled[rows], check_finite=False)
            for factor, rows in zip(self.factors, self.prior.rows, strict=True)
        ]
        return np.asarray(np.concatenate(solved) * self.root[:, None])

    def solve(self, right: Floats) -> tuple[Floats, Floats]:
        """The a and β of the η that is the posterior covariance matrix times `right`."""
        a = self.times_r((right / self.weights)[:, None])[:, 0]
        coefficients = self.covariance @ (self.prior.x.T @ a)
        return a - self.rx @ coefficients, coefficients

    @property
    def log_determinant(self) -> float:
        """log |B| − log |V|."""
        own = 2 * sum(np.log(np.diag(factor)).sum() for factor in self.factors)
        return float(own - np.linalg.slogdet(self.covariance)[1])

    @cached_property
    def inverses(self) -> list[Floats]:
        """The lower triangle of each block of B⁻¹."""
        return [dpotri(factor, lower=True)[0] for factor in self.factors]

    @cached_property
    def variances(self) -> Floats:
        """The posterior variance of each η."""
        diagonal = np.concatenate([np.diag(inverse) for inverse in self.inverses])
        rest = self.rx / self.weights[:, None]
        of_trend = np.sum(rest @ self.covariance * rest, axis=1)
        return np.asarray(np.maximum(1 - diagonal, 0) / self.weights + of_trend)


@dataclass(frozen=True)
class Mode:
    """The likeliest η given the counts, as `linear` = Xβ + Ka, with the curvature there."""

    likelihood: CountLikelihood
    curvature: Curvature
    a: Floats
    coefficients: Floats
    linear: Floats
    converged: bool

    @classmethod
    def find(
        cls, prior: LatentPrior, likelihood: CountLikelihood, start: Floats | None = None
    ) -> "Mode":
        """Newton's method with step halving, from a first expansion around `start`."""
        linear = likelihood.empirical_link() if start is None else start
        a, coefficients = np.zeros(len(linear)), np.zeros(prior.x.shape[1])
        height, change, is_stale = -np.inf, np.inf, True
        for _ in range(_MAX_ITERATIONS):
            checkpoint()
            slope, weights, _ = likelihood.slopes(linear)
            if is_stale:
                curvature = Curvature(prior, weights)
            new_a, new_coefficients = curvature.solve(curvature.weights * linear + slope)
            new_linear = prior.linear(new_a, new_coefficients)
            last, change = change, np.abs(new_linear - linear).max()
            for _ in range(_MAX_HALVINGS):
                reached = _height(prior, likelihood, new_a, new_coefficients, new_linear)
                if reached >= height - 1e-9 * abs(height):
                    break
                new_a, new_linear = (a + new_a) / 2, (linear + new_linear) / 2
                new_coefficients = (coefficients + new_coefficients) / 2
            a, coefficients, linear, height = new_a, new_coefficients, new_linear, reached
            if change < _TOLERANCE:
                break
            is_stale = change > min(_CONTRACTION * last, 1)
        curvature = Curvature(prior, likelihood.slopes(linear)[1])
        return cls(likelihood, curvature, a, coefficients, linear, bool(change < 100 * _TOLERANCE))

    @property
    def log_likelihood(self) -> float:
        """log p(y), up to the constant of the prior of β."""
        prior = self.curvature.prior
        height = _height(prior, self.likelihood, self.a, self.coefficients, self.linear)
        return height - self.curvature.log_determinant / 2

    def at_mean(self) -> "Mode":
        """Move from the mode to the posterior mean, which is lower where counts are small.

        The mean is the variational one: it maximises the expected log posterior of a Gaussian that
        has Laplace's variances.
        """
        blurred = replace(self.likelihood, blur=self.curvature.variances)
        return Mode.find(self.curvature.prior, blurred, self.linear)

    def block_gradients(self) -> Iterator[Floats]:
        """For each block a matrix M such that log p(y) changes by Σ Mᵢⱼ dKᵢⱼ, for symmetric dK."""
        curvature, pull = self.curvature, self._pull[0]
        left = np.column_stack([self.a / 2 + pull, curvature.rx @ curvature.covariance / 2])
        right = np.column_stack([self.a, curvature.rx])
        for inverse, rows in zip(curvature.inverses, curvature.prior.rows, strict=True):
            triangle = inverse.T * curvature.root[rows]
            triangle *= curvature.root[rows, None]
            triangle.flat[:: len(triangle) + 1] /= 2
            yield np.subtract(left[rows] @ right[rows].T, triangle, out=triangle)

    def size_gradient(self) -> float:
        """The derivative of log p(y) by the logarithm of the negative binomial's θ."""
        step, size = 1e-3, self.likelihood.family.size
        up, down = (self.likelihood.of_size(size * np.exp(s)) for s in (step, -step))
        slope, weights, _ = up.slopes(self.linear) - down.slopes(self.linear)
        direct = up.total(self.linear) - down.total(self.linear)
        moved = self.curvature.prior.linear(*self._pull) @ slope
        return float(direct - self.curvature.variances @ weights / 2 + moved) / (2 * step)

    @cached_property
    def _pull(self) -> tuple[Floats, Floats]:
        """The mode moves with the parameters, and changes log |B| by this much for each move."""
        third = self.likelihood.slopes(self.linear)[2]
        return self.curvature.solve(self.curvature.variances * third / 2)


def _height(
    prior: LatentPrior, likelihood: CountLikelihood, a: Floats, coefficients: Floats, linear: Floats
) -> float:
    """ℓ − (aᵀKa + βᵀPβ) / 2."""
    penalty = a @ (linear - prior.x @ coefficients) + prior.precision @ coefficients**2
    return likelihood.total(linear) - float(penalty) / 2
