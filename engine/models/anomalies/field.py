"""Kriging of site means and of anomalies, given their covariances."""

from functools import cached_property

import numpy as np

from engine.models.anomalies.estimation import AnomalyParameters
from engine.models.anomalies.kernel import SiteFeatures
from engine.models.anomalies.table import SiteTable
from engine.models.anomalies.time_interpolation import TimeInterpolation, lag_one_correlation
from engine.numerics.arrays import Floats
from engine.numerics.incomplete import IncompleteGaussian, positive_inverse

# A time's variance is shrunk to the usual one as if by so many more values.
_SCALE_PRIOR_COUNT = 8
# Estimating so many parameters from n site means adds about this over n to their error variance.
_COVARIANCE_PARAMETERS = 6


def time_scales(errors: Floats) -> Floats:
    """For each time, the factor of its variance, from standardised errors over (time, site)."""
    usual = np.nanmean(errors**2)
    counts = np.isfinite(errors).sum(axis=1) + _SCALE_PRIOR_COUNT
    return np.asarray((np.nansum(errors**2, axis=1) + _SCALE_PRIOR_COUNT * usual) / counts)


class AnomalyField:
    """The model yₜ = m + aₜ, conditioned on a table.

    The site means m and each time's anomalies aₜ are Gaussian, with the covariances Kₘ and Kₐ. The
    generalised least-squares estimate m̂ has the sampling covariance V, and Qₜ is the precision of
    the anomalies observed at time t. At a place with the covariances kₘ and kₐ,

        mean = kₘᵀ (Kₘ + V)⁻¹ m̂ + kₐᵀ Qₜ (yₜ − E(m))

    Between and beyond the times with values, the anomalies follow a first-order autoregression.
    """

    def __init__(
        self,
        parameters: AnomalyParameters,
        table: SiteTable,
        rows: IncompleteGaussian | None = None,
    ) -> None:
        """`rows` is `parameters.anomaly_rows(table)`, if the caller has that already."""
        self.parameters, self.table, features = parameters, table, table.features
        self.rows = rows or parameters.anomaly_rows(table)
        self.mean_covariance = parameters.means(features, features)
        sampling = positive_inverse(self.rows.information)
        self.estimated_means = sampling @ self.rows.solve(table.values).sum(axis=0)
        self.mean_precision = positive_inverse(
            self.mean_covariance + parameters.redundancy * sampling
        )
        self.mean_weights = self.mean_precision @ self.estimated_means
        self.means = self.mean_covariance @ self.mean_weights
        self.weights = self.rows.solve(table.values - self.means)

    @cached_property
    def scales(self) -> Floats:
        """The factor of the anomalies' variance at each time, from its leave-one-out errors."""
        return time_scales(self.weights / np.sqrt(self.rows.diagonals))

    @cached_property
    def correlation(self) -> float:
        """The anomalies' correlation over one step."""
        return lag_one_correlation(self.table.values - self.means, self.table.steps)

    def interpolation_to(self, steps: Floats) -> TimeInterpolation:
        """The interpolation from the table's rows to some steps."""
        return TimeInterpolation.between(self.table.steps, steps, self.correlation)

    def predict(self, steps: Floats, places: SiteFeatures) -> tuple[Floats, Floats]:
        """The mean and the variance of a measurement, over (step, place)."""
        parameters, features = self.parameters, self.table.features
        of_anomalies = parameters.anomaly_covariance(features, places)
        of_means = parameters.means(features, places)
        index = places.sites.among(features.sites)
        extra = np.where(
            index < 0, parameters.extra_nuggets(places), parameters.extra_nuggets(features)[index]
        )
        total = parameters.anomalies.variances(places) + extra
        in_time = self.interpolation_to(steps)
        mean = self.mean_weights @ of_means + in_time.mean(
            self.weights[in_time.rows] @ of_anomalies
        )
        errors = np.maximum(total - self.rows.quadratic_forms(of_anomalies, in_time.rows), 0)
        variance = in_time.variance(errors * self.scales[in_time.rows, None], total)
        return mean, variance + self._variance_of_means(places, of_means, of_anomalies)

    def spread(
        self, anomalies: Floats, variances: Floats, places: SiteFeatures
    ) -> tuple[Floats, Floats]:
        """The mean and the variance at new places, from another model's anomalies at all sites.

        Both arguments are over (step, site). Their errors are taken as perfectly correlated.
        """
        parameters, features = self.parameters, self.table.features
        of_anomalies = parameters.anomaly_covariance(features, places)
        of_means, w = parameters.means(features, places), self.rows.precision @ of_anomalies
        variance = parameters.anomalies.variances(places) + places.noise
        variance = np.maximum(variance - np.sum(w * of_anomalies, axis=0), 0)
        variance += self._variance_of_means(places, of_means, of_anomalies)
        return self.mean_weights @ of_means + anomalies @ w, variance + (
            np.sqrt(variances) @ w
        ) ** 2

    def predict_sites_left_out(self) -> tuple[Floats, Floats]:
        """The mean and the variance of each observed cell, nearly as if its site had no record."""
        # Column i gives the error of site i's mean, when that is kriged from the others.
        contrast = self.mean_precision / np.diag(self.mean_precision)
        means = self.estimated_means - self.estimated_means @ contrast
        of_means = np.sum(contrast * (self.mean_covariance @ contrast), axis=0)
        anomalies = self.table.values - self.means - self.weights / self.rows.diagonals
        return means + anomalies, self.scales[:, None] / self.rows.diagonals + of_means

    def _variance_of_means(
        self, places: SiteFeatures, of_means: Floats, of_anomalies: Floats
    ) -> Floats:
        """The posterior variance of m(place) − wᵀ m, for the kriging weights w of the anomalies.

        An error that the means of neighbouring sites share cancels in their anomalies. At a site of
        the table, w are the weights that fill a gap there.
        """
        precision, index = self.rows.precision, places.sites.among(self.table.features.sites)
        w, own = precision @ of_anomalies, np.flatnonzero(index >= 0)
        w[:, own] -= precision[:, index[own]] / np.diag(precision)[index[own]]
        cross = of_means - self.mean_covariance @ w
        prior = self.parameters.means.variances(places) - np.sum(w * (of_means + cross), axis=0)
        variance = np.maximum(prior - np.sum(cross * (self.mean_precision @ cross), axis=0), 0)
        return np.asarray(variance * (1 + _COVARIANCE_PARAMETERS / len(precision)))
