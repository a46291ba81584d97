"""Any distribution as a table of its quantiles, which can be saved without its code."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import ndtr, ndtri

from engine.models.distributions.base import Distribution
from engine.numerics.arrays import Floats

# Part of the study format, so they never change.
_TAIL = np.array([0.0001, 0.001, 0.0025, 0.005, 0.01])
PROBABILITIES = np.concatenate([_TAIL, np.arange(1, 40) / 40, 1 - _TAIL[::-1]])
_SCORES = ndtri(PROBABILITIES)
_CRPS_NODES = (np.arange(200) + 0.5) / 200


@dataclass(frozen=True)
class Tabulated(Distribution):
    """A distribution that is known by its mean, its variance and its quantiles.

    `quantiles` has a row for each target and a column for each of `PROBABILITIES`. Between and
    beyond them the quantile is linear in the normal score, which is exact for a normal
    distribution.
    """

    location: Floats
    squared_scale: Floats
    quantiles: Floats

    @staticmethod
    def of(distribution: Distribution) -> "Tabulated":
        """The table of any distribution."""
        quantiles = np.column_stack([distribution.quantile(p) for p in PROBABILITIES])
        kind = TabulatedCounts if distribution.is_discrete else Tabulated
        return kind(distribution.mean, distribution.variance, quantiles)

    @property
    def mean(self) -> Floats:
        return self.location

    @property
    def variance(self) -> Floats:
        return self.squared_scale

    def quantile(self, probability: float | Floats) -> Floats:
        score = ndtri(np.broadcast_to(probability, self.location.shape))
        start, value, slope = self._segment(np.searchsorted(_SCORES, score, "right"))
        return value + slope * (score - start)

    def cdf(self, values: Floats) -> Floats:
        return np.asarray(ndtr(self._normal_score(values)[0]))

    def crps(self, values: Floats) -> Floats:
        """Twice the mean over p of the quantile score, ([value < qₚ] - p) (qₚ - value)."""
        excess = (self.quantile(p) - values for p in _CRPS_NODES)
        scores = (((e > 0) - p) * e for p, e in zip(_CRPS_NODES, excess, strict=True))
        return 2 * sum(scores, np.zeros(len(values))) / len(_CRPS_NODES)

    def log_density(self, values: Floats) -> Floats:
        score, slope = self._normal_score(values)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.asarray(-(score**2) / 2 - np.log(np.sqrt(2 * np.pi) * slope))

    def _normal_score(self, values: Floats) -> tuple[Floats, Floats]:
        """Φ⁻¹ of the cdf at each value, and the slope of the quantile by that score."""
        start, value, slope = self._segment((self.quantiles <= values[:, None]).sum(axis=1))
        with np.errstate(divide="ignore", invalid="ignore"):
            beyond = np.where(values < value, -np.inf, np.inf)
            return start + np.where(slope == 0, beyond, (values - value) / slope), slope

    def _segment(self, passed: np.ndarray) -> tuple[Floats, Floats, Floats]:
        """The first normal score, first quantile and slope of the piece after `passed` columns."""
        column = np.clip(passed - 1, 0, len(_SCORES) - 2)
        row = np.arange(len(passed))
        low = self.quantiles[row, column]
        high = self.quantiles[row, column + 1]
        return _SCORES[column], low, (high - low) / np.diff(_SCORES)[column]


@dataclass(frozen=True)
class TabulatedCounts(Tabulated):
    """A tabulated distribution of whole numbers.

    Its cdf is accurate to half a step of the table, 0.0125.
    """

    is_discrete: ClassVar[bool] = True

    def quantile(self, probability: float | Floats) -> Floats:
        return np.round(super().quantile(probability))

    def cdf(self, values: Floats) -> Floats:
        return super().cdf(np.floor(values) + 0.5)

    def log_density(self, values: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(self.cdf(values) - self.below(values))
