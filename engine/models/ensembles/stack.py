"""A blend of models, with weights learned on inner held-out predictions."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field

from engine.data.points import Observations, Points
from engine.data.units import Parameter
from engine.errors import FitError, InputError, KrigeboardError, counted
from engine.folds.scheme import Scheme
from engine.models.contract import Fit, InnerModel, Model, Outcome, TunedModel, name_models
from engine.models.distributions import Distribution
from engine.models.ensembles.blend import Spread, pool, weigh, weigh_robustly
from engine.models.ensembles.contest import Contest, Entry
from engine.models.kernels.model import InverseDistance
from engine.models.kriging.presets import SpatialKriging, SumMetricKriging
from engine.models.regression.model import Regression
from engine.models.state_space.model import StateSpace
from engine.numerics.arrays import Floats
from engine.parallel.threads import one_blas_thread

NO_SINGLE_VALUES = (
    "It learns from held-out values, so it must be fitted anew in each fold. Use gaps instead."
)
_USUAL = (InverseDistance(), Regression(), SpatialKriging(), SumMetricKriging(), StateSpace())
# The least weight of a member's variance, so that one which states any is heard.
_VOICE = 1e-6
_LEAST_PREDICTED = 0.9
# A variance of this many times the values' says that a trend was undetermined in an inner fold.
# Such a prediction cannot tell how wide intervals should be.
_WILD = 100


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
        contest, entries, notes = Contest.of(data, self.scheme), list[Entry | None](), []
        with one_blas_thread():
            for name, member in name_models(self.members).items():
                try:
                    entries.append(contest.enter(member.replace(name=name)))
                except KrigeboardError as error:
                    notes.append(f"{name} is left out. {error}")
            return blend(contest, list(filter(None, entries)), notes)


@dataclass(frozen=True, kw_only=True)
class StackFit(Fit):
    """`members` are the fits of `models`. `leaderboard` holds each tried model's ``rmse`` and
    ``mae`` in inner cross-validation, and its ``weight``.
    """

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
        return self.combine([partial(member.at, targets, points) for member in self.members])

    def combine(self, predictions: Sequence[Callable[[], Outcome]]) -> Outcome:
        """The blend's outcome, from a function for each member that gives its own."""
        outcomes, problems = [], []
        for model, predict in zip(self.models, predictions, strict=True):
            try:
                found, reasons = predict()
            except InputError as error:
                raise InputError(f"The member {model.label} cannot predict. {error}") from None
            outcomes.append(found)
            if missed := int(np.sum(~np.isfinite(found.mean))):
                words = (
                    f"The member {model.label} has no prediction for {counted(missed, 'target')}, "
                    "where any others take its weight."
                )
                problems.append(" ".join([words, *reasons]))
        mean, variance = _pooled(outcomes, self.weights)
        variance = np.nan_to_num(variance, nan=self.usual_variance)
        return self.spread.distribution(mean, variance), tuple(problems)


def blend(contest: Contest, entries: Sequence[Entry], notes: Sequence[str]) -> StackFit:
    """Weigh the entries, and fit those that count to all of the data."""
    entries = [contest.as_delivered(entry) for entry in entries]
    usable = [entry for entry in entries if np.isfinite(entry.mean).mean() >= _LEAST_PREDICTED]
    notes = [
        *notes,
        *(
            f"{entry.model.label} is left out. It could not predict many of the held-out values."
            for entry in entries
            if entry not in usable
        ),
    ]
    fits: dict[Entry, Fit] = {}
    while usable:
        weights = _weights(contest, usable)
        try:
            for entry in weights:
                fits[entry] = fits.get(entry) or contest.final_fit(entry)
        except KrigeboardError as error:
            notes.append(f"{entry.model.label} is left out. {error}")
            usable.remove(entry)
        else:
            return _assembled(contest, usable, weights, fits, notes)
    raise FitError(" ".join(["No model could be fitted.", *notes[:3]]))


def _weights(contest: Contest, entries: list[Entry]) -> dict[Entry, float]:
    """The entries that count. If none states a variance, the best that does joins at weight 0."""
    errors = np.column_stack([entry.mean - contest.observed for entry in entries])
    shared = np.isfinite(errors).all(axis=1)
    if not shared.any():
        raise FitError("No held-out value is predicted by all members. Use fewer of them.")
    shares = (weigh_robustly if contest.score == "mae" else weigh)(errors[shared])
    weights = {e: float(w) for e, w in zip(entries, shares, strict=True) if w}
    stating = [entry for entry in entries if np.isfinite(entry.variance).any()]
    if stating and not weights.keys() & stating:
        weights[min(stating, key=lambda entry: contest.error(entry.mean))] = 0.0
    return weights


def _pooled(members: Sequence[Entry | Distribution], weights: Floats) -> tuple[Floats, Floats]:
    means = np.column_stack([member.mean for member in members])
    variances = np.column_stack([member.variance for member in members])
    variances[~np.isfinite(means)] = np.nan
    return pool(means, weights), pool(variances, weights + _VOICE)


def _assembled(
    contest: Contest,
    entries: list[Entry],
    weights: dict[Entry, float],
    fits: dict[Entry, Fit],
    notes: list[str],
) -> StackFit:
    shares, observations = np.array(list(weights.values())), Observations.of(contest.whole)
    members = [contest.unflattered(e) if fits[e].interpolates else e for e in weights]
    mean, variance = _pooled(members, shares)
    usual = float(np.nanmedian(variance)) if np.isfinite(variance).any() else 1.0
    rows, variance = np.isfinite(mean), np.nan_to_num(variance, nan=usual)
    if (tame := rows & (variance < _WILD * observations.values.var())).any():
        rows = tame
    spread = Spread.learn(mean[rows], variance[rows], contest.observed[rows], observations.values)
    board = pd.DataFrame(
        [
            (e.model.label, contest.rmse(e.mean), weights.get(e, 0.0), contest.mae(e.mean))
            for e in entries
        ],
        columns=["name", "rmse", "weight", "mae"],
    )
    named = {entry.model.label: weight for entry, weight in weights.items() if weight}
    return StackFit(
        observations=observations,
        parameters=(
            *(Parameter(f"weight.{name}", f"Weight of {name}", w) for name, w in named.items()),
            Parameter("distribution", "Distribution", spread.family),
        ),
        objective=contest.rmse(mean) ** 2,
        objective_name="MSE in inner cross-validation",
        notes=(*contest.notes, *notes),
        models=tuple(entry.model for entry in weights),
        members=tuple(fits[entry] for entry in weights),
        weights=shares,
        spread=spread,
        usual_variance=usual,
        leaderboard=board.set_index("name").sort_values(contest.score, kind="stable"),
    )
