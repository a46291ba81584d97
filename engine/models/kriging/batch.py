"""Kriging at many places, and the error variance of a weighted sum over time at each.

The error of Σₜ aₜ Z(s, t) is a linear combination of values: a at the place, and -W at the
observations, where W adds up each time's kriging weights times aₜ. Its variance follows from the
covariance. On a regular time axis that is a sum over frequencies, one small matrix for each.
"""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from scipy.fft import next_fast_len, rfft

from engine.covariance.families.classical import Spatial
from engine.data.points import Points
from engine.data.space.geometry import Sites
from engine.models.batch import BatchPredictor, SpatialCovariance
from engine.models.distributions import back_transformed
from engine.models.kriging.batch_loops import add_weights, spectral_sum
from engine.models.kriging.batch_weights import Knots, Weights, WeightSolver, tabulate
from engine.models.kriging.between_places import spatial_covariance
from engine.models.prediction import Outcome
from engine.numerics.arrays import Floats

if TYPE_CHECKING:
    from engine.models.kriging.fit import KrigingFit

_MAX_DENSE = 2_500
_MAX_STEPS = 200_000


class KrigingBatch(BatchPredictor):
    """Kriging at parts of `targets`, with the block-kriging variance of each place's sum."""

    holds_weights = True

    def __init__(self, fit: "KrigingFit", targets: xr.Dataset) -> None:
        super().__init__(fit.observations, fit.at)
        self.fit, steps = fit, fit.observations.frame.steps(targets)
        self.solver = WeightSolver(fit, fit.warped(fit.compass.sites(targets)), steps)
        self.conditioning = self.solver.conditioning
        observed = fit.observations.points
        span = max(steps[-1], observed.step.max()) - min(steps[0], observed.step.min())
        self._is_spectral = self.solver.is_regular and span <= _MAX_STEPS
        self._cached_spectra: tuple[Knots, Floats] | None = None
        is_feasible = self._is_spectral or len(observed) + len(steps) <= _MAX_DENSE
        # A purely spatial covariance says nothing about time, so it cannot give this variance.
        self.has_sum_variance = is_feasible and not isinstance(fit.covariance, Spatial)
        self.errors_decorrelate = bool(fit.covariance(0, 1e12) <= 1e-3 * fit.covariance.variance)

    def predict(self, targets: xr.Dataset) -> Outcome:
        return self._krige(targets, summed=False)[0]

    def predict_with_sum_variance(self, targets: xr.Dataset) -> tuple[Outcome, Floats]:
        return self._krige(targets, summed=True)

    def spatial_covariances(
        self, targets: xr.Dataset, coefficients: Floats | None
    ) -> list[SpatialCovariance]:
        return [spatial_covariance(self.fit, targets, coefficients)]

    def entries_per_place(self, average: bool) -> int:
        return len(self.observations.points) if average else super().entries_per_place(average)

    def _krige(self, targets: xr.Dataset, summed: bool) -> tuple[Outcome, Floats]:
        """The outcome; and if `summed`, the error variance of each place's sum over time."""
        fit, points = self.fit, self.points_of(targets)
        trend, all_terms, problems = fit.mean.at(targets, points)
        terms = np.ascontiguousarray(all_terms[:, fit.mean.estimated])
        placed = replace(points, sites=fit.compass.sites(targets))
        warped = replace(points, sites=fit.warped(placed.sites))
        parts = list(self.solver.compiled_weights(warped, terms))
        mean, variance = np.full((2, len(points)), np.nan)
        for part in parts:
            residuals = np.ascontiguousarray(self.conditioning.columns[:, 0]).take(part.index)
            mean[part.targets] = np.einsum("ij,ij->i", part.values, residuals)
            variance[part.targets] = part.variance
        if (remaining := np.flatnonzero(np.isnan(mean) & ~np.isnan(trend))).size:
            mean[remaining], variance[remaining], unsolved = fit.krige(
                placed.take(remaining), all_terms[remaining]
            )
            problems += unsolved
        added = fit.added_variance(targets, points, mean + trend)
        distribution = back_transformed(mean + trend, variance + added, fit.mean.transform)
        outcome = distribution, tuple(dict.fromkeys(problems))
        if not summed:
            return outcome, np.empty(0)
        sd = np.sqrt(distribution.variance)
        shape = (len(points.sites), -1)
        is_complete = np.isfinite(sd.reshape(shape).sum(axis=1))
        scale = np.zeros(len(points))
        weights = np.zeros((len(is_complete), len(self.conditioning.points)))

        def add(part: Weights) -> None:
            # Scaled to the spread on the data's own scale, which undoes any transform.
            whole = part.variance + added[part.targets]
            is_exact = ~(whole > 1e-12 * self.solver.sill)
            ratio = sd[part.targets] / np.sqrt(np.where(is_exact, np.inf, whole))
            scale[part.targets] = ratio = np.nan_to_num(ratio)
            add_weights(weights, points.site[part.targets], part.index, part.values, ratio)

        for part in parts:
            add(part)
        if (remaining := remaining[is_complete[points.site[remaining]]]).size:
            for part in self.solver.general_weights(warped, terms, remaining):
                add(part)
        total = np.full(len(is_complete), np.nan)
        scale = scale.reshape(shape)
        method = self._spectral_variance if self._is_spectral else self._dense_variance
        for place in np.flatnonzero(is_complete):
            site = warped.sites.take(slice(place, place + 1))
            total[place] = method(site, scale[place], weights[place])
        # Known errors, and whatever else is added, count as independent of each other.
        total += np.nansum(scale**2 * added.reshape(shape), axis=1)
        if (known := self.conditioning.error_variances) is not None:
            total += weights**2 @ known
        return outcome, np.maximum(total, 0)

    def _spectral_variance(self, place: Sites, scale: Floats, weights: Floats) -> float:
        """The error variance of one place's sum, as a sum over frequencies.

        `scale` holds the coefficients a of the place's own times, and `weights` is W.
        """
        observed, used = self.conditioning.points, np.flatnonzero(weights)
        sites, column = np.unique(observed.site[used], return_inverse=True)
        rows, target = self.solver.row[used], self.solver.rows
        first = rows.min(initial=target[0])
        last = rows.max(initial=target[-1])
        knots, spectra = self._spectra(int(last - first) + 1)
        series = np.zeros((1 + len(sites), 2 * spectra.shape[1] - 2))
        series[0, target - first], series[1 + column, rows - first] = scale, -weights[used]
        used_sites = observed.sites.take(sites)
        both = Sites(
            np.append(place.ids, used_sites.ids), np.vstack([place.positions, used_sites.positions])
        )
        distance, transformed = both.distances(both), rfft(series)
        total = spectral_sum(
            spectra, knots.position(distance), transformed.real.copy(), transformed.imag.copy()
        )
        # A smooth target lacks the noise, in itself and in what it shares with its own station.
        shared = 2 * series[1:][distance[0, 1:] == 0].sum(axis=0) + series[0]
        return float(total - self.conditioning.noise * series[0] @ shared)

    def _spectra(self, length: int) -> tuple[Knots, Floats]:
        """The covariance's spectra over (knot, frequency), with Parseval's factors.

        They serve series of up to `length` steps.
        """
        kept = self._cached_spectra
        if kept is None or kept[1].shape[1] <= length:
            half = next_fast_len(length + 32)
            knots = Knots(self.solver.max_distance, int(np.clip(400_000 // half, 200, 1_024)))
            table = tabulate(self.fit.covariance, knots.distances, np.arange(half + 1))
            spectra = rfft(np.hstack([table, table[:, -2:0:-1]])).real / half
            spectra[:, [0, -1]] /= 2
            kept = self._cached_spectra = knots, spectra
        return kept

    @cached_property
    def _matrix(self) -> Floats:
        return self.conditioning.between(self.conditioning.points, self.conditioning.points)

    def _dense_variance(self, place: Sites, scale: Floats, weights: Floats) -> float:
        """The same variance as aᵀC₀₀a − 2 WᵀC₁₀a + WᵀC₁₁W, from dense matrices."""
        conditioning = self.conditioning
        used = np.flatnonzero(weights)
        zeros = np.zeros(len(scale), np.int64)
        target = Points(place, zeros, zeros, self.solver.steps)
        cross_covariance = conditioning.between(
            conditioning.points.take(used), target, noise=conditioning.noise
        )
        target_covariance = conditioning.between(target, target, noise=conditioning.noise)
        return float(
            scale @ target_covariance @ scale
            - 2 * weights[used] @ cross_covariance @ scale
            + weights @ self._matrix @ weights
        )
