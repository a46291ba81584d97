"""Prediction at many places that share their times, as a map needs it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from engine.data.points import Observations, Points
from engine.data.space.geometry import Sites
from engine.models.prediction import Outcome
from engine.numerics.arrays import Floats, Integers

_MAX_LAGS = 2_000


@dataclass(frozen=True)
class PriorCovariance:
    """A model's covariance between places, before it is conditioned on any value.

    Positions are numbered with the `stations` first, and then the targets' places. The scale is the
    model's own, such as that of transformed values.

    Attributes
    ----------
    stations : Sites
        The sites that the model predicts from, as its observations have them.
    among : callable
        Gives the matrix for some positions' numbers, without the nugget.
    nuggets : ndarray
        What each position adds to its own variance.
    terms : ndarray
        Over (position, term), a trend whose coefficients kriging estimates.
    weight : float
        Its share in a blend.
    """

    stations: Sites
    among: Callable[[Integers], Floats]
    nuggets: Floats
    terms: Floats
    weight: float = 1.0


def lag_weights(steps: Floats, coefficients: Floats) -> tuple[Floats, Floats]:
    """The lags u and weights A for which Var Σₜ aₜ Zₜ = Σᵤ A(u) C(u), with a the `coefficients`.

    >>> [part.tolist() for part in lag_weights(np.array([3.0, 4.0]), np.array([-1.0, 1.0]))]
    [[0.0, 1.0], [2.0, -2.0]]
    """
    width = max(1.0, np.ceil(np.ptp(steps) / _MAX_LAGS))
    series = np.bincount(np.round((steps - steps.min()) / width).astype(np.int64), coefficients)
    products = np.correlate(series, series, "full")[len(series) - 1 :]
    products[1:] *= 2
    return width * np.arange(len(series), dtype=float), products.astype(float)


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

    def prior_covariances(
        self, targets: xr.Dataset, coefficients: Floats | None
    ) -> list[PriorCovariance]:
        """The covariance of Σₜ aₜ Z(s, t) between places s, for the error of a mean over an area.

        a is `coefficients`, one for each of the targets' times; None stands for any single time. A
        blend gives one covariance for each member that has one, and by default there is none.
        """
        return []

    def entries_per_place(self, average: bool) -> int:
        """How many numbers one place needs in memory, for its predictions or their `average`."""
        return len(self.observations.points.sites)

    def points_of(self, targets: xr.Dataset) -> Points:
        """Every cell of `targets`, in the reference frame of the observations."""
        cells = np.ones((targets.sizes["time"], targets.sizes["site"]), bool)
        return self.observations.frame.points(targets, cells)
