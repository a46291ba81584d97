"""A linear trend by ordinary, generalised or penalised least squares; and the plain mean."""

from dataclasses import replace
from typing import Literal, Self

import numpy as np
import xarray as xr
from pydantic import Field, model_validator

from engine.data.points import Observations
from engine.data.units import Parameter, Units
from engine.errors import FitError
from engine.folds.scheme import Scheme, instead_of_loo
from engine.folds.tuning import fallback_notes, inner_folds
from engine.models.contract import Model, TunedModel
from engine.models.memory import design_bytes, linear_bytes
from engine.models.regression.errors import CorrelatedErrors, whiten
from engine.models.regression.fit import RegressionFit
from engine.models.scaling import TransformSettings, power_rows, transformed_units
from engine.numerics.arrays import Floats
from engine.parallel.threads import one_blas_thread
from engine.trend.choice import TermSettings
from engine.trend.coefficients import Coefficients
from engine.trend.design import Design, with_known_lags
from engine.trend.drift import drift_notes, uses_time
from engine.trend.selection import CandidateTerms, select
from engine.trend.shrinkage import shrink

_SELECTED = "The terms were selected on these data, so their p-values are too small."
_PENALISED = ("ridge", "lasso")


class Mean(Model):
    """A regression with an intercept only."""

    preset = "mean"
    title = "Overall mean"
    plain_words = ("Overall average", "the overall average, the same everywhere")
    description = "Predicts the mean of all values everywhere: the score that any model must beat."
    complexity = 0
    leaves_one_out = True

    def fit(self, data: xr.Dataset) -> RegressionFit:
        return Regression(coordinates=False, time=False, covariates=()).fit(data)


class Regression(CorrelatedErrors, TransformSettings, TermSettings, TunedModel):
    """A linear trend with Gaussian errors. Terms are selected by OLS, also before GLS."""

    preset = "regression"
    title = "Regression"
    plain_words = ("Straight trend", "a trend that is fitted to all values")
    description = "A trend in position, time and covariates; ignores nearby values."
    survey_words = ("A trend in position and covariates; ignores nearby values.", plain_words[1])
    complexity = 2
    leaves_one_out = True

    selection: Literal["none", "forward", "backward", "mixed", "best-subset", "ridge", "lasso"] = (
        Field(
            default="none",
            title="Selection",
            description="Keep only the terms that earn their place, or shrink their coefficients.",
            json_schema_extra={"labels": {"none": "Keep all terms", "best-subset": "Best subset"}},
        )
    )
    criterion: Literal["aic", "bic", "rss"] = Field(
        default="aic",
        title="Criterion",
        description="BIC keeps fewer terms than AIC. RSS needs a number of terms.",
        json_schema_extra={"labels": {"aic": "AIC", "bic": "BIC", "rss": "RSS"}},
    )
    most_terms: int | None = Field(
        default=None, ge=0, title="Most terms", description="Automatic: no limit."
    )
    hierarchy: bool | None = Field(
        default=None, description="An interaction needs its factors. Automatic: except under RSS."
    )
    penalty: float | None = Field(
        default=None,
        gt=0,
        title="Penalty",
        description="For ridge and lasso. Automatic: by cross-validation.",
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.selection in _PENALISED and self.errors != "independent":
            raise ValueError("Ridge and lasso take independent errors")
        if self.criterion == "rss" and self.most_terms is None:
            raise ValueError("RSS falls with every term, so it needs a limit: set the most terms")
        return self

    def objection(self, data: xr.Dataset, scheme: Scheme) -> str | None:
        if reason := self.errors_objection(data):
            return reason
        if scheme.name == "loo" and (self.selection in _PENALISED or self.errors != "independent"):
            return (
                f"Only ordinary least squares can leave single values out. {instead_of_loo(data)}"
            )
        return None

    def memory_needed(self, data: xr.Dataset, workers: int = 1) -> float:
        size = linear_bytes(data, workers) + design_bytes(
            data, len(self.terms_of(data)), len(self.terms)
        )
        return size + self.whitening_bytes(data)

    def fit(self, data: xr.Dataset) -> RegressionFit:
        if reason := self.errors_objection(data):
            raise FitError(reason)
        terms = self.terms_of(data)
        data, notes = with_known_lags(data, terms)
        observations = Observations.of(data)
        transform = self.transform_for(observations.values)
        design = Design.learn(data, observations.points, terms)
        x = design.matrix(data, observations.points)
        y = transform.apply(observations.values)
        fit = RegressionFit(
            observations=observations,
            notes=(*notes, *design.notes),
            coefficients=Coefficients(design, np.empty(0)),
            error_variance=np.nan,
            transform=transform,
        )
        units = transformed_units(Units.of(data), transform)
        if self.selection in _PENALISED:
            fit = self._penalised(fit, data, x, y)
        else:
            if self.selection != "none":
                fit, x = self._selected(fit, x, y)
            fit = _ordinary(fit, x, y, units)
            if self.errors != "independent":
                fit = self._generalised(fit, data, x, y, units)
        error_sd = Parameter(
            "error_sd", "Error standard deviation", fit.error_variance**0.5, units.value
        )
        rows = (
            *fit.coefficients.parameters(units),
            error_sd,
            *fit.parameters,
            *power_rows(transform),
        )
        notes = fit.notes
        if fit.error_variance > 1e-20 * y.var() and uses_time(fit.coefficients.design):
            notes += drift_notes(observations.points.step, y - x @ fit.coefficients.values)
        return replace(fit, parameters=rows, notes=notes)

    def _selected(self, fit: RegressionFit, x: Floats, y: Floats) -> tuple[RegressionFit, Floats]:
        design = fit.coefficients.design
        hierarchy = self.criterion != "rss" if self.hierarchy is None else self.hierarchy
        candidates = CandidateTerms.of(design, x, y, hierarchy)
        with one_blas_thread():
            kept, steps = select(candidates, self.selection, self.criterion, self.most_terms)
        coefficients = replace(fit.coefficients, design=design.keeping(kept))
        fit = replace(fit, coefficients=coefficients, steps=steps, notes=(*fit.notes, _SELECTED))
        return fit, x[:, np.append(True, kept)]

    def _penalised(
        self, fit: RegressionFit, data: xr.Dataset, x: Floats, y: Floats
    ) -> RegressionFit:
        """Fit ridge or lasso. The variance of a prediction is the cross-validated MSE."""
        cells = fit.observations.points.row, fit.observations.points.site
        folds = inner_folds(data, self.scheme)
        splits = [(fold.seen(data)[cells], fold.held_out(data)[cells]) for fold in folds]
        with one_blas_thread():
            path = shrink(x, y, self.selection, splits, self.penalty)
        return replace(
            fit,
            parameters=(Parameter("penalty", "Penalty", float(path.penalties[path.chosen])),),
            objective=float(path.mse[path.chosen]),
            objective_name="MSE in inner cross-validation",
            coefficients=replace(fit.coefficients, values=path.coefficients[path.chosen]),
            error_variance=float(path.mse[path.chosen]),
            notes=(*fit.notes, *fallback_notes(folds, self.scheme)),
            path=path,
        )

    def _generalised(
        self, fit: RegressionFit, data: xr.Dataset, x: Floats, y: Floats, units: Units
    ) -> RegressionFit:
        """Fit by GLS. The covariance gives the correlations, and REML estimates its scale again."""
        points = fit.observations.points
        design = fit.coefficients.design
        if not fit.error_variance:
            raise FitError("The trend fits exactly, so there are no errors to be correlated.")
        variogram_fit = self.covariance_of(points.laid_on(data, y - x @ fit.coefficients.values))
        covariance = variogram_fit.covariance
        whitened, log_determinant, approximate = whiten(covariance, points, np.column_stack([x, y]))
        values, inverse_gram = design.least_squares(whitened[:, :-1], whitened[:, -1])
        freedom = len(y) - len(values)
        scale = float(np.sum((whitened @ np.append(values, -1)) ** 2)) / freedom
        log_gram_determinant = (
            -np.linalg.slogdet(inverse_gram)[1] - 2 * np.linalg.slogdet(design.to_own_scale)[1]
        )
        return replace(
            fit,
            parameters=tuple(covariance.parameters(units)),
            objective=-(
                freedom * (np.log(2 * np.pi * scale) + 1) + log_determinant + log_gram_determinant
            )
            / 2,
            objective_name="restricted log-likelihood",
            criteria={},
            converged=variogram_fit.converged,
            notes=(*fit.notes, *variogram_fit.notes, *approximate),
            coefficients=Coefficients(design, values, scale * inverse_gram, freedom),
            error_variance=scale * covariance.variance,
            ordinary=fit.coefficients,
        )


def _ordinary(fit: RegressionFit, x: Floats, y: Floats, units: Units) -> RegressionFit:
    """Fit by ordinary least squares."""
    design = fit.coefficients.design
    values, inverse_gram = design.least_squares(x, y)
    n, squares = len(y), float(np.sum((y - x @ values) ** 2))
    variance = squares / (n - len(values))
    log_likelihood = float(-n / 2 * (np.log(2 * np.pi * squares / n) + 1)) if squares else None
    explained = Parameter("r2", "R²", 1 - squares / (n * (float(y.var()) or np.nan)))
    return replace(
        fit,
        parameters=(explained,) if len(values) > 1 else (),
        objective=log_likelihood,
        objective_name="log-likelihood",
        criteria={} if log_likelihood is None else {"aic": 2 * (len(values) + 1 - log_likelihood)},
        coefficients=Coefficients(design, values, variance * inverse_gram, n - len(values)),
        error_variance=variance,
    )
