"""Predictive distributions, one for each of many targets, on the data's own scale."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from engine.arrays import Floats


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
