"""A fitted generalised linear mixed model."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import expit

from engine.data.points import Observations, Points
from engine.errors import InputError
from engine.models.contract import Fit
from engine.models.glm.families import Family
from engine.models.glm.fit import GlmDesign
from engine.models.glmm.estimation import FieldEstimate
from engine.models.glmm.field import field_covariance
from engine.models.glmm.likelihood import CountLikelihood, mixed
from engine.models.glmm.posterior import FieldPosterior
from engine.models.kriging.simulation import simulate_field
from engine.models.prediction import Outcome
from engine.numerics.arrays import Floats
from engine.parallel.threads import one_blas_thread
from engine.trend.coefficients import Coefficients
from engine.trend.design import with_known_lags

# Keeps the covariance matrix of sites that share a place invertible, as a share of the sill.
_JITTER = 1e-8
_MAX_LOG_RATE, _SAME_STEP = 35, 1e-6


@dataclass(frozen=True, kw_only=True)
class GlmmFit(Fit):
    """A GLM with a latent Gaussian field, as the preset `glmm` returns it."""

    predictors: GlmDesign
    family: Family
    estimate: FieldEstimate
    posterior: FieldPosterior

    @property
    def coefficients(self) -> Coefficients:
        """The coefficients of the design, on the scale of the link."""
        estimate, design = self.estimate, self.predictors.design
        return Coefficients(design, estimate.coefficients, estimate.coefficient_covariance)

    def coefficient_table(self) -> pd.DataFrame:
        """By term, the `estimate`, `standard_error`, `p_value` and variance inflation `vif`."""
        return self.coefficients.table()

    def with_data(self, data: xr.Dataset) -> Self:
        data = with_known_lags(data, self.predictors.design.terms)[0]
        observations = Observations.of(data, self.observations.frame)
        points, values = observations.points, observations.values
        response = self.predictors.checked_response(data, points, values)
        self.family.check(values, response.trials)
        x = self.predictors.matrix(data, points)
        if problems := self.predictors.design.problems(x):
            raise InputError(" ".join(problems))
        likelihood = CountLikelihood.of(self.family, response)
        posterior = FieldPosterior(points, x, likelihood, self.estimate)
        return replace(self, observations=observations, posterior=posterior)

    def simulate(self, targets: xr.Dataset, count: int = 1, seed: int = 0) -> xr.DataArray:
        """Draw a new field, and then counts given it, at the estimated parameters."""
        draws, random = self._draws(targets, count, seed), np.random.default_rng(seed)
        points = self.observations.frame.points(targets, self._cells(targets, None))
        response = self.predictors.response(targets, points, np.zeros(len(points)))
        trend = self.predictors.matrix(targets, points) @ self.estimate.coefficients
        trend += response.offset + 0 * response.trials
        values = self.estimate.values
        covariance = field_covariance(values, values.get("nugget", 0) + _JITTER * values["sill"])
        linear = np.nan_to_num(trend) + simulate_field(covariance, points, count, random).T
        if self.family.name == "binomial":
            counts = random.binomial(np.nan_to_num(response.trials).astype(int), expit(linear))
        else:
            rate = np.exp(np.minimum(linear, _MAX_LOG_RATE))
            if self.family.name == "negative-binomial":
                rate *= random.gamma(self.family.size, 1 / self.family.size, rate.shape)
            counts = random.poisson(rate)
        draws.values[:, points.row, points.site] = counts + 0 * trend
        return draws

    def _predict(self, targets: xr.Dataset, points: Points) -> Outcome:
        x = self.predictors.matrix(targets, points)
        with one_blas_thread():
            mean, variance = self.posterior.at(points, x)
        distribution, problems = self._outcome(targets, points, mean, variance)
        return distribution, (*self.predictors.design.problems(x), *problems)

    def _predict_left_out(self, targets: xr.Dataset, points: Points, values: Floats) -> Outcome:
        fitted = self.observations.points
        rows = fitted.latest_before(replace(points, step=points.step + _SAME_STEP))
        is_fitted = (rows >= 0) & (np.abs(fitted.step[rows] - points.step) < _SAME_STEP)
        with one_blas_thread():
            mean, variance = np.where(is_fitted, self.posterior.left_out()[:, rows], np.nan)
        distribution, problems = self._outcome(targets, points, mean, variance)
        unfitted = () if is_fitted.all() else ("Some values were no part of the fit.",)
        return distribution, (*problems, *unfitted)

    def _outcome(
        self, targets: xr.Dataset, points: Points, mean: Floats, variance: Floats
    ) -> Outcome:
        response = self.predictors.response(targets, points, mean)
        linear = mean + response.offset + 0 * response.trials
        distribution = mixed(self.family, linear, variance, response.trials)
        return distribution, self.predictors.problems(response)
