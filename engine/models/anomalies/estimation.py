"""Estimation of the covariances of site means and of anomalies."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from engine.data.space.geometry import Sites
from engine.errors import FitError
from engine.models.anomalies.kernel import SiteFeatures, SiteKernel
from engine.models.anomalies.table import SiteTable
from engine.numerics.arrays import Floats, Integers, mean_along
from engine.numerics.incomplete import IncompleteGaussian, positive_inverse

MAX_ESTIMATED_SITES = 200
_MAX_ESTIMATED_TIMES = 1_500
# A site's own nugget is shrunk to the common one as if by so many more values.
_NUGGET_PRIOR_COUNT = 20
_NUGGET_EM_ROUNDS, _NUGGET_STEPS = 3, 3


@dataclass(frozen=True)
class AnomalyParameters:
    """The estimates of the model of site means plus anomalies.

    Attributes
    ----------
    means, anomalies
        The covariances of the site means, and of the anomalies of one time.
    sites, nuggets
        The sites that have a nugget of their own in the anomalies, and those nuggets.
    redundancy
        How many successive values of a site tell as much about its mean as one independent value.
    """

    means: SiteKernel
    anomalies: SiteKernel
    sites: Sites
    nuggets: Floats
    redundancy: float

    def extra_nuggets(self, features: SiteFeatures) -> Floats:
        """What each site adds to the common nugget: its known errors, and the excess of its own."""
        extra = np.append(self.nuggets - self.anomalies.scalars["nugget"], 0)
        return np.asarray(features.noise + extra[features.sites.among(self.sites)])

    def anomaly_covariance(self, first: SiteFeatures, second: SiteFeatures) -> Floats:
        """The covariances of the anomalies over (first, second), with the sites' own nuggets."""
        matrix, index = self.anomalies(first, second), second.sites.among(first.sites)
        same = np.flatnonzero(index >= 0)
        matrix[index[same], same] += self.extra_nuggets(first)[index[same]]
        return matrix

    def anomaly_rows(self, table: SiteTable) -> IncompleteGaussian:
        """The precision matrix of the anomalies that each time of a table has."""
        covariance = self.anomaly_covariance(table.features, table.features)
        return IncompleteGaussian(covariance, table.observed)


def estimate(table: SiteTable, own_nuggets: bool) -> AnomalyParameters:
    """Fit the anomalies' covariance by the EM algorithm, and then that of the site means."""
    table = table.take(_estimation_sites(table.features.sites))
    features, size = table.features, len(table.features)
    stride = -(-len(table.steps) // _MAX_ESTIMATED_TIMES)
    is_kept = np.arange(len(table.steps)) % stride == 0
    is_kept[table.observed.argmax(axis=0)] = True
    values, observed = table.values[is_kept], table.observed[is_kept]
    kernel, extra = _initial_kernel(values, features), np.zeros(size)
    count, noise = max(len(values) - 1, 1), np.diag(features.noise)
    # The more is missing, the slower EM converges.
    for _ in range(2 + round(6 * (1 - observed.mean()))):
        rows = IncompleteGaussian(kernel(features, features) + noise, observed)
        scatter = rows.expected_scatter(values - rows.mean_of(values))
        kernel = kernel.fitted(features, scatter, count, noise)
    covariance, nugget = kernel(features, features) + noise, kernel.scalars["nugget"]
    for _ in range(_NUGGET_EM_ROUNDS if own_nuggets else 0):
        rows = IncompleteGaussian(covariance + np.diag(extra), observed)
        sample = rows.expected_scatter(values - rows.mean_of(values)) / count
        extra = _extra_nuggets(covariance, nugget, extra, sample, observed.sum(axis=0))
    rows = IncompleteGaussian(covariance + np.diag(extra), table.observed)
    anomalies = table.values - rows.mean_of(table.values)
    redundancy = _redundancy(rows.solve(anomalies) / np.sqrt(rows.diagonals))
    of_means = _kernel_of_means(table, rows, redundancy)
    return AnomalyParameters(of_means, kernel, features.sites, nugget + extra, redundancy)


def with_means_estimated(
    parameters: AnomalyParameters, table: SiteTable, rows: IncompleteGaussian
) -> AnomalyParameters:
    """The parameters with the covariance of the site means estimated anew.

    `rows` are the precision matrices of the `table`'s anomalies.
    """
    if len(table.features) > MAX_ESTIMATED_SITES:
        table = table.take(_estimation_sites(table.features.sites))
        rows = parameters.anomaly_rows(table)
    return replace(parameters, means=_kernel_of_means(table, rows, parameters.redundancy))


def _kernel_of_means(table: SiteTable, rows: IncompleteGaussian, redundancy: float) -> SiteKernel:
    """Fit the covariance of the site means, allowing for their sampling errors."""
    means, sampling = rows.mean_of(table.values), redundancy * positive_inverse(rows.information)
    variance = max(float(means.var()), 1e-3 / np.diag(rows.precision).max())
    kernel = SiteKernel.initial(table.features, variance, 4 * (variance + means.mean() ** 2))
    return kernel.fitted(table.features, np.outer(means, means), 1, sampling)


def _estimation_sites(sites: Sites) -> Integers:
    """All sites; or of many, random ones with their nearest neighbours, which show the nugget."""
    if len(sites) <= MAX_ESTIMATED_SITES:
        return np.arange(len(sites))
    chosen = np.random.default_rng(0).permutation(len(sites))[:MAX_ESTIMATED_SITES]
    groups = KDTree(sites.positions).query(sites.positions[chosen], 4)[1]
    return np.sort(list(dict.fromkeys(np.ravel(groups)))[:MAX_ESTIMATED_SITES])


def _initial_kernel(values: Floats, features: SiteFeatures) -> SiteKernel:
    """A kernel on the scale of the time effects, and of what they and the site means leave."""
    anomalies = values - mean_along(values, 0)
    total = float(np.nanvar(anomalies))
    if not total > 1e-20 * np.nanmean(values**2):
        raise FitError("The values do not change over time, so they have no anomalies to model.")
    within = float(np.nanvar(anomalies - mean_along(anomalies, 1)[:, None]))
    within = max(within, 0.02 * total)
    return SiteKernel.initial(features, within, max(total - within, within / 10))


def _extra_nuggets(
    covariance: Floats, nugget: float, extra: Floats, sample: Floats, counts: Integers
) -> Floats:
    """Move what each site adds to the `nugget` towards the likelihood's maximum, with shrinkage.

    At the maximum the diagonals of Q S Q and Q agree, for the precision Q and the `sample` S.
    """
    weight = counts / (counts + _NUGGET_PRIOR_COUNT)
    for _ in range(_NUGGET_STEPS):
        precision = positive_inverse(covariance + np.diag(extra))
        ratio = np.sum(precision @ sample * precision, axis=1) / np.diag(precision)
        extra = weight * ((nugget + extra) * np.maximum(ratio, 0) - nugget)
    return extra


def _redundancy(errors: Floats) -> float:
    """(1 + ρ) / (1 − ρ), for the correlation ρ of a site's successive errors."""
    series = errors.T[~np.isnan(errors.T)]
    correlation = np.clip(series[1:] @ series[:-1] / (series @ series or 1), 0, 0.98)
    return float((1 + correlation) / (1 - correlation))
