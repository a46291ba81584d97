"""Estimates of the field's parameters, which maximise Laplace's approximate likelihood.

The search is over their logarithms, with exact derivatives with respect to the covariance at each
separation. A weak normal penalty around the automatic starting values keeps the estimates finite
where the counts cannot determine them.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.optimize import minimize

from engine.covariance.likelihood.separations import Separations
from engine.data.points import Points
from engine.data.space.geometry import median_spacing
from engine.models.glmm.blocks import Partition
from engine.models.glmm.field import between, field_covariance
from engine.models.glmm.laplace import LatentPrior, Mode
from engine.models.glmm.likelihood import CountLikelihood
from engine.numerics.arrays import Floats

MAX_LEARNED_VALUES = 6_000
# The penalty's standard deviation on the scale of the logarithm, and the search's reach in those.
_PENALTY_SD, _THETA_PENALTY_SD, _REACH = 2.0, 4.0, 3.5
_MAX_ITERATIONS, _GRADIENT_TOLERANCE, _STEP = 80, 0.1, 1e-6


@dataclass(frozen=True)
class FieldEstimate:
    """The parameters by name, with the standard errors of their logarithms, and β."""

    values: dict[str, float]
    log_errors: dict[str, float]
    coefficients: Floats
    coefficient_covariance: Floats
    log_likelihood: float
    converged: bool
    learned: int

    @property
    def variance(self) -> float:
        """The variance of the linear predictor around the trend."""
        return field_covariance(self.values).variance + self.values.get("nugget", 0.0)


class MarginalLikelihood:
    """The likelihood of the parameters, in which the fields of different blocks are independent.

    Of very many values, it takes a seeded sample of the blocks.
    """

    def __init__(self, points: Points, x: Floats, likelihood: CountLikelihood) -> None:
        blocks = Partition.of(points).blocks
        order = np.random.default_rng(0).permutation(len(blocks))
        is_kept = np.cumsum([len(blocks[number]) for number in order]) <= MAX_LEARNED_VALUES
        blocks = [blocks[number] for number in order[is_kept]]
        rows = np.concatenate(blocks)
        self.points = [points.take(block) for block in blocks]
        self.x, self.likelihood = x[rows], likelihood.take(rows)
        triangles = [np.tril_indices(len(block)) for block in blocks]
        pairs = np.hstack([b[np.array(t)] for b, t in zip(blocks, triangles, strict=True)])
        self.separations, index = Separations.among(points, pairs[0], pairs[1], directed=False)
        self._indices = []
        for block, triangle in zip(blocks, triangles, strict=True):
            own, index = np.split(index, [len(triangle[0])])
            matrix = np.empty((len(block), len(block)), np.intp)
            matrix[triangle] = matrix.T[triangle] = own
            self._indices.append(matrix)
        self._start: Floats | None = None

    def mode(self, values: dict[str, float]) -> Mode:
        """The mode at some parameters. The search for it starts from the last one."""
        covariances = self._covariances(values)
        prior = LatentPrior([covariances[index] for index in self._indices], self.x)
        size = values.get("theta", self.likelihood.family.size)
        mode = Mode.find(prior, self.likelihood.of_size(size), self._start)
        self._start = mode.linear if mode.converged else None
        return mode

    def evaluate(self, values: dict[str, float]) -> tuple[float, Floats]:
        """The log-likelihood, and its gradient by the logarithms of the parameters."""
        mode, covariances = self.mode(values), self._covariances(values)
        slopes = np.zeros(len(covariances))
        for index, matrix in zip(self._indices, mode.block_gradients(), strict=True):
            np.add.at(slopes, index.ravel(), matrix.ravel())
        gradient = [
            mode.size_gradient()
            if name == "theta"
            else slopes
            @ (self._covariances(values | {name: v * (1 + _STEP)}) - covariances)
            / _STEP
            for name, v in values.items()
        ]
        return mode.log_likelihood, np.array(gradient)

    def coefficient_covariance(self, mode: Mode, values: dict[str, float]) -> Floats:
        """The covariance of β, as a sandwich that allows for the correlation between blocks."""
        curvature, covariance = mode.curvature, field_covariance(values)
        parts = zip(self.points, curvature.prior.rows, strict=True)
        across = np.zeros_like(curvature.covariance)
        for (first, rows), (second, others) in combinations(parts, 2):
            block = between(covariance, first, second)
            across += curvature.rx[rows].T @ block @ curvature.rx[others]
        within = curvature.covariance
        return np.asarray(within + within @ (across + across.T) @ within)

    def _covariances(self, values: dict[str, float]) -> Floats:
        covariances = self.separations.covariances(field_covariance(values))
        covariances[0] += values.get("nugget", 0.0)
        return covariances


def starting_values(
    points: Points, x: Floats, likelihood: CountLikelihood, is_sum_metric: bool
) -> dict[str, float]:
    """Parameters from the spread of the counts, the size of the network and the record's length."""
    link = likelihood.empirical_link()
    variance = max(float(np.var(link - x @ np.linalg.lstsq(x, link)[0])), 1e-4)
    positions, times = points.sites.positions[np.unique(points.site)], np.unique(points.step)
    spacing = median_spacing(positions)
    extent = float(np.linalg.norm(np.ptp(positions, axis=0)))
    reach = float(np.sqrt(spacing * max(extent, spacing)))
    values = {"sill": variance / 2, "range": reach}
    if len(times) > 1:
        duration = float(np.sqrt(np.median(np.diff(times)) * np.ptp(times)))
        values["anisotropy"] = reach / duration
        if is_sum_metric:
            values |= {"sill": variance / 4, "space.sill": variance / 8, "space.range": reach}
            values |= {"space.nugget": variance / 8, "time.sill": variance / 8}
            values["time.range"] = duration
    if likelihood.family.name == "negative-binomial":
        values["theta"] = 4 / variance
    elif likelihood.family.name == "poisson" or likelihood.trials.max() > 1:
        values["nugget"] = variance / 10
    return values


class PenalisedSearch:
    """The search from one `start`. It leaves the best `values` and their `log_likelihood`."""

    def __init__(self, marginal: MarginalLikelihood, start: dict[str, float]) -> None:
        self._marginal, self._names = marginal, list(start)
        self._centre = np.log(list(start.values()))
        self._sd = np.array([_THETA_PENALTY_SD if n == "theta" else _PENALTY_SD for n in start])
        result = minimize(
            self._cost,
            np.zeros(len(start)),
            jac=True,
            method="L-BFGS-B",
            bounds=[(-_REACH * sd, _REACH * sd) for sd in self._sd],
            options={"maxiter": _MAX_ITERATIONS, "gtol": _GRADIENT_TOLERANCE, "maxcor": 30},
        )
        self._shift, self._gradient = result.x, result.jac
        self._converged = bool(result.success or np.abs(result.jac).max() < 0.5)
        self.values = self._values(result.x)
        self.log_likelihood = float(np.sum((result.x / self._sd) ** 2) / 2 - result.fun)

    @property
    def aic(self) -> float:
        """Akaike's criterion, which compares fields under the same trend."""
        return 2 * (len(self.values) - self.log_likelihood)

    def estimate(self) -> FieldEstimate:
        """The estimates, with standard errors from differences of the gradient."""
        step = 0.02
        moved = [self._cost(self._shift + row)[1] for row in step * np.eye(len(self._shift))]
        hessian = (np.array(moved) - self._gradient) / step
        curvatures, directions = np.linalg.eigh((hessian + hessian.T) / 2)
        errors = np.sqrt(directions**2 @ (1 / np.maximum(curvatures, self._sd.max() ** -2)))
        mode = self._marginal.mode(self.values).at_mean()
        return FieldEstimate(
            self.values,
            dict(zip(self._names, errors.tolist(), strict=True)),
            mode.coefficients,
            self._marginal.coefficient_covariance(mode, self.values),
            self.log_likelihood,
            self._converged and mode.converged,
            len(mode.linear),
        )

    def _values(self, shift: Floats) -> dict[str, float]:
        return dict(zip(self._names, np.exp(self._centre + shift).tolist(), strict=True))

    def _cost(self, shift: Floats) -> tuple[float, Floats]:
        value, gradient = self._marginal.evaluate(self._values(shift))
        return np.sum((shift / self._sd) ** 2) / 2 - value, shift / self._sd**2 - gradient
