"""The nearest site's value."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from engine.data.neighbours import find_neighbours
from engine.data.points import Observations, Points
from engine.models.contract import Fit, Model, Outcome
from engine.models.distributions import MeanOnly
from engine.numerics.arrays import Floats


class Nearest(Model):
    """Copies the nearest site that has a value at the closest time with any value."""

    preset = "nearest"
    title = "Nearest site"
    description = "Copies the closest site that measured then; in a forecast, the last value."
    complexity = 1
    leaves_one_out = True

    def fit(self, data: xr.Dataset) -> Fit:
        return NearestFit(observations=Observations.of(data))


@dataclass(frozen=True, kw_only=True)
class NearestFit(Fit):
    """Nothing is estimated."""

    def trend(self, targets: xr.Dataset, points: Points) -> Floats:
        return self._copies(points, leave_out=True)

    def _predict(self, targets: xr.Dataset, points: Points) -> Outcome:
        return MeanOnly(self._copies(points, leave_out=False)), ()

    def _predict_left_out(self, targets: xr.Dataset, points: Points, values: Floats) -> Outcome:
        return MeanOnly(self._copies(points, leave_out=True)), ()

    def _copies(self, points: Points, leave_out: bool) -> Floats:
        known, values = self.observations.points, np.append(self.observations.values, np.nan)
        # A forecast for a site that measured at the last time needs no search.
        index, last = known.latest_before(points), known.step.max()
        is_found = (points.step > last) & (index >= 0) & (known.step[index] == last)
        if len(rest := np.flatnonzero(~is_found)):
            for near in find_neighbours(known, points.take(rest), _soonest, 1, leave_out=leave_out):
                index[rest[near.targets]] = near.index[:, 0]
        return values[index]


def _soonest(distance: Floats, lag: Floats) -> Floats:
    """Ranks by lag alone, which leaves distance to break the tie."""
    return -lag
