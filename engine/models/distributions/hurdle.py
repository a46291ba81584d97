"""The distribution of an amount that is often exactly 0, such as a day's rain."""

from dataclasses import dataclass

import numpy as np
from scipy.special import betaln

from engine.models.distributions.base import Distribution
from engine.models.distributions.families import Gamma
from engine.numerics.arrays import Floats


@dataclass(frozen=True)
class Hurdle(Distribution):
    """0 with probability 1 − `chance`, and otherwise gamma with mean `location` and `shape`."""

    chance: Floats
    location: Floats
    shape: Floats

    @property
    def amount(self) -> Gamma:
        """The distribution of the values above 0."""
        return Gamma(self.location, self.shape)

    @property
    def mean(self) -> Floats:
        return self.chance * self.location

    @property
    def variance(self) -> Floats:
        return self.chance * self.location**2 * (1 / self.shape + 1 - self.chance)

    def quantile(self, probability: float | Floats) -> Floats:
        above = np.minimum((1 - probability) / np.maximum(self.chance, 1e-300), 1)
        return self.amount.quantile(1 - above)

    def cdf(self, values: Floats) -> Floats:
        return (1 - self.chance * (1 - self.amount.cdf(values))) * (values >= 0)

    def below(self, values: Floats) -> Floats:
        return self.cdf(values) * (values > 0)

    def crps(self, values: Floats) -> Floats:
        """(1 − p) |y| + p CRPS₊(y) − p (1 − p) (μ − D).

        p is the chance, and CRPS₊ the score of the amount. That has the mean μ, the shape a, and
        half the mean difference D = μ / (a B(½, a)).
        """
        p = self.chance
        half_mean_difference = self.location * np.exp(-betaln(0.5, self.shape)) / self.shape
        return np.asarray(
            (1 - p) * np.abs(values)
            + p * self.amount.crps(values)
            - p * (1 - p) * (self.location - half_mean_difference)
        )

    def log_density(self, values: Floats) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            positive = np.log(self.chance) + self.amount.log_density(values)
            return np.where(values == 0, np.log1p(-self.chance) + 0 * self.location, positive)
