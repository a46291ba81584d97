"""Ordinary least squares on coordinates, time and covariates; and the plain mean."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr
from pydantic import Field

from engine.arrays import Floats
from engine.data.dataset import covariate_names
from engine.data.geometry import is_projected
from engine.data.points import Observations, Points
from engine.data.units import Parameter, Units
from engine.models.contract import CovariateNames, Fit, Model
from engine.models.distributions import Distribution, Normal
from engine.trend.design import Design


class Mean(Model):
    """A regression with an intercept only."""

    preset = "mean"
    title = "Overall mean"
    description = "Predicts the mean of all values everywhere: the score that any model must beat."

    def fit(self, data: xr.Dataset) -> Fit:
        return _regress(data, [])


class Regression(Model):
    """A linear trend with independent Gaussian errors of one variance."""

    preset = "regression"
    title = "Regression"
    description = "A straight-line trend in position, time and covariates; ignores nearby values."

    coordinates: bool = Field(
        default=True, title="Trend in space", description="A plane over the two coordinates."
    )
    time: bool = Field(default=True, title="Trend in time", description="A straight line in time.")
    covariates: CovariateNames | None = Field(
        default=None,
        title="Covariates",
        description="Automatic: the numeric covariates by site or by time that have no gaps.",
    )

    def fit(self, data: xr.Dataset) -> Fit:
        plane = ["x", "y"] if is_projected(data) else ["lon", "lat"]
        covariates = _safe_covariates(data) if self.covariates is None else self.covariates
        return _regress(data, [*plane * self.coordinates, *["time"] * self.time, *covariates])


@dataclass(frozen=True, kw_only=True)
class RegressionFit(Fit):
    """The prediction at terms x has mean xᵀβ and variance s² (1 + xᵀ(XᵀX)⁻¹x)."""

    design: Design
    coefficients: Floats
    inverse_gram: Floats
    error_variance: float

    def _predict(self, targets: xr.Dataset, points: Points) -> tuple[Distribution, tuple[str, ...]]:
        x = self.design.matrix(targets, points)
        leverage = np.sum(x @ self.inverse_gram * x, axis=1)
        normal = Normal(x @ self.coefficients, self.error_variance * (1 + leverage))
        return normal, self.design.problems(x)


def _regress(data: xr.Dataset, terms: Sequence[str]) -> RegressionFit:
    observations, units = Observations.of(data), Units.of(data)
    design = Design.learn(data, observations.points, terms)
    x = design.matrix(data, observations.points)
    coefficients, inverse_gram = design.least_squares(x, observations.values)
    n, squares = len(x), float(np.sum((observations.values - x @ coefficients) ** 2))
    error_variance = squares / (n - x.shape[1])
    spread = Parameter("error_sd", "Error standard deviation", error_variance**0.5, units.value)
    return RegressionFit(
        observations=observations,
        parameters=(*design.parameters(coefficients, units), spread),
        objective=float(-n / 2 * (np.log(2 * np.pi * squares / n) + 1)) if squares else None,
        objective_name="log-likelihood",
        notes=design.notes,
        design=design,
        coefficients=coefficients,
        inverse_gram=inverse_gram,
        error_variance=error_variance,
    )


def _safe_covariates(data: xr.Dataset) -> list[str]:
    """Covariates by both site and time are left to the user: they may be derived from the value."""
    return [
        name
        for name in covariate_names(data)
        if data[name].ndim == 1 and data[name].dtype.kind == "f" and np.isfinite(data[name]).all()
    ]
