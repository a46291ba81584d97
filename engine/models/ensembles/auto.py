"""The automatic search for a model."""

import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field

from engine.data.accuracy import outliers_dominate
from engine.data.dataset import covariate_names, is_survey
from engine.data.points import ReferenceFrame
from engine.data.secondary.variables import covering_names
from engine.data.space.geometry import Sites
from engine.data.wild_values import wild_values, wild_values_note
from engine.errors import InputError, KrigeboardError, listing
from engine.folds.scheme import Scheme, instead_of_loo
from engine.folds.tuning import forecast_scheme
from engine.geography.elevation import ELEVATION, has_relief, with_elevation
from engine.models.contract import Model, TunedModel
from engine.models.ensembles.inner_validation import InnerValidation, OutOfFoldPredictions
from engine.models.ensembles.proposals import MAX_COVARIATES, first_models, search_space
from engine.models.ensembles.stack import NO_SINGLE_VALUES, StackFit, blend, without_wild_values
from engine.models.refinements import Refinement, SearchSpace
from engine.numerics.arrays import Floats
from engine.parallel.threads import one_blas_thread
from engine.settings import CovariateNames
from engine.trend.choice import sampled_covariates, usable_covariates
from engine.trend.inputs import is_missing

# After this share of the values, a model with this many times the best error is dropped.
_EARLY_STOPPING = ((0.15, 1.6), (0.35, 1.25), (0.65, 1.15))
# Slow variants are tried only of a model with at most this many times the best error.
_CLOSE_RATIO = 1.02
_MAX_REFINED = 3
_MAX_BLENDED = 6
# The share by which a refinement must lower the error.
_MIN_GAIN = 0.003
_MIN_PREDICTED_SHARE = 0.98
_CUT_SHORT = "The time ran out before the search was complete, so another run may choose otherwise."
_BY_MAE = "A few misses make most of the squared error, so the search chose by the MAE."
Listener = Callable[[pd.DataFrame], object]


class Auto(TunedModel):
    """The automatic search, which tries each kind of model, refines the best and blends them."""

    preset = "auto"
    title = "Automatic search"
    plain_words = (
        "Best blend found",
        "a blend of the methods that did best in an automatic search",
    )
    description = "Tries transforms, covariates, trends and families, and blends the best."
    complexity = 10
    is_search = True

    budget: float = Field(
        default=60,
        gt=0,
        title="Time budget (s)",
        description="Processor time after which nothing more is tried. Most searches end sooner.",
    )
    covariates: CovariateNames | None = Field(
        default=None,
        title="Covariates to try",
        description="Automatic: the terrain, and complete numbers by site, time or grid.",
    )

    def objection(self, data: xr.Dataset, scheme: Scheme) -> str | None:
        return f"{NO_SINGLE_VALUES} {instead_of_loo(data)}" if scheme.name == "loo" else None

    def secondary_variables(self, data: xr.Dataset) -> list[str]:
        return covering_names(data)

    def for_targets(self, data: xr.Dataset, targets: xr.Dataset) -> Self:
        search = self.restricted_to(data, targets) if self.covariates is None else self
        frame = ReferenceFrame.of(data)
        is_ahead = np.all(frame.steps(targets) > frame.steps(data).max())
        is_at_sites = np.all(Sites.of(targets, frame.projected).among(Sites.of(data)) >= 0)
        scheme = forecast_scheme(data, targets) if is_ahead and is_at_sites else None
        return search.aimed_at(scheme) if scheme else search

    def restricted_to(self, data: xr.Dataset, targets: xr.Dataset) -> Self:
        """The search, without the covariates that most of the targets lack.

        By default it also tries those of a survey's other columns that the targets have.
        """
        usual = wanted = list(self.covariates or ())
        if self.covariates is None:
            usual, wanted = default_covariates(data), candidate_covariates(data)
        kept = [
            name
            for name in wanted
            if name == ELEVATION
            or (name in targets and is_missing(targets[name].values).mean() < 0.5)
        ]
        return self if kept == usual else self.replace(covariates=kept)

    def fit(self, data: xr.Dataset, on_progress: Listener | None = None) -> StackFit:
        """Run the search, and fit the blend of its finalists.

        `on_progress` is called with the leaderboard after each model. It may raise an exception to
        stop the search.
        """
        names = default_covariates(data) if self.covariates is None else list(self.covariates)
        available = covariate_names(with_elevation(data))
        if unknown := [name for name in names if name not in available]:
            raise InputError(
                f"There is no covariate {listing(unknown)}. The data have {listing(available)}."
            )
        with one_blas_thread():
            deadline = time.thread_time() + self.budget
            validation = InnerValidation.of(without_wild_values(data), self.scheme)
            max_leading = MAX_COVARIATES if self.covariates is None else len(names)
            search = _Search(
                validation, search_space(validation, names, max_leading), deadline, on_progress
            )
            finalists = search.finalists()
            failures = [] if finalists else list(dict.fromkeys(row.status for row in search.rows))
            fit = blend(
                search.validation, finalists, [*failures, *search.notes, *_wild_notes(data)]
            )
        leaderboard = search.leaderboard().join(fit.leaderboard["weight"])
        leaderboard = leaderboard[["rmse", "status", "weight", "mae"]]
        leaderboard.update(fit.leaderboard[["rmse", "mae"]])
        return replace(
            fit,
            leaderboard=leaderboard.sort_values(search.validation.score, kind="stable"),
            skips_wild_values=True,
        )


def _wild_notes(data: xr.Dataset) -> list[str]:
    note = wild_values_note(data, wild_values(data))
    return [f"{note} The search leaves such values out."] if note else []


def candidate_covariates(data: xr.Dataset) -> list[str]:
    """The covariates that the search tries by default, provided that its targets have them."""
    return default_covariates(data, sampled_covariates(data) if is_survey(data) else ())


def default_covariates(data: xr.Dataset, supplied: Sequence[str] = ()) -> list[str]:
    """The covariates that the search tries by default: the safe ones, and the elevation."""
    names = usable_covariates(data, supplied)
    return [*names, ELEVATION] if has_relief(data) and ELEVATION not in names else names


@dataclass(frozen=True)
class _LeaderboardRow:
    name: str
    rmse: float
    status: str
    mae: float


class _Search:
    """The state of one search.

    `rows` has an entry for every model that was tried, and `helped` says by label whether each
    shared refinement lowered the error.
    """

    def __init__(
        self,
        validation: InnerValidation,
        space: SearchSpace,
        deadline: float,
        listener: Listener | None,
    ) -> None:
        self.validation, self.space = validation, space
        self.deadline = deadline
        self.listener = listener
        self.is_cut_short = False
        self.rows: list[_LeaderboardRow] = []
        self.helped: dict[str, bool] = {}

    def finalists(self) -> list[OutOfFoldPredictions]:
        """Try the first models, refine the best of the leading families, and return the best."""
        candidates: list[OutOfFoldPredictions] = []

        def is_close(family: str | None) -> bool:
            return any(c.model.search_family == family and self._is_close(c) for c in candidates)

        for model in first_models(self.space, is_close):
            # A model that has yet to be given covariates must not be dropped for lack of them.
            rivals = candidates
            if not model.named_covariates(self.space.data):
                rivals = [c for c in candidates if not c.model.named_covariates(self.space.data)]
            named = model.replace(name=model.name or model.title)
            candidate = self._evaluate(named, *(rivals or candidates)[:1])
            if (
                candidate
                and not candidates
                and outliers_dominate(self.validation.observed, candidate.mean)
            ):
                self.validation = replace(self.validation, score="mae")
            candidates = self._ranked([*candidates, candidate])
        families: list[str] = []
        for rank, candidate in enumerate(candidates):
            if (
                (family := candidate.model.search_family)
                and family not in families
                and len(families) < _MAX_REFINED
            ):
                families.append(family)
                candidates[rank] = self._refine(candidate)
        return self._ranked(candidates)[:_MAX_BLENDED]

    def leaderboard(self) -> pd.DataFrame:
        table = pd.DataFrame(self.rows).set_index("name")
        return table.sort_values(self.validation.score, kind="stable")

    @property
    def notes(self) -> list[str]:
        conditions = {_BY_MAE: self.validation.score == "mae", _CUT_SHORT: self.is_cut_short}
        return [note for note, applies in conditions.items() if applies]

    def _refine(self, candidate: OutOfFoldPredictions) -> OutOfFoldPredictions:
        """Apply the refinements that lower a candidate's error.

        A shared refinement is judged once. Later models try those that helped all together.
        """
        shared = self._refinements(candidate.model, shared=True)
        inherited = candidate.model
        for change in (c for changes in shared for c in changes if self.helped.get(c.label)):
            inherited = inherited.refined_by(change)
        if inherited is not candidate.model:
            candidate = self._best_of(candidate, [inherited])
        for changes in shared:
            if changes[0].label not in self.helped:
                before, candidate = candidate, self._best_refinement(candidate, changes)
                self.helped |= {
                    c.label: before.model.refined_by(c) == candidate.model for c in changes
                }
        own = self._refinements(candidate.model, shared=False) if self._is_close(candidate) else []
        for changes in own:
            candidate = self._best_refinement(candidate, changes)
        return candidate

    def _is_close(self, candidate: OutOfFoldPredictions) -> bool:
        least = np.nanmin([getattr(row, self.validation.score) for row in self.rows])
        return bool(self.validation.error(candidate.mean) <= _CLOSE_RATIO * least)

    def _refinements(self, model: Model, shared: bool) -> list[list[Refinement]]:
        return [c for c in model.refinements(self.space) if c and c[0].is_shared == shared]

    def _best_refinement(
        self, candidate: OutOfFoldPredictions, changes: list[Refinement]
    ) -> OutOfFoldPredictions:
        return self._best_of(candidate, [candidate.model.refined_by(change) for change in changes])

    def _best_of(
        self, candidate: OutOfFoldPredictions, models: list[Model]
    ) -> OutOfFoldPredictions:
        """The best of the models if it clearly beats the candidate, and otherwise the candidate."""
        threshold = (1 - _MIN_GAIN) * self.validation.error(candidate.mean)
        trials = self._ranked(self._evaluate(model, candidate) for model in models)
        return (
            trials[0] if trials and self.validation.error(trials[0].mean) < threshold else candidate
        )

    def _ranked(
        self, candidates: Iterable[OutOfFoldPredictions | None]
    ) -> list[OutOfFoldPredictions]:
        return sorted(
            filter(None, candidates), key=lambda candidate: self.validation.error(candidate.mean)
        )

    def _evaluate(
        self, model: Model, incumbent: OutOfFoldPredictions | None = None
    ) -> OutOfFoldPredictions | None:
        """Validate a model, and add it to the leaderboard.

        The result is None if the model failed, fell far behind the `incumbent`, or time is up.
        """
        if incumbent and time.thread_time() > self.deadline:
            self.is_cut_short = True
            return None
        try:
            candidate = self.validation.evaluate(
                model, lambda mean: self._is_far_behind(mean, incumbent)
            )
            status = "" if candidate else "Dropped early: far behind."
        except KrigeboardError as error:
            candidate, status = None, str(error)
        if candidate and np.isfinite(candidate.mean).mean() < _MIN_PREDICTED_SHARE:
            candidate, status = None, "It could not predict some values."
        rmse = self.validation.rmse(candidate.mean) if candidate else np.nan
        mae = self.validation.mae(candidate.mean) if candidate else np.nan
        self.rows.append(_LeaderboardRow(model.label, rmse, status, mae))
        if self.listener is not None:
            self.listener(self.leaderboard())
        return candidate

    def _is_far_behind(self, mean: Floats, incumbent: OutOfFoldPredictions | None) -> bool:
        """Whether the predictions for the first folds are bad enough to stop early."""
        if incumbent is None:
            return False
        error = self.validation.error(mean)
        incumbent_error = self.validation.error(incumbent.mean[: len(mean)])
        share = len(mean) / len(incumbent.mean)
        return any(
            share >= min_share and error > factor * incumbent_error
            for min_share, factor in _EARLY_STOPPING
        )
