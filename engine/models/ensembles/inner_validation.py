"""Inner cross-validation of whole models, on a subsample of the data that is quick to fit."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
import xarray as xr
from scipy.spatial.distance import cdist

from engine.data.bounds import Bounds, plain_bounds, without_bounds
from engine.data.dataset import is_survey, values_of
from engine.data.space.geometry import Sites
from engine.errors import FitError, KrigeboardError
from engine.folds.fold import Fold
from engine.folds.scheme import Scheme
from engine.folds.tuning import copied_gap_folds, fallback_notes, inner_folds
from engine.models.contract import Fit, Model
from engine.numerics.arrays import Flags, Floats, Integers
from engine.parallel.cancellation import checkpoint

_MAX_VALUES = 40_000
_MAX_TARGETS = 4_000
_PATCHES = 4
# The errors of one forecast are much alike at all sites, so it takes more origins than folds.
_FOLDS, _ORIGINS = 10, 20
# By whether the question is about places: the most sites, and the fewest that a long record may
# reduce them to.
_SITE_LIMITS = {True: (320, 320), False: (160, 24)}
# A survey has one value at each site, so it can afford more of them.
_MAX_SURVEY_SITES = 1_500
# Among so few sites, each one's influence on the parameters makes its own prediction optimistic.
_MAX_REFITTED_SITES = 30
# With more values than this, a fit in every fold would take longer than the search itself.
_MAX_REFITTED_VALUES = 10_000
_SECONDS_PER_FOLD, _SECONDS_PER_VALUE = 0.01, 1e-6


@dataclass(frozen=True)
class InnerFold:
    """One inner fold: its `training` data, and the `observed` values in `cells` of `targets`."""

    training: xr.Dataset
    targets: xr.Dataset
    cells: Flags
    observed: Floats


@dataclass(frozen=True, eq=False)
class OutOfFoldPredictions:
    """A model's predictions for all inner folds, NaN where it has none.

    `fit` is its fit to the full data, if that has been made already.
    """

    model: Model
    mean: Floats
    variance: Floats
    fit: Fit | None = None


@dataclass(frozen=True)
class InnerValidation:
    """The inner folds on which all candidate models are compared.

    Attributes
    ----------
    full_data
        The data that the final fit uses.
    data
        The subsample of it that the folds divide.
    estimation_data
        What parameters are estimated from: the subsample, or for forecasts its times before all
        origins.
    scheme
        The scheme of the folds.
    folds
        The folds, in random order.
    notes
        Remarks on any scheme that had to stand in for the one that was asked for.
    bounds
        The data's plain bounds. The data sets above state none, so that only a blend is censored.
    score
        The score by which models are ranked and weighted.
    """

    full_data: xr.Dataset
    data: xr.Dataset
    estimation_data: xr.Dataset
    scheme: Scheme
    folds: list[InnerFold]
    notes: tuple[str, ...]
    bounds: Bounds
    score: Literal["rmse", "mae"] = "rmse"

    @classmethod
    def of(cls, full_data: xr.Dataset, scheme: Scheme | None) -> "InnerValidation":
        """Make inner folds that ask the same question as `scheme`."""
        values = values_of(full_data)[~np.isnan(values_of(full_data))]
        if not len(values) or not np.ptp(values):
            raise FitError("The values do not vary, so there is nothing to tell models apart by.")
        bounds, full_data = plain_bounds(full_data), without_bounds(full_data)
        scheme = (scheme or Scheme()).inner()
        if scheme.question != scheme.question_for(full_data):
            scheme = Scheme(name="site-folds")
        data = _subsample(full_data, scheme.question == "place")
        folds = _folds(data, scheme)
        random = np.random.default_rng(0)
        origins = [fold.origin for fold in folds if fold.origin is not None]
        estimation_data = folds[int(np.argmin(origins))].training(data) if origins else data
        shuffled = [
            _inner_fold(data, folds[index], _MAX_TARGETS // len(folds), random)
            for index in random.permutation(len(folds))
        ]
        return cls(
            full_data,
            data,
            estimation_data,
            scheme,
            shuffled,
            fallback_notes(folds, scheme),
            bounds,
        )

    @cached_property
    def observed(self) -> Floats:
        """The held-out values of all folds, in order."""
        return np.concatenate([fold.observed for fold in self.folds])

    @cached_property
    def clusters(self) -> Integers:
        """A label for each held-out value. Errors with different labels are nearly independent.

        It is the site where whole sites are held out, the origin of a forecast, and else the time.
        """
        labels, count = [], 0
        for fold in self.folds:
            site, time = np.nonzero(fold.cells.T)
            within = {"place": site, "future": 0 * site}.get(self.scheme.question, time)
            labels.append(count + within)
            count += max(fold.cells.shape)
        return np.concatenate(labels)

    @cached_property
    def nominal_seconds(self) -> float:
        """About how long a typical model takes to evaluate, from the amount of data alone."""
        count = np.isfinite(values_of(self.data)).sum()
        return float(len(self.folds) * (_SECONDS_PER_FOLD + _SECONDS_PER_VALUE * count))

    def rmse(self, mean: Floats) -> float:
        """The RMSE of predictions for the first folds, or for all."""
        squares = (mean - self.observed[: len(mean)]) ** 2
        return float(np.sqrt(np.nanmean(squares))) if np.isfinite(squares).any() else np.inf

    def mae(self, mean: Floats) -> float:
        """The MAE of predictions for the first folds, or for all."""
        absolute_errors = np.abs(mean - self.observed[: len(mean)])
        return float(np.nanmean(absolute_errors)) if np.isfinite(absolute_errors).any() else np.inf

    def error(self, mean: Floats) -> float:
        """The RMSE or the MAE, as `score` says."""
        return self.mae(mean) if self.score == "mae" else self.rmse(mean)

    @np.errstate(over="ignore")  # a model that overflows on the log scale gets an infinite error
    def evaluate(
        self, model: Model, should_stop: Callable[[Floats], bool] = lambda mean: False
    ) -> OutOfFoldPredictions | None:
        """Predict every fold with a model, or return None if it is stopped early.

        `should_stop` is asked before each further fold, with the predictions so far. A model that
        interpolates is fitted once, and then conditioned on each fold's training values. Others are
        refitted in every fold, unless even their in-sample predictions stop them.
        """
        tuned_model = model.aimed_at(self.scheme)
        if objection := tuned_model.objection(self.full_data, self.scheme):
            raise FitError(objection)
        shared_fit = tuned_model.fit(self.estimation_data)
        if not shared_fit.interpolates and self.estimation_data is self.data:
            in_sample = [
                shared_fit.predict(fold.targets, fold.cells).distribution.mean
                for fold in self.folds
            ]
            if should_stop(np.concatenate(in_sample)):
                return None
        mean = variance = np.empty(0)
        for fold in self.folds:
            if len(mean) and should_stop(mean):
                return None
            fit = self._without(fold, tuned_model, shared_fit)
            predicted = fit.predict(fold.targets, fold.cells).distribution
            mean = np.append(mean, predicted.mean)
            variance = np.append(variance, predicted.variance)
        return OutOfFoldPredictions(
            model, mean, variance, shared_fit if self.estimation_data is self.full_data else None
        )

    def _without(self, fold: InnerFold, model: Model, fit: Fit) -> Fit:
        """A model's `fit` to the estimation data, made to forget the values of a fold."""
        checkpoint()
        has_seen_them = self.estimation_data is self.data
        if not fit.interpolates or (fit.remembers_values and has_seen_them):
            return model.fit(fold.training)
        if self.scheme.question == "place":
            return fit.for_other_sites(fold.training)
        return fit.with_data(fold.training)

    @np.errstate(over="ignore")
    def rescore_with_full_fit(self, candidate: OutOfFoldPredictions) -> OutOfFoldPredictions:
        """Predict the folds again with the parameters from all sites, not just the subsample's.

        A forecast keeps its predictions, as the final fit has seen the times after the origins.
        """
        if (
            self.estimation_data is not self.data
            or self.data.sizes["site"] == self.full_data.sizes["site"]
        ):
            return candidate
        try:
            fit = self.final_fit(candidate)
            if not fit.interpolates or fit.remembers_values:
                return replace(candidate, fit=fit)
            predicted = [
                fit.with_data(fold.training).predict(fold.targets, fold.cells).distribution
                for fold in self.folds
            ]
        except KrigeboardError:
            return candidate  # if the final fit is needed, the blend gives the reason
        mean, variance = np.hstack([(part.mean, part.variance) for part in predicted])
        return OutOfFoldPredictions(candidate.model, mean, variance, fit)

    @np.errstate(over="ignore")
    def refit_per_fold(self, candidate: OutOfFoldPredictions) -> OutOfFoldPredictions:
        """Predict the folds again, refitting a model that interpolates in each of them.

        This matters only for new places in a small network. Where a refit has no prediction, the
        candidate's own is kept.
        """
        is_small = self.data.sizes["site"] <= _MAX_REFITTED_SITES and (
            np.isfinite(values_of(self.data)).sum() <= _MAX_REFITTED_VALUES
        )
        if self.scheme.question != "place" or not is_small:
            return candidate
        tuned_model = candidate.model.aimed_at(self.scheme)
        mean = candidate.mean.copy()
        variance = candidate.variance.copy()
        stop = 0
        for fold in self.folds:
            rows = stop + np.arange(len(fold.observed))
            stop += len(rows)
            try:
                predicted = (
                    tuned_model.fit(fold.training).predict(fold.targets, fold.cells).distribution
                )
            except KrigeboardError:
                continue
            kept = np.isfinite(predicted.mean)
            mean[rows[kept]], variance[rows[kept]] = predicted.mean[kept], predicted.variance[kept]
        return replace(candidate, mean=mean, variance=variance)

    def final_fit(self, candidate: OutOfFoldPredictions) -> Fit:
        """A candidate's model, fitted to the full data."""
        return candidate.fit or candidate.model.aimed_at(self.scheme).fit(self.full_data)


def _folds(data: xr.Dataset, scheme: Scheme) -> list[Fold]:
    """The folds of a scheme. Of gaps whose length is not given, half copy the data's own."""
    is_free = scheme.name == "gaps" and scheme.gap_length is None
    copied = copied_gap_folds(data, _FOLDS // 2) if is_free else []
    count = _ORIGINS if scheme.name == "forecast" else _FOLDS - len(copied)
    return [*inner_folds(data, scheme, count), *copied]


def _inner_fold(
    data: xr.Dataset, fold: Fold, max_targets: int, random: np.random.Generator
) -> InnerFold:
    targets, cells = fold.targets(data)
    cells.flat[random.permutation(np.flatnonzero(cells))[max_targets:]] = False
    return InnerFold(fold.training(data), targets, cells, values_of(targets).T[cells.T])


def _subsample(data: xr.Dataset, is_about_places: bool) -> xr.Dataset:
    """Keep the latest times and a few patches of sites, which preserve the network's spacing."""
    observed = ~np.isnan(values_of(data))
    max_sites, min_sites = _SITE_LIMITS[is_about_places]
    if is_survey(data):
        max_sites = _MAX_SURVEY_SITES
    if observed.sum() <= _MAX_VALUES and observed.shape[1] <= max_sites:
        return data
    count = int(np.clip(_MAX_VALUES / observed.sum(axis=0).mean(), min_sites, max_sites))
    if count < observed.shape[1]:
        positions = Sites.of(data).positions
        used = np.flatnonzero(observed.any(axis=0))
        centres = positions[np.random.default_rng(0).permutation(used)[:_PATCHES]]
        sites = np.sort(np.argsort(cdist(positions, centres).min(axis=1), kind="stable")[:count])
        data, observed = data.isel(site=sites), observed[:, sites]
    first = int(np.sum(np.cumsum(observed.sum(axis=1)[::-1]) > _MAX_VALUES))
    return data.isel(time=slice(first, None), site=np.flatnonzero(observed[first:].sum(axis=0)))
