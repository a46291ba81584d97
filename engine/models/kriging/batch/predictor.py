"""Kriging at many places, and the error variance of a weighted sum over time at each.

The error of Σₜ aₜ Z(s, t) is a linear combination of values: a at the place, and -W at the
observations, where W adds up each time's kriging weights times aₜ. Its variance follows from the
covariance. On a regular time axis that is a sum over frequencies, one small matrix for each.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from scipy.fft import next_fast_len, rfft
from scipy.interpolate import CubicSpline
from scipy.spatial.distance import cdist

from engine.covariance.families.classical import Covariance, Spatial
from engine.data.points import Points
from engine.data.space.geometry import MIN_DISTANCE_KM, Sites
from engine.models.batch import BatchPredictor, PriorCovariance, lag_weights
from engine.models.distributions import back_transformed
from engine.models.kriging.batch.loops import add_weights, spectral_sum
from engine.models.kriging.batch.weights import Knots, Weights, WeightSolver, tabulate
from engine.models.prediction import Outcome
from engine.numerics.arrays import Floats, Integers

if TYPE_CHECKING:
    from engine.models.kriging.fit import KrigingFit

_MAX_DENSE = 2_500
_MAX_STEPS = 200_000
_N_KNOTS = 300
# With fewer times, a factorisation for each is quicker than one inverse for each place.
_MIN_TIMES_TO_SHARE = 8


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
        is_long = len(steps) >= _MIN_TIMES_TO_SHARE
        self._same_time = fit.reach.same_time(self.conditioning) if is_long else None
        self.errors_decorrelate = bool(fit.covariance(0, 1e12) <= 1e-3 * fit.covariance.variance)

    def predict(self, targets: xr.Dataset) -> Outcome:
        return self._krige(targets, summed=False)[0]

    def predict_with_sum_variance(self, targets: xr.Dataset) -> tuple[Outcome, Floats]:
        return self._krige(targets, summed=True)

    def prior_covariances(
        self, targets: xr.Dataset, coefficients: Floats | None
    ) -> list[PriorCovariance]:
        return [_spatial_covariance(self.fit, targets, coefficients)]

    def entries_per_place(self, average: bool) -> int:
        is_summed = average and self.has_sum_variance
        return len(self.observations.points) if is_summed else super().entries_per_place(average)

    def _krige(self, targets: xr.Dataset, summed: bool) -> tuple[Outcome, Floats]:
        """The outcome; and if `summed`, the error variance of each place's sum over time."""
        fit, points = self.fit, self.points_of(targets)
        trend, all_terms, problems = fit.mean.at(targets, points)
        terms = np.ascontiguousarray(all_terms[:, fit.mean.estimated])
        placed = replace(points, sites=fit.compass.sites(targets))
        warped = replace(points, sites=fit.warped(placed.sites))
        if self._same_time and not summed:
            mean, variance = self._same_time.krige(warped, terms)
        else:
            mean, variance = np.full((2, len(points)), np.nan)
        is_unsolved = np.isnan(mean).reshape(len(points.sites), -1).any(axis=0)
        parts = list(self.solver.compiled_weights(warped, terms, np.flatnonzero(is_unsolved)))
        for part in parts:
            mean[part.targets] = part.mean_of(self.conditioning.columns[:, 0])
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


def _spatial_covariance(
    fit: "KrigingFit", targets: xr.Dataset, coefficients: Floats | None
) -> PriorCovariance:
    """K(h) = Σₜ Σᵤ aₜ aᵤ C(h, t − u), for the `coefficients` a of the targets' times.

    A purely spatial covariance says nothing about time, so it is taken as it is.
    """
    covariance, observed = fit.covariance, fit.observations.points
    lags, weights = np.zeros(1), np.ones(1)
    if coefficients is not None and not isinstance(covariance, Spatial):
        lags, weights = lag_weights(fit.observations.frame.steps(targets), coefficients)
    both = (fit.sites, fit.compass.sites(targets))
    positions = np.vstack([fit.warped(sites).positions for sites in both])
    reach = float(np.linalg.norm(np.ptp(positions, axis=0)))
    of_distance = _summed(covariance, lags, weights, reach)

    def among(index: Integers) -> Floats:
        return of_distance(cdist(positions[index], positions[index]))

    jump = covariance(0.0, lags) - covariance(MIN_DISTANCE_KM, lags)
    nuggets, count = np.full(len(positions), float(jump @ weights)), len(observed.sites)
    if fit.errors:
        known = weights[0] * fit.errors.variances
        nuggets[:count] += _by_site(observed.site, known, count)
        nuggets[count:] += 0 if fit.is_smooth else known.mean()
    if fit.is_smooth:
        nuggets[count:] -= weights[0] * covariance.noise
    return PriorCovariance(observed.sites, among, np.maximum(nuggets, 0), _terms(fit, targets))


def _summed(
    covariance: Covariance, lags: Floats, weights: Floats, reach: float
) -> Callable[[Floats], Floats]:
    """Σᵤ A(u) C(h, u) without the nugget, for distances h up to `reach`; a spline if need be."""
    if len(lags) == 1:
        return lambda distance: weights[0] * covariance(np.maximum(distance, MIN_DISTANCE_KM), 0.0)
    knots = MIN_DISTANCE_KM + (reach or 1.0) * np.linspace(0, 1, _N_KNOTS) ** 3
    spline = CubicSpline(knots, covariance(knots[:, None], lags) @ weights)
    return lambda distance: np.asarray(spline(distance))


def _terms(fit: "KrigingFit", targets: xr.Dataset) -> Floats:
    """At the stations and the places, those estimated terms of the trend that time leaves alone."""
    observed, estimated = fit.observations.points, fit.mean.estimated
    cells = np.zeros((targets.sizes["time"], targets.sizes["site"]), bool)
    cells[0] = True
    at_places = fit.mean.at(targets, fit.observations.frame.points(targets, cells))[1][:, estimated]
    columns = fit.columns[:, 1:][:, estimated]
    at_stations = np.zeros((len(observed.sites), columns.shape[1]))
    at_stations[observed.site] = columns
    is_constant = np.isclose(at_stations[observed.site], columns).all(axis=0)
    return np.vstack([at_stations, np.nan_to_num(at_places)])[:, is_constant]


def _by_site(site: Integers, values: Floats, count: int) -> Floats:
    return np.bincount(site, values, count) / np.maximum(np.bincount(site, minlength=count), 1)
