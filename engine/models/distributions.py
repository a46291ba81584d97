"""Predictive distributions, one for each of many targets, on the data's own scale."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise, product

import numpy as np
from scipy.special import boxcox, ndtr, ndtri

from engine.arrays import Floats
from engine.data.transforms import Transform

_QUADRATURE = np.polynomial.legendre.leggauss(24)


class Distribution(ABC):
    """Flat arrays, NaN where no prediction could be made."""

    mean: Floats
    variance: Floats

    @abstractmethod
    def quantile(self, probability: float) -> Floats:
        """The value that is undershot with this probability."""

    @abstractmethod
    def cdf(self, values: Floats) -> Floats:
        """The probability of `values` or less."""

    @abstractmethod
    def crps(self, values: Floats) -> Floats:
        """The continuous ranked probability score, ∫ (cdf(t) - [t ≥ value])² dt."""


@dataclass(frozen=True)
class Normal(Distribution):
    """Gaussian predictions. A variance of 0 is a certain value."""

    mean: Floats
    variance: Floats

    def quantile(self, probability: float) -> Floats:
        return self.mean + np.sqrt(self.variance) * ndtri(probability)

    def cdf(self, values: Floats) -> Floats:
        return np.asarray(ndtr(self._standardise(values)))

    def crps(self, values: Floats) -> Floats:
        """σ · (z (2Φ(z) - 1) + 2φ(z) - 1/√π), with z the standardised value."""
        z = self._standardise(values)
        spread = np.sqrt(2 / np.pi) * np.exp(-(z**2) / 2) - 1 / np.sqrt(np.pi)
        return np.asarray(
            (values - self.mean) * (2 * ndtr(z) - 1) + np.sqrt(self.variance) * spread
        )

    def _standardise(self, values: Floats) -> Floats:
        error = values - self.mean
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where((error == 0) & (self.variance == 0), np.inf, error / self.variance**0.5)


class LogNormal(Distribution):
    """Predictions whose logarithm, after adding `shift`, is Gaussian."""

    def __init__(self, log_mean: Floats, log_variance: Floats, shift: float = 0.0) -> None:
        self.logs, self.shift = Normal(log_mean, log_variance), shift
        self.mean = np.exp(log_mean + log_variance / 2) - shift
        self.variance = (self.mean + shift) ** 2 * np.expm1(log_variance)

    def quantile(self, probability: float) -> Floats:
        return np.asarray(np.exp(self.logs.quantile(probability)) - self.shift)

    def cdf(self, values: Floats) -> Floats:
        return self.logs.cdf(self._logs(values))

    def crps(self, values: Floats) -> Floats:
        """x (2Φ(z) - 1) - 2 E(x) (Φ(z - σ) + Φ(σ/√2) - 1), with z the standardised log of x."""
        tilted = self.logs.cdf(self._logs(values) - self.logs.variance)
        overlap = tilted - ndtr(-np.sqrt(self.logs.variance / 2))
        return np.asarray(
            (values + self.shift) * (2 * self.cdf(values) - 1)
            - 2 * (self.mean + self.shift) * overlap
        )

    def _logs(self, values: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(values + self.shift, 0))


class PowerNormal(Distribution):
    """Predictions whose square root or Box-Cox transform is Gaussian. Where that falls below the
    transform's range, the value is its lowest. Moments and CRPS come from quadrature.
    """

    def __init__(self, mean: Floats, variance: Floats, transform: Transform) -> None:
        self.inner, self.transform = Normal(mean, variance), transform
        self._floor = 0.0 if transform.kind == "sqrt" else -1 / (transform.power or 1)
        self.mean = self._expect(lambda x, z: x)
        self.variance = self._expect(lambda x, z: (x - self.mean) ** 2)

    def quantile(self, probability: float) -> Floats:
        return self.transform.undo(self.inner.quantile(probability))

    def cdf(self, values: Floats) -> Floats:
        return self.inner.cdf(self._transformed(values))

    def crps(self, values: Floats) -> Floats:
        """Twice the mean pinball loss of the quantiles."""
        return self._expect(
            lambda x, z: 2 * ((values < x) - ndtr(z)) * (x - values), self._transformed(values)
        )

    def _transformed(self, values: Floats) -> Floats:
        shifted = np.maximum(values + self.transform.shift, 0)
        inner = (
            np.sqrt(shifted)
            if self.transform.kind == "sqrt"
            else boxcox(shifted, self.transform.power)
        )
        return np.where(values + self.transform.shift < 0, -np.inf, inner)

    def _expect(self, function: Callable[[Floats, Floats], Floats], *kinks: Floats) -> Floats:
        """The mean of a function of the value and its normal score, piece by smooth piece."""
        mean, spread = self.inner.mean, np.sqrt(self.inner.variance)
        cuts = [
            np.clip((kink - mean) / np.maximum(spread, 1e-150), -8, 10)
            for kink in (np.array(self._floor), *kinks)
        ]
        ends = np.sort([np.full(len(mean), end) for end in (-8.0, 0.0, 10.0)] + cuts, axis=0)
        total = np.zeros(len(mean))
        for (low, high), (node, weight) in product(pairwise(ends), zip(*_QUADRATURE, strict=True)):
            z = low + (high - low) * (node + 1) / 2
            density = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
            total += (
                weight
                * (high - low)
                / 2
                * density
                * function(self.transform.undo(mean + spread * z), z)
            )
        return total


def back_transformed(mean: Floats, variance: Floats, transform: Transform) -> Distribution:
    """The distribution of values whose transform is Gaussian."""
    if transform.kind == "none":
        return Normal(mean, variance)
    if transform.kind == "log" or transform.power == 0:
        return LogNormal(mean, variance, transform.shift)
    return PowerNormal(mean, variance, transform)


class MeanOnly(Distribution):
    """Predictions by a method that states no uncertainty: all but the mean is NaN."""

    def __init__(self, mean: Floats) -> None:
        self.mean, self.variance = mean, np.full(len(mean), np.nan)

    def quantile(self, probability: float) -> Floats:
        return self.variance

    def cdf(self, values: Floats) -> Floats:
        return self.variance

    def crps(self, values: Floats) -> Floats:
        return self.variance
