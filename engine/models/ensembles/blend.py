"""A weighted mean of predictions, and a distribution around it that held-out values calibrate."""

from dataclasses import dataclass, replace
from itertools import product
from typing import Literal

import numpy as np
from scipy.optimize import nnls

from engine.arrays import Floats
from engine.models.distributions import Counts, Distribution, LogNormal, Normal
from engine.models.distributions.families import POISSON_SIZE

# How strongly weights are drawn towards equality, as a share of the best member's MSE.
_EVENNESS, _LEAST_WEIGHT = 0.02, 0.03
_LEVEL, _MOST_CALIBRATED = 0.95, 4_000


def weigh(errors: Floats) -> Floats:
    """Weights from 0 up that add up to 1, for (value, member) errors, by least squares."""
    size, scale = errors.shape[1], np.sqrt(np.mean(errors**2, axis=0).min()) or 1.0
    rows = np.vstack(
        [errors / scale / len(errors) ** 0.5, _EVENNESS**0.5 * np.eye(size), np.ones(size)]
    )
    weights = nnls(rows, np.append(np.zeros(len(rows) - 1), 1))[0]
    weights *= weights >= _LEAST_WEIGHT * weights.max()
    return np.asarray(weights / weights.sum())


def pool(table: Floats, weights: Floats) -> Floats:
    """The weighted mean of each row. Members without a prediction pass their weight to the rest."""
    known = np.isfinite(table)
    total = known @ weights
    return np.asarray(np.where(known, table, 0) @ weights / np.where(total > 0, total, np.nan))


@dataclass(frozen=True)
class Spread:
    """The variance is scale · v · (level / usual)^power, where v is the members' pooled variance
    and the level is the mean plus `shift`.
    """

    family: Literal["normal", "log-normal", "counts"]
    shift: float = 0.0
    power: float = 0.0
    usual: float = 1.0
    scale: float = 1.0

    @classmethod
    def learn(cls, mean: Floats, variance: Floats, observed: Floats) -> "Spread":
        """Each form is scaled until its 95% intervals hold; that of the lowest CRPS is kept."""
        some = slice(None, None, -(-len(mean) // _MOST_CALIBRATED))
        mean, variance, observed = mean[some], variance[some], observed[some]
        forms, usual = [cls("normal")], float(observed.mean())
        if observed.min() >= 0 and usual > 0:
            shifts = usual * np.array([0.1, 1])
            forms += [
                cls("log-normal", s, p, usual + s) for s, p in product(shifts.tolist(), (0, 1, 2))
            ]
            is_whole = np.all(observed == np.round(observed))
            if is_whole and observed.var() > usual / 2:
                forms = [cls("counts", 0.1 * usual, power, 1.1 * usual) for power in (0, 1, 2)]
        scaled = [form._calibrated(mean, variance, observed) for form in forms]
        return min(scaled, key=lambda form: form.distribution(mean, variance).crps(observed).mean())

    def distribution(self, mean: Floats, variance: Floats) -> Distribution:
        """Values that cannot be negative get no negative mean."""
        if self.family == "normal":
            return Normal(mean, self.scale * variance + 0 * mean)
        mean = np.maximum(mean, 1e-3 * self.shift)
        variance = self.scale * variance * ((mean + self.shift) / self.usual) ** self.power
        if self.family == "counts":
            return Counts(mean, 1 / np.maximum((variance - mean) / mean**2, 1 / POISSON_SIZE))
        logs = np.log1p(variance / (mean + self.shift) ** 2)
        return LogNormal(np.log(mean + self.shift) - logs / 2, logs, self.shift)

    def _calibrated(self, mean: Floats, variance: Floats, observed: Floats) -> "Spread":
        start = np.log(np.mean((mean - observed) ** 2) / (variance.mean() or 1) or 1e-300)
        low, high = start - 3, start + 3
        chance = np.random.default_rng(0).random(len(mean))
        for _ in range(10):
            middle = (low + high) / 2
            found = replace(self, scale=float(np.exp(middle))).distribution(mean, variance)
            rank = found.cdf(observed) * chance + found.below(observed) * (1 - chance)
            holds = np.mean(np.abs(rank - 0.5) <= _LEVEL / 2) >= _LEVEL
            low, high = (low, middle) if holds else (middle, high)
        return replace(self, scale=float(np.exp(high)))
