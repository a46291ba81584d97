"""Pairwise likelihoods, and the variance of their score.

For each separation, the pairs enter only through their number n, the sum S of their squares and
the sum P of their products. Each likelihood is linear in those three.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.spatial.distance import cdist

from engine.covariance.likelihood.separations import Separations
from engine.data.points import Points
from engine.data.time.steps import are_whole
from engine.errors import FitError
from engine.numerics.arrays import Flags, Floats, Integers
from engine.numerics.compiling import jit

PairwiseKind = Literal["marginal", "conditional", "difference"]
# On irregular times, nearly every pair has a separation of its own.
_MAX_PAIRS, _MAX_IRREGULAR_PAIRS = 12_000_000, 200_000
_MIN_STEPS = 20


@dataclass(frozen=True)
class Pairs:
    """The pairs of values within a distance and a lag.

    `first` and `second` index each pair's `values` and `steps`, and `index` its separation. `sums`
    is (n, S, P) by separation. With a `stride` of k, only a random one in k values was paired with
    the later ones. `error_variance` is the mean known variance of the measurements' errors at each
    separation but the first.
    """

    separations: Separations
    index: Integers
    first: Integers
    second: Integers
    values: Floats
    steps: Floats
    sums: Floats
    stride: int
    error_variance: Floats | float = 0.0

    @classmethod
    def within(
        cls,
        points: Points,
        values: Floats,
        distance: float,
        lag: float,
        directed: bool,
        error_variances: Floats | None = None,
    ) -> "Pairs":
        """List each pair once. `points` must be in the order of time."""
        positions = points.sites.positions[:, :3]
        near = cdist(positions, positions) <= distance
        stops = np.searchsorted(points.step, points.step + lag + 1e-9)
        expected = np.sum(stops - np.arange(len(stops))) * near.mean()
        stride = 1 + int(
            expected // (_MAX_PAIRS if are_whole(points.step) else _MAX_IRREGULAR_PAIRS)
        )
        anchors = np.sort(np.random.default_rng(0).permutation(len(stops))[::stride])
        first, second = _list_pairs(anchors, stops, points.site, near)
        if not len(first):
            raise FitError(
                f"No two values lie within {distance:g} km and {lag:g} steps. Raise the cut-offs."
            )
        separations, index = Separations.among(points, first, second, directed)
        sums = _sufficient_statistics(first, second, index, values, len(separations.lag))
        pairs = cls(separations, index, first, second, values, points.step, sums, stride)
        if error_variances is None:
            return pairs
        totals = np.bincount(index, error_variances[first] + error_variances[second])
        return replace(pairs, error_variance=totals[1:] / (2 * sums[0, 1:]))

    @property
    def gamma(self) -> Floats:
        """The sample semivariance at each separation but the first, without the known errors."""
        count, squares, products = self.sums[:, 1:]
        return np.asarray((squares / 2 - products) / count - self.error_variance)


class PairwiseLikelihood:
    """A composite log-likelihood: a sum over pairs (z, z′) of zero-mean Gaussian values.

    The term of a pair is log f(z, z′) for the "marginal" `kind`, log f(z | z′) + log f(z′ | z) for
    the "conditional" one, and log f(z − z′) for the "difference" one.
    """

    def __init__(self, pairs: Pairs, kind: PairwiseKind) -> None:
        self.pairs = pairs
        self.kind = kind
        self.separations = pairs.separations

    def evaluate(self, covariances: Floats) -> tuple[float, Floats]:
        value, by_variance, by_covariance = np.einsum(
            "kij,ij->kj", self._coefficients(covariances), self.pairs.sums[:, 1:]
        )
        return float(value.sum()), np.append(by_variance.sum(), by_covariance)

    def score_variance(self, covariances: Floats, jacobian: Floats) -> Floats | None:
        """The variance of the score, from its sums over all windows of time of one length.

        None if the record is too short for that.
        """
        pairs = self.pairs
        _, by_variance, by_covariance = self._coefficients(covariances)
        step = np.floor(pairs.steps - pairs.steps[0] + 0.5).astype(np.int64)
        if len(np.unique(step)) < _MIN_STEPS:
            return None
        coefficients = (
            by_variance.T[:, :, None] * jacobian[:, 0]
            + by_covariance.T[:, :, None] * jacobian.T[1:, None]
        )
        scores = _scores(
            pairs.first,
            pairs.second,
            pairs.index,
            pairs.values,
            step,
            np.ascontiguousarray(coefficients),
        )
        count = len(scores)
        width = int(min(max(4 * (self.separations.lag.max() + 1), np.sqrt(count)), count / 4))
        totals = np.cumsum(np.pad(scores - scores.mean(axis=0), [(width, width), (0, 0)]), axis=0)
        windows = totals[width:] - totals[:-width]
        return np.asarray(windows.T @ windows / width / (1 - width / count))

    def _coefficients(self, covariances: Floats) -> Floats:
        """The coefficients of (n, S, P), as an array over (quantity, statistic, separation).

        The quantities are the log-likelihood and its derivatives with respect to the variance v
        and to the covariance c.
        """
        v, c = covariances[0] + self.pairs.error_variance, covariances[1:]
        if not np.all(np.abs(c) < v):
            raise np.linalg.LinAlgError
        if self.kind == "difference":
            gamma = v - c
            slope = np.array([-1 / (2 * gamma), 1 / (4 * gamma**2), -1 / (2 * gamma**2)])
            return np.array(
                [[-np.log(4 * np.pi * gamma) / 2, -1 / (4 * gamma), 1 / (2 * gamma)], slope, -slope]
            )
        determinant = (v - c) * (v + c)
        both = (v**2 + c**2) / determinant**2
        cross = v * c / determinant**2
        bivariate = np.array(
            [
                [
                    -np.log(2 * np.pi) - np.log(determinant) / 2,
                    -v / (2 * determinant),
                    c / determinant,
                ],
                [-v / determinant, both / 2, -2 * cross],
                [c / determinant, -cross, both],
            ]
        )
        if self.kind == "marginal":
            return bivariate
        univariate = [
            [-np.log(2 * np.pi * v), -1 / (2 * v), 0],
            [-1 / v, 1 / (2 * v**2), 0],
            [0, 0, 0],
        ]
        return np.asarray(2 * bivariate - np.array(univariate)[:, :, None])


@jit()
def _list_pairs(
    anchors: Integers, stops: Integers, site: Integers, near: Flags
) -> tuple[Integers, Integers]:
    """Pair each anchor i with the values from i + 1 to before `stops[i]` at `near` sites."""
    count = 0
    for i in anchors:
        for j in range(i + 1, stops[i]):
            count += near[site[i], site[j]]
    first = np.empty(count, np.int32)
    second = np.empty(count, np.int32)
    pair = 0
    for i in anchors:
        for j in range(i + 1, stops[i]):
            if near[site[i], site[j]]:
                first[pair], second[pair] = i, j
                pair += 1
    return first, second


@jit()
def _sufficient_statistics(
    first: Integers, second: Integers, index: Integers, z: Floats, size: int
) -> Floats:
    """(n, S, P) for each of `size` separations."""
    sums = np.zeros((3, size))
    for pair in range(len(index)):
        a, b = z[first[pair]], z[second[pair]]
        sums[0, index[pair]] += 1
        sums[1, index[pair]] += a * a + b * b
        sums[2, index[pair]] += a * b
    return sums


@jit()
def _scores(
    first: Integers,
    second: Integers,
    index: Integers,
    z: Floats,
    step: Integers,
    coefficients: Floats,
) -> Floats:
    """The score of the pairs that begin in each step."""
    scores = np.zeros((step[-1] + 1, coefficients.shape[2]))
    for pair in range(len(index)):
        a = z[first[pair]]
        b = z[second[pair]]
        weights = coefficients[index[pair] - 1]
        for k in range(coefficients.shape[2]):
            scores[step[first[pair]], k] += (
                weights[0, k] + weights[1, k] * (a * a + b * b) + weights[2, k] * a * b
            )
    return scores
