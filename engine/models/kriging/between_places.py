"""The covariance between places of a weighted sum over time, under a kriging model."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from scipy.interpolate import CubicSpline
from scipy.spatial.distance import cdist

from engine.covariance.families.classical import Covariance, Spatial
from engine.data.space.geometry import MIN_DISTANCE_KM
from engine.models.batch import SpatialCovariance, lag_weights
from engine.numerics.arrays import Floats, Integers

if TYPE_CHECKING:
    from engine.models.kriging.fit import KrigingFit

_N_KNOTS = 300


def spatial_covariance(
    fit: "KrigingFit", targets: xr.Dataset, coefficients: Floats | None
) -> SpatialCovariance:
    """K(h) = Σₜ Σᵤ aₜ aᵤ C(h, t − u), for the `coefficients` a of the targets' times.

    A purely spatial covariance says nothing about time, so it is taken as it is.
    """
    covariance, observed = fit.covariance, fit.observations.points
    lags, weights = np.zeros(1), np.ones(1)
    if coefficients is not None and not isinstance(covariance, Spatial):
        lags, weights = lag_weights(fit.observations.frame.steps(targets), coefficients)
    both = (fit.sites, fit.compass.sites(targets))
    positions = np.vstack([fit.warped(sites).positions for sites in both])
    of_distance = _summed(covariance, lags, weights, np.linalg.norm(np.ptp(positions, axis=0)))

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
    return SpatialCovariance(observed.sites, among, np.maximum(nuggets, 0), _terms(fit, targets))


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
