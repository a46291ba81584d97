"""The settings that all kriging presets share, and the way from them to a fit."""

from dataclasses import replace
from typing import ClassVar, Literal, Self

import numpy as np
import xarray as xr
from pydantic import Field, model_validator

from engine.covariance.estimate import Problem
from engine.covariance.estimators import Estimation
from engine.covariance.families.classical import Covariance, Spatial
from engine.covariance.families.geometry import Compass, Geometry
from engine.covariance.likelihood.maximisation import Estimate
from engine.data.points import Observations
from engine.data.units import REACH_95, Parameter, Units
from engine.errors import FitError, KrigeboardError
from engine.folds.scheme import Scheme
from engine.models.contract import Model
from engine.models.kriging import neighbourhoods
from engine.models.kriging.dense import check_size
from engine.models.kriging.fit import LEAKS, KrigingFit, Reach
from engine.models.kriging.trend import Trend, TrendSettings
from engine.models.scaling import power_rows
from engine.parallel.threads import one_blas_thread
from engine.settings import CovariateName

_TINY = 5  # sites
_MAX_NEIGHBOURS = 2_000
_REGRESSIONS = ("mean", "regression", "site-regression", "glm", "gam")


class Kriging(Estimation, TrendSettings, Model):
    """Ordinary kriging; simple if `known_mean` is set, universal if `covariates` are.

    The covariance is estimated, unless `covariance` gives it.
    """

    family: ClassVar[type[Covariance]]
    complexity = 6
    leaves_one_out = True

    neighbours: int | Literal["all"] = Field(
        default=50, title="Neighbours", description="How many values each prediction uses."
    )
    neighbourhood: neighbourhoods.Neighbourhood = Field(
        default="correlated",
        title="Neighbourhood",
        json_schema_extra={"labels": dict(neighbourhoods.LABELS)},
    )
    times_per_site: int = Field(
        default=3, ge=1, title="Times per site", description="For nearest sites, then times."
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
        if self.family is Spatial and scheme.name in ("times", "forecast"):
            return "It uses only values of the same time, and this scheme leaves none."
        if scheme.name == "loo" and self.neighbourhood == "tapered":
            return "Tapered kriging cannot leave single values out. Use gaps instead."
        if (
            scheme.name == "loo"
            and self.trend_model
            and self.trend_model.preset not in _REGRESSIONS
        ):
            return LEAKS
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
        sites, is_about_places = data.sizes["site"], scheme.question == "place"
        if not 2 + is_about_places <= sites <= _TINY:
            return sites <= _TINY
        parts = [data.drop_isel(site=s) for s in range(sites)] if is_about_places else [data]
        lags = slice(1 if self.family is Spatial else None)
        try:
            samples = [self.bins.sample(part) for part in parts]
        except KrigeboardError:
            return False  # the fit gives the reason
        lacking = [np.sum(((s.pairs > 0) & (s.distance > 0))[lags]) < 2 for s in samples]
        return any(lacking) if scheme.name == "site" else all(lacking)

    def residuals(self, data: xr.Dataset) -> xr.Dataset:
        """The transformed data less their least-squares trend: what the covariance describes."""
        data = self.with_known_lags(data)[0]
        observations = Observations.of(data)
        return Trend.learn(self, data, observations).residuals(data, observations)

    def fit(self, data: xr.Dataset) -> KrigingFit:
        data, notes = self.with_known_lags(data)
        observations = Observations.of(data)
        count = None if self.neighbours == "all" else self.neighbours
        if self.family is Spatial and self.neighbourhood == "correlated":
            count = min(count or len(observations.points.sites), len(observations.points.sites))
        elif count is None and self.neighbourhood != "tapered":
            check_size(len(observations.points))
        trend, compass = Trend.learn(self, data, observations), Compass.of(data, self.altitude)
        residuals, columns = trend.residuals(data, observations), trend.columns(data, observations)
        used = columns if self.known_mean is None else columns[:, :1]
        problem, units = (
            Problem(self, residuals, observations.points, used, compass),
            Units.of(residuals),
        )
        with one_blas_thread():
            estimate = self._estimate(problem)
        return KrigingFit(
            observations=observations,
            parameters=(
                *(_with_error(row, estimate) for row in estimate.covariance.parameters(units)),
                *power_rows(trend.transform),
            ),
            objective=estimate.objective,
            objective_name=estimate.objective_name,
            criteria=estimate.criteria,
            converged=estimate.converged,
            notes=(*notes, *trend.notes, *self.bins.notes(data), *estimate.notes),
            estimate=estimate,
            sample=problem.sample,
            units=units,
            mean=trend,
            compass=compass,
            reach=Reach(
                self.neighbourhood, count, self.times_per_site, self.taper(problem.scales.far)
            ),
            is_smooth=self.target == "smooth",
            columns=columns,
            sites=problem.points.sites,
        )

    def _estimate(self, problem: Problem) -> Estimate:
        if self.covariance is not None:
            return problem.evaluate(self.covariance)
        shapes, structures = (
            {name.removesuffix(ending): value for name, value in self if name.endswith(ending)}
            for ending in ("_shape", "_structures")
        )
        return problem.estimate(self.family.family, shapes, structures)


def _with_error(row: Parameter, estimate: Estimate) -> Parameter:
    if row.name not in estimate.uncertainty:
        return row
    error = float(np.sqrt(estimate.uncertainty.loc[row.name, row.name]))
    low, high = np.clip(
        float(row.value) + REACH_95 * error * np.array([-1, 1]), *estimate.limits[row.name]
    )
    return replace(row, standard_error=error, interval=(float(low), float(high)))
