"""Inner cross-validation for weighted means, on a sample of held-out values."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from engine.data.points import Observations, Points
from engine.data.space.geometry import median_spacing
from engine.errors import FitError
from engine.folds.scheme import Scheme
from engine.folds.tuning import fallback_notes, inner_folds
from engine.numerics.arrays import Flags, Floats, Integers
from engine.numerics.compiling import jit

# The sample shrinks from _MAX_TRIALS to _MIN_TRIALS, to keep its pairs with all sites few.
_MAX_TRIALS = 2_000
_MIN_TRIALS = 400
_MAX_PAIRS = 1_000_000


@dataclass(frozen=True)
class TuningSample:
    """A sample of held-out values, each with the observations that its fold may use.

    Attributes
    ----------
    points, observed
        All observations and their values, in the order of time.
    in_training
        Over (fold, point), whether the fold may use the point.
    targets, fold
        The index of each held-out point, and its fold.
    min_distance
        The distance in km from each target to the nearest site that it may use.
    spacing
        The median distance in km from a site to its nearest neighbour.
    notes
        Remarks on any scheme that had to stand in for the one that was asked for.
    """

    points: Points
    observed: Floats
    in_training: Flags
    targets: Integers
    fold: Integers
    min_distance: Floats
    spacing: float
    notes: tuple[str, ...]

    @classmethod
    def of(
        cls, data: xr.Dataset, observations: Observations, scheme: Scheme | None
    ) -> "TuningSample":
        """Hide values as `scheme` does."""
        if len(observations.values) < 2:
            raise FitError("One value is too few to choose the weights from.")
        order = np.argsort(observations.points.step, kind="stable")
        points = observations.points.take(order)
        cells = (points.row, points.site)
        positions = points.sites.positions
        if scheme is not None and scheme.name == "loo":
            in_training = held_out = np.ones((1, len(points)), bool)
            notes: tuple[str, ...] = ()
        else:
            folds = inner_folds(data, scheme)
            notes = fallback_notes(folds, scheme)
            in_training = np.array([fold.seen(data)[cells] for fold in folds])
            held_out = np.array([fold.held_out(data)[cells] for fold in folds])
        fold, targets = np.nonzero(held_out)
        count = int(np.clip(_MAX_PAIRS // len(positions), _MIN_TRIALS, _MAX_TRIALS))
        if len(targets) > count:
            chosen = np.sort(np.random.default_rng(0).choice(len(targets), count, replace=False))
            fold, targets = fold[chosen], targets[chosen]
        min_distance = np.empty(len(targets))
        for number, flags in enumerate(in_training):
            tree = KDTree(positions[np.bincount(points.site[flags], minlength=len(positions)) > 0])
            min_distance[fold == number] = tree.query(
                positions[points.site[targets[fold == number]]]
            )[0]
        spacing = median_spacing(positions)
        return cls(
            points,
            observations.values[order],
            in_training,
            targets,
            fold,
            min_distance,
            spacing,
            notes,
        )

    @property
    def values(self) -> Floats:
        """The held-out values."""
        return self.observed[self.targets]

    def nearest(self, anisotropy: float, count: int) -> tuple[Floats, Floats]:
        """Each target's distances to its neighbours, from the nearest, and their values."""
        squares = np.full((len(self.targets), count), np.inf)
        index = np.zeros(squares.shape, np.int64)
        _find_nearest(
            np.ascontiguousarray(self.points.sites.positions[self.points.site]),
            self.points.step * anisotropy,
            self.in_training,
            np.ascontiguousarray(self.targets),
            np.ascontiguousarray(self.fold),
            self.min_distance,
            squares,
            index,
        )
        return np.sqrt(squares), self.observed[index]


@jit()
def _find_nearest(
    positions: Floats,
    time: Floats,
    in_training: Flags,
    targets: Integers,
    fold: Integers,
    min_distance: Floats,
    squares: Floats,
    index: Integers,
) -> None:
    """Fill in each target's nearest neighbours in `index`, and their squared distances.

    The search moves outwards in time from each target, until no nearer point can follow.
    """
    for trial in range(len(targets)):
        target, best, neighbours = targets[trial], squares[trial], index[trial]
        before, after = target - 1, target + 1
        while before >= 0 or after < len(time):
            if after == len(time) or (
                before >= 0 and time[target] - time[before] <= time[after] - time[target]
            ):
                other, before = before, before - 1
            else:
                other, after = after, after + 1
            square = (time[other] - time[target]) ** 2
            if square + min_distance[trial] ** 2 >= best[-1]:
                break
            for axis in range(positions.shape[1]):
                square += (positions[other, axis] - positions[target, axis]) ** 2
            if square < best[-1] and in_training[fold[trial], other]:
                place = len(best) - 1
                while place and best[place - 1] > square:
                    best[place], neighbours[place] = best[place - 1], neighbours[place - 1]
                    place -= 1
                best[place], neighbours[place] = square, other
