"""Inner cross-validation of whole models, on a part of the data that is quick to fit."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.spatial.distance import cdist

from engine.arrays import Flags, Floats
from engine.data.dataset import values_of
from engine.data.geometry import Sites
from engine.errors import FitError
from engine.folds.fold import Fold
from engine.folds.scheme import Scheme
from engine.folds.tuning import inner_folds
from engine.models.contract import Fit, Model

_MOST_VALUES, _MOST_TARGETS, _PATCHES = 40_000, 8_000, 4
# For each kind of question: the most sites, and the fewest that a long record may reduce them to.
_SITES = {True: (320, 320), False: (160, 24)}


@dataclass(frozen=True)
class Round:
    """One inner fold: what is learned from, and the `cells` of `targets` that are predicted."""

    training: xr.Dataset
    targets: xr.Dataset
    cells: Flags
    observed: Floats


@dataclass(frozen=True)
class Entry:
    """A model's predictions for the first rounds, or for all. NaN where it has none."""

    model: Model
    mean: Floats
    variance: Floats


@dataclass(frozen=True)
class Contest:
    """The same rounds for every model."""

    data: xr.Dataset
    scheme: Scheme
    rounds: list[Round]

    @classmethod
    def of(cls, data: xr.Dataset, scheme: Scheme | None) -> "Contest":
        """Rounds that ask the scheme's question."""
        scheme = scheme or Scheme()
        data = _affordable(data, scheme.inner().question == "place")
        folds, random = inner_folds(data, scheme), np.random.default_rng(0)
        folds = [folds[index] for index in random.permutation(len(folds))]
        return cls(
            data,
            folds[0].scheme,
            [_round(data, f, _MOST_TARGETS // len(folds), random) for f in folds],
        )

    @property
    def observed(self) -> Floats:
        """The values of all rounds."""
        return np.concatenate([one.observed for one in self.rounds])

    def enter(self, model: Model, gives_up: Callable[[Floats], bool] = lambda mean: False) -> Entry:
        """A model that interpolates is fitted once, and then predicts from each round's values.

        Others are fitted in every round. After each, `gives_up` sees the predictions so far.
        """
        aimed = model.aimed_at(self.scheme)
        if objection := aimed.objection(self.data, self.scheme):
            raise FitError(objection)
        earliest = min(self.rounds, key=lambda one: one.training.sizes["time"]).training
        once: Fit = aimed.fit(earliest if self.scheme.name == "forecast" else self.data)
        mean = variance = np.empty(0)
        for one in self.rounds:
            fit = once.with_data(one.training) if once.interpolates else aimed.fit(one.training)
            found = fit.predict(one.targets, one.cells).distribution
            mean, variance = np.append(mean, found.mean), np.append(variance, found.variance)
            if gives_up(mean):
                break
        return Entry(model, mean, variance)


def _round(data: xr.Dataset, fold: Fold, most: int, random: np.random.Generator) -> Round:
    targets, cells = fold.targets(data)
    cells.flat[random.permutation(np.flatnonzero(cells))[most:]] = False
    return Round(fold.training(data), targets, cells, values_of(targets).T[cells.T])


def _affordable(data: xr.Dataset, is_about_places: bool) -> xr.Dataset:
    """The latest times, and a few patches of sites, which keep the network's spacing."""
    observed, (most, fewest) = ~np.isnan(values_of(data)), _SITES[is_about_places]
    count = int(np.clip(_MOST_VALUES / observed.sum(axis=0).mean(), fewest, most))
    if count < observed.shape[1]:
        positions = Sites.of(data).positions
        centres = positions[
            np.random.default_rng(0).choice(len(positions), _PATCHES, replace=False)
        ]
        sites = np.sort(np.argsort(cdist(positions, centres).min(axis=1), kind="stable")[:count])
        data, observed = data.isel(site=sites), observed[:, sites]
    first = int(np.sum(np.cumsum(observed.sum(axis=1)[::-1]) > _MOST_VALUES))
    return data.isel(time=slice(first, None), site=np.flatnonzero(observed[first:].sum(axis=0)))
