"""The answer of the recommended model: a map, the filled record or a forecast."""

import json
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from engine.analysis.checks import Check
from engine.analysis.descriptions import describe_model
from engine.analysis.reliability import reliability_checks
from engine.analysis.request import AnalysisRequest, Question
from engine.analysis.search import missed_covariates
from engine.analysis.words import period_in_words
from engine.data.bounds import plain_bounds
from engine.data.targets import at_times
from engine.errors import FitError, InputError, KrigeboardError
from engine.folds.scheme import Scheme
from engine.geography.elevation import station_heights
from engine.mapping.covariates import needed_covariates
from engine.mapping.fitting import fit_for_targets
from engine.mapping.gaps import GapChunk, filled_record, predict_gaps, record_times
from engine.mapping.predictor import Predictor, Progress, check_limit
from engine.mapping.surface import PredictedSurface
from engine.models.contract import Fit, Model
from engine.models.demands import admitted_fit, admitted_map
from engine.models.ensembles.calibration import VarianceModel
from engine.models.ensembles.stack import StackFit
from engine.numerics.arrays import Array
from engine.validation.results import Validation

# A map of which more than this share is blank is no answer.
_MAX_BLANK_SHARE = 0.5
_GRID_HEIGHTS_CAVEAT = (
    "The test used the sites' exact heights, but the map uses a coarse grid of heights, so its "
    "errors in hills can be larger than in the test."
)


@dataclass(frozen=True, eq=False)
class Answer:
    """The answer to a request, by the model called `name`.

    It has `predictions` for a map or a forecast. For gaps it has the `filled` record, and the
    `gap_chunks` from which that follows for any limit. If the recommended model could not give the
    answer, `instead_of` is that model's name.
    """

    brief: AnalysisRequest
    data: xr.Dataset
    name: str
    model: Model
    fit: Fit
    predictions: PredictedSurface | None = None
    filled: xr.Dataset | None = None
    remarks: tuple[Check, ...] = ()
    instead_of: str = ""
    gap_chunks: tuple[GapChunk, ...] = ()

    @classmethod
    def of_map(
        cls,
        request: AnalysisRequest,
        data: xr.Dataset,
        model: Model,
        surface: PredictedSurface,
        period_remarks: Sequence[Check] | None = None,
    ) -> "Answer":
        """The answer from a model's predictions at any places.

        `period_remarks` are the request's remarks on these targets, if the caller has them.
        """
        fit, targets = surface.predictor.fit, surface.predictor.targets
        if period_remarks is None:
            period_remarks = request.remarks(data, targets) if request.question == "place" else []
        remarks = list(period_remarks)
        if targets.attrs.get("has_grid_heights"):
            remarks.append(Check("heights", targets.attrs["warnings"][-1], _GRID_HEIGHTS_CAVEAT))
        return cls(request, data, surface.name, model, fit, surface, None, tuple(remarks))

    def surface(self, limit: float | None) -> xr.Dataset:
        """Each place's average over the period, as `predict` gives it.

        The attributes hold all that a report needs to say about it.
        """
        if self.predictions is not None:
            averages, predictor = self.predictions.results(limit, True), self.predictions.predictor
            times, covariates = predictor.targets["time"].values, predictor.needed
        else:
            assert self.filled is not None
            times, covariates = self.filled["time"].values, []
            check_limit(limit)
            record = filled_record(self.data, times, self.gap_chunks, limit)
            averages = _average_of_record(record, limit)
        return averages.assign_attrs(
            model=self.name,
            settings=settings_json(self.model),
            instead_of=self.instead_of,
            method=describe_model(self.model, self.data, self.fit, covariates),
            question=self.brief.question,
            start=self.brief.start or "",
            end=self.brief.end or "",
            period_words=period_in_words(self.data, times),
            measured_rows=np.flatnonzero(np.isin(self.data["time"].values, self._period(times))),
            caveats=[check.caveat for check in self.remarks if check.caveat],
        )

    def with_unit_of(self, data: xr.Dataset) -> "Answer":
        """The same for `data`, which differ from the answer's only in their stated unit."""
        predictions = self.predictions
        if predictions is not None:
            predictor = copy(predictions.predictor)
            predictor.data = predictor.data.assign(value=data["value"])
            predictions = PredictedSurface(predictions.name, predictor, predictions.chunks)
        return replace(self, data=data, predictions=predictions)

    def _period(self, times: Array) -> Array:
        return self.brief.times(self.data) if self.brief.question == "place" else times


def question_of(scheme: Scheme, data: xr.Dataset) -> Question:
    """The question that a validation scheme tests. A general scheme counts as testing a map."""
    questions: dict[str, Question] = {"gap": "gaps", "future": "forecast"}
    return questions.get(scheme.question_for(data), "place")


def is_answer_to(surface: xr.Dataset, validation: Validation, score: str | None) -> bool:
    """Whether a surface is by the recommended model, or its stand-in, as it was validated."""
    name = surface.attrs.get("model")
    questions = ("place", question_of(validation.setup.scheme, validation.setup.data))
    if name not in validation.compared or surface.attrs.get("question", "place") not in questions:
        return False
    settings = settings_json(validation.models[name])
    return (
        validation.compare(score).recommended in (name, surface.attrs.get("instead_of"))
        and surface.attrs.get("settings", settings) == settings
    )


def make_answer(
    validation: Validation,
    request: AnalysisRequest,
    score: str | None = None,
    fit_of: Callable[[Model], Fit] | None = None,
    progress: Progress | None = None,
    executor: Executor | None = None,
) -> Answer:
    """Answer a request with the recommended model, or if that fails with the best one that can.

    `fit_of` gives a model's fit to all of the data, for a caller that caches fits.
    """
    data, comparison = validation.setup.data, validation.compare(score)
    recommended, reasons = comparison.recommended, []
    # A flat map in place of a failed one would tell its reader that all places are alike.
    others = [
        n for n in comparison.table.index if n != recommended and validation.models[n].complexity
    ]
    targets, period_remarks = _targets(validation, request)
    for name in (recommended, *others):
        model = validation.models[name].aimed_at(validation.setup.scheme)
        try:
            fit = fit_of(model) if fit_of else admitted_fit(model, data)
            fit, fitted_data, fitted_targets = fit_for_targets(model, data, targets, fit)
            fit = _with_uncertainty(fit, model, validation.compared[name])
            fit = replace(fit, declared_bounds=fit.declared_bounds.intersection(plain_bounds(data)))
            if request.question == "gaps":
                times = record_times(data, targets["time"].values)
                with admitted_map(fit, data, len(times) * data.sizes["site"]):
                    chunks = tuple(predict_gaps(fit, data, times, progress))
                filled = filled_record(data, times, chunks, None)
                answer = Answer(request, data, name, model, fit, filled=filled, gap_chunks=chunks)
            else:
                surface = PredictedSurface.make(
                    name, Predictor(fit, fitted_data, fitted_targets), progress, executor
                )
                _check_mostly_filled(surface)
                answer = Answer.of_map(request, data, model, surface, period_remarks)
        except (InputError, FitError) as error:
            reasons.append(f"{name} is recommended, but cannot predict there. {error}")
            continue
        missed = missed_covariates(validation) if request.question == "place" else []
        remarks = (*reliability_checks(validation, name), *answer.remarks, *missed)
        answer = replace(answer, model=validation.models[name], remarks=remarks)
        if name == recommended:
            return answer
        remark = Check(
            "stand_in",
            f"{reasons[0]} {name} is the best model that can, so it is used instead.",
            "A method that did better in the test could not be used here, as it needs information "
            "that is not available.",
        )
        return replace(answer, instead_of=recommended, remarks=(remark, *answer.remarks))
    raise KrigeboardError(reasons[0])


def best_mappable(
    validation: Validation, score: str | None, fit_of: Callable[[Model], Fit]
) -> str | None:
    """The best model that needs no covariate by site but the height of the ground."""
    data = validation.setup.data
    available = [*station_heights(data), *(n for n in data.data_vars if "site" not in data[n].dims)]
    for name in validation.compare(score).table.index:
        model = validation.models[name]
        with suppress(KrigeboardError):  # then it cannot be mapped
            if model.complexity and set(needed_covariates(fit_of(model), data)) <= set(available):
                return str(name)
    return None


def _targets(validation: Validation, request: AnalysisRequest) -> tuple[xr.Dataset, list[Check]]:
    """The places and times to predict, and the remarks on the period of a map."""
    data = validation.setup.data
    if request.question == "place":
        return request.grid_and_remarks(data)
    horizon = validation.setup.values["horizon"].max()
    return at_times(data, request.times(data, int(horizon) if horizon > 0 else 1)), []


def _check_mostly_filled(surface: PredictedSurface) -> None:
    results = surface.results(None, average=True)
    if results["mean"].isnull().mean() > _MAX_BLANK_SHARE:
        raise FitError(results.attrs["notes"])


def _with_uncertainty(fit: Fit, model: Model, held_out: pd.DataFrame) -> Fit:
    """The fit; if it has no predictive variance, with one estimated from its held-out errors."""
    if held_out["variance"].notna().any():
        return fit
    mean, observed = held_out["mean"].to_numpy(float), held_out["observed"].to_numpy(float)
    return StackFit(
        observations=fit.observations,
        parameters=fit.parameters,
        notes=fit.notes,
        models=(model,),
        members=(fit,),
        weights=np.ones(1),
        spread=VarianceModel.learn(mean, np.ones(len(mean)), observed, fit.observations.values),
        usual_variance=1.0,
        leaderboard=pd.DataFrame(),
    )


def _average_of_record(filled: xr.Dataset, limit: float | None) -> xr.Dataset:
    """Each site's average over a filled record.

    The errors of the filled values are taken as perfectly correlated, which is the worst case.
    """
    count = filled["value"].count("time")
    averages = xr.Dataset(
        {
            "mean": filled["value"].mean("time"),
            "standard_error": filled["standard_error"].sum("time") / count,
            "filled": filled["filled"].sum("time"),
            "extrapolated": xr.zeros_like(count, bool),
        },
        attrs={**filled.attrs, "period_steps": filled.sizes["time"]},
    )
    if limit is None:
        return averages
    return averages.assign(times_above=filled["exceedance"].sum("time")).assign_attrs(
        limit=float(limit)
    )


def settings_json(model: Model) -> str:
    """A model's settings without its name, as a result records them."""
    return json.dumps(model.replace(name=None).to_settings(), sort_keys=True)
