"""The automatic search for a model."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field

from engine.arrays import Floats
from engine.data.dataset import covariate_names
from engine.data.points import Frame
from engine.errors import InputError, KrigeboardError, listing
from engine.folds.scheme import Scheme
from engine.models.contract import Model, TunedModel
from engine.models.ensembles.contest import Contest, Entry
from engine.models.ensembles.proposals import Proposals, changed
from engine.models.ensembles.stack import NO_SINGLE_VALUES, StackFit, blend
from engine.settings import CovariateNames
from engine.threads import one_blas_thread
from engine.trend.choice import safe_covariates

# After this share of the values, a model whose RMSE is this many times the leader's is dropped.
_HOPELESS = ((0.15, 1.6), (0.35, 1.25))
_REFINED, _BLENDED, _LEAST_GAIN = 3, 6, 0.003
_CUT_SHORT = "The time ran out before the search was complete, so another run may choose otherwise."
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
        description="Automatic: complete numbers by site, by time or from a grid.",
    )

    def objection(self, data: xr.Dataset, scheme: Scheme) -> str | None:
        return NO_SINGLE_VALUES if scheme.name == "loo" else None

    def fit(self, data: xr.Dataset, on_progress: Listener | None = None) -> StackFit:
        """`on_progress` is given the leaderboard after each model. It may raise, to stop."""
        names = safe_covariates(data) if self.covariates is None else list(self.covariates)
        numeric = [name for name in covariate_names(data) if data[name].dtype != object]
        if unknown := [name for name in names if name not in numeric]:
            raise InputError(
                f"{listing(unknown)} is not among the numeric covariates, {listing(numeric)}."
            )
        with one_blas_thread():
            contest = Contest.of(data, self.scheme)
            search = _Search(contest, time.thread_time() + self.budget, on_progress)
            proposals = Proposals.of(data, contest.data, contest.scheme, names, _horizon(contest))
            for model in proposals.first():
                search.tried(model.replace(name=model.name or model.title))
            starts = search.ranked()
            refinable = [entry for entry in starts if any(proposals.changes(entry.model))]
            finalists = [search.refined(entry, proposals) for entry in refinable[:_REFINED]]
            finalists += [
                entry for entry in starts if not any(entry is e for e in refinable[:_REFINED])
            ]
            finalists = sorted(finalists, key=search.rmse)[:_BLENDED]
            failures = [] if finalists else [row.status for row in search.rows]
            fit = blend(data, contest, finalists, [*failures, *[_CUT_SHORT] * search.is_cut_short])
        return replace(fit, leaderboard=search.leaderboard().join(fit.leaderboard["weight"]))


@dataclass(frozen=True)
class _Row:
    name: str
    rmse: float
    status: str


class _Search:
    """The entries that went through all rounds, and a row for everything that was tried."""

    def __init__(self, contest: Contest, deadline: float, listener: Listener | None) -> None:
        self.contest, self.deadline, self.listener = contest, deadline, listener
        self.observed, self.is_cut_short = contest.observed, False
        self.entries: list[Entry] = []
        self.rows: list[_Row] = []

    def rmse(self, entry: Entry) -> float:
        return self._rmse(entry.mean)

    def ranked(self) -> list[Entry]:
        return sorted(self.entries, key=self.rmse)

    def tried(self, model: Model) -> Entry | None:
        """The model's entry, unless it failed or was dropped."""
        if self.entries and time.thread_time() > self.deadline:
            self.is_cut_short = True
            return None
        entry = None
        try:
            found = self.contest.enter(model, self._is_hopeless)
        except KrigeboardError as error:
            row = _Row(model.label, np.nan, str(error))
        else:
            if len(found.mean) < len(self.observed):
                row = _Row(model.label, np.nan, "Dropped early: far behind.")
            elif np.isfinite(found.mean).mean() < 0.98:
                row = _Row(model.label, np.nan, "It could not predict some values.")
            else:
                self.entries.append(entry := found)
                row = _Row(model.label, self.rmse(found), "")
        self.rows.append(row)
        if self.listener is not None:
            self.listener(self.leaderboard())
        return entry

    def refined(self, entry: Entry, proposals: Proposals) -> Entry:
        """Go through the changes, keeping each that helps."""
        for alternatives in proposals.changes(entry.model):
            trials = [self.tried(changed(entry.model, change)) for change in alternatives]
            best = min(filter(None, trials), key=self.rmse, default=entry)
            entry = best if self.rmse(best) < (1 - _LEAST_GAIN) * self.rmse(entry) else entry
        return entry

    def leaderboard(self) -> pd.DataFrame:
        return pd.DataFrame(self.rows).set_index("name").sort_values("rmse", kind="stable")

    def _rmse(self, mean: Floats) -> float:
        squares = (mean - self.observed[: len(mean)]) ** 2
        return float(np.sqrt(np.nanmean(squares))) if np.isfinite(squares).any() else np.inf

    def _is_hopeless(self, mean: Floats) -> bool:
        if not self.entries:
            return False
        share, leader = len(mean) / len(self.observed), self.ranked()[0].mean[: len(mean)]
        return any(
            share >= seen and self._rmse(mean) > factor * self._rmse(leader)
            for seen, factor in _HOPELESS
        )


def _horizon(contest: Contest) -> int:
    """The most steps by which a target lies ahead of its round's data."""
    frame = Frame.of(contest.data)
    ahead = (
        frame.steps(one.targets)[one.cells.any(axis=1)].max() - frame.steps(one.training).max()
        for one in contest.rounds
    )
    return contest.scheme.horizon or max(int(np.ceil(max(ahead))), 1)
