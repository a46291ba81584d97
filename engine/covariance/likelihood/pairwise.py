"""Pairwise likelihoods, and the variance of their score.

For each separation, the pairs enter only through their number n, the sum S of their squares and
the sum P of their products. Each likelihood is linear in those three.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from engine.covariance.likelihood.separations import Separations
from engine.data.points import Points
from engine.data.steps import are_whole
from engine.errors import FitError
from engine.numerics.arrays import Flags, Floats, Integers
from engine.numerics.compiling import jit

# On irregular times, nearly every pair has a separation of its own.
_MAX_PAIRS, _MAX_IRREGULAR_PAIRS = 12_000_000, 200_000
_MIN_STEPS = 20


@dataclass(frozen=True)
class Pairs:
    """Pairs of values within two cut-offs. `sums` is (n, S, P) by separation.

    `stride` above 1 means that only every so-manyth value was paired with the later ones.
    """

    separations: Separations
    index: Integers
    first: Integers
    second: Integers
    values: Floats
    steps: Floats
    sums: Floats
    stride: int

    @classmethod
    def within(
        cls, points: Points, values: Floats, distance: float, lag: float, directed: bool
    ) -> "Pairs":
        """Each pair once. `points` must be in the order of time."""
        positions = points.sites.positions[:, :3]
        near = cdist(positions, positions) <= distance
        stops = np.searchsorted(points.step, points.step + lag + 1e-9)
        expected = np.sum(stops - np.arange(len(stops))) * near.mean()
        stride = 1 + int(
            expected // (_MAX_PAIRS if are_whole(points.step) else _MAX_IRREGULAR_PAIRS)
        )
        leaders = np.sort(np.random.default_rng(0).permutation(len(stops))[::stride])
        first, second = _list_pairs(leaders, stops, points.site, near)
        if not len(first):
            raise FitError(
                f"No two values lie within {distance:g} km and {lag:g} steps. Raise the cut-offs."
            )
        separations, index = Separations.among(points, first, second, directed)
        sums = _add_up(first, second, index, values, len(separations.lag))
        return cls(separations, index, first, second, values, points.step, sums, stride)

    @property
    def gamma(self) -> Floats:
        """The sample semivariance at each separation but the first."""
        count, squares, products = self.sums[:, 1:]
        return np.asarray((squares / 2 - products) / count)


class Pairwise:
    """The "marginal", "conditional" (each given the other) or "difference" likelihood."""

    def __init__(self, pairs: Pairs, kind: str) -> None:
        self.pairs, self.kind, self.separations = pairs, kind, pairs.separations

    def evaluate(self, covariances: Floats) -> tuple[float, Floats]:
        value, by_variance, by_covariance = np.einsum(
            "kij,ij->kj", self._factors(covariances), self.pairs.sums[:, 1:]
        )
        return float(value.sum()), np.append(by_variance.sum(), by_covariance)

    def score_variance(self, covariances: Floats, jacobian: Floats) -> Floats | None:
        """The variance of the score, from its sums over all windows of time of one length.

        None if the record is too short for that.
        """
        pairs, (_, by_variance, by_covariance) = self.pairs, self._factors(covariances)
        step = np.floor(pairs.steps - pairs.steps[0] + 0.5).astype(np.int64)
        if len(np.unique(step)) < _MIN_STEPS:
            return None
        factors = (
            by_variance.T[:, :, None] * jacobian[:, 0]
            + by_covariance.T[:, :, None] * jacobian.T[1:, None]
        )
        scores = _scores(
            pairs.first,
            pairs.second,
            pairs.index,
            pairs.values,
            step,
            np.ascontiguousarray(factors),
        )
        count = len(scores)
        width = int(min(max(4 * (self.separations.lag.max() + 1), np.sqrt(count)), count / 4))
        totals = np.cumsum(np.pad(scores - scores.mean(axis=0), [(width, width), (0, 0)]), axis=0)
        windows = totals[width:] - totals[:-width]
        return np.asarray(windows.T @ windows / width / (1 - width / count))

    def _factors(self, covariances: Floats) -> Floats:
        """The factors of (n, S, P) in the value, and in its slopes by variance and covariance."""
        v, c = covariances[0], covariances[1:]
        if not np.all(np.abs(c) < v):
            raise np.linalg.LinAlgError
        if self.kind == "difference":
            g = v - c
            slope = np.array([-1 / (2 * g), 1 / (4 * g**2), -1 / (2 * g**2)])
            return np.array(
                [[-np.log(4 * np.pi * g) / 2, -1 / (4 * g), 1 / (2 * g)], slope, -slope]
            )
        d = (v - c) * (v + c)
        both, cross = (v**2 + c**2) / d**2, v * c / d**2
        joint = np.array(
            [
                [-np.log(2 * np.pi) - np.log(d) / 2, -v / (2 * d), c / d],
                [-v / d, both / 2, -2 * cross],
                [c / d, -cross, both],
            ]
        )
        if self.kind == "marginal":
            return joint
        singles = [
            [-np.log(2 * np.pi * v), -1 / (2 * v), 0],
            [-1 / v, 1 / (2 * v**2), 0],
            [0, 0, 0],
        ]
        return np.asarray(2 * joint - np.array(singles)[:, :, None])


@jit()
def _list_pairs(
    leaders: Integers, stops: Integers, site: Integers, near: Flags
) -> tuple[Integers, Integers]:
    count = 0
    for i in leaders:
        for j in range(i + 1, stops[i]):
            count += near[site[i], site[j]]
    first, second, at = np.empty(count, np.int32), np.empty(count, np.int32), 0
    for i in leaders:
        for j in range(i + 1, stops[i]):
            if near[site[i], site[j]]:
                first[at], second[at] = i, j
                at += 1
    return first, second


@jit()
def _add_up(first: Integers, second: Integers, index: Integers, z: Floats, size: int) -> Floats:
    sums = np.zeros((3, size))
    for pair in range(len(index)):
        a, b = z[first[pair]], z[second[pair]]
        sums[0, index[pair]] += 1
        sums[1, index[pair]] += a * a + b * b
        sums[2, index[pair]] += a * b
    return sums


@jit()
def _scores(
    first: Integers, second: Integers, index: Integers, z: Floats, step: Integers, factors: Floats
) -> Floats:
    """The score of the pairs that begin in each step."""
    scores = np.zeros((step[-1] + 1, factors.shape[2]))
    for pair in range(len(index)):
        a, b, own = z[first[pair]], z[second[pair]], factors[index[pair] - 1]
        for k in range(factors.shape[2]):
            scores[step[first[pair]], k] += (
                own[0, k] + own[1, k] * (a * a + b * b) + own[2, k] * a * b
            )
    return scores
