"""The settings and the fit that all kriging presets share."""

from dataclasses import dataclass, replace
from typing import ClassVar, Literal, Self

import numpy as np
import xarray as xr
from pydantic import Field, model_validator

from engine.arrays import Floats
from engine.covariance.families import Covariance, Spatial
from engine.covariance.least_squares import VariogramFit, fit_variogram, weighted_mse
from engine.covariance.sample import Bins, sample_variogram
from engine.data.dataset import values_of
from engine.data.points import Observations, Points
from engine.data.units import Units
from engine.models.contract import CovariateNames, Fit, Model
from engine.models.distributions import Distribution, Normal
from engine.models.kriging.dense import check_size, dense_products
from engine.models.kriging.equations import Known, solve
from engine.models.kriging.local import local_products
from engine.trend.design import Design

_MOST_NEIGHBOURS = 2_000


class Kriging(Model):
    """Ordinary kriging; simple if `known_mean` is set, universal if `covariates` are.

    The covariance is fitted to the sample variogram, unless `covariance` gives it.
    """

    family: ClassVar[type[Covariance]]

    neighbours: int | Literal["all"] = Field(
        default=50,
        title="Neighbours",
        description="How many of the most correlated values each prediction uses.",
    )
    covariates: CovariateNames = Field(
        default=(),
        title="Trend covariates",
        description="The mean follows these linearly (universal kriging). None: a constant mean.",
    )
    known_mean: float | None = Field(
        default=None,
        title="Known mean",
        description="A mean taken as given (simple kriging). Automatic: estimated at each target.",
    )
    bins: Bins = Field(default=Bins(), title="Variogram bins")
    covariance: Covariance | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.known_mean is not None and self.covariates:
            raise ValueError("Give either a known mean or trend covariates, not both")
        if self.neighbours != "all" and not 1 <= self.neighbours <= _MOST_NEIGHBOURS:
            raise ValueError(f"Neighbours must be from 1 to {_MOST_NEIGHBOURS:,}, or 'all'")
        return self

    def fit(self, data: xr.Dataset) -> "KrigingFit":
        observations = Observations.of(data)
        count = None if self.neighbours == "all" else self.neighbours
        if self.family is Spatial:
            count = min(count or len(observations.points.sites), len(observations.points.sites))
        elif count is None:
            check_size(len(observations.points))
        design = Design.learn(data, observations.points, self.covariates)
        terms = design.matrix(data, observations.points)
        estimate = self._estimate(_residuals(data, observations, design, terms))
        return KrigingFit(
            observations=observations,
            parameters=tuple(estimate.covariance.parameters(Units.of(data))),
            objective=estimate.weighted_mse,
            objective_name="weighted MSE",
            converged=estimate.converged,
            notes=(*design.notes, *estimate.notes),
            covariance=estimate.covariance,
            neighbours=count,
            known_mean=self.known_mean,
            design=design,
            terms=terms,
        )

    def _estimate(self, residuals: xr.Dataset) -> VariogramFit:
        sample = sample_variogram(residuals, **dict(self.bins))
        if self.covariance is not None:
            return VariogramFit(self.covariance, weighted_mse(sample, self.covariance))
        shapes = {
            name.removesuffix("_shape"): value for name, value in self if name.endswith("_shape")
        }
        return fit_variogram(sample, self.family.family, **shapes)


@dataclass(frozen=True, kw_only=True)
class KrigingFit(Fit):
    """`terms` is the trend's design matrix at the observations; no `neighbours` means all."""

    covariance: Covariance
    neighbours: int | None
    known_mean: float | None
    design: Design
    terms: Floats

    def with_data(self, data: xr.Dataset) -> Self:
        fit = super().with_data(data)
        return replace(fit, terms=self.design.matrix(data, fit.observations.points))

    def _predict(self, targets: xr.Dataset, points: Points) -> tuple[Distribution, tuple[str, ...]]:
        observed = self.observations
        level = observed.values.mean() if self.known_mean is None else self.known_mean
        estimated = slice(None if self.known_mean is None else 0)
        columns = np.column_stack([observed.values - level, self.terms[:, estimated]])
        known = Known(self.covariance, observed.points, np.ascontiguousarray(columns))
        terms = self.design.matrix(targets, points)
        problems = list(self.design.problems(terms))
        mean, variance = np.empty((2, len(points)))
        batches = (
            dense_products(known, points)
            if self.neighbours is None
            else local_products(known, points, self.neighbours)
        )
        for rows, products, unsolved in batches:
            mean[rows], variance[rows], invalid = solve(
                products, terms[rows, estimated], self.covariance.variance
            )
            problems += unsolved + invalid
        return Normal(mean + level, variance), tuple(dict.fromkeys(problems))


def _residuals(
    data: xr.Dataset, observations: Observations, design: Design, terms: Floats
) -> xr.Dataset:
    """The data less their least-squares trend: what the covariance has to describe."""
    if not design.columns:
        return data
    coefficients, _ = design.least_squares(terms, observations.values)
    residuals = values_of(data).copy()
    residuals[observations.points.row, observations.points.site] -= terms @ coefficients
    return data.assign(value=(("time", "site"), residuals))
