"""The linear predictor at any points, given the counts and the parameters."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_triangular

from engine.data.points import Points
from engine.models.glmm.blocks import Partition
from engine.models.glmm.estimation import FieldEstimate
from engine.models.glmm.field import between, field_covariance
from engine.models.glmm.laplace import Curvature, LatentPrior, Mode
from engine.models.glmm.likelihood import CountLikelihood
from engine.numerics.arrays import Floats, Integers
from engine.parallel.cancellation import checkpoint

_TARGETS_AT_ONCE = 2_000


@dataclass(frozen=True)
class _Neighbourhood:
    """The `rows` of the counts around a block, their a and W, and each one's left-out η."""

    rows: Integers
    a: Floats
    weights: Floats
    left_out: Floats


class FieldPosterior:
    """Universal kriging of η, from the counts in the neighbourhood of each target's block.

    With k the covariances between a target and the counts, x its terms, and the rest as in
    `laplace`,

        mean = xᵀβ + kᵀa        variance = sill + nugget − kᵀRk + dᵀVd,   d = x − XᵀRk
    """

    def __init__(
        self, points: Points, x: Floats, likelihood: CountLikelihood, estimate: FieldEstimate
    ) -> None:
        self._points, self._x, self._estimate = points, x, estimate
        self._likelihood = replace(likelihood, offset=likelihood.offset + x @ estimate.coefficients)
        self._covariance = field_covariance(estimate.values)
        self._nugget = estimate.values.get("nugget", 0.0)
        self._partition = Partition.of(points)
        self._solved: dict[int, _Neighbourhood] = {}

    def at(self, targets: Points, x: Floats) -> tuple[Floats, Floats]:
        """The mean and variance of η for a new count at each target, without its offset."""
        mean = x @ self._estimate.coefficients
        variance = np.full(len(targets), self._estimate.variance)
        for number, inside in self._partition.locate(targets).items():
            near = self._neighbourhood(number)
            points, curvature = (
                self._points.take(near.rows),
                Curvature(self._prior(near.rows), near.weights),
            )
            rx = curvature.times_r(self._x[near.rows])
            for start in range(0, len(inside), _TARGETS_AT_ONCE):
                checkpoint()
                rows = inside[start : start + _TARGETS_AT_ONCE]
                k = between(self._covariance, targets.take(rows), points)
                mean[rows] += k @ near.a
                variance[rows] += self._of_trend(x[rows] - k @ rx)
                k *= curvature.root
                whitened = solve_triangular(
                    curvature.factors[0], k.T, lower=True, overwrite_b=True, check_finite=False
                )
                variance[rows] -= np.einsum("ij,ij->j", whitened, whitened)
        return mean, np.maximum(variance, 0)

    def left_out(self) -> Floats:
        """Rows with the mean and the variance of each count's η, given all the other counts."""
        moments = np.empty((2, len(self._points)))
        for number, block in enumerate(self._partition.blocks):
            moments[:, block] = self._neighbourhood(number).left_out[:, : len(block)]
        return moments

    def _neighbourhood(self, number: int) -> _Neighbourhood:
        if number not in self._solved:
            rows = self._partition.neighbourhood(number)
            mode = Mode.find(self._prior(rows), self._likelihood.take(rows)).at_mean()
            self._solved[number] = _Neighbourhood(
                rows, mode.a, mode.curvature.weights, self._without_own_count(rows, mode)
            )
        return self._solved[number]

    def _without_own_count(self, rows: Integers, mode: Mode) -> Floats:
        """Divide each η's posterior by the Gaussian that stands for its own count."""
        curvature, x = mode.curvature, self._x[rows]
        rest = curvature.times_r(x) / curvature.weights[:, None]
        kept = np.diag(curvature.inverses[0])
        kept = np.maximum(kept - curvature.weights * self._of_trend(rest), 1e-3 * kept)
        variance = np.maximum(1 - kept, 0) / (curvature.weights * kept)
        mean = x @ self._estimate.coefficients + mode.linear - variance * mode.a
        return np.array([mean, variance])

    def _of_trend(self, x: Floats) -> Floats:
        return np.asarray(np.sum(x @ self._estimate.coefficient_covariance * x, axis=1))

    def _prior(self, rows: Integers) -> LatentPrior:
        points = self._points.take(rows)
        matrix = between(self._covariance, points, points) + self._nugget * np.eye(len(rows))
        return LatentPrior([matrix], np.empty((len(rows), 0)))
