"""Prediction at many places that share their times, as a map needs it."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from engine.data.points import Observations, Points
from engine.models.prediction import Outcome
from engine.numerics.arrays import Floats


class BatchPredictor:
    """Predicts a few places at a time, each at all of the same times, which are in order.

    This class serves any fit. A fit that has a quicker way, or that knows how its errors are
    correlated in time, returns a subclass from `Fit.batch_predictor`. Several threads may use one
    instance at once.

    Parameters
    ----------
    observations
        What the fit predicts from.
    predict_points
        Gives the outcome at some points of the targets, as `Fit.at` does.

    Attributes
    ----------
    has_sum_variance : bool
        Whether `predict_with_sum_variance` is implemented. If not, or if held-out sites contradict
        it, the standard error of a time average comes from the errors at those sites.
    errors_decorrelate : bool
        Whether that variance assumes that errors decorrelate completely over time.
    holds_weights : bool
        Whether each target takes the memory of its kriging weights.
    """

    has_sum_variance = False
    errors_decorrelate = False
    holds_weights = False

    def __init__(
        self, observations: Observations, predict_points: Callable[[xr.Dataset, Points], Outcome]
    ) -> None:
        self.observations = observations
        self._predict_points = predict_points

    def predict(self, targets: xr.Dataset) -> Outcome:
        """The outcome at every cell of `targets`, ordered by place and then by time."""
        return self._predict_points(targets, self.points_of(targets))

    def predict_with_sum_variance(self, targets: xr.Dataset) -> tuple[Outcome, Floats]:
        """The same outcome, and the error variance of each place's sum over time."""
        raise NotImplementedError

    def entries_per_place(self, average: bool) -> int:
        """How many numbers one place needs in memory, for its predictions or their `average`."""
        return len(self.observations.points.sites)

    def points_of(self, targets: xr.Dataset) -> Points:
        """Every cell of `targets`, in the reference frame of the observations."""
        cells = np.ones((targets.sizes["time"], targets.sizes["site"]), bool)
        return self.observations.frame.points(targets, cells)
