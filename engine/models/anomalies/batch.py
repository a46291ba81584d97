"""The covariance between places, under the model of site means plus anomalies."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from engine.data.points import Observations, Points
from engine.data.space.geometry import Sites
from engine.models.anomalies.field import AnomalyField
from engine.models.anomalies.kernel import SiteFeatures
from engine.models.anomalies.table import Detrending
from engine.models.batch import BatchPredictor, PriorCovariance, lag_weights
from engine.models.prediction import Outcome
from engine.numerics.arrays import Floats, Integers


class AnomalyBatch(BatchPredictor):
    """Predicts as any fit does, and knows the covariance between places.

    For Σₜ aₜ Z(s, t) that is (Σₜ aₜ)² Kₘ + Σₜ Σᵤ aₜ aᵤ ρ^|t − u| Kₐ. Kₘ and Kₐ are the covariances
    of the site means and of the anomalies, and ρ is the correlation of successive anomalies. For
    their nugget, which lasts less, it is that of successive errors.
    """

    def __init__(
        self,
        observations: Observations,
        predict_points: Callable[[xr.Dataset, Points], Outcome],
        detrending: Detrending,
        field: AnomalyField,
    ) -> None:
        super().__init__(observations, predict_points)
        self.detrending, self.field = detrending, field

    def prior_covariances(
        self, targets: xr.Dataset, coefficients: Floats | None
    ) -> list[PriorCovariance]:
        parameters, stations = self.field.parameters, self.field.table.features
        first = targets.isel(time=[0])
        places = self.detrending.targets(first, self.points_of(first)).features
        features = _joined(stations, places)
        lasting = passing = noisy = 1.0
        if coefficients is not None:
            lags, weights = lag_weights(self.observations.frame.steps(targets), coefficients)
            of_errors = (parameters.redundancy - 1) / (parameters.redundancy + 1)
            lasting, noisy = coefficients.sum() ** 2, float(weights @ of_errors**lags)
            passing = float(weights @ max(self.field.correlation, of_errors) ** lags)
        parts = (lasting, parameters.means), (passing, parameters.anomalies)

        def among(index: Integers) -> Floats:
            some, identity = features.take(index), np.eye(len(index))
            terms = (share * (k(some, some) - k.scalars["nugget"] * identity) for share, k in parts)
            return np.asarray(sum(terms))

        extra = np.append(parameters.extra_nuggets(stations), np.nan_to_num(places.noise))
        nuggets = noisy * (parameters.anomalies.scalars["nugget"] + extra)
        nuggets += lasting * parameters.means.scalars["nugget"]
        return [PriorCovariance(stations.sites, among, nuggets, np.empty((len(features), 0)))]


def _joined(first: SiteFeatures, second: SiteFeatures) -> SiteFeatures:
    """Both sets of sites, each under its number. A missing covariate counts as average."""
    positions = np.vstack([first.sites.positions, second.sites.positions])
    covariates = np.nan_to_num(np.vstack([first.covariates, second.covariates]))
    sites = Sites(np.arange(len(positions)), positions)
    return SiteFeatures(sites, covariates, np.append(first.noise, second.noise))
