"""The Gaussian distribution, its transforms, and Student's."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise, product

import numpy as np
from scipy.special import betaln, boxcox, log_ndtr, ndtr, ndtri, stdtr, stdtrit

from engine.data.transforms import Transform
from engine.models.distributions.base import Distribution
from engine.numerics.arrays import Floats

_QUADRATURE = np.polynomial.legendre.leggauss(24)


@dataclass(frozen=True)
class Normal(Distribution):
    """Gaussian predictive distributions.

    Parameters
    ----------
    location : ndarray
        The mean μ at each target.
    squared_scale : ndarray
        The variance σ² at each target. A variance of 0 is a point mass at the mean.

    Notes
    -----
    With z = (y − μ) / σ, and Φ and φ the standard normal distribution function and density,

        CRPS(y) = σ · (z (2Φ(z) − 1) + 2φ(z) − 1/√π)

    Examples
    --------
    >>> import engine
    >>> import numpy as np
    >>> predicted = engine.Normal(np.array([10.0, 20.0]), np.array([4.0, 1.0]))
    >>> predicted.quantile(0.975).round(2).tolist()
    [13.92, 21.96]
    >>> predicted.crps(np.array([10.0, 20.0])).round(3).tolist()
    [0.467, 0.234]
    """

    location: Floats
    squared_scale: Floats

    @property
    def mean(self) -> Floats:
        return self.location

    @property
    def variance(self) -> Floats:
        return np.where(np.isnan(self.location), np.nan, self.squared_scale)

    def quantile(self, probability: float | Floats) -> Floats:
        return np.asarray(self.mean + np.sqrt(self.variance) * ndtri(probability))

    def cdf(self, values: Floats) -> Floats:
        return np.asarray(ndtr(self.standardise(values)))

    def below(self, values: Floats) -> Floats:
        return self.cdf(values) * ((self.variance > 0) | (values > self.mean))

    def crps(self, values: Floats) -> Floats:
        """σ · (z (2Φ(z) - 1) + 2φ(z) - 1/√π), with z the standardised value."""
        z = self.standardise(values)
        scale_term = np.sqrt(2 / np.pi) * np.exp(-(z**2) / 2) - 1 / np.sqrt(np.pi)
        return np.asarray(
            (values - self.mean) * (2 * ndtr(z) - 1) + np.sqrt(self.variance) * scale_term
        )

    def log_density(self, values: Floats) -> Floats:
        variance = np.maximum(self.variance, 1e-300)
        with np.errstate(over="ignore"):
            return -((values - self.mean) ** 2 / variance + np.log(2 * np.pi * variance)) / 2

    def standardise(self, values: Floats) -> Floats:
        """Convert values to z-scores.

        Parameters
        ----------
        values : ndarray
            One value for each target, in the data's unit.

        Returns
        -------
        ndarray
            (value − μ) / σ at each target; +∞ for a value at a point mass.
        """
        error = values - self.mean
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where((error == 0) & (self.variance == 0), np.inf, error / self.variance**0.5)


@dataclass(frozen=True)
class Student(Normal):
    """Student's t distribution, for a variance that is estimated.

    `freedom` holds the degrees of freedom ν, at least 2. `variance` is the estimate σ² itself, the
    square of the prediction's standard error, rather than σ² ν / (ν − 2).
    """

    freedom: Floats

    def quantile(self, probability: float | Floats) -> Floats:
        if np.ndim(probability):
            return np.asarray(self.mean + self.variance**0.5 * stdtrit(self.freedom, probability))
        distinct, index = np.unique(self.freedom, return_inverse=True)
        return np.asarray(self.mean + self.variance**0.5 * stdtrit(distinct, probability)[index])

    def cdf(self, values: Floats) -> Floats:
        return np.asarray(stdtr(self.freedom, self.standardise(values)))

    def crps(self, values: Floats) -> Floats:
        """σ (z (2F - 1) + 2 (f (ν + z²) - √ν B(½, ν - ½) / B(½, ν / 2)²) / (ν - 1))."""
        n, log_beta = self.freedom, betaln(0.5, self.freedom / 2)
        tail = (1 + self.standardise(values) ** 2 / n) ** ((1 - n) / 2)
        scale_term = (
            2
            * n**0.5
            / (n - 1)
            * np.exp(-log_beta)
            * (tail - np.exp(betaln(0.5, n - 0.5) - log_beta))
        )
        return np.asarray(
            (values - self.mean) * (2 * self.cdf(values) - 1) + self.variance**0.5 * scale_term
        )

    def log_density(self, values: Floats) -> Floats:
        n, variance = self.freedom, np.maximum(self.variance, 1e-200)
        tail = (n + 1) * np.log1p((values - self.mean) ** 2 / (n * variance))
        return np.asarray(-(tail + np.log(n * variance)) / 2 - betaln(0.5, n / 2))


@dataclass(frozen=True)
class LogNormal(Distribution):
    """Predictions whose logarithm, after adding `shift`, is Gaussian."""

    location: Floats
    squared_scale: Floats
    shift: float = 0.0

    @property
    def logs(self) -> Normal:
        """The distribution of the logarithms."""
        return Normal(self.location, self.squared_scale)

    @cached_property
    def mean(self) -> Floats:
        return np.exp(self.location + self.squared_scale / 2) - self.shift

    @cached_property
    def variance(self) -> Floats:
        return (self.mean + self.shift) ** 2 * np.expm1(self.squared_scale)

    def quantile(self, probability: float | Floats) -> Floats:
        return np.asarray(np.exp(self.logs.quantile(probability)) - self.shift)

    def cdf(self, values: Floats) -> Floats:
        return self.logs.cdf(self._logs(values))

    def below(self, values: Floats) -> Floats:
        return self.logs.below(self._logs(values))

    def crps(self, values: Floats) -> Floats:
        """x (2Φ(z) - 1) - 2 E(x) (Φ(z - σ) + Φ(σ/√2) - 1), with z the standardised log of x."""
        tilted = self.logs.cdf(self._logs(values) - self.squared_scale)
        overlap = tilted - ndtr(-np.sqrt(self.squared_scale / 2))
        return np.asarray(
            (values + self.shift) * (2 * self.cdf(values) - 1)
            - 2 * (self.mean + self.shift) * overlap
        )

    def log_density(self, values: Floats) -> Floats:
        logs = self._logs(values)
        return self.logs.log_density(logs) - np.where(np.isinf(logs), 0, logs)

    def _logs(self, values: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(values + self.shift, 0))


@dataclass(frozen=True)
class PowerNormal(Distribution):
    """Predictions whose Box-Cox transform, after adding `shift`, is Gaussian.

    The probability that falls below the transform's range is a point mass at the lowest value.
    Moments and the CRPS come from quadrature.
    """

    location: Floats
    squared_scale: Floats
    power: float
    shift: float = 0.0

    @property
    def inner(self) -> Normal:
        """The distribution of the transformed values."""
        return Normal(self.location, self.squared_scale)

    @cached_property
    def mean(self) -> Floats:
        if self.power == 0.5:
            return self._root_moments[0] - self.shift
        return self._expectation(lambda x, z: x)

    @cached_property
    def variance(self) -> Floats:
        if self.power == 0.5:
            return self._root_moments[1]
        return self._expectation(lambda x, z: (x - self.mean) ** 2)

    def quantile(self, probability: float | Floats) -> Floats:
        return self._inverse_transform(self.inner.quantile(probability))

    def cdf(self, values: Floats) -> Floats:
        return self.inner.cdf(self._transformed(values))

    def below(self, values: Floats) -> Floats:
        return self.inner.below(self._transformed(values)) * (values + self.shift > 0)

    def crps(self, values: Floats) -> Floats:
        """Twice the mean pinball loss of the quantiles."""
        return self._expectation(
            lambda x, z: 2 * ((values < x) - ndtr(z)) * (x - values), self._transformed(values)
        )

    def log_density(self, values: Floats) -> Floats:
        inner, shifted = self._transformed(values), values + self.shift
        log_jacobian = (self.power - 1) * np.log(np.where(shifted > 0, shifted, 1))
        log_point_mass = log_ndtr(self.inner.standardise(inner))
        return np.where(shifted > 0, self.inner.log_density(inner) + log_jacobian, log_point_mass)

    @cached_property
    def _root_moments(self) -> tuple[Floats, Floats]:
        """The mean and variance of max(R, 0)², for the square root R, in closed form."""
        m, v = 1 + self.location / 2, self.squared_scale / 4
        z = np.clip(m / np.sqrt(np.maximum(v, 1e-300)), -40, 40)
        truncated_mass = ndtr(-z)
        boundary_density = np.sqrt(v / (2 * np.pi)) * np.exp(-(z**2) / 2)
        second, fourth = m**2 + v, m**4 + 6 * m**2 * v + 3 * v**2
        truncated_second = second * truncated_mass - m * boundary_density
        truncated_fourth = fourth * truncated_mass - (m**3 + 5 * m * v) * boundary_density
        variance = (
            4 * m**2 * v
            + 2 * v**2
            - truncated_fourth
            + truncated_second * (2 * second - truncated_second)
        )
        return np.maximum(second - truncated_second, 0), np.maximum(variance, 0)

    def _inverse_transform(self, inner: Floats) -> Floats:
        return np.asarray(np.maximum(1 + self.power * inner, 0) ** (1 / self.power) - self.shift)

    def _transformed(self, values: Floats) -> Floats:
        inner = boxcox(np.maximum(values + self.shift, 0), self.power)
        return np.where(values + self.shift < 0, -np.inf, inner)

    def _expectation(self, function: Callable[[Floats, Floats], Floats], *kinks: Floats) -> Floats:
        """E[function(X, Z)] for the value X and its normal score Z.

        Gauss-Legendre quadrature is applied between the `kinks`, where the integrand is smooth.
        """
        mean, sd = self.location, np.sqrt(self.squared_scale)
        breakpoints = [
            np.clip((kink - mean) / np.maximum(sd, 1e-150), -8, 10)
            for kink in (np.array(-1 / self.power), *kinks)
        ]
        ends = np.sort([np.full(len(mean), end) for end in (-8.0, 0.0, 10.0)] + breakpoints, axis=0)
        total = np.zeros(len(mean))
        for (low, high), (node, weight) in product(pairwise(ends), zip(*_QUADRATURE, strict=True)):
            z = low + (high - low) * (node + 1) / 2
            density = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
            total += (
                weight
                * (high - low)
                / 2
                * density
                * function(self._inverse_transform(mean + sd * z), z)
            )
        return total


def back_transformed(mean: Floats, variance: Floats, transform: Transform) -> Distribution:
    """The distribution of values whose transform is Gaussian."""
    variance = np.where(np.isnan(mean), np.nan, variance)
    if transform.kind == "none":
        return Normal(mean, variance)
    if transform.kind == "sqrt":
        return PowerNormal(2 * (mean - 1), 4 * variance, 0.5, transform.shift)
    if transform.kind == "log" or not transform.power:
        return LogNormal(mean, variance, transform.shift)
    return PowerNormal(mean, variance, transform.power, transform.shift)
