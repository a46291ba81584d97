"""A weighted mean of predictions, and a distribution around it that held-out values calibrate."""

from dataclasses import dataclass, replace
from itertools import product
from typing import Literal

import numpy as np
from scipy.optimize import nnls

from engine.models.distributions import Counts, Distribution, LogNormal, Normal
from engine.models.distributions.families import POISSON_SIZE
from engine.numerics.arrays import Floats

# How strongly weights are drawn towards equality, as a share of the best member's MSE.
_EVENNESS, _LEAST_WEIGHT = 0.02, 0.05
# The share by which a distribution's CRPS must beat the normal one's.
_LEAST_GAIN = 0.002
_LEVEL = 0.95
_REWEIGHTINGS = 10


def weigh(errors: Floats) -> Floats:
    """Weights from 0 up that add up to 1, for (value, member) errors, by least squares.

    Members of a slight weight are left out one by one, as each costs a fit and a prediction.
    """
    scale = np.sqrt(np.mean(errors**2, axis=0).min()) or 1e-9 * np.abs(errors).max() or 1.0
    scaled, kept = errors / scale / len(errors) ** 0.5, np.arange(errors.shape[1])
    while True:
        rows = np.vstack([scaled[:, kept], _EVENNESS**0.5 * np.eye(len(kept)), np.ones(len(kept))])
        shares = nnls(rows, np.append(np.zeros(len(rows) - 1), 1))[0]
        shares /= shares.sum()
        if shares.min() >= _LEAST_WEIGHT:
            return np.bincount(kept, shares, errors.shape[1]).astype(float)
        kept = np.delete(kept, shares.argmin())


def weigh_robustly(errors: Floats) -> Floats:
    """The same by least absolute errors, as iteratively reweighted least squares."""
    weights, floor = np.full(errors.shape[1], 1 / errors.shape[1]), np.median(np.abs(errors)) / 10
    for _ in range(_REWEIGHTINGS):
        sizes = np.maximum(np.abs(errors @ weights), floor or 1e-9 * np.abs(errors).max() or 1.0)
        weights = weigh(errors / np.sqrt(sizes)[:, None])
    return weights


def pool(table: Floats, weights: Floats) -> Floats:
    """The weighted mean of each row. Members without a prediction pass their weight to the rest."""
    known = np.isfinite(table)
    total = known @ weights
    return np.asarray(np.where(known, table, 0) @ weights / np.where(total > 0, total, np.nan))


@dataclass(frozen=True)
class Spread:
    """The variance is scale · v · (level / usual)^power, where v is the members' pooled variance
    and the level is the mean plus `shift`. No mean lies below `least`.
    """

    family: Literal["normal", "log-normal", "counts"]
    shift: float = 0.0
    power: float = 0.0
    usual: float = 1.0
    scale: float = 1.0
    least: float = -np.inf

    @classmethod
    def learn(cls, mean: Floats, variance: Floats, observed: Floats, values: Floats) -> "Spread":
        """Each form is scaled until its 95% intervals hold; that of the lowest CRPS is kept.

        `values` are all of the data's. They say which forms are possible.
        """
        usual, forms = float(values.mean()), [cls("normal")]
        if is_amount(values) and usual > 0:
            stray = max(-float(values.min()), 0.0)
            forms = [cls("normal", least=0.0)] + [
                cls("log-normal", shift, power, usual + shift, least=1e-4 * usual)
                for shift, power in product((stray + 0.1 * usual, stray + usual), (0, 1, 2))
            ]
            if not stray and _may_be_counts(values, mean - observed):
                forms += [
                    cls("counts", 0.1 * usual, power, 1.1 * usual, least=1e-4 * usual)
                    for power in (0, 1, 2)
                ]
        scaled = [form._calibrated(mean, variance, observed) for form in forms]
        scores = np.array([f.distribution(mean, variance).crps(observed).mean() for f in scaled])
        scores[0] *= 1 - _LEAST_GAIN
        return scaled[np.nan_to_num(scores, nan=np.inf).argmin()]

    def distribution(self, mean: Floats, variance: Floats) -> Distribution:
        """NaN where the mean is."""
        mean = np.maximum(mean, self.least)
        if self.family == "normal":
            return Normal(mean, self.scale * variance + 0 * mean)
        variance = self.scale * variance * ((mean + self.shift) / self.usual) ** self.power
        if self.family == "counts":
            return Counts(mean, 1 / np.maximum((variance - mean) / mean**2, 1 / POISSON_SIZE))
        logs = np.log1p(variance / (mean + self.shift) ** 2)
        return LogNormal(np.log(mean + self.shift) - logs / 2, logs, self.shift)

    def _calibrated(self, mean: Floats, variance: Floats, observed: Floats) -> "Spread":
        """Of n held-out values, 0.95 (n + 1) must lie inside for a new one to have that chance."""
        start = np.log(np.mean((mean - observed) ** 2) / (variance.mean() or 1) or 1e-30)
        low, high, needed = start - 5, start + 5, min(_LEVEL * (len(mean) + 1), len(mean))
        chance = np.random.default_rng(0).random(len(mean))
        for _ in range(11):
            middle = (low + high) / 2
            found = replace(self, scale=float(np.exp(middle))).distribution(mean, variance)
            rank = found.cdf(observed) * chance + found.below(observed) * (1 - chance)
            holds = np.sum(np.abs(rank - 0.5) <= _LEVEL / 2) >= needed
            low, high = (low, middle) if holds else (middle, high)
        return replace(self, scale=float(np.exp(high)))


def is_amount(values: Floats) -> bool:
    """Whether values cannot be negative, but for the one in a hundred that an instrument gives."""
    return bool(np.nanquantile(values, 0.01, method="lower") >= 0)


def _may_be_counts(values: Floats, errors: Floats) -> bool:
    """Whole numbers that reach down to 0 or 1, with errors not far below a Poisson count's."""
    is_whole = np.all(values == np.round(values))
    return bool(is_whole and values.min() <= 1 and np.mean(errors**2) >= values.mean() / 2)
