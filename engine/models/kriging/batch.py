"""Kriging at many places, and the error variance of a weighted sum over time at each.

The error of Σₜ aₜ Z(s, t) is a linear combination of values: a at the place, and -W at the
observations, where W adds up each time's kriging weights times aₜ. Its variance follows from the
covariance. On a regular time axis that is a sum over frequencies, one small matrix for each.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
import xarray as xr
from scipy.fft import next_fast_len, rfft

from engine.covariance.families.classical import Spatial
from engine.data.geometry import Sites
from engine.data.points import Points
from engine.models.contract import Outcome
from engine.models.distributions import back_transformed
from engine.models.kriging.batch_loops import add_weights, spectral_sum
from engine.models.kriging.batch_weights import Knots, Weigher, Weights, tabulate
from engine.models.kriging.fit import KrigingFit
from engine.numerics.arrays import Floats

_MAX_DENSE, _MAX_STEPS = 2_500, 200_000


class Kriged:
    """Predicts parts of `targets`, each with all of its times, which are in order."""

    def __init__(self, fit: KrigingFit, targets: xr.Dataset) -> None:
        self.fit, steps = fit, fit.observations.frame.steps(targets)
        self.weigher = Weigher(fit, fit.warped(fit.compass.sites(targets)), steps)
        self.known, observed = self.weigher.known, fit.observations.points
        span = max(steps[-1], observed.step.max()) - min(steps[0], observed.step.min())
        self._is_spectral = self.weigher.is_regular and span <= _MAX_STEPS
        self._kept_spectra: tuple[Knots, Floats] | None = None
        is_feasible = self._is_spectral or len(observed) + len(steps) <= _MAX_DENSE
        # A purely spatial covariance is silent on time, which is not to say independent in it.
        self.can_sum = is_feasible and not isinstance(fit.covariance, Spatial)
        self.has_lasting_part = bool(fit.covariance(0, 1e12) > 1e-3 * fit.covariance.variance)

    def predict(self, targets: xr.Dataset, points: Points, summed: bool) -> tuple[Outcome, Floats]:
        """The outcome; and if `summed`, the error variance of each place's sum over time."""
        fit = self.fit
        level, all_terms, problems = fit.mean.at(targets, points)
        terms = np.ascontiguousarray(all_terms[:, fit.mean.estimated])
        placed = replace(points, sites=fit.compass.sites(targets))
        warped = replace(points, sites=fit.warped(placed.sites))
        parts = list(self.weigher.quickly(warped, terms))
        mean, variance = np.full((2, len(points)), np.nan)
        for part in parts:
            residuals = np.ascontiguousarray(self.known.columns[:, 0]).take(part.index)
            mean[part.targets] = np.einsum("ij,ij->i", part.values, residuals)
            variance[part.targets] = part.variance
        if (rest := np.flatnonzero(np.isnan(mean) & ~np.isnan(level))).size:
            mean[rest], variance[rest], unsolved = fit.krige(placed.take(rest), all_terms[rest])
            problems += unsolved
        distribution = back_transformed(mean + level, variance, fit.mean.transform)
        outcome = distribution, tuple(dict.fromkeys(problems))
        if not summed:
            return outcome, np.empty(0)
        spread, shape = np.sqrt(distribution.variance), (len(points.sites), -1)
        is_whole = np.isfinite(spread.reshape(shape).sum(axis=1))
        scale, weights = np.zeros(len(points)), np.zeros((len(is_whole), len(self.known.points)))

        def add(part: Weights) -> None:
            # Scaled to the spread on the data's own scale, which undoes any transform.
            is_sure = ~(part.variance > 1e-12 * self.weigher.sill)
            ratio = spread[part.targets] / np.sqrt(np.where(is_sure, np.inf, part.variance))
            scale[part.targets] = ratio = np.nan_to_num(ratio)
            add_weights(weights, points.site[part.targets], part.index, part.values, ratio)

        for part in parts:
            add(part)
        if (rest := rest[is_whole[points.site[rest]]]).size:
            for part in self.weigher.plainly(warped, terms, rest):
                add(part)
        total, scale = np.full(len(is_whole), np.nan), scale.reshape(shape)
        method = self._by_frequency if self._is_spectral else self._by_matrix
        for place in np.flatnonzero(is_whole):
            site = warped.sites.take(slice(place, place + 1))
            total[place] = method(site, scale[place], weights[place])
        return outcome, np.maximum(total, 0)

    def _by_frequency(self, place: Sites, scale: Floats, weights: Floats) -> float:
        observed, used = self.known.points, np.flatnonzero(weights)
        sites, column = np.unique(observed.site[used], return_inverse=True)
        rows, own = self.weigher.row[used], self.weigher.rows
        first, last = rows.min(initial=own[0]), rows.max(initial=own[-1])
        knots, spectra = self._spectra(int(last - first) + 1)
        series = np.zeros((1 + len(sites), 2 * spectra.shape[1] - 2))
        series[0, own - first], series[1 + column, rows - first] = scale, -weights[used]
        near = observed.sites.take(sites)
        both = Sites(np.append(place.ids, near.ids), np.vstack([place.positions, near.positions]))
        distance, waves = both.distances(both), rfft(series)
        total = spectral_sum(
            spectra, knots.position(distance), waves.real.copy(), waves.imag.copy()
        )
        # A smooth target lacks the noise, in itself and in what it shares with its own station.
        shared = 2 * series[1:][distance[0, 1:] == 0].sum(axis=0) + series[0]
        return float(total - self.known.noise * series[0] @ shared)

    def _spectra(self, length: int) -> tuple[Knots, Floats]:
        """By (knot, frequency), for series of at least this length, with Parseval's factors."""
        kept = self._kept_spectra
        if kept is None or kept[1].shape[1] <= length:
            half = next_fast_len(length + 32)
            knots = Knots(self.weigher.reach, int(np.clip(400_000 // half, 200, 1_024)))
            table = tabulate(self.fit.covariance, knots.distances, np.arange(half + 1))
            spectra = rfft(np.hstack([table, table[:, -2:0:-1]])).real / half
            spectra[:, [0, -1]] /= 2
            kept = self._kept_spectra = knots, spectra
        return kept

    @cached_property
    def _matrix(self) -> Floats:
        return self.known.between(self.known.points, self.known.points)

    def _by_matrix(self, place: Sites, scale: Floats, weights: Floats) -> float:
        known, used, zeros = self.known, np.flatnonzero(weights), np.zeros(len(scale), np.int64)
        own = Points(place, zeros, zeros, self.weigher.steps)
        across = known.between(known.points.take(used), own, noise=known.noise)
        within = known.between(own, own, noise=known.noise)
        return float(
            scale @ within @ scale
            - 2 * weights[used] @ across @ scale
            + weights @ self._matrix @ weights
        )
