"""The nearest site's value."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from engine.arrays import Floats
from engine.data.neighbours import find_neighbours
from engine.data.points import Observations, Points
from engine.models.contract import Fit, Model
from engine.models.distributions import Distribution, MeanOnly


class Nearest(Model):
    """Copies the nearest site that has a value at the closest time with any value."""

    preset = "nearest"
    title = "Nearest site"
    description = "Copies the closest site that measured at that time. States no uncertainty."

    def fit(self, data: xr.Dataset) -> Fit:
        return NearestFit(observations=Observations.of(data))


@dataclass(frozen=True, kw_only=True)
class NearestFit(Fit):
    """Nothing is estimated."""

    def _predict(self, targets: xr.Dataset, points: Points) -> tuple[Distribution, tuple[str, ...]]:
        mean = np.empty(len(points))
        for near in find_neighbours(self.observations.points, points, _soonest, 1):
            mean[near.targets] = self.observations.values[near.index[:, 0]]
        return MeanOnly(mean), ()


def _soonest(distance: Floats, lag: Floats) -> Floats:
    """Ranks by lag alone, which leaves distance to break the tie."""
    return -lag
