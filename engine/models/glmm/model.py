"""The settings of the preset `glmm`, and its fitting."""

from dataclasses import replace
from typing import Literal

import numpy as np
import xarray as xr
from pydantic import Field

from engine.data.dataset import values_of
from engine.data.points import Observations, Points
from engine.data.units import Z_95, Parameter, Units
from engine.errors import FitError, InputError, counted
from engine.folds.scheme import Scheme
from engine.models.glm.families import LABELS, Family
from engine.models.glm.fit import GlmDesign
from engine.models.glm.settings import ResponseModel
from engine.models.glmm.blocks import BLOCK_SIZE, MAX_EXACT
from engine.models.glmm.estimation import (
    FieldEstimate,
    MarginalLikelihood,
    PenalisedSearch,
    starting_values,
)
from engine.models.glmm.fit import GlmmFit
from engine.models.glmm.likelihood import CountLikelihood
from engine.models.glmm.posterior import FieldPosterior
from engine.numerics.arrays import Floats
from engine.parallel.threads import one_blas_thread
from engine.trend.choice import TermSettings
from engine.trend.design import Design, with_known_lags

_MIN_VALUES, _MAX_VALUES = 10, 50_000
# With a latent variance v, the mean count far from all data is exp(v / 2) times the typical one.
_LARGE_VARIANCE, _MAX_VARIANCE, _MIN_THETA = 4, 16, 0.01
_UNEVEN = "The counts are very uneven, as when some are huge and the rest are 0"
_FAMILIES = ("poisson", "negative-binomial", "binomial")


class Glmm(TermSettings, ResponseModel):
    """A generalised linear mixed model: a GLM whose linear predictor has a Gaussian field."""

    preset = "glmm"
    title = "Counts with a latent field"
    description = "For counts: a GLM plus a hidden field that links nearby places and times (GLMM)."
    plain_words = ("Trend and nearby counts", "a trend, corrected by the counts nearby")
    survey_words = (
        "For counts: a GLM plus a hidden field that links nearby places (GLMM).",
        plain_words[1],
    )
    complexity = 7
    leaves_one_out = True

    family: Literal["auto", "poisson", "negative-binomial", "binomial"] = Field(
        default="auto",
        title="Family",
        description="Automatic: binomial with trials or for 0 and 1, else negative binomial.",
        json_schema_extra={"labels": {name: LABELS[name] for name in _FAMILIES}},
    )
    field: Literal["auto", "metric", "sum-metric"] = Field(
        default="auto",
        title="Latent field",
        description="Sum-metric adds a lasting map and a series shared by all. Automatic: by AIC.",
        json_schema_extra={"needs_time": True},
    )

    def covariates_of(self, data: xr.Dataset) -> list[str]:
        names = super().covariates_of(data)
        return names if self.covariates else self._without_exposure_and_trials(names)

    def objection(self, data: xr.Dataset, scheme: Scheme) -> str | None:
        values = values_of(data)
        values = values[~np.isnan(values)]
        if len(others := values[(values < 0) | (values != np.round(values))]):
            return (
                "It is for counts, which are whole numbers from 0 up. That rules out "
                f"{counted(len(others), 'value')}, such as {others[0]:g}. Use kriging."
            )
        if len(values) > _MAX_VALUES:
            return (
                f"It takes at most {_MAX_VALUES:,} counts, and the data have {len(values):,}. "
                "Use a subset, totals over longer periods, or gam."
            )
        if len(values) < _MIN_VALUES:
            return f"It needs at least {_MIN_VALUES} counts."
        if self.family == "binomial" and not isinstance(self.trials, str):
            return Family("binomial").objection(values, np.array(self.trials or 1.0))
        return None

    def fit(self, data: xr.Dataset) -> GlmmFit:
        if objection := self.objection(data, Scheme()):
            raise FitError(objection)
        terms = self.terms_of(data)
        data, notes = with_known_lags(data, terms)
        observations = Observations.of(data)
        points, values = observations.points, observations.values
        if not np.ptp(values):
            raise FitError("All values are equal, so there is nothing to explain.")
        design = Design.learn(data, points, terms)
        predictors = GlmDesign(design, None, self.exposure, self.trials or 1)
        x = predictors.matrix(data, points)
        response = predictors.checked_response(data, points, values)
        design.least_squares(x, values)  # raises an error if the columns are collinear
        family = self._family(values)
        family.check(values, response.trials)
        if family.name == "binomial" and np.all(values == response.trials):
            raise InputError("Every trial is a success, so there is nothing to explain.")
        likelihood = CountLikelihood.of(family, response)
        with one_blas_thread():
            estimate = self._estimate(points, x, likelihood)
        if family.name != "binomial":
            if estimate.variance > _MAX_VARIANCE or estimate.values.get("theta", 1) < _MIN_THETA:
                raise FitError(f"{_UNEVEN}, and no Gaussian field describes them. Use kriging.")
            if estimate.variance > _LARGE_VARIANCE:
                notes += (f"{_UNEVEN}. Far from the data, predicted means may be much too high.",)
        likelihood = likelihood.of_size(estimate.values.get("theta", family.size))
        fit = GlmmFit(
            observations=observations,
            objective=estimate.log_likelihood,
            objective_name="restricted log-likelihood",
            converged=estimate.converged,
            notes=(*notes, *design.notes, *_notes(estimate, len(values))),
            predictors=predictors,
            family=likelihood.family,
            estimate=estimate,
            posterior=FieldPosterior(points, x, likelihood, estimate),
        )
        return replace(fit, parameters=_parameters(fit, Units.of(data)))

    def _family(self, values: Floats) -> Family:
        name = self.family
        if name == "auto":
            is_binary = self.exposure is None and values.max() <= 1
            name = "binomial" if self.trials is not None or is_binary else "negative-binomial"
        self._check_link([name])
        return Family(name)

    def _estimate(self, points: Points, x: Floats, likelihood: CountLikelihood) -> FieldEstimate:
        """The estimates for the field that is set, or else for the one of the lowest AIC."""
        choices = {"auto": [False, True], "metric": [False], "sum-metric": [True]}[self.field]
        if not (np.ptp(points.step) and np.ptp(points.site)):
            choices = [False]
        marginal = MarginalLikelihood(points, x, likelihood)
        try:
            searches = [
                PenalisedSearch(marginal, starting_values(points, x, likelihood, is_sum_metric))
                for is_sum_metric in choices
            ]
            return min(searches, key=lambda search: search.aic).estimate()
        except np.linalg.LinAlgError:
            raise FitError(
                "These counts do not determine a latent field. Use fewer terms, or glm."
            ) from None


def _notes(estimate: FieldEstimate, count: int) -> list[str]:
    notes = [] if estimate.converged else ["The fit did not converge."]
    if count > MAX_EXACT:
        sample = f"a sample of {estimate.learned:,} counts, in " if estimate.learned < count else ""
        notes.append(
            f"The estimates come from {sample}blocks of up to {BLOCK_SIZE} neighbours. The "
            "standard errors of the field's parameters may be too small."
        )
    return notes


def _parameters(fit: GlmmFit, units: Units) -> tuple[Parameter, ...]:
    """The table's rows. The intervals of the field's parameters are symmetric in the logarithm."""
    link = "log odds" if fit.family.name == "binomial" else f"log {units.value}"
    variance = f"({link})²"
    words = {
        "theta": ("Negative binomial θ", ""),
        "sill": ("Field: sill", variance),
        "range": ("Field: range", "km"),
        "anisotropy": ("Field: anisotropy", units.speed),
        "nugget": ("Nugget", variance),
        "space.sill": ("Lasting map: sill", variance),
        "space.range": ("Lasting map: range", "km"),
        "space.nugget": ("Variance of the sites' own levels", variance),
        "time.sill": ("Shared series: sill", variance),
        "time.range": ("Shared series: range", units.step.plural),
    }
    rows = [
        Parameter("family", "Family", fit.family.name),
        *fit.coefficients.parameters(replace(units, value=link)),
    ]
    for name, (label, unit) in words.items():
        if name in fit.estimate.values:
            value, error = fit.estimate.values[name], fit.estimate.log_errors[name]
            factor = float(np.exp(Z_95 * error))
            interval = (value / factor, value * factor)
            rows.append(Parameter(name, label, value, unit, value * error, interval))
    return tuple(rows)
