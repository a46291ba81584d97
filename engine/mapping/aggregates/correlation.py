"""How prediction errors are correlated within an area, and so the variance of their mean.

The points of an area have the weights w and errors with the standard deviations s, so

    Var = Σₚ Σ_q wₚ w_q sₚ s_q ρₚ_q

The fit states s, as on a map. Its covariance gives ρ, the correlation of kriging errors. For
kriging without a transform that is the block-kriging variance. For other fits it carries their
calibration, their transform and their variance in time over to the area.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from engine.data.points import Observations
from engine.data.space.geometry import median_spacing
from engine.mapping.held_out_sites import HeldOutSiteErrors
from engine.models.batch import PriorCovariance
from engine.numerics.arrays import Flags, Floats, Integers

_MIN_STATIONS, _MAX_STATIONS, _NEIGHBOURS = 40, 400, 8
# Times are grouped into at most so many patterns of reporting stations.
_MAX_PATTERNS = 8
# The prior variance of a trend's coefficients and a guard against rounding, in units of the sill.
_VAGUE, _JITTER = 1e4, 1e-7
# The nugget is variation over any distance below the sites' spacing. It is taken as shared within
# squares whose side is this share of that spacing.
_NUGGET_SCALE = 0.5


class ErrorCorrelation(Protocol):
    """A source of the correlation between the errors at an area's points."""

    def variance(self, points: slice, scaled: Floats, size: float) -> Floats:
        """For each column of `scaled`, which is w · s by point, the variance of the area's mean.

        `size` is the area in km² over which the weights are spread.
        """


class KrigingCorrelation:
    """The correlation of kriging errors under a fit's covariances, averaged by their weights.

    `reporting` flags the sites with a value, over (time, site), for each column to be asked about.
    `positions` are those of all areas' points.
    """

    def __init__(
        self,
        covariances: list[PriorCovariance],
        observations: Observations,
        reporting: Flags,
        positions: Floats,
    ) -> None:
        sites = observations.points.sites
        self._covariances, self._positions = covariances, positions
        self._reporting = [reporting[:, c.stations.among(sites)] for c in covariances]
        self._active = [np.flatnonzero(flags.any(axis=0)) for flags in self._reporting]
        self._trees = [
            KDTree(covariance.stations.positions[active])
            for covariance, active in zip(covariances, self._active, strict=True)
        ]
        self._nugget_size = (_NUGGET_SCALE * median_spacing(sites.positions)) ** 2

    def variance(self, points: slice, scaled: Floats, size: float) -> Floats:
        """See `ErrorCorrelation`. The nugget averages out, except in a very small area."""
        nugget_share, total = 1 / (1 + size / self._nugget_size), np.zeros(scaled.shape[1])
        for member, covariance in enumerate(self._covariances):
            near = self._stations_near(member, points)
            own = len(covariance.stations) + np.arange(points.start, points.stop)
            index = np.append(near, own)
            prior, nuggets = covariance.among(index), covariance.nuggets[index]
            relevance = 1 / (
                cdist(covariance.stations.positions[near], self._positions[points]).min(axis=1) ** 2
                + self._nugget_size
            )
            for pattern, times in _patterns(self._reporting[member][:, near], relevance):
                kept = np.append(np.flatnonzero(pattern), np.arange(len(near), len(index)))
                errors = kriging_errors(
                    prior[np.ix_(kept, kept)],
                    nuggets[kept[: pattern.sum()]],
                    covariance.terms[index[kept]],
                )
                nugget = nuggets[len(near) :]
                spread = np.sqrt(np.maximum(np.diag(errors) + nugget, 1e-300))
                loadings = scaled[:, times] / spread[:, None]
                total[times] += covariance.weight * (
                    np.maximum(np.sum(loadings * (errors @ loadings), axis=0), 0)
                    + nugget_share * (np.sqrt(nugget) @ loadings) ** 2
                )
        return total / sum(covariance.weight for covariance in self._covariances)

    def _stations_near(self, member: int, points: slice) -> Integers:
        """The stations nearest to each point, and more around the area's middle."""
        active, tree = self._active[member], self._trees[member]
        if len(active) <= _MIN_STATIONS:
            return active
        positions = self._positions[points]
        around = np.ravel(tree.query(positions.mean(axis=0), _MIN_STATIONS)[1])
        by_rank = np.transpose(tree.query(positions, _NEIGHBOURS)[1]).ravel()
        return active[list(dict.fromkeys([*by_rank.tolist(), *around.tolist()]))[:_MAX_STATIONS]]


def kriging_errors(prior: Floats, nuggets: Floats, terms: Floats) -> Floats:
    """The covariance of the kriging errors at some places: K₀₀ − K₀₁ (K₁₁ + N)⁻¹ K₁₀.

    `prior` is K among the stations and then the places, and `nuggets` are the stations' N. The
    trend's `terms` join K with coefficients of a very large variance, as in universal kriging.
    """
    if not (count := len(nuggets)):
        return prior
    sill = max(np.diag(prior).mean() + nuggets.mean(), 1e-300)
    if terms.shape[1]:
        axes, lengths = np.linalg.svd(terms[:count].T, full_matrices=False)[:2]
        is_determined = lengths > 1e-9 * lengths[0]
        whitened = terms @ axes[:, is_determined] / lengths[is_determined]
        prior = prior + _VAGUE * count * sill * whitened @ whitened.T
    cross, stations = prior[:count, count:], prior[:count, :count]
    solved = np.linalg.solve(stations + np.diag(nuggets + _JITTER * sill), cross)
    return np.asarray(prior[count:, count:] - cross.T @ solved)


def _patterns(reporting: Flags, relevance: Floats) -> list[tuple[Flags, Integers]]:
    """The patterns of reporting stations, each with its times.

    If there are many, times with about the same cover of the area share the middle one's pattern.
    """
    cover = reporting @ relevance
    levels, group = np.unique(cover, return_inverse=True)
    if len(levels) > _MAX_PATTERNS:
        group = np.ceil(np.sqrt(cover / cover.max()) * _MAX_PATTERNS).astype(np.int64)
    groups = [np.flatnonzero(group == label) for label in np.unique(group)]
    return [(reporting[rows[np.argsort(cover[rows])[len(rows) // 2]]], rows) for rows in groups]


@dataclass(frozen=True)
class HeldOutCorrelation:
    """ρ(h) = shared + (1 − shared) · exp(−h / range), for a fit that has no covariance.

    Sites cannot show how errors are correlated over less than their spacing. So there is no nugget,
    and the range is at least that spacing, which errs towards wide intervals.
    """

    shared: float
    range: float
    positions: Floats

    @classmethod
    def of(
        cls, held_out: HeldOutSiteErrors, stations: Floats, positions: Floats
    ) -> "HeldOutCorrelation":
        """Fit the products of simultaneous errors at sites that were held out together."""
        scores = held_out.errors / np.sqrt(np.where(held_out.variances > 0, held_out.variances, 1))
        is_known, known = 1.0 * np.isfinite(scores), np.nan_to_num(scores)
        fold, spacing = held_out.fold_numbers, median_spacing(stations)
        counts = np.triu(is_known.T @ is_known * (fold[:, None] == fold), 1)
        pairs, least = counts > 0, 1 / len(stations)  # the error of an overall mean is shared
        if not pairs.any() or not known.any():
            return cls(1.0, spacing, positions)
        products = (known.T @ known)[pairs] / counts[pairs] / np.nanmean(scores**2)
        distance = cdist(stations[held_out.sites], stations[held_out.sites])[pairs]
        candidates = []
        for reach in np.geomspace(spacing, max(distance.max(), spacing), 20):
            decay = np.exp(-distance / reach)
            weights = counts[pairs] * (1 - decay)
            shared = weights @ (products - decay) / max(weights @ (1 - decay), 1e-300)
            shared = float(np.clip(shared, least, 1))
            misfit = counts[pairs] @ (products - shared - (1 - shared) * decay) ** 2
            candidates.append((misfit, shared, float(reach)))
        return cls(*min(candidates)[1:], positions)

    def variance(self, points: slice, scaled: Floats, size: float) -> Floats:
        """See `ErrorCorrelation`."""
        distance = cdist(self.positions[points], self.positions[points])
        correlation = self.shared + (1 - self.shared) * np.exp(-distance / self.range)
        return np.asarray(np.sum(scaled * (correlation @ scaled), axis=0))
