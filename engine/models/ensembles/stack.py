"""A blend of models, with weights learned on inner held-out predictions."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field

from engine.data.bounds import without_bounds
from engine.data.dataset import values_of, with_values
from engine.data.points import Observations, Points
from engine.data.units import Parameter
from engine.data.wild_values import wild_values
from engine.errors import FitError, InputError, KrigeboardError, counted
from engine.folds.scheme import Scheme, instead_of_loo
from engine.models.batch import BatchPredictor, PriorCovariance
from engine.models.contract import Fit, Model, TunedModel
from engine.models.distributions import Distribution
from engine.models.ensembles.blend import (
    least_absolute_weights,
    least_squares_weights,
    weighted_mean,
)
from engine.models.ensembles.calibration import VarianceModel, few_sites_notes
from engine.models.ensembles.inner_validation import InnerValidation, OutOfFoldPredictions
from engine.models.kernels.model import InverseDistance
from engine.models.kriging.presets import SpatialKriging, SumMetricKriging
from engine.models.memory import blend_bytes
from engine.models.prediction import Outcome
from engine.models.registry import InnerModel, name_models
from engine.models.regression.model import Regression
from engine.models.spatial_covariance import SpatialCovariance, of_blend
from engine.models.state_space.model import StateSpace
from engine.numerics.arrays import Floats
from engine.parallel.threads import one_blas_thread

NO_SINGLE_VALUES = "It learns from held-out values, so it must be fitted anew in each fold."
_DEFAULT_MEMBERS = (
    InverseDistance(),
    Regression(),
    SpatialKriging(),
    SumMetricKriging(),
    StateSpace(),
)
# The least weight of a member's variance, so that it counts if no other member states one.
_MIN_VARIANCE_WEIGHT = 1e-6
_MIN_PREDICTED_SHARE = 0.9
# A variance of this many times the values' says that a trend was undetermined in an inner fold.
# Such a prediction cannot tell how wide intervals should be.
_MAX_VARIANCE_RATIO = 100


class Stack(TunedModel):
    """A weighted mean of several models, with weights from inner cross-validation (stacking).

    Members that cannot be fitted, or cannot answer the question, are left out with a note.
    """

    preset = "stack"
    title = "Blend of models"
    plain_words = ("Blend of methods", "a weighted mean of several methods")
    description = (
        "A weighted mean of several models, weighted by how well each predicts (stacking)."
    )
    complexity = 9
    python_seconds = 0.5

    members: tuple[InnerModel, ...] = Field(
        default=_DEFAULT_MEMBERS, min_length=1, max_length=20, title="Members"
    )

    def objection(self, data: xr.Dataset, scheme: Scheme) -> str | None:
        if scheme.name == "loo":
            return f"{NO_SINGLE_VALUES} {instead_of_loo(data)}"
        objections = [member.objection(data, scheme) for member in self.members]
        return f"No member applies. {objections[0]}" if all(objections) else None

    def memory_needed(self, data: xr.Dataset, workers: int = 1) -> float:
        return blend_bytes(
            data, workers, (each.memory_needed(data, workers) for each in self.members)
        )

    def fit(self, data: xr.Dataset) -> "StackFit":
        validation = InnerValidation.of(data, self.scheme)
        candidates: list[OutOfFoldPredictions | None] = []
        notes = []
        with one_blas_thread():
            for name, member in name_models(self.members).items():
                if self.members == _DEFAULT_MEMBERS and not member.suits(data):
                    continue  # nobody asked for it, so it needs no note
                try:
                    candidates.append(validation.evaluate(member.replace(name=name)))
                except KrigeboardError as error:
                    notes.append(f"{name} is left out. {error}")
            return blend(validation, list(filter(None, candidates)), notes)


@dataclass(frozen=True, kw_only=True)
class StackFit(Fit):
    """A fitted blend of models, as the presets `stack` and `auto` return it.

    It has the attributes and methods of `Fit`, and those below.

    Attributes
    ----------
    models : tuple of Model
        The members that are used.
    members : tuple of Fit
        Their fits to all the data.
    weights : ndarray
        Their weights, which add up to 1. A member of weight 0 only supplies a variance.
    spread : VarianceModel
        The calibrated predictive distribution around the blend's mean.
    usual_variance : float
        The pooled variance that is assumed where no member states one.
    leaderboard : pandas.DataFrame
        For each model that was tried, its `rmse` and `mae` in inner cross-validation, and its
        `weight`. After `auto`, `status` says why a model was dropped.
    skips_wild_values : bool, default False
        Whether wild values are left out of the data that it predicts from, as after `auto`.

    Notes
    -----
    With eⱼ the out-of-fold errors of member j, the weights w minimise

        mean((Σ wⱼ eⱼ)²) + 0.02 · minⱼ mean(eⱼ²) · Σ wⱼ²,    wⱼ ≥ 0,  Σ wⱼ = 1

    and members with a weight below 0.05 are dropped one by one. Where outliers dominate, `auto`
    minimises absolute errors instead. The variance is scaled until 95% intervals cover 95% of the
    out-of-fold values.

    Examples
    --------
    >>> import engine
    >>> data = engine.load("midwest-ozone").isel(time=slice(30), site=slice(20))
    >>> fit = engine.make_model("stack", members=["mean", "nearest"]).fit(data)
    >>> [(model.label, round(weight, 2)) for model, weight in fit.weighted_members()]
    [('nearest', 0.85), ('mean', 0.15)]
    """

    models: tuple[Model, ...]
    members: tuple[Fit, ...]
    weights: Floats
    spread: VarianceModel
    usual_variance: float
    leaderboard: pd.DataFrame
    skips_wild_values: bool = False

    def with_data(self, data: xr.Dataset) -> Self:
        return self._with_members(data, [member.with_data for member in self.members])

    def for_other_sites(self, data: xr.Dataset) -> Self:
        return self._with_members(data, [member.for_other_sites for member in self.members])

    def _with_members(
        self, data: xr.Dataset, updates: Sequence[Callable[[xr.Dataset], Fit]]
    ) -> Self:
        data = without_wild_values(data) if self.skips_wild_values else data
        members = tuple(update(without_bounds(data)) for update in updates)
        return replace(super().with_data(data), members=members)

    def _predict(self, targets: xr.Dataset, points: Points) -> Outcome:
        return self.combine([partial(member.at, targets, points) for member in self.members])

    def batch_predictor(self, targets: xr.Dataset) -> BatchPredictor:
        return _StackBatch(self, targets)

    def weighted_members(self) -> list[tuple[Model, float]]:
        pairs = zip(self.models, map(float, self.weights), strict=True)
        return sorted((pair for pair in pairs if pair[1]), key=lambda pair: -pair[1])

    def spatial_covariances(self) -> list[SpatialCovariance]:
        return of_blend(self.members, self.weights)

    def combine(self, predictions: Sequence[Callable[[], Outcome]]) -> Outcome:
        """Blend the members' predictions. Where one has none, the others take its weight.

        Parameters
        ----------
        predictions : sequence of callable
            For each member, a function without arguments that returns its distribution at the
            targets and the reasons for any NaN.

        Returns
        -------
        tuple of Distribution and tuple of str
            The blend's distribution, and a message for each member that missed some targets.
        """
        outcomes, problems = [], []
        for model, predict in zip(self.models, predictions, strict=True):
            try:
                distribution, reasons = predict()
            except InputError as error:
                raise InputError(f"The member {model.label} cannot predict. {error}") from None
            outcomes.append(distribution)
            if missed := int(np.sum(~np.isfinite(distribution.mean))):
                message = (
                    f"The member {model.label} has no prediction for {counted(missed, 'target')}, "
                    "where any others take its weight."
                )
                problems.append(" ".join([message, *reasons]))
        mean, variance = _pooled_moments(outcomes, self.weights)
        variance = np.nan_to_num(variance, nan=self.usual_variance)
        return self.spread.distribution(mean, variance), tuple(problems)


class _StackBatch(BatchPredictor):
    """A batch predictor for a blend, which uses each member's own batch predictor."""

    def __init__(self, fit: StackFit, targets: xr.Dataset) -> None:
        super().__init__(fit.observations, fit.at)
        self.fit = fit
        self.members = [member.batch_predictor(targets) for member in fit.members]
        self.holds_weights = any(member.holds_weights for member in self.members)

    def predict(self, targets: xr.Dataset) -> Outcome:
        return self.fit.combine([partial(member.predict, targets) for member in self.members])

    def prior_covariances(
        self, targets: xr.Dataset, coefficients: Floats | None
    ) -> list[PriorCovariance]:
        return [
            replace(covariance, weight=weight * covariance.weight)
            for member, weight in zip(self.members, self.fit.weights, strict=True)
            if weight
            for covariance in member.prior_covariances(targets, coefficients)
        ]


def without_wild_values(data: xr.Dataset) -> xr.Dataset:
    """The data with gaps in place of any wild values."""
    is_wild = wild_values(data)
    return with_values(data, np.where(is_wild, np.nan, values_of(data))) if is_wild.any() else data


def blend(
    validation: InnerValidation, candidates: Sequence[OutOfFoldPredictions], notes: Sequence[str]
) -> StackFit:
    """Weight the candidates, and fit those with a weight to all of the data."""
    candidates = [validation.rescore_with_full_fit(candidate) for candidate in candidates]
    usable = [
        candidate
        for candidate in candidates
        if np.isfinite(candidate.mean).mean() >= _MIN_PREDICTED_SHARE
    ]
    notes = [
        *notes,
        *(
            f"{candidate.model.label} is left out. It could not predict many of the held-out "
            "values."
            for candidate in candidates
            if candidate not in usable
        ),
    ]
    fits: dict[OutOfFoldPredictions, Fit] = {}
    while usable:
        weights = _weights(validation, usable)
        try:
            for candidate in weights:
                fits[candidate] = fits.get(candidate) or validation.final_fit(candidate)
        except KrigeboardError as error:
            notes.append(f"{candidate.model.label} is left out. {error}")
            usable.remove(candidate)
        else:
            return _make_fit(validation, usable, weights, fits, notes)
    raise FitError(" ".join(["No model could be fitted.", *notes[:3]]))


def _weights(
    validation: InnerValidation, candidates: list[OutOfFoldPredictions]
) -> dict[OutOfFoldPredictions, float]:
    """The weight of each candidate that is used.

    If none of those states a variance, the best candidate that does joins with the weight 0.
    """
    errors = np.column_stack([candidate.mean - validation.observed for candidate in candidates])
    is_complete = np.isfinite(errors).all(axis=1)
    if not is_complete.any():
        raise FitError("No held-out value is predicted by all members. Use fewer of them.")
    shares = (least_absolute_weights if validation.score == "mae" else least_squares_weights)(
        errors[is_complete]
    )
    weights = {e: float(w) for e, w in zip(candidates, shares, strict=True) if w}
    with_variance = [candidate for candidate in candidates if np.isfinite(candidate.variance).any()]
    if with_variance and not weights.keys() & with_variance:
        weights[min(with_variance, key=lambda candidate: validation.error(candidate.mean))] = 0.0
    return weights


def _pooled_moments(
    members: Sequence[OutOfFoldPredictions | Distribution], weights: Floats
) -> tuple[Floats, Floats]:
    """The mean and the variance of the members' mixture, so that disagreement counts as doubt."""
    means = np.column_stack([member.mean for member in members])
    variances = np.column_stack([member.variance for member in members])
    variances[~np.isfinite(means)] = np.nan
    mean = weighted_mean(means, weights)
    disagreement = weighted_mean((means - mean[:, None]) ** 2, weights)
    return mean, weighted_mean(variances, weights + _MIN_VARIANCE_WEIGHT) + disagreement


def _make_fit(
    validation: InnerValidation,
    candidates: list[OutOfFoldPredictions],
    weights: dict[OutOfFoldPredictions, float],
    fits: dict[OutOfFoldPredictions, Fit],
    notes: list[str],
) -> StackFit:
    """Calibrate the blend's distribution on the out-of-fold predictions, and assemble the fit."""
    shares = np.array(list(weights.values()))
    observations = Observations.of(validation.full_data)
    members = [
        validation.refit_per_fold(e) if fits[e].interpolates and not fits[e].is_costly else e
        for e in weights
    ]
    mean, variance = _pooled_moments(members, shares)
    median_variance = float(np.nanmedian(variance)) if np.isfinite(variance).any() else 1.0
    rows = np.isfinite(mean)
    variance = np.nan_to_num(variance, nan=median_variance)
    if (is_plausible := rows & (variance < _MAX_VARIANCE_RATIO * observations.values.var())).any():
        rows = is_plausible
    variance_model = VarianceModel.learn(
        mean[rows],
        variance[rows],
        validation.observed[rows],
        observations.values,
        validation.bounds,
        validation.clusters[rows],
        is_forecast=validation.scheme.name == "forecast",
    )
    if validation.scheme.question == "place":
        errors = (mean - validation.observed)[rows]
        notes = [*notes, *few_sites_notes(errors, validation.clusters[rows])]
    leaderboard = pd.DataFrame(
        [
            (e.model.label, validation.rmse(e.mean), weights.get(e, 0.0), validation.mae(e.mean))
            for e in candidates
        ],
        columns=["name", "rmse", "weight", "mae"],
    )
    named = {candidate.model.label: weight for candidate, weight in weights.items() if weight}
    return StackFit(
        observations=observations,
        parameters=(
            *(Parameter(f"weight.{name}", f"Weight of {name}", w) for name, w in named.items()),
            Parameter("distribution", "Distribution", variance_model.family),
        ),
        objective=validation.rmse(mean) ** 2,
        objective_name="MSE in inner cross-validation",
        notes=(*validation.notes, *notes),
        declared_bounds=validation.bounds,
        models=tuple(candidate.model for candidate in weights),
        members=tuple(fits[candidate] for candidate in weights),
        weights=shares,
        spread=variance_model,
        usual_variance=median_variance,
        leaderboard=leaderboard.set_index("name").sort_values(validation.score, kind="stable"),
    )
