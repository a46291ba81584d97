"""The settings that all kriging presets share, and their fitting."""

from collections.abc import Iterator
from dataclasses import replace
from typing import ClassVar, Literal, Self

import numpy as np
import xarray as xr
from pydantic import Field, model_validator

from engine.covariance.checked_estimate import checked_estimate
from engine.covariance.estimate import EstimationProblem
from engine.covariance.estimators import EstimatorSettings
from engine.covariance.families.classical import Covariance, Spatial
from engine.covariance.families.geometry import Geometry, LocalAxes
from engine.covariance.likelihood.maximisation import CovarianceEstimate
from engine.data.points import Observations
from engine.data.units import Z_95, Parameter, Units
from engine.errors import FitError, KrigeboardError
from engine.folds.scheme import Scheme, instead_of_loo
from engine.models.contract import Model
from engine.models.kriging import neighbourhoods
from engine.models.kriging.dense import check_size
from engine.models.kriging.fit import TREND_LEAKS_LEFT_OUT, KrigingFit, SearchNeighbourhood
from engine.models.kriging.footprint import estimation_bytes, solving_bytes
from engine.models.kriging.known_errors import KnownErrors
from engine.models.kriging.refinements import (
    covariate_refinements,
    direction_refinements,
    likelihood_refinements,
    trend_refinements,
)
from engine.models.kriging.trend import Trend, TrendSettings
from engine.models.memory import (
    blend_bytes,
    design_bytes,
    linear_bytes,
    matrix_bytes,
    values_by_time,
)
from engine.models.refinements import Refinement, SearchSpace
from engine.models.scaling import power_rows
from engine.parallel.threads import one_blas_thread
from engine.settings import CovariateName

_MAX_TINY_NETWORK = 5  # sites
_MAX_NEIGHBOURS = 2_000
_REGRESSIONS = ("mean", "regression", "site-regression", "glm", "gam")


class Kriging(EstimatorSettings, TrendSettings, Model):
    """The base class of the kriging presets, each of which names a covariance `family`.

    It is ordinary kriging; simple kriging if `known_mean` is set; and universal kriging if
    `covariates` are. The covariance is estimated, unless `covariance` gives it.
    """

    family: ClassVar[type[Covariance]]
    complexity = 6
    leaves_one_out = True
    needs_time = True
    search_family = "space-time kriging"
    plain_words = (
        "Kriging in space and time",
        "a weighted average of values nearby in place and time",
    )

    neighbours: int | Literal["all"] = Field(
        default=50, title="Neighbours", description="How many values each prediction uses."
    )
    neighbourhood: neighbourhoods.Neighbourhood = Field(
        default="correlated",
        title="Neighbourhood",
        description=(
            "How the neighbours are picked. Octants spread them around the target, which helps "
            "where sites cluster. Past only uses no later values, as a live service must."
        ),
        json_schema_extra={"labels": dict(neighbourhoods.LABELS)},
    )
    times_per_site: int = Field(
        default=3,
        ge=1,
        title="Times per site",
        json_schema_extra={"needs_time": True},
        description="With the neighbourhood of nearest sites: how many values each site gives.",
    )
    altitude: CovariateName | None = Field(
        default=None,
        title="Altitude as an axis",
        description="A site covariate whose differences count as distance, on a fitted scale.",
        json_schema_extra={"varies_by": "site"},
    )
    target: Literal["measurement", "smooth"] = Field(
        default="measurement",
        title="Predict",
        description="The smooth field lacks the noise of a single measurement.",
        json_schema_extra={
            "labels": {"measurement": "A measurement", "smooth": "The smooth field"}
        },
    )
    covariance: Covariance | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.known_mean is not None and (self.covariates or self.terms):
            raise ValueError("Give either a known mean or trend covariates, not both")
        if self.neighbours != "all" and not 1 <= self.neighbours <= _MAX_NEIGHBOURS:
            raise ValueError(f"Neighbours must be from 1 to {_MAX_NEIGHBOURS:,}, or 'all'")
        if self.neighbours == "all" and self.neighbourhood not in ("correlated", "tapered"):
            raise ValueError("This neighbourhood needs a number of neighbours")
        if self.family is Spatial and (self.drift or self.neighbourhood == "past"):
            raise ValueError(
                "Spatial kriging knows nothing of other times, so not of drift or the past"
            )
        if self.covariance is not None:
            geometry = self.covariance.geometry or Geometry()
            if (geometry.altitude_scale is None) != (self.altitude is None):
                raise ValueError(
                    "A given covariance needs an altitude scale just if there is an altitude"
                )
        return self

    def aimed_at(self, scheme: Scheme) -> Self:
        return (
            self.replace(trend_model=self.trend_model.aimed_at(scheme))
            if self.trend_model
            else self
        )

    def objection(self, data: xr.Dataset, scheme: Scheme) -> str | None:
        if self.covariance is None and (reason := super().objection(data, scheme)):
            return reason
        if self.family is Spatial and scheme.name in ("times", "forecast"):
            return "It uses only values of the same time, and this scheme leaves none."
        if scheme.name == "loo" and self.neighbourhood == "tapered":
            return f"Tapered kriging cannot leave single values out. {instead_of_loo(data)}"
        if (
            scheme.name == "loo"
            and self.trend_model
            and self.trend_model.preset not in _REGRESSIONS
        ):
            return f"{TREND_LEAKS_LEFT_OUT} {instead_of_loo(data)}"
        if (
            self.neighbours == "all"
            and self.neighbourhood != "tapered"
            and self.family is not Spatial
        ):
            try:
                check_size(int(data["value"].count()) * 9 // 10)
            except FitError as error:
                return str(error)
        if self.covariance is None and self._lacks_distances(data, scheme):
            return (
                "The sites are too few to estimate how values differ with distance. Add sites, "
                "raise the variogram's cutoff or give a covariance."
            )
        return self.trend_model.objection(data, scheme) if self.trend_model else None

    def _lacks_distances(self, data: xr.Dataset, scheme: Scheme) -> bool:
        """Whether a tiny network is sure to leave a fold's variogram fewer than two distance bins.

        Only the scheme "site" is known to leave out each site in turn.
        """
        sites = data.sizes["site"]
        is_about_places = scheme.question_for(data) == "place"
        if not (3 if is_about_places else 2) <= sites <= _MAX_TINY_NETWORK:
            return sites <= _MAX_TINY_NETWORK
        parts = [data.drop_isel(site=s) for s in range(sites)] if is_about_places else [data]
        lags = slice(1 if self.family is Spatial else None)
        try:
            samples = [self.bins.sample(part) for part in parts]
        except KrigeboardError:
            return False  # the fit gives the reason
        lacking = [np.sum(((s.pairs > 0) & (s.distance > 0))[lags]) < 2 for s in samples]
        return any(lacking) if scheme.name == "site" else all(lacking)

    def refinements(self, space: SearchSpace) -> Iterator[list[Refinement]]:
        shapes = [name for name, _ in self if name.endswith("_shape")]
        yield from covariate_refinements(space, self.covariates)
        yield likelihood_refinements(space, shapes, is_spatial=self.family is Spatial)
        yield direction_refinements(space)
        yield from trend_refinements(space)

    def residuals(self, data: xr.Dataset) -> xr.Dataset:
        """The transformed data minus their least-squares trend: what the covariance describes."""
        data = self.with_known_lags(data)[0]
        observations = Observations.of(data)
        return Trend.learn(self, data, observations).residuals(data, observations)

    def memory_needed(self, data: xr.Dataset, workers: int = 1) -> float:
        counts, is_spatial = values_by_time(data), self.family is Spatial
        size = linear_bytes(data, workers) + design_bytes(
            data, len(self.covariates), len(self.terms)
        )
        size += matrix_bytes(min(data.sizes["site"], self.bins.most_sites), 4)
        size += estimation_bytes(self, counts, is_spatial)
        size += workers * solving_bytes(self.neighbours, self.neighbourhood, counts, is_spatial)
        trend = [self.trend_model.memory_needed(data, workers)] if self.trend_model else []
        return blend_bytes(data, workers, [size, *trend]) if trend else size

    def fit(self, data: xr.Dataset) -> KrigingFit:
        if self.covariance is None:
            self._refuse_survey(data)
        data, notes = self.with_known_lags(data)
        observations = Observations.of(data)
        count = None if self.neighbours == "all" else self.neighbours
        if self.family is Spatial and self.neighbourhood == "correlated":
            count = min(count or len(observations.points.sites), len(observations.points.sites))
        elif count is None and self.neighbourhood != "tapered":
            check_size(len(observations.points))
        trend = Trend.learn(self, data, observations)
        axes = LocalAxes.of(data, self.altitude)
        residuals = trend.residuals(data, observations)
        columns = trend.columns(data, observations)
        used = columns if self.known_mean is None else columns[:, :1]
        errors = KnownErrors.of(data, observations, trend.transform)
        problem = EstimationProblem(
            self, residuals, observations.points, used, axes, errors.variances if errors else None
        )
        units = Units.of(residuals)
        with one_blas_thread():
            estimate = self._estimate(problem)
        return KrigingFit(
            observations=observations,
            parameters=(
                *(
                    _with_standard_error(row, estimate)
                    for row in estimate.covariance.parameters(units)
                ),
                *power_rows(trend.transform),
            ),
            objective=estimate.objective,
            objective_name=estimate.objective_name,
            criteria=estimate.criteria,
            converged=estimate.converged,
            notes=(
                *notes,
                *trend.notes,
                *self.bins.notes(data),
                *(errors.notes if errors else ()),
                *estimate.notes,
            ),
            estimate=estimate,
            sample=problem.sample,
            units=units,
            mean=trend,
            compass=axes,
            reach=SearchNeighbourhood(
                self.neighbourhood, count, self.times_per_site, self.taper(problem.scales.far)
            ),
            is_smooth=self.target == "smooth",
            columns=columns,
            sites=problem.points.sites,
            errors=errors,
        )

    def _estimate(self, problem: EstimationProblem) -> CovarianceEstimate:
        if self.covariance is not None:
            return problem.evaluate(self.covariance)
        shapes, structures = (
            {name.removesuffix(ending): value for name, value in self if name.endswith(ending)}
            for ending in ("_shape", "_structures")
        )
        return checked_estimate(problem, self.family.family, shapes, structures)


def _with_standard_error(row: Parameter, estimate: CovarianceEstimate) -> Parameter:
    """A parameter's row with its standard error, and its 95% interval clipped to the bounds."""
    if row.name not in estimate.uncertainty:
        return row
    error = float(np.sqrt(estimate.uncertainty[row.name][row.name]))
    low, high = np.clip(
        float(row.value) + Z_95 * error * np.array([-1, 1]), *estimate.limits[row.name]
    )
    return replace(row, standard_error=error, interval=(float(low), float(high)))
