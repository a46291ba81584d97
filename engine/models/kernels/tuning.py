"""Inner cross-validation for weighted means: a sample of values, with the neighbours left them."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from engine.data.geometry import usual_spacing
from engine.data.points import Observations, Points
from engine.errors import FitError
from engine.folds.scheme import Scheme
from engine.folds.tuning import fallback_notes, inner_folds
from engine.numerics.arrays import Flags, Floats, Integers
from engine.numerics.compiling import jit

# The sample shrinks from the most to the fewest, as its pairs with all sites exceed the limit.
_MAX_TRIALS, _MIN_TRIALS, _MAX_PAIRS = 2_000, 400, 1_000_000


@dataclass(frozen=True)
class Trials:
    """`points` are in the order of time. Target i may use those flagged in ``seen[fold[i]]``.

    `spacing` is the usual distance from a site to the next, and `least` that from each target to
    the nearest site that it may use.
    """

    points: Points
    known: Floats
    seen: Flags
    targets: Integers
    fold: Integers
    least: Floats
    spacing: float
    notes: tuple[str, ...]

    @classmethod
    def of(cls, data: xr.Dataset, observations: Observations, scheme: Scheme | None) -> "Trials":
        """Hide values as `scheme` does."""
        if len(observations.values) < 2:
            raise FitError("One value is too few to choose the weights from.")
        order = np.argsort(observations.points.step, kind="stable")
        points = observations.points.take(order)
        cells, positions = (points.row, points.site), points.sites.positions
        if scheme is not None and scheme.name == "loo":
            seen = held_out = np.ones((1, len(points)), bool)
            notes: tuple[str, ...] = ()
        else:
            folds = inner_folds(data, scheme)
            notes = fallback_notes(folds, scheme)
            seen = np.array([fold.seen(data)[cells] for fold in folds])
            held_out = np.array([fold.held_out(data)[cells] for fold in folds])
        fold, targets = np.nonzero(held_out)
        count = int(np.clip(_MAX_PAIRS // len(positions), _MIN_TRIALS, _MAX_TRIALS))
        if len(targets) > count:
            some = np.sort(np.random.default_rng(0).choice(len(targets), count, replace=False))
            fold, targets = fold[some], targets[some]
        least = np.empty(len(targets))
        for number, flags in enumerate(seen):
            tree = KDTree(positions[np.bincount(points.site[flags], minlength=len(positions)) > 0])
            least[fold == number] = tree.query(positions[points.site[targets[fold == number]]])[0]
        spacing = usual_spacing(positions)
        return cls(points, observations.values[order], seen, targets, fold, least, spacing, notes)

    @property
    def values(self) -> Floats:
        """What is to be predicted."""
        return self.known[self.targets]

    def nearest(self, anisotropy: float, count: int) -> tuple[Floats, Floats]:
        """Each target's distances to its neighbours, from the nearest, and their values."""
        squares = np.full((len(self.targets), count), np.inf)
        index = np.zeros(squares.shape, np.int64)
        _find(
            np.ascontiguousarray(self.points.sites.positions[self.points.site]),
            self.points.step * anisotropy,
            self.seen,
            np.ascontiguousarray(self.targets),
            np.ascontiguousarray(self.fold),
            self.least,
            squares,
            index,
        )
        return np.sqrt(squares), self.known[index]


@jit()
def _find(
    positions: Floats,
    time: Floats,
    seen: Flags,
    targets: Integers,
    fold: Integers,
    least: Floats,
    squares: Floats,
    index: Integers,
) -> None:
    """Walk outwards in time from each target, until no nearer point can follow."""
    for trial in range(len(targets)):
        own, best, found = targets[trial], squares[trial], index[trial]
        before, after = own - 1, own + 1
        while before >= 0 or after < len(time):
            if after == len(time) or (
                before >= 0 and time[own] - time[before] <= time[after] - time[own]
            ):
                other, before = before, before - 1
            else:
                other, after = after, after + 1
            square = (time[other] - time[own]) ** 2
            if square + least[trial] ** 2 >= best[-1]:
                break
            for axis in range(positions.shape[1]):
                square += (positions[other, axis] - positions[own, axis]) ** 2
            if square < best[-1] and seen[fold[trial], other]:
                place = len(best) - 1
                while place and best[place - 1] > square:
                    best[place], found[place] = best[place - 1], found[place - 1]
                    place -= 1
                best[place], found[place] = square, other
