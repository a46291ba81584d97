"""A blend of models, with weights learned on inner held-out predictions."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field

from engine.arrays import Floats
from engine.data.points import Observations, Points
from engine.data.units import Parameter
from engine.errors import FitError, KrigeboardError
from engine.folds.scheme import Scheme
from engine.models.contract import Fit, InnerModel, Model, Outcome, TunedModel, name_models
from engine.models.ensembles.blend import Spread, pool, weigh
from engine.models.ensembles.contest import Contest, Entry
from engine.models.kernels.model import InverseDistance
from engine.models.kriging.presets import SpatialKriging, SumMetricKriging
from engine.models.regression.model import Regression
from engine.models.state_space.model import StateSpace

NO_SINGLE_VALUES = (
    "It learns from held-out values, so it must be fitted anew in each fold. Use gaps instead."
)
_USUAL = (InverseDistance(), Regression(), SpatialKriging(), SumMetricKriging(), StateSpace())
# The least weight of a member's variance, so that one which states any is heard.
_VOICE = 1e-6


class Stack(TunedModel):
    """Members that cannot be fitted, or cannot answer the question, are left out with a note."""

    preset = "stack"
    title = "Blend of models"
    description = (
        "A weighted mean of several models, weighted by how well each predicts (stacking)."
    )
    complexity = 9

    members: tuple[InnerModel, ...] = Field(
        default=_USUAL, min_length=1, max_length=20, title="Members"
    )

    def objection(self, data: xr.Dataset, scheme: Scheme) -> str | None:
        if scheme.name == "loo":
            return NO_SINGLE_VALUES
        objections = [member.objection(data, scheme) for member in self.members]
        return f"No member applies. {objections[0]}" if all(objections) else None

    def fit(self, data: xr.Dataset) -> "StackFit":
        contest, entries, notes = Contest.of(data, self.scheme), [], []
        for name, member in name_models(self.members).items():
            try:
                entries.append(contest.enter(member.replace(name=name)))
            except KrigeboardError as error:
                notes.append(f"{name} is left out. {error}")
        return blend(data, contest, entries, notes)


@dataclass(frozen=True, kw_only=True)
class StackFit(Fit):
    """`leaderboard` holds each tried model's ``rmse`` in inner cross-validation, and its ``weight``."""

    models: tuple[Model, ...]
    members: tuple[Fit, ...]
    weights: Floats
    spread: Spread
    usual_variance: float
    leaderboard: pd.DataFrame

    def with_data(self, data: xr.Dataset) -> Self:
        return replace(
            super().with_data(data), members=tuple(m.with_data(data) for m in self.members)
        )

    def _predict(self, targets: xr.Dataset, points: Points) -> Outcome:
        outcomes = [member.at(targets, points) for member in self.members]
        mean = pool(np.column_stack([found.mean for found, _ in outcomes]), self.weights)
        variance = pool(
            np.column_stack([found.variance for found, _ in outcomes]), self.weights + _VOICE
        )
        distribution = self.spread.distribution(
            mean, np.nan_to_num(variance, nan=self.usual_variance)
        )
        problems = dict.fromkeys(text for _, texts in outcomes for text in texts)
        return distribution, tuple(problems) * bool(np.isnan(mean).any())


def blend(
    data: xr.Dataset, contest: Contest, entries: Sequence[Entry], notes: list[str]
) -> StackFit:
    """Weigh complete entries, and fit those that count to all of the data."""
    observed, fits = contest.observed, dict[int, Fit]()
    usable = [entry for entry in entries if np.isfinite(entry.mean).mean() >= 0.9]
    notes = notes + [
        f"{e.model.label} is left out: it missed too many values."
        for e in entries
        if np.isfinite(e.mean).mean() < 0.9
    ]
    while True:
        if not usable:
            raise FitError(" ".join(["No model could be fitted.", *notes[:3]]))
        means = np.column_stack([entry.mean for entry in usable])
        rows = np.isfinite(means).all(axis=1)
        weights = weigh(means[rows] - observed[rows, None])
        states = [at for at, entry in enumerate(usable) if np.isfinite(entry.variance).any()]
        kept = np.flatnonzero(weights).tolist()
        if states and not set(states) & set(kept):
            kept.append(
                min(states, key=lambda at: np.mean((means[rows, at] - observed[rows]) ** 2))
            )
        try:
            for entry in (usable[at] for at in kept if id(usable[at]) not in fits):
                fits[id(entry)] = entry.model.aimed_at(contest.scheme).fit(data)
            break
        except KrigeboardError as error:
            notes.append(f"{entry.model.label} is left out. {error}")
            usable = [other for other in usable if other is not entry]
    chosen, mean = [usable[at] for at in kept], means[rows] @ weights
    variance = pool(
        np.column_stack([entry.variance[rows] for entry in chosen]), weights[kept] + _VOICE
    )
    usual = float(np.nanmean(variance)) if np.isfinite(variance).any() else 1.0
    spread = Spread.learn(mean, np.nan_to_num(variance, nan=usual), observed[rows])
    rmse = np.sqrt(np.mean((means[rows] - observed[rows, None]) ** 2, axis=0))
    board = pd.DataFrame(
        {"rmse": rmse, "weight": weights}, pd.Index([e.model.label for e in usable], name="name")
    )
    return StackFit(
        observations=Observations.of(data),
        parameters=(
            *(
                Parameter(f"weight.{name}", f"Weight of {name}", w)
                for name, w in board["weight"].items()
                if w
            ),
            Parameter("distribution", "Distribution", spread.family),
        ),
        objective=float(np.mean((mean - observed[rows]) ** 2)),
        objective_name="MSE in inner cross-validation",
        notes=tuple(notes),
        models=tuple(entry.model for entry in chosen),
        members=tuple(fits[id(entry)] for entry in chosen),
        weights=weights[kept],
        spread=spread,
        usual_variance=usual,
        leaderboard=board.sort_values("rmse"),
    )
