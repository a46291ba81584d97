"""What every predictive distribution offers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields, replace
from typing import ClassVar, Self

import numpy as np

from engine.numerics.arrays import Array, Floats


@dataclass(frozen=True)
class Distribution(ABC):
    """Each array field has an entry for every target, NaN where no prediction could be made."""

    is_discrete: ClassVar[bool] = False

    @property
    @abstractmethod
    def mean(self) -> Floats:
        """The predicted values."""

    @property
    @abstractmethod
    def variance(self) -> Floats:
        """The variances of their errors."""

    @abstractmethod
    def quantile(self, probability: float | Floats) -> Floats:
        """The value that is undershot with this probability."""

    @abstractmethod
    def cdf(self, values: Floats) -> Floats:
        """The probability of `values` or less."""

    @abstractmethod
    def crps(self, values: Floats) -> Floats:
        """The continuous ranked probability score, ∫ (cdf(t) - [t ≥ value])² dt."""

    @abstractmethod
    def log_density(self, values: Floats) -> Floats:
        """The logarithm of the density, or of the probability of a value that has one."""

    def below(self, values: Floats) -> Floats:
        """The probability of less than `values`."""
        return self.cdf(np.ceil(values) - 1 if self.is_discrete else values)

    def take(self, index: Array | slice) -> Self:
        """The distributions of some of the targets."""
        entries = {field.name: getattr(self, field.name) for field in fields(self)}
        return replace(self, **{k: v[index] for k, v in entries.items() if np.ndim(v)})


@dataclass(frozen=True)
class MeanOnly(Distribution):
    """Predictions by a method that states no uncertainty: all but the mean is NaN."""

    location: Floats

    @property
    def mean(self) -> Floats:
        return self.location

    @property
    def variance(self) -> Floats:
        return np.full(len(self.location), np.nan)

    def quantile(self, probability: float | Floats) -> Floats:
        return self.variance

    def cdf(self, values: Floats) -> Floats:
        return self.variance

    def crps(self, values: Floats) -> Floats:
        return self.variance

    def log_density(self, values: Floats) -> Floats:
        return self.variance
