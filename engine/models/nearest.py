"""The nearest site's value."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from engine.data.neighbours import find_neighbours
from engine.data.points import Observations, Points
from engine.models.contract import Fit, Model
from engine.models.distributions import MeanOnly
from engine.models.prediction import Outcome
from engine.numerics.arrays import Floats


class Nearest(Model):
    """Copies the nearest site that has a value at the closest time with any value."""

    preset = "nearest"
    title = "Nearest site"
    plain_words = ("Nearest site", "the value of the nearest site")
    description = "Copies the closest site that measured then; in a forecast, the last value."
    survey_words = ("Copies the closest site.", plain_words[1])
    complexity = 1
    leaves_one_out = True

    def fit(self, data: xr.Dataset) -> Fit:
        return NearestFit(observations=Observations.of(data))


@dataclass(frozen=True, kw_only=True)
class NearestFit(Fit):
    """A fit of the nearest-site model, which has no parameters."""

    def trend(self, targets: xr.Dataset, points: Points) -> Floats:
        return self._nearest_values(points, leave_out=True)

    def _predict(self, targets: xr.Dataset, points: Points) -> Outcome:
        return MeanOnly(self._nearest_values(points, leave_out=False)), ()

    def _predict_left_out(self, targets: xr.Dataset, points: Points, values: Floats) -> Outcome:
        return MeanOnly(self._nearest_values(points, leave_out=True)), ()

    def _nearest_values(self, points: Points, leave_out: bool) -> Floats:
        observed = self.observations.points
        values = np.append(self.observations.values, np.nan)
        # A forecast for a site that measured at the last time needs no search.
        index, last = observed.latest_before(points), observed.step.max()
        is_found = (points.step > last) & (index >= 0) & (observed.step[index] == last)
        if len(remaining := np.flatnonzero(~is_found)):
            for neighbours in find_neighbours(
                observed, points.take(remaining), _rank_by_lag, 1, leave_out=leave_out
            ):
                index[remaining[neighbours.targets]] = neighbours.index[:, 0]
        return values[index]


def _rank_by_lag(distance: Floats, lag: Floats) -> Floats:
    """A similarity that ranks neighbours by time lag alone, so that distance breaks ties."""
    return -lag
