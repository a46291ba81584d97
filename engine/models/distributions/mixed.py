"""Counts whose linear predictor is itself uncertain, with a normal distribution."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import betainc, expit, gammaincc, logsumexp, ndtr, ndtri

from engine.models.distributions.base import Distribution
from engine.models.distributions.families import POISSON_SIZE, Binomial, Counts
from engine.numerics.arrays import Floats, Integers


def normal_quadrature(count: int) -> tuple[Floats, Floats]:
    """Gauss-Hermite nodes and weights for an expectation over the standard normal."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    return nodes, weights / weights.sum()


_NODES, _WEIGHTS = normal_quadrature(20)
# Evenly spaced in u, the nodes 2 sinh(u / 2) reach far into exponential tails.
_U = np.linspace(-5.4, 5.4, 37)
_WIDE_NODES, _WIDE_WEIGHTS = 2 * np.sinh(_U / 2), np.cosh(_U / 2)
_LEGENDRE = np.polynomial.legendre.leggauss(24)
_END_TERMS, _TAIL, _MAX_LINEAR, _MAX_STEPS = 10, 1e-7, 150, 1_100


@dataclass(frozen=True)
class _Mixed(Distribution):
    """A count Y whose distribution depends on η, which is normal.

    η has the mean `location` and the variance `squared_scale`. In each family Y ≤ y exactly if η
    is below a random threshold T, which is the logarithm of a ratio of two gamma variables. The
    cdf P(η < T) is integrated over the narrower of the two, so large counts stay accurate.
    """

    is_discrete = True

    location: Floats
    squared_scale: Floats

    @abstractmethod
    def given(self, linear: Floats) -> Distribution:
        """The distribution of Y if η is known."""

    @abstractmethod
    def slopes(self, values: Floats, linear: Floats) -> tuple[Floats, Floats, Floats]:
        """With ℓ the log probability of the values given η: ℓ′, −ℓ″ and ℓ‴."""

    @abstractmethod
    def _threshold(self, values: Floats) -> tuple[Floats, Floats, Floats]:
        """The mode of T, and the shapes of its two gamma variables."""

    @abstractmethod
    def _cdf_given(self, values: Floats, linear: Floats) -> Floats:
        """P(Y ≤ value) given η, continued smoothly between the whole numbers."""

    @property
    def _largest(self) -> Floats:
        return np.full(len(self.location), np.inf)

    def cdf(self, values: Floats) -> Floats:
        counts, largest = np.floor(values) + 0 * self.mean, self._largest
        probability = np.where(np.isnan(counts), np.nan, counts >= largest)
        inside = np.flatnonzero((counts >= 0) & (counts < largest))
        probability[inside] = self.take(inside)._smooth_cdf(counts[inside])
        return probability

    def quantile(self, probability: float | Floats) -> Floats:
        """Step away from a log-normal guess, ever further, and bisect once the step passes."""
        mean, wanted = self.mean, np.broadcast_to(probability, self.location.shape)
        logs = np.log1p(self.variance / (mean + 0.5) ** 2)
        guess = (mean + 0.5) * np.exp(np.sqrt(logs) * np.clip(ndtri(wanted), -8, 8) - logs / 2)
        low, high = np.full(len(mean), -1.0), self._largest + 0 * guess
        trial, step = np.minimum(np.floor(guess), high - 1), np.ceil(guess * np.sqrt(logs) / 30)
        step, rows = np.maximum(step, 1), np.flatnonzero(~np.isnan(high) & (wanted < 1))
        for _ in range(_MAX_STEPS):
            if not len(rows):
                break
            is_reached = self.take(rows).cdf(trial[rows]) >= wanted[rows]
            high[rows[is_reached]] = trial[rows[is_reached]]
            low[rows[~is_reached]] = trial[rows[~is_reached]]
            rows = rows[high[rows] - low[rows] > np.maximum(1, 1e-12 * low[rows])]
            below, above = low[rows], high[rows]
            middle = np.floor((below + above) / 2)
            trial[rows] = np.where(
                trial[rows] == above,
                np.maximum(above - step[rows], middle),
                np.minimum(below + step[rows], middle),
            )
            step[rows] = np.minimum(2 * step[rows], 1e300)
        return high

    def crps(self, values: Floats) -> Floats:
        """The sum of F(k)² below the value and of (1 − F(k))² from it on, over the counts k."""
        least, greatest = self.quantile(_TAIL), self.quantile(1 - _TAIL)
        whole = np.clip(np.floor(values), least, greatest)
        lower = _sum(lambda rows, k: self.take(rows)._smooth_cdf(k) ** 2, least, whole)
        upper = _sum(lambda rows, k: (1 - self.take(rows)._smooth_cdf(k)) ** 2, whole, greatest)
        rest = values - whole
        slope = np.where(rest < 0, -1, np.where(whole < greatest, 2 * self.cdf(whole) - 1, 1))
        return np.asarray(lower + upper + rest * slope)

    def log_density(self, values: Floats) -> Floats:
        """By quadrature around the η that is likeliest given the value."""
        counts = np.clip(np.round(values), 0, self._largest)
        variance, shift = np.maximum(self.squared_scale, 1e-30), np.zeros(len(values))
        for _ in range(_MAX_LINEAR):
            slope, weight, _ = self.slopes(counts, self.location + shift)
            step = (variance * slope - shift) / (1 + variance * weight)
            shift = shift + step / np.maximum(1, np.abs(step))
            if not np.any(np.abs(step) > 1e-8):
                break
        width = np.sqrt(variance / (1 + variance * weight))
        logs = [
            self.given(self.location + shift + width * node).log_density(counts)
            - (shift + width * node) ** 2 / (2 * variance)
            for node in _WIDE_NODES
        ]
        total = logsumexp(logs, axis=0, b=(_U[1] - _U[0]) * _WIDE_WEIGHTS[:, None])
        total += np.log(width / np.sqrt(2 * np.pi * variance))
        return np.asarray(total + np.where(counts == values, 0, -np.inf))

    def _smooth_cdf(self, values: Floats) -> Floats:
        sd, (mode, a, b) = np.sqrt(self.squared_scale), self._threshold(values)
        width, total = np.sqrt(1 / a + 1 / b), np.zeros(len(values))
        rows = np.flatnonzero(is_narrow := sd < 0.8 * width)
        part, counts = self.take(rows), values[rows]
        for node, weight in zip(_NODES, _WEIGHTS, strict=True):
            total[rows] += weight * part._cdf_given(counts, part.location + sd[rows] * node)
        rows = np.flatnonzero(~is_narrow)
        a, b, width, sd, gap = (x[rows] for x in (a, b, width, sd, mode - self.location))
        # Swapping the shapes mirrors the density, and the smaller one first keeps it accurate.
        sign, a, b = np.where(a <= b, 1, -1), np.minimum(a, b), np.maximum(a, b)
        below, mass = np.zeros((2, len(rows)))
        for node, weight in zip(_WIDE_NODES, _WIDE_WEIGHTS, strict=True):
            t = np.clip(width * node, -600, 600)
            density = weight * np.exp(a * t - (a + b) * np.log1p(a / (a + b) * np.expm1(t)))
            below += density * ndtr((gap + sign * t) / sd)
            mass += density
        total[rows] = below / mass
        return np.minimum(total, 1)


def _sum(term: Callable[[Integers, Floats], Floats], start: Floats, stop: Floats) -> Floats:
    """For each target, the sum of a smooth term over the whole numbers from `start` up to `stop`.

    The middle of a long sum is taken for an integral, over log(k + 1).
    """
    total, length = 0 * (stop - start), stop - start
    is_long = length > 2 * _END_TERMS + len(_LEGENDRE[0])
    for index in range(2 * _END_TERMS + len(_LEGENDRE[0])):
        rows = np.flatnonzero(index < np.where(is_long, 2 * _END_TERMS, length))
        if not len(rows):
            break
        counts = start + index if index < _END_TERMS else stop - 1 - (index - _END_TERMS)
        total[rows] += term(rows, counts[rows])
    if len(rows := np.flatnonzero(is_long)):
        low, high = np.log(start[rows] + _END_TERMS + 0.5), np.log(stop[rows] - _END_TERMS + 0.5)
        for node, weight in zip(*_LEGENDRE, strict=True):
            above = np.exp(low + (high - low) * (node + 1) / 2)
            total[rows] += weight * (high - low) / 2 * above * term(rows, above - 1)
    return np.asarray(total)


def _exp(linear: Floats) -> Floats:
    return np.asarray(np.exp(np.clip(linear, -_MAX_LINEAR, _MAX_LINEAR)))


@dataclass(frozen=True)
class MixedCounts(_Mixed):
    """The negative binomial distribution of some `size`, with a log-normal mean exp(η).

    From a size of `POISSON_SIZE` on, it is the Poisson log-normal distribution.
    """

    size: Floats

    @property
    def mean(self) -> Floats:
        return _exp(self.location + self.squared_scale / 2)

    @property
    def variance(self) -> Floats:
        excess = np.expm1(np.minimum(self.squared_scale, _MAX_LINEAR))
        return np.asarray(self.mean + self.mean**2 * (excess + (1 + excess) * self._dispersion))

    def given(self, linear: Floats) -> Counts:
        return Counts(_exp(linear), self.size)

    def slopes(self, values: Floats, linear: Floats) -> tuple[Floats, Floats, Floats]:
        rate, dispersion = _exp(linear), self._dispersion
        share = 1 / (1 + dispersion * rate)
        weight = (1 + dispersion * values) * rate * share**2
        return (values - rate) * share, weight, weight * (1 - 2 * share)

    @cached_property
    def _dispersion(self) -> Floats:
        return np.asarray((self.size < POISSON_SIZE) / self.size)

    def _threshold(self, values: Floats) -> tuple[Floats, Floats, Floats]:
        return np.log(values + 1), values + 1, np.where(self.size < POISSON_SIZE, self.size, 1e30)

    def _cdf_given(self, values: Floats, linear: Floats) -> Floats:
        rate, is_poisson = _exp(linear), self.size >= POISSON_SIZE
        if is_poisson.all():
            return np.asarray(gammaincc(values + 1, rate))
        probability = betainc(self.size, values + 1, self.size / (self.size + rate))
        probability[is_poisson] = gammaincc(values[is_poisson] + 1, rate[is_poisson])
        return np.asarray(probability)


@dataclass(frozen=True)
class MixedBinomial(_Mixed):
    """The number of successes in `trials`, whose log odds η they share."""

    trials: Floats

    @property
    def mean(self) -> Floats:
        return self.trials * self._chances[0]

    @property
    def variance(self) -> Floats:
        one, both = self._chances
        between = np.maximum(both - one**2, 0)
        return np.asarray(self.trials * (one * (1 - one) + (self.trials - 1) * between))

    def given(self, linear: Floats) -> Binomial:
        return Binomial(self.trials, expit(np.clip(linear, -_MAX_LINEAR, 35)))

    def slopes(self, values: Floats, linear: Floats) -> tuple[Floats, Floats, Floats]:
        chance = expit(linear)
        weight = self.trials * chance * expit(-linear)
        return values - self.trials * chance, weight, weight * (2 * chance - 1)

    @cached_property
    def _chances(self) -> tuple[Floats, Floats]:
        """The chance that one trial succeeds, and that two do: that none fails."""
        zeros = np.zeros(len(self.location))
        one, both = (
            MixedBinomial(-self.location, self.squared_scale, zeros + trials)._smooth_cdf(zeros)
            for trials in (1, 2)
        )
        return one, both

    @property
    def _largest(self) -> Floats:
        return self.trials

    def _threshold(self, values: Floats) -> tuple[Floats, Floats, Floats]:
        return np.log((values + 1) / (self.trials - values)), values + 1, self.trials - values

    def _cdf_given(self, values: Floats, linear: Floats) -> Floats:
        return np.asarray(betainc(self.trials - values, values + 1, expit(-linear)))
