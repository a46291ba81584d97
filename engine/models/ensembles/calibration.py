"""The predictive distribution of a blend, calibrated on held-out values."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Literal

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit

from engine.data.bounds import UNBOUNDED, Bounds
from engine.models.distributions import Counts, Distribution, Hurdle, LogNormal, Normal, bounded
from engine.models.distributions.families import POISSON_SIZE
from engine.models.occurrence.regression import LinearPredictor, chances, is_zero_inflated, shapes
from engine.numerics.arrays import Flags, Floats, Integers

# The share by which a distribution's CRPS must beat the normal one's.
_MIN_GAIN = 0.002
_COVERAGE, _MAX_SCORE = 0.95, 4.0
_MIN_FREEDOM, _MIN_HELD_OUT_AMOUNTS = 8, 30
_FORECAST_DOUBT = 3.0
# With fewer degrees of freedom than this, a true coverage of 88% can pass for 95%.
_MIN_SITE_FREEDOM, _MIN_ERRORS_PER_SITE = 80, 3
_FEW_SITES = (
    "Much of the error at a place lasts, and the sites are too few to tell how much. The 95% "
    "intervals at new places may be too narrow or too wide."
)


@dataclass(frozen=True)
class VarianceModel:
    """The predictive distribution of a blend, given its mean m and the members' pooled variance v.

        variance = scale · v · ((m + shift) / usual)^power

    Attributes
    ----------
    family : {"normal", "log-normal", "counts", "hurdle"}
        The family of the distribution. That for counts is the negative binomial. A hurdle is 0 or
        else a gamma amount; its chance and shape are `regressions` on m and v.
    shift : float
        What is added to the mean, and to the values before any logarithm, in the data's unit.
    power : float
        How the variance grows with the mean. It is 0 for the normal family.
    usual : float
        The average of the values plus `shift`.
    scale : float
        The factor that calibrates the 95% intervals.
    least : float
        The lower bound of the mean.
    """

    family: Literal["normal", "log-normal", "counts", "hurdle"]
    shift: float = 0.0
    power: float = 0.0
    usual: float = 1.0
    scale: float = 1.0
    least: float = -np.inf
    regressions: tuple[LinearPredictor, LinearPredictor] | None = field(
        default=None, repr=False, compare=False
    )

    @classmethod
    def learn(
        cls,
        mean: Floats,
        variance: Floats,
        observed: Floats,
        values: Floats,
        bounds: Bounds = UNBOUNDED,
        clusters: Integers | None = None,
        is_forecast: bool = False,
    ) -> "VarianceModel":
        """Calibrate each candidate's 95% intervals, and keep the candidate of the lowest CRPS.

        `mean` and `variance` are out-of-fold predictions of `observed`. `values` are all of the
        data's values, which decide the families that are possible. Candidates are judged within the
        `bounds`. Given the `clusters` of dependent errors, the scale also allows for how few those
        are; see `_with_allowance`.
        """
        held_out = _HeldOut(mean, variance, observed, bounds)
        candidates = [c._calibrated(held_out) for c in cls._candidates(values, mean - observed)]
        if is_zero_inflated(values) and np.sum(observed > 0) >= _MIN_HELD_OUT_AMOUNTS:
            candidates.append(cls._hurdle(held_out, float(values.mean())))
        scores = np.array([held_out.under(c).crps(observed).mean() for c in candidates])
        scores[0] *= 1 - _MIN_GAIN
        best = candidates[int(np.nan_to_num(scores, nan=np.inf).argmin())]
        if clusters is None or best.family == "hurdle":
            return best
        freedom = _degrees_of_freedom(pit_of(held_out.under(best), observed), clusters)
        return best._with_allowance(max(freedom, _MIN_FREEDOM), is_forecast)

    def distribution(self, mean: Floats, variance: Floats) -> Distribution:
        """The distribution for the blend's mean and pooled variance; NaN where the mean is."""
        mean = np.maximum(mean, self.least)
        if self.family == "normal":
            return Normal(mean, self.scale * variance + 0 * mean)
        if self.regressions is not None:
            columns = self._hurdle_columns(mean, variance)
            chance = chances(self.regressions[0], columns)
            return Hurdle(chance, mean / chance, shapes(self.regressions[1], columns))
        variance = self.scale * variance * ((mean + self.shift) / self.usual) ** self.power
        if self.family == "counts":
            return Counts(mean, 1 / np.maximum((variance - mean) / mean**2, 1 / POISSON_SIZE))
        logs = np.log1p(variance / (mean + self.shift) ** 2)
        return LogNormal(np.log(mean + self.shift) - logs / 2, logs, self.shift)

    @classmethod
    def _candidates(cls, values: Floats, errors: Floats) -> Iterator["VarianceModel"]:
        """The distributions with a scale that the values allow, the normal one first."""
        level = float(values.mean())
        if not is_non_negative(values) or level <= 0:
            yield cls("normal")
            return
        yield cls("normal", least=0.0)
        margin = max(-float(values.min()), 0.0)
        for shift, power in product((margin + 0.1 * level, margin + level), (0, 1, 2)):
            yield cls("log-normal", shift, power, level + shift, least=1e-4 * level)
        for power in (0, 1, 2) if not margin and _may_be_counts(values, errors) else ():
            yield cls("counts", 0.1 * level, power, 1.1 * level, least=1e-4 * level)

    @classmethod
    def _hurdle(cls, held_out: "_HeldOut", level: float) -> "VarianceModel":
        model, wet = cls("hurdle", usual=level, least=1e-3 * level), held_out.observed > 0
        mean = np.maximum(held_out.mean, model.least)
        columns = model._hurdle_columns(mean, held_out.variance)
        chance = LinearPredictor.chance(columns, wet.astype(float))
        ratios = held_out.observed * chances(chance, columns) / mean
        return replace(
            model, regressions=(chance, LinearPredictor.shape(columns[wet], ratios[wet]))
        )

    def _hurdle_columns(self, mean: Floats, variance: Floats) -> Floats:
        mean, variance = mean / self.usual, variance / self.usual**2
        return np.column_stack([np.log(mean + 0.01), np.sqrt(mean), np.log(variance + 1e-6)])

    def _with_allowance(self, freedom: float, is_forecast: bool) -> "VarianceModel":
        """Widen the scale for being an estimate with some degrees of `freedom`.

        The members were chosen for their small errors on these very values. So a scale below 1,
        which would narrow their own intervals, moves up to two standard errors towards 1. A
        forecast's moves further, as the latest times may be a calm season. Then Student's t takes
        the place of the normal quantile.
        """
        doubt = _FORECAST_DOUBT if is_forecast else np.exp(2 * np.sqrt(2 / freedom))
        upper = (1 + _COVERAGE) / 2
        widening = (stdtrit(freedom, upper) / ndtri(upper)) ** 2
        return replace(self, scale=float(max(self.scale, min(doubt * self.scale, 1)) * widening))

    def _calibrated(self, held_out: "_HeldOut") -> "VarianceModel":
        """Find the smallest scale at which the 95% intervals hold, by bisection.

        Of n held-out values, 0.95 (n + 1) must lie inside for a new one to have that probability.
        """
        errors, count = held_out.mean - held_out.observed, len(held_out.mean)
        start = np.log(np.mean(errors**2) / (held_out.variance.mean() or 1) or 1e-30)
        low, high, needed = start - 5, start + 5, min(_COVERAGE * (count + 1), count)
        for _ in range(11):
            middle = (low + high) / 2
            trial = held_out.under(replace(self, scale=float(np.exp(middle))))
            is_covered = is_inside(pit_of(trial, held_out.observed)).sum() >= needed
            low, high = (low, middle) if is_covered else (middle, high)
        return replace(self, scale=float(np.exp(high)))


@dataclass(frozen=True)
class _HeldOut:
    """Out-of-fold predictions, and the values that they are of."""

    mean: Floats
    variance: Floats
    observed: Floats
    bounds: Bounds

    def under(self, model: VarianceModel) -> Distribution:
        return bounded(model.distribution(self.mean, self.variance), self.bounds)


def pit_of(distribution: Distribution, observed: Floats) -> Floats:
    """The probability integral transform, randomised within any point mass."""
    uniform, below = np.random.default_rng(0).random(len(observed)), distribution.below(observed)
    return below + uniform * (distribution.cdf(observed) - below)


def is_inside(pit: Floats) -> Flags:
    """Whether values lie in their 95% intervals."""
    return np.abs(pit - 0.5) <= _COVERAGE / 2


def _degrees_of_freedom(pit: Floats, clusters: Integers) -> float:
    """How well errors that come in clusters determine their variance, after Satterthwaite.

    It is 2 over the relative variance of the mean squared normal score, taken between clusters.
    """
    squares = ndtri(np.clip(pit, *ndtr([-_MAX_SCORE, _MAX_SCORE]))) ** 2
    totals = np.bincount(clusters, squares - squares.mean())
    return float(min(2 * squares.sum() ** 2 / max(totals @ totals, 1e-9), 1e6))


def few_sites_notes(errors: Floats, sites: Integers) -> list[str]:
    """A warning if errors at held-out `sites` last so much that they leave their variance in doubt.

    If the share ρ of that variance lasts, n sites give it about n / ρ² degrees of freedom.
    """
    counts = np.bincount(sites)
    n_sites, squares = np.count_nonzero(counts), float(errors @ errors)
    if len(errors) < _MIN_ERRORS_PER_SITE * n_sites or not 0 < squares < np.inf:
        return []
    products = np.sum(np.bincount(sites, errors) ** 2) - squares
    lasting = max(float(products / (counts @ (counts - 1))) / (squares / len(errors)), 0.0)
    return [_FEW_SITES] if n_sites < _MIN_SITE_FREEDOM * lasting**2 else []


def is_non_negative(values: Floats) -> bool:
    """Whether the values are at least 0, apart from up to 1% that may be instrument noise."""
    return bool(np.nanquantile(values, 0.01, method="lower") >= 0)


def _may_be_counts(values: Floats, errors: Floats) -> bool:
    """Whether values are whole and reach 0 or 1, with errors not far below a Poisson count's."""
    is_whole = np.all(values == np.round(values))
    return bool(is_whole and values.min() <= 1 and np.mean(errors**2) >= values.mean() / 2)
