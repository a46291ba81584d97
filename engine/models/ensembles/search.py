"""The course of one automatic search: which models are tried, refined and dropped."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from engine.data.accuracy import outliers_dominate
from engine.errors import KrigeboardError
from engine.models.contract import Model
from engine.models.ensembles.inner_validation import InnerValidation, OutOfFoldPredictions
from engine.models.ensembles.proposals import (
    NEAR_RATIO,
    challengers,
    first_models,
    is_large_network,
)
from engine.models.refinements import Refinement, SearchSpace
from engine.numerics.arrays import Floats

# After this share of the values, a model with this many times the best error is dropped.
_EARLY_STOPPING = ((0.15, 1.6), (0.35, 1.25), (0.65, 1.15))
# Slow variants are tried only of a model with at most this many times the best error.
_CLOSE_RATIO = 1.02
_MAX_REFINED = 3
_MAX_BLENDED = 6
# The share by which a refinement must lower the error.
_MIN_GAIN = 0.003
_MIN_PREDICTED_SHARE = 0.98
_CUT_SHORT = "The budget ran out before the search was complete. A larger one may find better."
_BY_MAE = "A few misses make most of the squared error, so the search chose by the MAE."
Listener = Callable[[pd.DataFrame], object]


@dataclass(frozen=True)
class _LeaderboardRow:
    name: str
    rmse: float
    status: str
    mae: float


class ModelSearch:
    """The state of one search.

    `rows` has an entry for every model that was tried, and `helped` says by label whether each
    shared refinement lowered the error. The `budget` is spent by `InnerValidation.nominal_seconds`
    for each model rather than by the clock, so that the result is the same on a busy machine.
    """

    def __init__(
        self,
        validation: InnerValidation,
        space: SearchSpace,
        budget: float,
        listener: Listener | None,
    ) -> None:
        self.validation, self.space = validation, space
        self.budget = budget
        self.listener = listener
        self.is_cut_short = False
        self.rows: list[_LeaderboardRow] = []
        self.helped: dict[str, bool] = {}
        self._candidates: list[OutOfFoldPredictions] = []  # the best first
        self._tried: dict[Model, OutOfFoldPredictions | None] = {}
        self._refined_families: set[str] = set()

    def finalists(self) -> list[OutOfFoldPredictions]:
        """Refine the likeliest models, let the others try with what helped, and return the best."""
        for model in first_models(self.space):
            self._enter(model)
        if self._candidates:
            names = self._candidates[0].model.named_covariates(self.space.data)
            self.helped |= dict.fromkeys(names, True)
        self._refine_leaders()
        is_large = is_large_network(self.validation.full_data)
        for model in challengers(self.space, self._standing, is_large):
            self._enter(model)
        self._refine_leaders()
        return self._candidates[:_MAX_BLENDED]

    def _enter(self, model: Model) -> None:
        """Try a model, with the shared refinements that have helped others."""
        model = self._with_what_helped(model.replace(name=model.name or model.title))
        # A model that has yet to be given covariates must not be dropped for lack of them.
        rivals = candidates = self._candidates
        if not model.named_covariates(self.space.data):
            rivals = [c for c in candidates if not c.model.named_covariates(self.space.data)]
        candidate = self._evaluate(model, *(rivals or candidates)[:1])
        is_first = candidate is not None and not candidates
        if candidate and is_first and outliers_dominate(self.validation.observed, candidate.mean):
            self.validation = replace(self.validation, score="mae")
        self._candidates = self._ranked([*candidates, candidate])

    def _refine_leaders(self) -> None:
        """Refine the best model of each leading family, once."""
        leaders: dict[str, OutOfFoldPredictions] = {}
        for candidate in self._candidates:
            if family := candidate.model.search_family:
                leaders.setdefault(family, candidate)
        for family, candidate in list(leaders.items())[:_MAX_REFINED]:
            if family not in self._refined_families and self._ratio(candidate) <= NEAR_RATIO:
                self._refined_families.add(family)
                others = [other for other in self._candidates if other is not candidate]
                self._candidates = self._ranked([*others, self._refine(candidate)])

    def _standing(self, *kinds: type[Model]) -> float:
        ratios = (self._ratio(c) for c in self._candidates if type(c.model) in kinds)
        return min(ratios, default=np.inf)

    def _ratio(self, candidate: OutOfFoldPredictions) -> float:
        """A candidate's error as a multiple of the leader's, or 1 if it is no larger."""
        error, least = (self.validation.error(c.mean) for c in (candidate, self._candidates[0]))
        return 1.0 if error <= least else error / least if least else np.inf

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
        candidate = self._best_of(candidate, [self._with_what_helped(candidate.model)])
        for changes in shared:
            if changes[0].label not in self.helped:
                before, candidate = candidate, self._best_refinement(candidate, changes)
                self.helped |= {
                    c.label: before.model.refined_by(c) == candidate.model for c in changes
                }
        if self._ratio(candidate) <= _CLOSE_RATIO:
            for changes in self._refinements(candidate.model, shared=False):
                candidate = self._best_refinement(candidate, changes)
        return candidate

    def _with_what_helped(self, model: Model) -> Model:
        for changes in self._refinements(model, shared=True) if model.search_family else ():
            for change in (change for change in changes if self.helped.get(change.label)):
                if not _is_alike(refined := model.refined_by(change), model):
                    model = refined
        return model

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
        distinct = dict.fromkeys(filter(None, candidates))
        return sorted(distinct, key=lambda candidate: self.validation.error(candidate.mean))

    def _evaluate(
        self, model: Model, incumbent: OutOfFoldPredictions | None = None
    ) -> OutOfFoldPredictions | None:
        """Validate a model, and add it to the leaderboard.

        The result is None if the model failed, fell far behind the `incumbent`, or the budget is
        spent. A model is validated only once, under whatever name.
        """
        if (settings := model.replace(name=None)) in self._tried:
            return self._tried[settings]
        if incumbent and len(self.rows) * self.validation.nominal_seconds > self.budget:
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
        self._tried[settings] = candidate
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


def _is_alike(first: Model, second: Model) -> bool:
    return first.replace(name=None) == second.replace(name=None)
