"""Any distribution within physical bounds: the probability beyond a bound moves on to it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import ClassVar, Self

import numpy as np
from scipy.special import betaln, log_ndtr, ndtr, ndtri, stdtr

from engine.data.bounds import Bounds
from engine.models.distributions.base import Distribution, MeanOnly
from engine.models.distributions.gaussian import LogNormal, Normal, Student
from engine.numerics.arrays import Array, Flags, Floats

_QUADRATURE = np.polynomial.legendre.leggauss(20)
_MAX_SCORE, _NEGLIGIBLE, _MAX_SUMMED_COUNTS = 7.5, 1e-12, 500
# A mean is kept this many standard errors inside a bound, or this share of the range if less.
_MARGIN_SCORE, _MARGIN_SHARE, _NEWTON_STEPS = 0.01, 0.001, 12
# A value, its probability, and the middle of the step that the cdf takes there.
_Node = tuple[Floats, Floats, Floats]


def bounded(distribution: Distribution, bounds: Bounds) -> Distribution:
    """A model's predictions, `censored` at physical bounds.

    Censoring alone moves a mean inwards, although the model learned it from values that kept to the
    bounds. A normal or Student's distribution is therefore first shifted outwards, until the mean
    of the result is its own, or lies just inside the bound that its own passes.
    """
    if not bounds.is_bounded or type(distribution) not in (Normal, Student):
        return censored(distribution, bounds)
    assert isinstance(distribution, Normal)
    location, scale = distribution.location.copy(), np.sqrt(distribution.variance)
    room = np.minimum(location - bounds.lower, bounds.upper - location)
    near = np.flatnonzero((room < _MAX_SCORE * scale) & (scale > 0) & np.isfinite(scale))
    margin = np.minimum(_MARGIN_SCORE * scale, _MARGIN_SHARE * (bounds.upper - bounds.lower))
    location[near] = np.clip(
        location[near], bounds.lower + margin[near], bounds.upper - margin[near]
    )
    wanted = location.copy()
    for _ in range(_NEWTON_STEPS):
        latent = replace(distribution.take(near), location=location[near])
        trial = _CensoredNormal(latent, *bounds)
        excess = trial.mean - wanted[near]
        location[near] -= excess / np.maximum(1 - trial.moved, 1e-9)
        near = near[np.abs(excess) > 1e-4 * margin[near]]
    return censored(replace(distribution, location=location), bounds)


def censored(distribution: Distribution, bounds: Bounds) -> Distribution:
    """The distribution of clip(X, lower, upper); the same object if it lies within them already."""
    if not bounds.is_bounded:
        return distribution
    if isinstance(distribution, MeanOnly):
        return MeanOnly(np.clip(distribution.mean, *bounds))
    if isinstance(distribution, _Censored):
        # Clipping twice is clipping once, to the first bounds as the second ones clip them.
        return censored(distribution.latent, Bounds(*np.clip(distribution.bounds, *bounds)))
    lower, upper = map(float, bounds)
    if type(distribution) in (Normal, Student):
        return _CensoredNormal(distribution, lower, upper)
    if distribution.is_discrete:
        result: _Censored = _CensoredCounts(distribution, np.ceil(lower), np.floor(upper))
    elif isinstance(distribution, LogNormal):
        result = _CensoredLogNormal(distribution, lower, upper)
    else:
        result = _Censored(distribution, lower, upper)
    return result if np.any(result.moved > 0) else distribution


def uncensored(distribution: Distribution) -> tuple[Distribution, Bounds]:
    """The arguments from which `censored` makes a distribution."""
    if isinstance(distribution, _Censored):
        return distribution.latent, distribution.bounds
    return distribution, Bounds()


@dataclass(frozen=True)
class _Censored(Distribution):
    """The distribution of clip(X, `lower`, `upper`), where X has the distribution `latent`.

    Make it with `censored`. Moments and the CRPS come from quadrature over the quantiles, at those
    targets only that have probability beyond a bound.
    """

    latent: Distribution
    lower: float
    upper: float

    @property
    def bounds(self) -> Bounds:
        """Both bounds."""
        return Bounds(self.lower, self.upper)

    @cached_property
    def moved(self) -> Floats:
        """The probability that X lies beyond a bound."""
        moved = np.zeros(len(self.latent.mean))
        if np.isfinite(self.lower):
            moved += self.latent.below(np.full(len(moved), self.lower))
        if np.isfinite(self.upper):
            moved += 1 - self.latent.cdf(np.full(len(moved), self.upper))
        return moved

    @property
    def mean(self) -> Floats:
        return self._moments[0]

    @property
    def variance(self) -> Floats:
        return self._moments[1]

    def quantile(self, probability: float | Floats) -> Floats:
        return self._clip(self.latent.quantile(probability))

    def cdf(self, values: Floats) -> Floats:
        return np.maximum(self.latent.cdf(values), values >= self.upper) * (values >= self.lower)

    def below(self, values: Floats) -> Floats:
        return np.maximum(self.latent.below(values), values > self.upper) * (values > self.lower)

    def crps(self, values: Floats) -> Floats:
        """Twice the mean pinball loss of the quantiles."""
        scores = np.array(self.latent.crps(values), float)
        if (is_changed := self._is_changed).any():
            y = values[is_changed]
            nodes = self.take(is_changed)._nodes(y)
            scores[is_changed] = 2 * sum(w * ((y < x) - p) * (x - y) for x, w, p in nodes)
        return scores

    def log_density(self, values: Floats) -> Floats:
        logs = np.array(self.latent.log_density(values), float)
        is_known = ~np.isnan(logs)
        logs[is_known & ((values < self.lower) | (values > self.upper))] = -np.inf
        if (on_bound := is_known & np.isin(values, self.bounds)).any():
            logs[on_bound] = self.take(on_bound)._log_mass(values[on_bound])
        return logs

    def take(self, index: Array | slice) -> Self:
        return replace(self, latent=self.latent.take(index))

    def _clip(self, values: Floats) -> Floats:
        return np.clip(values, self.lower, self.upper)

    def _log_mass(self, values: Floats) -> Floats:
        """The log probability of values on a bound; the density if the bound has none."""
        mass = self.cdf(values) - self.below(values)
        return np.where(mass > 0, np.log(np.maximum(mass, 1e-300)), self.latent.log_density(values))

    @property
    def _is_changed(self) -> Flags:
        return self.moved > _NEGLIGIBLE

    @cached_property
    def _moments(self) -> tuple[Floats, Floats]:
        mean, variance = np.array(self.latent.mean, float), np.array(self.latent.variance, float)
        if (is_changed := self._is_changed).any():
            part = self.take(is_changed)
            median = part.quantile(0.5)
            first, second = np.zeros((2, len(median)))
            for x, weight, _ in part._nodes():
                first += weight * (x - median)
                second += weight * (x - median) ** 2
            mean[is_changed] = median + first
            variance[is_changed] = np.maximum(second - first**2, 0)
        return self._clip(mean), variance

    def _nodes(self, *kinks: Floats) -> Iterator[_Node]:
        """The point masses at both ends, and Gauss-Legendre nodes in the normal score between."""
        least, greatest = (self.quantile(float(ndtr(z))) for z in (-_MAX_SCORE, _MAX_SCORE))
        start = self.cdf(least)
        stop = np.maximum(self.below(greatest), start)
        yield least, start, start / 2
        yield greatest, 1 - stop, (1 + stop) / 2
        cuts = [np.clip(p, start, stop) for p in (np.array(0.5), *map(self.cdf, kinks))]
        ends = np.clip(ndtri(np.sort([start, stop, *cuts], axis=0)), -_MAX_SCORE, _MAX_SCORE)
        for low, high in pairwise(ends):
            for node, weight in zip(*_QUADRATURE, strict=True):
                z = low + (high - low) * (node + 1) / 2
                density, probability = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi), ndtr(z)
                yield self.quantile(probability), weight * (high - low) / 2 * density, probability


@dataclass(frozen=True)
class _CensoredCounts(_Censored):
    """A censored distribution of whole numbers, which is summed exactly unless it is very wide."""

    is_discrete: ClassVar[bool] = True

    def _nodes(self, *kinks: Floats) -> Iterator[_Node]:
        least, greatest = self.quantile(_NEGLIGIBLE), self.quantile(1 - _NEGLIGIBLE)
        if (span := np.max(greatest - least)) > _MAX_SUMMED_COUNTS:
            yield from super()._nodes(*kinks)
            return
        before = np.zeros(len(least))
        for step in range(int(span) + 1):
            reached = self.cdf(least + step)
            yield least + step, reached - before, (reached + before) / 2
            before = reached


@dataclass(frozen=True)
class _CensoredLogNormal(_Censored):
    """A censored log-normal distribution, whose moments have a closed form.

    Between the normal scores a and b, Y = X + shift has E(Yᵏ) · (Φ(b − kσ) − Φ(a − kσ)) of its
    k-th moment.
    """

    latent: LogNormal

    @cached_property
    def _moments(self) -> tuple[Floats, Floats]:
        shift, sd = self.latent.shift, np.sqrt(self.latent.squared_scale)
        mean, variance = self.latent.mean, self.latent.variance
        first, second = mean + shift, variance + (mean + shift) ** 2
        moved_first, moved_second = np.zeros((2, len(mean)))
        for sign, end in ((1, self.lower + shift), (-1, self.upper + shift)):
            if 0 < end < np.inf:
                z = self.latent.logs.standardise(np.array(np.log(end)))
                tails = [ndtr(sign * (z - k * sd)) for k in range(3)]
                moved_first += end * tails[0] - first * tails[1]
                moved_second += end**2 * tails[0] - second * tails[2]
        variance = variance + moved_second - moved_first * (2 * first + moved_first)
        return self._clip(mean + moved_first), np.maximum(variance, 0)


@dataclass(frozen=True)
class _CensoredNormal(_Censored):
    """A censored normal or Student's distribution, in closed form.

    With F the cdf of X, and l and u the bounds:

        mean     = μ + ∫₋∞ˡ F − ∫ᵤ^∞ (1 − F)
        CRPS(y)  = |y − c| + CRPS_X(c) − ∫₋∞ˡ F² − ∫ᵤ^∞ (1 − F)²,   c = clip(y, l, u)

    As in `Student`, the variance is that of the normal distribution with the same scale.
    """

    @cached_property
    def mean(self) -> Floats:
        mean = self.latent.mean
        for sign, distance, z in self._tails:
            mean = mean + sign * (distance * self._cdf(z) + self._scale * self._partial_mean(z))
        return self._clip(mean)

    @cached_property
    def variance(self) -> Floats:
        first, second = 0.0, 1.0
        for sign, _, score in self._tails:
            z = np.clip(score, -40, 40)
            mass, density = ndtr(z), np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
            first += sign * (z * mass + density)
            second += (z**2 - 1) * mass + z * density
        return np.asarray(self.latent.variance * np.maximum(second - first**2, 0))

    def crps(self, values: Floats) -> Floats:
        inside = self._clip(values)
        scores = np.abs(values - inside) + self.latent.crps(inside)
        for _, distance, z in self._tails:
            mass = self._cdf(z)
            rest = 2 * mass * self._partial_mean(z) - self._partial_mean_difference(z)
            scores -= distance * mass**2 + self._scale * rest
        return np.asarray(np.maximum(scores, 0))

    def _log_mass(self, values: Floats) -> Floats:
        if self._freedom is not None:
            return super()._log_mass(values)
        distance = np.where(values == self.lower, 1, -1) * (values - self.latent.mean)
        scores = np.where((distance == 0) & (self._scale == 0), np.inf, self._score(distance))
        return np.asarray(log_ndtr(scores))

    @cached_property
    def _scale(self) -> Floats:
        return np.sqrt(self.latent.variance)

    @property
    def _freedom(self) -> Floats | None:
        return self.latent.freedom if isinstance(self.latent, Student) else None

    @cached_property
    def _tails(self) -> list[tuple[int, Floats, Floats]]:
        """For each bound: the way inwards, and how far the mean lies beyond it, also as a score."""
        sides = zip((1, -1), self.bounds, strict=True)
        beyond = [(s, s * (bound - self.latent.mean)) for s, bound in sides if np.isfinite(bound)]
        return [(sign, distance, self._score(distance)) for sign, distance in beyond]

    def _score(self, distance: Floats) -> Floats:
        return np.clip(distance / np.maximum(self._scale, 1e-150), -1e100, 1e100)

    def _cdf(self, z: Floats) -> Floats:
        return np.asarray(ndtr(z) if self._freedom is None else stdtr(self._freedom, z))

    def _partial_mean(self, z: Floats) -> Floats:
        """−∫ t f(t) dt up to z, for the standard density f."""
        if (n := self._freedom) is None:
            return np.asarray(np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi))
        logs = (1 - n) / 2 * np.log1p(z**2 / n) - betaln(0.5, n / 2)
        return np.asarray(np.sqrt(n) / (n - 1) * np.exp(logs))

    def _partial_mean_difference(self, z: Floats) -> Floats:
        """2 ∫ h(t) f(t) dt up to z, where h is `_partial_mean`."""
        if (n := self._freedom) is None:
            return np.asarray(ndtr(np.sqrt(2) * z) / np.sqrt(np.pi))
        whole = 2 * np.sqrt(n) / (n - 1) * np.exp(betaln(0.5, n - 0.5) - 2 * betaln(0.5, n / 2))
        return np.asarray(whole * stdtr(2 * n - 1, z * np.sqrt(2 - 1 / n)))
