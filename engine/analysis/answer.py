"""What the recommended model makes: a map, the filled record or a forecast."""

import json
from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from engine.analysis.brief import Brief, Question
from engine.analysis.checks import Check
from engine.analysis.descriptions import describe
from engine.analysis.reliability import reliability_checks
from engine.analysis.search import missed_covariates
from engine.analysis.words import period_in_words
from engine.data.targets import at_times
from engine.errors import FitError, InputError, KrigeboardError
from engine.folds.scheme import Scheme
from engine.geography.elevation import station_heights
from engine.mapping.fitting import fit_for_targets
from engine.mapping.gaps import fill_gaps
from engine.mapping.needs import needed_covariates
from engine.mapping.predictor import Predictor, Progress
from engine.mapping.surface import Predictions
from engine.models.contract import Fit, Model
from engine.models.ensembles.blend import Spread
from engine.models.ensembles.stack import StackFit
from engine.validation.results import Validation

# A map of which more than this share is blank is no answer.
_MAX_BLANK = 0.5
_GRID_HEIGHTS = (
    "The test used the sites' exact heights, but the map uses a coarse grid of heights, so its "
    "errors in hills can be larger than in the test."
)


@dataclass(frozen=True, eq=False)
class Answer:
    """The work of the model called `name`: `predictions` for a map or a forecast, or the `filled`
    record. It stands in for the recommended model if that is named in `instead_of`.
    """

    brief: Brief
    data: xr.Dataset
    name: str
    model: Model
    fit: Fit
    predictions: Predictions | None = None
    filled: xr.Dataset | None = None
    remarks: tuple[Check, ...] = ()
    instead_of: str = ""

    @classmethod
    def of_map(cls, brief: Brief, data: xr.Dataset, model: Model, found: Predictions) -> "Answer":
        """From a model's predictions at any places."""
        targets = found.predictor.targets
        remarks = brief.remarks(data, targets) if brief.question == "place" else []
        if targets.attrs.get("has_grid_heights"):
            remarks.append(Check("heights", targets.attrs["warnings"][-1], _GRID_HEIGHTS))
        return cls(brief, data, found.name, model, found.predictor.fit, found, None, tuple(remarks))

    def surface(self, limit: float | None) -> xr.Dataset:
        """Each place's average over the period, as ``predict`` gives it, with all that a report
        needs to say of it in the attributes.
        """
        if self.predictions is not None:
            found, predictor = self.predictions.results(limit, True), self.predictions.predictor
            times, used = predictor.targets["time"].values, predictor.needed
        else:
            assert self.filled is not None
            times, used = self.filled["time"].values, []
            found = _averaged(fill_gaps(self.fit, self.data, times, limit=limit), limit)
        return found.assign_attrs(
            model=self.name,
            settings=_settings(self.model),
            instead_of=self.instead_of,
            method=describe(self.model, self.data, self.fit, used),
            question=self.brief.question,
            start=self.brief.start or "",
            end=self.brief.end or "",
            period_words=period_in_words(self.data, times),
            measured_rows=np.flatnonzero(np.isin(self.data["time"].values, self._period(times))),
            caveats=[check.caveat for check in self.remarks if check.caveat],
        )

    def with_unit_of(self, data: xr.Dataset) -> "Answer":
        """The same for `data`, which differ from the answer's only in their stated unit."""
        found = self.predictions
        if found is not None:
            predictor = copy(found.predictor)
            predictor.data = predictor.data.assign(value=data["value"])
            found = Predictions(found.name, predictor, found.chunks)
        return replace(self, data=data, predictions=found)

    def _period(self, times: np.ndarray) -> np.ndarray:
        return self.brief.times(self.data) if self.brief.question == "place" else times


def question_of(scheme: Scheme) -> Question:
    """What a validation's scheme is a test for. One that says nothing of it is taken for a map."""
    questions: dict[str, Question] = {"gap": "gaps", "future": "forecast"}
    return questions.get(scheme.question, "place")


def is_answer_to(surface: xr.Dataset, validation: Validation, score: str | None) -> bool:
    """Whether a surface is by the recommended model, or its stand-in, as it was validated."""
    name = surface.attrs.get("model")
    questions = ("place", question_of(validation.setup.scheme))
    if name not in validation.compared or surface.attrs.get("question", "place") not in questions:
        return False
    settings = _settings(validation.models[name])
    return (
        validation.compare(score).recommended in (name, surface.attrs.get("instead_of"))
        and surface.attrs.get("settings", settings) == settings
    )


def make_answer(
    validation: Validation,
    brief: Brief,
    score: str | None = None,
    fit_of: Callable[[Model], Fit] | None = None,
    progress: Progress | None = None,
    executor: Executor | None = None,
) -> Answer:
    """By the recommended model; or, if that cannot give it, by the best one that can.

    `fit_of` gives a model's fit to all of the data, for a caller that keeps fits.
    """
    data, comparison = validation.setup.data, validation.compare(score)
    first, reasons = comparison.recommended, []
    # A flat map in place of a failed one would tell its reader that all places are alike.
    others = [n for n in comparison.table.index if n != first and validation.models[n].complexity]
    targets = _targets(validation, brief)
    for name in (first, *others):
        model = validation.models[name].aimed_at(validation.setup.scheme)
        try:
            fit = fit_of(model) if fit_of else model.fit(data)
            fit, own_data, own_targets = fit_for_targets(model, data, targets, fit)
            fit = _with_uncertainty(fit, model, validation.compared[name])
            if brief.question == "gaps":
                filled = fill_gaps(fit, data, targets["time"].values, progress=progress)
                answer = Answer(brief, data, name, model, fit, filled=filled)
            else:
                found = Predictions.make(
                    name, Predictor(fit, own_data, own_targets), progress, executor
                )
                _check_mostly_filled(found)
                answer = Answer.of_map(brief, data, model, found)
        except (InputError, FitError) as error:
            reasons.append(f"{name} is recommended, but cannot predict there. {error}")
            continue
        missed = missed_covariates(validation) if brief.question == "place" else []
        remarks = (*reliability_checks(validation, name), *answer.remarks, *missed)
        answer = replace(answer, model=validation.models[name], remarks=remarks)
        if name == first:
            return answer
        remark = Check(
            "stand_in",
            f"{reasons[0]} {name} is the best model that can, so it is used instead.",
            "A method that did better in the test could not be used here, as it needs information "
            "that is not available.",
        )
        return replace(answer, instead_of=first, remarks=(remark, *answer.remarks))
    raise KrigeboardError(reasons[0])


def best_mappable(
    validation: Validation, score: str | None, fit_of: Callable[[Model], Fit]
) -> str | None:
    """The best model that needs no covariate by site but the height of the ground."""
    data = validation.setup.data
    known = [*station_heights(data), *(n for n in data.data_vars if "site" not in data[n].dims)]
    for name in validation.compare(score).table.index:
        model = validation.models[name]
        with suppress(KrigeboardError):  # then it cannot be mapped
            if model.complexity and set(needed_covariates(fit_of(model), data)) <= set(known):
                return str(name)
    return None


def _targets(validation: Validation, brief: Brief) -> xr.Dataset:
    data = validation.setup.data
    if brief.question == "place":
        return brief.grid(data)
    horizon = validation.setup.values["horizon"].max()
    return at_times(data, brief.times(data, int(horizon) if horizon > 0 else 1))


def _check_mostly_filled(found: Predictions) -> None:
    results = found.results(None, average=True)
    if results["mean"].isnull().mean() > _MAX_BLANK:
        raise FitError(results.attrs["notes"])


def _with_uncertainty(fit: Fit, model: Model, held_out: pd.DataFrame) -> Fit:
    """A fit that states no uncertainty takes it from the spread of its held-out errors."""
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
        spread=Spread.learn(mean, np.ones(len(mean)), observed, fit.observations.values),
        usual_variance=1.0,
        leaderboard=pd.DataFrame(),
    )


def _averaged(filled: xr.Dataset, limit: float | None) -> xr.Dataset:
    """The filled values' errors are taken as wholly correlated, which is the worst case."""
    count = filled["value"].count("time")
    found = xr.Dataset(
        {
            "mean": filled["value"].mean("time"),
            "standard_error": filled["standard_error"].sum("time") / count,
            "filled": filled["filled"].sum("time"),
            "extrapolated": xr.zeros_like(count, bool),
        },
        attrs={**filled.attrs, "period_steps": filled.sizes["time"]},
    )
    if limit is None:
        return found
    return found.assign(times_above=filled["exceedance"].sum("time")).assign_attrs(
        limit=float(limit)
    )


def _settings(model: Model) -> str:
    return json.dumps(model.replace(name=None).to_settings(), sort_keys=True)
