"""The automatic search for a model."""

import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field

from engine.data.accuracy import is_dominated
from engine.data.dataset import covariate_names
from engine.errors import InputError, KrigeboardError, listing
from engine.folds.scheme import Scheme
from engine.geography.elevation import ELEVATION, has_relief, with_elevation
from engine.models.contract import Model, TunedModel
from engine.models.ensembles.contest import Contest, Entry
from engine.models.ensembles.proposals import MAX_COVARIATES, Change, Proposals, kind_of
from engine.models.ensembles.stack import NO_SINGLE_VALUES, StackFit, blend
from engine.numerics.arrays import Floats
from engine.parallel.threads import one_blas_thread
from engine.settings import CovariateNames
from engine.trend.choice import safe_covariates

# After this share of the values, a model whose error is this many times its rival's is dropped.
_HOPELESS = ((0.15, 1.6), (0.35, 1.25), (0.65, 1.15))
_REFINED, _BLENDED, _LEAST_GAIN, _LEAST_PREDICTED = 3, 6, 0.003, 0.98
_CUT_SHORT = "The time ran out before the search was complete, so another run may choose otherwise."
_BY_MAE = "A few misses make most of the squared error, so the search chose by the MAE."
Listener = Callable[[pd.DataFrame], object]


class Auto(TunedModel):
    """Tries each kind of model, refines the best few, and blends the finalists."""

    preset = "auto"
    title = "Automatic search"
    description = "Tries transforms, covariates, trends and families, and blends the best."
    complexity = 10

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
        return NO_SINGLE_VALUES if scheme.name == "loo" else None

    def fit(self, data: xr.Dataset, on_progress: Listener | None = None) -> StackFit:
        """`on_progress` is given the leaderboard after each model. It may raise, to stop."""
        names = usual_covariates(data) if self.covariates is None else list(self.covariates)
        known = covariate_names(with_elevation(data))
        if unknown := [name for name in names if name not in known]:
            raise InputError(
                f"There is no covariate {listing(unknown)}. The data have {listing(known)}."
            )
        with one_blas_thread():
            deadline, contest = time.thread_time() + self.budget, Contest.of(data, self.scheme)
            most = MAX_COVARIATES if self.covariates is None else len(names)
            search = _Search(contest, Proposals.of(contest, names, most), deadline, on_progress)
            finalists = search.finalists()
            failures = [] if finalists else list(dict.fromkeys(row.status for row in search.rows))
            fit = blend(search.contest, finalists, [*failures, *search.notes])
        board = search.leaderboard().join(fit.leaderboard["weight"])
        board = board[["rmse", "status", "weight", "mae"]]
        board.update(fit.leaderboard[["rmse", "mae"]])
        return replace(fit, leaderboard=board.sort_values(search.contest.score, kind="stable"))


def usual_covariates(data: xr.Dataset) -> list[str]:
    """What the search tries unless it is told: the safe covariates, and the terrain's elevation."""
    names = safe_covariates(data)
    return [*names, ELEVATION] if has_relief(data) and ELEVATION not in names else names


@dataclass(frozen=True)
class _Row:
    name: str
    rmse: float
    status: str
    mae: float


class _Search:
    """A row for everything that was tried, and whether each shared change helped."""

    def __init__(
        self, contest: Contest, proposals: Proposals, deadline: float, listener: Listener | None
    ) -> None:
        self.contest, self.proposals = contest, proposals
        self.deadline, self.listener, self.is_cut_short = deadline, listener, False
        self.rows: list[_Row] = []
        self.helped: dict[str, bool] = {}

    def finalists(self) -> list[Entry]:
        """The best entries, after the best of the leading kinds have been refined."""
        entries: list[Entry] = []
        for model in self.proposals.first():
            entry = self._tried(model.replace(name=model.name or model.title), *entries[:1])
            if entry and not entries and is_dominated(self.contest.observed, entry.mean):
                self.contest = replace(self.contest, score="mae")
            entries = self._ranked([*entries, entry])
        kinds: list[type[Model]] = []
        for place, entry in enumerate(entries):
            if (kind := kind_of(entry.model)) and kind not in kinds and len(kinds) < _REFINED:
                kinds.append(kind)
                entries[place] = self._refined(entry)
        return self._ranked(entries)[:_BLENDED]

    def leaderboard(self) -> pd.DataFrame:
        table = pd.DataFrame(self.rows).set_index("name")
        return table.sort_values(self.contest.score, kind="stable")

    @property
    def notes(self) -> list[str]:
        remarks = {_BY_MAE: self.contest.score == "mae", _CUT_SHORT: self.is_cut_short}
        return [words for words, applies in remarks.items() if applies]

    def _refined(self, entry: Entry) -> Entry:
        """Shared changes are judged once, and later models try those that helped all together."""
        shared = list(self.proposals.shared_changes(entry.model))
        inherited = entry.model
        for change in (c for changes in shared for c in changes if self.helped.get(c.words)):
            inherited = change.applied_to(inherited)
        if inherited is not entry.model:
            entry = self._better(entry, [inherited])
        for changes in shared:
            if changes[0].words not in self.helped:
                before, entry = entry, self._changed(entry, changes)
                self.helped |= {c.words: c.applied_to(before.model) == entry.model for c in changes}
        for changes in self.proposals.own_changes(entry.model):
            entry = self._changed(entry, changes)
        return entry

    def _changed(self, entry: Entry, changes: list[Change]) -> Entry:
        return self._better(entry, [change.applied_to(entry.model) for change in changes])

    def _better(self, entry: Entry, models: list[Model]) -> Entry:
        """The best of the models if it gains on the entry, and otherwise the entry."""
        bar = (1 - _LEAST_GAIN) * self.contest.error(entry.mean)
        trials = self._ranked(self._tried(model, entry) for model in models)
        return trials[0] if trials and self.contest.error(trials[0].mean) < bar else entry

    def _ranked(self, entries: Iterable[Entry | None]) -> list[Entry]:
        return sorted(filter(None, entries), key=lambda entry: self.contest.error(entry.mean))

    def _tried(self, model: Model, rival: Entry | None = None) -> Entry | None:
        """The model's entry, unless it failed or fell far behind its rival."""
        if rival and time.thread_time() > self.deadline:
            self.is_cut_short = True
            return None
        try:
            entry = self.contest.enter(model, lambda mean: self._is_hopeless(mean, rival))
            status = "" if entry else "Dropped early: far behind."
        except KrigeboardError as error:
            entry, status = None, str(error)
        if entry and np.isfinite(entry.mean).mean() < _LEAST_PREDICTED:
            entry, status = None, "It could not predict some values."
        rmse = self.contest.rmse(entry.mean) if entry else np.nan
        mae = self.contest.mae(entry.mean) if entry else np.nan
        self.rows.append(_Row(model.label, rmse, status, mae))
        if self.listener is not None:
            self.listener(self.leaderboard())
        return entry

    def _is_hopeless(self, mean: Floats, rival: Entry | None) -> bool:
        if rival is None:
            return False
        own, other = self.contest.error(mean), self.contest.error(rival.mean[: len(mean)])
        share = len(mean) / len(rival.mean)
        return any(share >= seen and own > factor * other for seen, factor in _HOPELESS)
