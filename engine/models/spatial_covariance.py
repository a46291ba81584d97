"""The covariance between places at one time, which network design asks a fit for."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from engine.data.points import Observations, Points
from engine.models.anomalies.kernel import SiteFeatures
from engine.numerics.arrays import Floats

if TYPE_CHECKING:
    from engine.models.anomalies.model import AnomaliesFit
    from engine.models.contract import Fit
    from engine.models.kriging.fit import KrigingFit

# A trend coefficient with this many times the sill as its prior variance is as good as unknown.
_DIFFUSE_PRIOR = 1e5


@dataclass(frozen=True)
class SpatialField:
    """A Gaussian field over space, of which each site gives one value.

    Attributes
    ----------
    features
        Describes the places of a data set with one time. Their `noise` adds to a site's variance.
    covariance
        The covariances over (first, second), with the nugget where a place meets itself.
    variances
        Each place's covariance with itself.
    is_lasting
        Whether the field is the same at all times, so that gaps in a record do not matter.
    """

    features: Callable[[xr.Dataset], SiteFeatures]
    covariance: Callable[[SiteFeatures, SiteFeatures], Floats]
    variances: Callable[[SiteFeatures], Floats]
    is_lasting: bool = False


@dataclass(frozen=True)
class SpatialCovariance:
    """A model's variation in space, as a sum of independent `fields` that are kriged separately.

    `weight` is the model's share of a blend.
    """

    fields: tuple[SpatialField, ...]
    weight: float = 1.0


def of_kriging(fit: "KrigingFit") -> list[SpatialCovariance]:
    """C(h, 0), with a diffuse prior on the coefficients that the kriging system estimates."""
    observed, sill = fit.observations.points, fit.covariance.variance
    noise = np.zeros(len(observed.sites) + 1)  # the last is that of a new place
    if fit.errors is not None:
        sums, counts = (
            np.bincount(observed.site, values, len(noise))
            for values in (fit.errors.variances, None)
        )
        noise = sums / np.maximum(counts, 1)

    def features(places: xr.Dataset) -> SiteFeatures:
        points = _points(fit.observations, places)
        terms = np.nan_to_num(fit.mean.design.matrix(places, points)[:, fit.mean.estimated])
        return SiteFeatures(
            fit.warped(fit.compass.sites(places)),
            terms * np.sqrt(_DIFFUSE_PRIOR * sill),
            noise[points.sites.among(observed.sites)],
        )

    def covariance(first: SiteFeatures, second: SiteFeatures) -> Floats:
        residual = fit.covariance(first.sites.distances(second.sites), 0)
        return np.asarray(residual + first.covariates @ second.covariates.T)

    def variances(places: SiteFeatures) -> Floats:
        return np.asarray(sill + np.sum(places.covariates**2, axis=1))

    return [SpatialCovariance((SpatialField(features, covariance, variances),))]


def of_anomalies(fit: "AnomaliesFit") -> list[SpatialCovariance]:
    """The field of the site means, and that of the anomalies with each site's own nugget."""
    parameters, known = fit.field.parameters, fit.field.table.features
    extra_nuggets = np.append(parameters.extra_nuggets(known), 0)

    def exact(places: xr.Dataset) -> SiteFeatures:
        points = _points(fit.observations, places)
        covariates = fit.detrending.by_site.matrix(places, points)[:, 1:]
        return SiteFeatures(points.sites, covariates, np.zeros(len(points)))

    def noisy(places: xr.Dataset) -> SiteFeatures:
        features = exact(places)
        return replace(features, noise=extra_nuggets[features.sites.among(known.sites)])

    means = SpatialField(exact, parameters.means, parameters.means.variances, is_lasting=True)
    anomalies = SpatialField(noisy, parameters.anomalies, parameters.anomalies.variances)
    return [SpatialCovariance((means, anomalies))]


def of_blend(members: Iterable["Fit"], weights: Iterable[float]) -> list[SpatialCovariance]:
    """Those of the members that have one and carry weight."""
    return [
        replace(covariance, weight=float(weight) * covariance.weight)
        for member, weight in zip(members, weights, strict=True)
        if weight
        for covariance in member.spatial_covariances()
    ]


def _points(observations: Observations, places: xr.Dataset) -> Points:
    return observations.frame.points(places, np.ones((1, places.sizes["site"]), bool))
