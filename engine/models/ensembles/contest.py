"""Inner cross-validation of whole models, on a part of the data that is quick to fit."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
import xarray as xr
from scipy.spatial.distance import cdist

from engine.data.dataset import values_of
from engine.data.geometry import Sites
from engine.errors import FitError, KrigeboardError
from engine.folds.fold import Fold
from engine.folds.scheme import Scheme
from engine.folds.tuning import fallback_notes, inner_folds
from engine.models.contract import Fit, Model
from engine.numerics.arrays import Flags, Floats

_MAX_VALUES, _MAX_TARGETS, _PATCHES = 40_000, 4_000, 4
# For each kind of question: the most sites, and the fewest that a long record may reduce them to.
_SITES = {True: (320, 320), False: (160, 24)}
# Among so few sites, each has a say in the parameters that then flatters its own prediction.
# More values than this would make a fit in every round take longer than the search itself.
_FEW_SITES, _MAX_REFITTED = 30, 10_000


@dataclass(frozen=True)
class Round:
    """One inner fold: what is learned from, and the `cells` of `targets` that are predicted."""

    training: xr.Dataset
    targets: xr.Dataset
    cells: Flags
    observed: Floats


@dataclass(frozen=True, eq=False)
class Entry:
    """A model's predictions for all rounds, NaN where it has none.

    `fit` is its fit to the whole of the data, if the contest needed that.
    """

    model: Model
    mean: Floats
    variance: Floats
    fit: Fit | None = None


@dataclass(frozen=True)
class Contest:
    """The same rounds for every model, from the part `data` of the `whole`.

    Parameters are estimated from `known`: that part, or for forecasts its times before all origins.
    Models are ranked and weighed by `score`.
    """

    whole: xr.Dataset
    data: xr.Dataset
    known: xr.Dataset
    scheme: Scheme
    rounds: list[Round]
    notes: tuple[str, ...]
    score: Literal["rmse", "mae"] = "rmse"

    @classmethod
    def of(cls, whole: xr.Dataset, scheme: Scheme | None) -> "Contest":
        """Rounds that ask the scheme's question."""
        values = values_of(whole)[~np.isnan(values_of(whole))]
        if not len(values) or not np.ptp(values):
            raise FitError("The values do not vary, so there is nothing to tell models apart by.")
        scheme = (scheme or Scheme()).inner()
        data = _affordable(whole, scheme.question == "place")
        folds, random = inner_folds(data, scheme), np.random.default_rng(0)
        origins = [fold.origin for fold in folds if fold.origin is not None]
        known = folds[int(np.argmin(origins))].training(data) if origins else data
        rounds = [
            _round(data, folds[index], _MAX_TARGETS // len(folds), random)
            for index in random.permutation(len(folds))
        ]
        return cls(whole, data, known, scheme, rounds, fallback_notes(folds, scheme))

    @cached_property
    def observed(self) -> Floats:
        """The values of all rounds."""
        return np.concatenate([one.observed for one in self.rounds])

    def rmse(self, mean: Floats) -> float:
        """Of predictions for the first rounds, or for all."""
        squares = (mean - self.observed[: len(mean)]) ** 2
        return float(np.sqrt(np.nanmean(squares))) if np.isfinite(squares).any() else np.inf

    def mae(self, mean: Floats) -> float:
        """The same for the mean absolute error."""
        misses = np.abs(mean - self.observed[: len(mean)])
        return float(np.nanmean(misses)) if np.isfinite(misses).any() else np.inf

    def error(self, mean: Floats) -> float:
        """The same for the score that ranks."""
        return self.mae(mean) if self.score == "mae" else self.rmse(mean)

    @np.errstate(over="ignore")  # a wild model on the log scale loses by its infinite error
    def enter(
        self, model: Model, gives_up: Callable[[Floats], bool] = lambda mean: False
    ) -> Entry | None:
        """A model's entry, unless `gives_up` says so on seeing the predictions of the first rounds.

        A model that interpolates is fitted once, and then predicts from each round's values. Others
        are fitted in every round, unless they are given up even on values that they have seen.
        """
        aimed = model.aimed_at(self.scheme)
        if objection := aimed.objection(self.whole, self.scheme):
            raise FitError(objection)
        once = aimed.fit(self.known)
        if not once.interpolates and self.known is self.data:
            seen = [once.predict(one.targets, one.cells).distribution.mean for one in self.rounds]
            if gives_up(np.concatenate(seen)):
                return None
        mean = variance = np.empty(0)
        for one in self.rounds:
            if len(mean) and gives_up(mean):
                return None
            fit = once.with_data(one.training) if once.interpolates else aimed.fit(one.training)
            found = fit.predict(one.targets, one.cells).distribution
            mean, variance = np.append(mean, found.mean), np.append(variance, found.variance)
        return Entry(model, mean, variance, once if self.known is self.whole else None)

    @np.errstate(over="ignore")
    def as_delivered(self, entry: Entry) -> Entry:
        """The entry of the final fit, whose parameters differ from those of a few patches of sites.

        A forecast keeps its entry, as the final fit has seen the times after the origins.
        """
        if self.known is not self.data or self.data.sizes["site"] == self.whole.sizes["site"]:
            return entry
        try:
            fit = self.final_fit(entry)
            if not fit.interpolates:
                return replace(entry, fit=fit)
            found = [
                fit.with_data(one.training).predict(one.targets, one.cells).distribution
                for one in self.rounds
            ]
        except KrigeboardError:
            return entry  # if the final fit is needed, the blend gives the reason
        mean, variance = np.hstack([(own.mean, own.variance) for own in found])
        return Entry(entry.model, mean, variance, fit)

    @np.errstate(over="ignore")
    def unflattered(self, entry: Entry) -> Entry:
        """An entry of a model that interpolates, fitted in every round if that can matter.

        Where such a fit has no prediction, the entry's own stands.
        """
        is_small = self.data.sizes["site"] <= _FEW_SITES and (
            np.isfinite(values_of(self.data)).sum() <= _MAX_REFITTED
        )
        if self.scheme.question != "place" or not is_small:
            return entry
        aimed = entry.model.aimed_at(self.scheme)
        mean, variance, stop = entry.mean.copy(), entry.variance.copy(), 0
        for one in self.rounds:
            rows = stop + np.arange(len(one.observed))
            stop += len(rows)
            try:
                found = aimed.fit(one.training).predict(one.targets, one.cells).distribution
            except KrigeboardError:
                continue
            kept = np.isfinite(found.mean)
            mean[rows[kept]], variance[rows[kept]] = found.mean[kept], found.variance[kept]
        return replace(entry, mean=mean, variance=variance)

    def final_fit(self, entry: Entry) -> Fit:
        """An entry's model, fitted to the whole of the data."""
        return entry.fit or entry.model.aimed_at(self.scheme).fit(self.whole)


def _round(data: xr.Dataset, fold: Fold, most: int, random: np.random.Generator) -> Round:
    targets, cells = fold.targets(data)
    cells.flat[random.permutation(np.flatnonzero(cells))[most:]] = False
    return Round(fold.training(data), targets, cells, values_of(targets).T[cells.T])


def _affordable(data: xr.Dataset, is_about_places: bool) -> xr.Dataset:
    """The latest times, and a few patches of sites, which keep the network's spacing."""
    observed, (most, fewest) = ~np.isnan(values_of(data)), _SITES[is_about_places]
    if observed.sum() <= _MAX_VALUES and observed.shape[1] <= most:
        return data
    count = int(np.clip(_MAX_VALUES / observed.sum(axis=0).mean(), fewest, most))
    if count < observed.shape[1]:
        positions, used = Sites.of(data).positions, np.flatnonzero(observed.any(axis=0))
        centres = positions[np.random.default_rng(0).permutation(used)[:_PATCHES]]
        sites = np.sort(np.argsort(cdist(positions, centres).min(axis=1), kind="stable")[:count])
        data, observed = data.isel(site=sites), observed[:, sites]
    first = int(np.sum(np.cumsum(observed.sum(axis=1)[::-1]) > _MAX_VALUES))
    return data.isel(time=slice(first, None), site=np.flatnonzero(observed[first:].sum(axis=0)))
