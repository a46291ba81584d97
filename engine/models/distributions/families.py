"""Distributions of counts and of positive amounts."""

from dataclasses import dataclass

import numpy as np
from scipy.special import (
    betainc,
    betaln,
    gammainc,
    gammaincc,
    gammaincinv,
    gammaln,
    ndtri,
    xlog1py,
    xlogy,
)

from engine.models.distributions.base import Distribution
from engine.numerics.arrays import Floats

# From this size on, a negative binomial is taken for the Poisson distribution that it approaches.
POISSON_SIZE = 1e8
_NODES = np.arange(-32, 24, 0.25)
_NODE_SPACING = 0.25


@dataclass(frozen=True)
class _Discrete(Distribution):
    """A distribution on the whole numbers from 0."""

    is_discrete = True

    def quantile(self, probability: float | Floats) -> Floats:
        """Find the quantile by bisection, within the bounds from Cantelli's inequality."""
        sd = np.sqrt(self.variance)
        low = np.maximum(np.floor(self.mean - sd * np.sqrt(1 / probability - 1)), 0) - 1
        high = np.ceil(self.mean + sd / np.sqrt(1 / probability - 1))
        middle = np.clip(np.floor(self.mean + sd * ndtri(probability)), low + 1, high)
        for _ in range(1_100):
            is_reached = self.cdf(middle) >= probability
            low = np.where(is_reached, low, middle)
            high = np.where(is_reached, middle, high)
            if not np.any(high - low > np.maximum(1, 1e-15 * high)):
                break
            middle = np.ceil((low + high) / 2)
        return high

    def _crps(self, values: Floats, partial_share: Floats, size: Floats) -> Floats:
        """E|X - y| - E|X - X′| / 2, where `partial_share` of the mean comes from X ≤ y.

        E|X - X′| = ∫ (1 - |φ(t)|²) / (1 - cos t) dt / π from 0 to π, where the characteristic
        function has |φ|² = (1 + 2 v (1 - cos t) / size)^-size. It is summed over log tan(t / 2).
        """
        mean_difference, coefficient = np.zeros(len(values)), 2 * self.variance / size
        for u in _NODES:
            logs = xlog1py(-size, np.maximum(coefficient * 2 / (1 + np.exp(-2 * u)), -1))
            mean_difference -= np.expm1(logs) * np.exp(-u) * _NODE_SPACING / np.pi
        absolute_error = values * (2 * self.cdf(values) - 1) - self.mean * (2 * partial_share - 1)
        return np.asarray(absolute_error - mean_difference / 2)


@dataclass(frozen=True)
class Counts(_Discrete):
    """The negative binomial distribution, with variance rate + rate² / size.

    From a size of `POISSON_SIZE` on, it is the Poisson distribution.
    """

    rate: Floats
    size: Floats

    @property
    def mean(self) -> Floats:
        return self.rate

    @property
    def variance(self) -> Floats:
        return self.rate + (self.size < POISSON_SIZE) * self.rate**2 / self.size

    def cdf(self, values: Floats) -> Floats:
        return self._cdf(values, self.size)

    def crps(self, values: Floats) -> Floats:
        size = np.where(self.size < POISSON_SIZE, self.size, 1e100)
        return self._crps(values, self._cdf(values - 1, self.size + 1), size)

    def log_density(self, values: Floats) -> Floats:
        y, rate, size = np.maximum(values, 0), self.rate, self.size
        poisson = xlogy(y, rate) - rate - gammaln(y + 1)
        log_combinations = -np.log(y + size) - betaln(size, y + 1)
        negative_binomial = (
            log_combinations + xlogy(y, rate / (rate + size)) - size * np.log1p(rate / size)
        )
        impossible = np.where((values < 0) | (values != np.round(values)), -np.inf, 0)
        return np.where(size < POISSON_SIZE, negative_binomial, poisson) + impossible

    def _cdf(self, values: Floats, size: Floats) -> Floats:
        above = np.maximum(np.floor(values), 0) + 1
        is_poisson = self.size >= POISSON_SIZE
        probability = gammaincc(above, self.rate)
        if not is_poisson.all():
            negative_binomial = betainc(size, above, self.size / (self.size + self.rate))
            probability = np.where(is_poisson, probability, negative_binomial)
        return np.asarray(probability * (values >= 0))


@dataclass(frozen=True)
class Binomial(_Discrete):
    """The number of successes in `trials`, each with the probability `chance`."""

    trials: Floats
    chance: Floats

    @property
    def mean(self) -> Floats:
        return self.trials * self.chance

    @property
    def variance(self) -> Floats:
        return self.mean * (1 - self.chance)

    def cdf(self, values: Floats) -> Floats:
        return self._cdf(values, self.trials)

    def crps(self, values: Floats) -> Floats:
        return self._crps(values, self._cdf(values - 1, self.trials - 1), -self.trials)

    def log_density(self, values: Floats) -> Floats:
        y = np.clip(np.round(values), 0, self.trials)
        log_combinations = -np.log(self.trials + 1) - betaln(y + 1, self.trials - y + 1)
        logs = log_combinations + xlogy(y, self.chance) + xlog1py(self.trials - y, -self.chance)
        return np.asarray(logs + np.where(y == values, 0, -np.inf))

    def _cdf(self, values: Floats, trials: Floats) -> Floats:
        y = np.floor(values)
        inside = betainc(np.maximum(trials - y, 1), np.maximum(y, 0) + 1, 1 - self.chance)
        return np.where(y < 0, 0, np.where(y >= trials, 1, inside)) + 0 * self.mean


@dataclass(frozen=True)
class Gamma(Distribution):
    """The gamma distribution, with mean `location` and variance location² / shape."""

    location: Floats
    shape: Floats

    @property
    def mean(self) -> Floats:
        return self.location

    @property
    def variance(self) -> Floats:
        return self.location**2 / self.shape

    def quantile(self, probability: float | Floats) -> Floats:
        return np.asarray(gammaincinv(self.shape, probability) * self.location / self.shape)

    def cdf(self, values: Floats) -> Floats:
        return np.asarray(gammainc(self.shape, self._scaled(values)))

    def crps(self, values: Floats) -> Floats:
        """y (2 F(y) - 1) - μ (2 F₊(y) - 1) - μ / (a B(½, a)), where F₊ has the shape a + 1."""
        partial_share = gammainc(self.shape + 1, self._scaled(values))
        half_mean_difference = np.exp(-betaln(0.5, self.shape)) / self.shape
        return np.asarray(
            values * (2 * self.cdf(values) - 1)
            - self.location * (2 * partial_share - 1 + half_mean_difference)
        )

    def log_density(self, values: Floats) -> Floats:
        x = self._scaled(values)
        logs = (
            xlogy(self.shape - 1, x) - x - gammaln(self.shape) + np.log(self.shape / self.location)
        )
        return np.where((values <= 0) & ~np.isnan(logs), -np.inf, logs)

    def _scaled(self, values: Floats) -> Floats:
        return np.asarray(np.maximum(values, 0) * self.shape / self.location)
