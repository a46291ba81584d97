"""Site means plus anomalies, each kriged with a covariance of its own."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import xarray as xr
from pydantic import Field

from engine.data.dataset import values_of
from engine.data.points import Observations, Points
from engine.data.units import Parameter, Units
from engine.errors import FitError
from engine.folds.scheme import Scheme
from engine.models.anomalies.batch import AnomalyBatch
from engine.models.anomalies.estimation import (
    MAX_ESTIMATED_SITES,
    AnomalyParameters,
    estimate,
    with_means_estimated,
)
from engine.models.anomalies.field import AnomalyField
from engine.models.anomalies.table import Detrending, SiteTable, TargetTable
from engine.models.contract import Fit, Model
from engine.models.distributions import back_transformed
from engine.models.memory import incomplete_table_bytes, linear_bytes, matrix_bytes
from engine.models.prediction import Outcome
from engine.models.refinements import Refinement, SearchSpace
from engine.models.scaling import TransformSettings, power_rows, transformed_units
from engine.models.spatial_covariance import SpatialCovariance, of_anomalies
from engine.numerics.arrays import Floats
from engine.numerics.incomplete import block_entries
from engine.parallel.threads import one_blas_thread
from engine.trend.choice import CovariateSettings
from engine.trend.design import with_known_lags

_MAX_SITES, _MAX_BLOCK_ENTRIES = 3_000, 1e8
_MIN_TIMES, _MIN_SIMULTANEOUS_SITES = 3, 2
_LABELS = {
    "constant": "shared variance",
    "sill": "local sill",
    "range": "local range",
    "regional_sill": "regional sill",
    "regional_range": "regional range",
    "nugget": "nugget",
}


def table_objection(data: xr.Dataset, max_sites: int = _MAX_SITES) -> str | None:
    """Why the data cannot be split into site means and anomalies, if they cannot."""
    observed = ~np.isnan(values_of(data))
    observed = observed[observed.any(axis=1)][:, observed.any(axis=0)]
    times, sites = observed.shape
    if sites > max_sites or block_entries(observed) > _MAX_BLOCK_ENTRIES:
        return (
            f"It relates all sites to one another, and {sites:,} sites at {times:,} times are too "
            "many for that. Use kriging with neighbours, or a subset."
        )
    if observed.sum() < _MIN_TIMES * sites:
        return f"It needs about {_MIN_TIMES} values or more at each site. Use kriging."
    if observed.sum() < _MIN_SIMULTANEOUS_SITES * times:
        return (
            "It needs sites that measure at the same times. Use space-time kriging, or average "
            "the data to a longer step."
        )
    return None


class AnomalySettings(TransformSettings, CovariateSettings):
    """The settings of the models that begin with site means and anomalies."""

    own_nuggets: bool = Field(
        default=True,
        title="Each site has its own nugget",
        description="A noisy site then counts for less.",
    )

    def shared_refinements(self, space: SearchSpace) -> Iterator[list[Refinement]]:
        """Each further covariate in turn, and then the transforms."""
        for name in space.covariates_to_add(self.covariates or ()):
            # A site's own record tells more than any covariate that is constant in time.
            if space.scheme.question == "place" or name not in space.site_covariates:
                yield [Refinement(name, {"covariates": (name,)}, is_shared=True)]
        yield list(space.transforms)


class Anomalies(AnomalySettings, Model):
    """Kriges the sites' means, and each time's departures from them, with separate covariances."""

    preset = "anomalies"
    title = "Site means plus anomalies"
    description = "Kriges each site's lasting level and each time's departures from it separately."
    plain_words = (
        "Usual level plus departures",
        "the usual level of a place, plus how far the sites nearby were from theirs at that time",
    )
    complexity = 6
    python_seconds = 0.05
    needs_time = True
    search_family = "anomalies"

    def objection(self, data: xr.Dataset, scheme: Scheme) -> str | None:
        return super().objection(data, scheme) or table_objection(data)

    def refinements(self, space: SearchSpace) -> Iterator[list[Refinement]]:
        return self.shared_refinements(space)

    def memory_needed(self, data: xr.Dataset, workers: int = 1) -> float:
        sites = min(data.sizes["site"], _MAX_SITES)
        gaps = min(incomplete_table_bytes(data, 1.25), 10 * _MAX_BLOCK_ENTRIES)
        return linear_bytes(data, workers) + matrix_bytes(sites, 11) + gaps

    def fit(self, data: xr.Dataset) -> "AnomaliesFit":
        if objection := self.objection(data, Scheme(name="gaps")):
            raise FitError(objection)
        terms = [*self.covariates_of(data), *self.terms]
        data, notes = with_known_lags(data, terms)
        observations = Observations.of(data)
        transform = self.transform_for(observations.values)
        detrending = Detrending.learn(data, observations, transform, terms)
        table = detrending.table(data, observations)
        with one_blas_thread():
            try:
                parameters = estimate(table, self.own_nuggets)
                field = AnomalyField(parameters, table)
            except np.linalg.LinAlgError:
                raise FitError("The data do not determine this model's covariances.") from None
        if len(table.features) > MAX_ESTIMATED_SITES:
            notes += (
                f"The covariances come from {MAX_ESTIMATED_SITES} sites. Predictions use all.",
            )
        units = transformed_units(Units.of(data), transform)
        return AnomaliesFit(
            observations=observations,
            parameters=(
                *detrending.varying.parameters(detrending.coefficients, units),
                *_parameter_rows(parameters, detrending.by_site.labels[1:], units),
                *power_rows(transform),
            ),
            notes=(*notes, *detrending.notes),
            detrending=detrending,
            field=field,
        )


@dataclass(frozen=True, kw_only=True)
class AnomaliesFit(Fit):
    """A fitted model of site means plus anomalies.

    `with_data` keeps the covariances, and estimates the site means again.
    """

    detrending: Detrending
    field: AnomalyField

    def with_data(self, data: xr.Dataset) -> Self:
        observations, table = self._tabulated(data)
        return self._with_field(observations, AnomalyField(self.field.parameters, table))

    def for_other_sites(self, data: xr.Dataset) -> Self:
        """The covariance of the site means rests on one number for each site, so it is refitted."""
        observations, table = self._tabulated(data)
        rows = self.field.parameters.anomaly_rows(table)
        parameters = with_means_estimated(self.field.parameters, table, rows)
        return self._with_field(observations, AnomalyField(parameters, table, rows))

    def _with_field(self, observations: Observations, field: AnomalyField) -> Self:
        return replace(self, observations=observations, field=field)

    def _tabulated(self, data: xr.Dataset) -> tuple[Observations, SiteTable]:
        data = with_known_lags(data, self.detrending.varying.terms)[0]
        observations = Observations.of(data, self.observations.frame)
        return observations, self.detrending.table(data, observations)

    def spatial_covariances(self) -> list[SpatialCovariance]:
        return of_anomalies(self)

    def batch_predictor(self, targets: xr.Dataset) -> AnomalyBatch:
        return AnomalyBatch(self.observations, self.at, self.detrending, self.field)

    def sites_left_out(self, data: xr.Dataset) -> tuple[Floats, Floats]:
        """The transformed mean and variance of each observation of `data`, without its site."""
        cells = self.detrending.targets(data, self.observations.points)
        mean, variance = map(cells.pick, self.field.predict_sites_left_out())
        return mean + cells.trend, variance

    def moments(self, cells: TargetTable) -> tuple[Floats, Floats]:
        """The mean and the variance over the targets' (step, site), without the regression."""
        return self.field.predict(cells.steps, cells.features)

    def _predict(self, targets: xr.Dataset, points: Points) -> Outcome:
        cells = self.detrending.targets(targets, points)
        mean, variance = map(cells.pick, self.moments(cells))
        transform = self.detrending.transform
        return back_transformed(mean + cells.trend, variance, transform), cells.problems


def _parameter_rows(
    parameters: AnomalyParameters, covariates: list[str], units: Units
) -> Iterator[Parameter]:
    for part, kernel in (("means", parameters.means), ("anomalies", parameters.anomalies)):
        title = "Site means" if part == "means" else "Anomalies"
        for name, label in _LABELS.items():
            unit = "km" if name.endswith("range") else units.variance
            yield Parameter(f"{part}.{name}", f"{title}: {label}", kernel.scalars[name], unit)
        for name, variance in zip(covariates, kernel.by_covariate[1:].sum(axis=0), strict=True):
            label = f"{title}: variance from {name}"
            yield Parameter(f"{part}.slope.{name}", label, float(variance), units.variance)
