"""A fitted linear trend."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from engine.data.points import Points
from engine.data.transforms import Transform
from engine.errors import InputError
from engine.models.contract import Fit, Outcome
from engine.models.distributions import Distribution, Student, back_transformed
from engine.numerics.arrays import Floats
from engine.trend.coefficients import Coefficients
from engine.trend.shrinkage import Path

ALONE = "Some values are the only ones to determine a coefficient, so no others can predict them."


@dataclass(frozen=True, kw_only=True)
class RegressionFit(Fit):
    """At terms x the prediction has mean xᵀβ and variance σ² + xᵀ Cov(β) x.

    Beside GLS, `ordinary` holds the OLS coefficients. `steps` is the course of a selection, and
    `path` that of ridge or lasso.
    """

    interpolates = False

    coefficients: Coefficients
    error_variance: float
    transform: Transform
    ordinary: Coefficients | None = None
    steps: pd.DataFrame | None = None
    path: Path | None = None

    def coefficient_table(self) -> pd.DataFrame:
        """Each column's estimate, standard error, p-value and variance inflation; for GLS also
        those of OLS, as ``ols_estimate`` and so on.
        """
        table = self.coefficients.table()
        return (
            table if self.ordinary is None else table.join(self.ordinary.table().add_prefix("ols_"))
        )

    def coefficient_correlation(self) -> pd.DataFrame:
        """The correlations between the estimates."""
        return self.coefficients.correlation()

    def linear_predictor(self, targets: xr.Dataset) -> xr.Dataset:
        """The fitted ``mean`` and its ``standard_error``, before any transform is undone."""
        return self.coefficients.linear_predictor(targets)

    def _predict(self, targets: xr.Dataset, points: Points) -> Outcome:
        mean, unsure, problems = self._moments(targets, points)
        return self._distribution(mean, self.error_variance + unsure, 0), problems

    def _predict_left_out(self, targets: xr.Dataset, points: Points, values: Floats) -> Outcome:
        """With leverage h, a left-out residual is the fitted one over 1 - h."""
        if self.ordinary is not None or self.path is not None:
            raise InputError("Only ordinary least squares can leave single values out.")
        mean, unsure, problems = self._moments(targets, points)
        rest, scaled = 1 - unsure / (self.error_variance or np.inf), self.transform.apply(values)
        problems += (ALONE,) * bool(np.any(rest < 1e-9))
        rest, freedom = np.where(rest < 1e-9, np.nan, rest), self.coefficients.freedom or 2
        squares = np.maximum(freedom * self.error_variance - (scaled - mean) ** 2 / rest, 0)
        variance = squares / max(freedom - 1, 1) / rest
        return self._distribution(scaled - (scaled - mean) / rest, variance, 1), problems

    def _moments(
        self, targets: xr.Dataset, points: Points
    ) -> tuple[Floats, Floats, tuple[str, ...]]:
        design, covariance = self.coefficients.design, self.coefficients.covariance
        x = design.matrix(targets, points)
        mean = x @ self.coefficients.values
        unsure = 0 * mean if covariance is None else np.sum(x @ covariance * x, axis=1)
        return mean, unsure, design.problems(x)

    def _distribution(self, mean: Floats, variance: Floats, lost: int) -> Distribution:
        if self.transform.kind != "none" or self.coefficients.freedom is None:
            return back_transformed(mean, variance, self.transform)
        return Student(
            mean, variance, np.full(len(mean), max(self.coefficients.freedom - lost, 2.0))
        )
