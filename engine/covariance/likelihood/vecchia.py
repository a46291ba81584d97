"""Vecchia's approximation: each value given only the most correlated of those before it.

Values are ordered by time, and within a time in a fixed random order of the sites. For one value
and its neighbours let v be the last row of the inverse Cholesky factor, e = vᵀr the standardised
innovation of the residuals r, and α = Σ⁻¹r among the neighbours. The derivative of its term with
respect to their covariance matrix is ((e² - 1) v vᵀ + e (v αᵀ + α vᵀ)) / 2.
"""

from dataclasses import replace

import numpy as np

from engine.covariance.families.classical import Covariance
from engine.covariance.likelihood.separations import Separations, profile_likelihood
from engine.data.neighbours import NeighbourSearch, TimeWindow, find_neighbours
from engine.data.points import Points
from engine.data.space.geometry import Sites
from engine.numerics.arrays import Floats, Integers
from engine.numerics.cholesky import dot, factor_in_place
from engine.numerics.compiling import jit

_CHUNK_ROWS = 10_000
# Factors on distance, under each of which multiscale neighbours are ranked.
_DISTANCE_FACTORS = (1, 3, 1 / 3)


def conditioning_sets(
    points: Points, covariance: Covariance, count: int, *, multiscale: bool = False
) -> Integers:
    """For each point, a row with `count` earlier neighbours and then the point itself.

    A row is padded with -1 if there are too few. `points` lie on `LocalAxes`, and are ordered by
    site and then by time. `multiscale` neighbours also suit other space-time anisotropies. Without
    them, an optimiser can run to parameters for which the approximation is poor, and find a
    likelihood there that is far too high.
    """
    positions = (
        covariance.geometry.warp(points.sites.positions)
        if covariance.geometry
        else points.sites.positions[:, :3]
    )
    warped = replace(points, sites=Sites(points.sites.ids, positions))
    rank = site_ranks(len(points.sites))

    def earlier(search: NeighbourSearch, site: int, step: Floats, distance: Floats) -> Integers:
        scope = TimeWindow(now=rank < rank[site], future=False)
        factors = _DISTANCE_FACTORS if multiscale else (1,)
        return _interleave([search(step, s * distance, count, scope) for s in factors])

    neighbours = [
        near.index
        for near in find_neighbours(warped, warped, covariance.similarity, count, earlier)
    ]
    return np.column_stack([np.concatenate(neighbours), np.arange(len(points))])


def _interleave(rankings: list[Integers]) -> Integers:
    """For each row, the rankings' first entries, then their second ones, without repeats.

    >>> _interleave([np.array([[4, 2, 7]]), np.array([[4, 9, -1]])])
    array([[4, 2, 9]])
    """
    if len(rankings) == 1:
        return rankings[0]
    merged = np.stack(rankings, axis=2).reshape(len(rankings[0]), -1)
    order = np.argsort(merged, axis=1, kind="stable")
    repeats = np.diff(np.take_along_axis(merged, order, 1), axis=1, prepend=-1) == 0
    is_repeat = np.empty(merged.shape, bool)
    np.put_along_axis(is_repeat, order, repeats, 1)
    first = np.argsort(is_repeat, axis=1, kind="stable")[:, : rankings[0].shape[1]]
    return np.take_along_axis(np.where(is_repeat, -1, merged), first, 1)


def site_ranks(count: int) -> Integers:
    """Each site's place in the order within one time."""
    return np.random.default_rng(0).permutation(count)


class VecchiaLikelihood:
    """Vecchia's log-likelihood of the values in the last column of `blocks`.

    `blocks` holds rows of `conditioning_sets`. `columns` has a row for each point: the value, and
    then the terms of the trend. `directed` keeps the direction of each pair, as drift needs.
    `error_variances` are the known variances of the measurements' errors.
    """

    def __init__(
        self,
        points: Points,
        columns: Floats,
        blocks: Integers,
        directed: bool,
        error_variances: Floats | None = None,
    ) -> None:
        self.error_variances = np.zeros(len(points)) if error_variances is None else error_variances
        self.columns = np.ascontiguousarray(columns)
        self.blocks = blocks.astype(np.int32)
        rows, others = np.tril_indices(blocks.shape[1], -1)
        first, second = self.blocks[:, rows], self.blocks[:, others]
        present = (first >= 0) & (second >= 0)
        self._index = np.full(first.shape, -1, np.int32)
        self.separations, self._index[present] = Separations.among(
            points, first[present], second[present], directed
        )

    def factors(self, covariances: Floats) -> tuple[Floats, Floats, Floats]:
        """For each value: v, the innovation of each column, and α of each column."""
        count = self.columns.shape[1]
        rows, size = self.blocks.shape
        v = np.empty((rows, size))
        innovations = np.empty((rows, count))
        alpha = np.empty((rows, count, size))
        if not _factor_all(
            covariances,
            self.error_variances,
            self._index,
            self.blocks,
            self.columns,
            v,
            innovations,
            alpha,
        ):
            raise np.linalg.LinAlgError
        return v, innovations, alpha

    def evaluate(self, covariances: Floats) -> tuple[float, Floats]:
        v, innovations, alpha = self.factors(covariances)
        value, contrast = profile_likelihood(
            innovations.T @ innovations, -2 * np.log(v[:, -1]).sum(), len(v), reml=False
        )
        residual = contrast[:, 0]
        return value, _gradient(
            self._index,
            v,
            innovations @ residual,
            np.einsum("k,rks->rs", residual, alpha),
            len(covariances),
        )


def sequential_whitening(
    points: Points, covariance: Covariance, count: int, columns: Floats
) -> tuple[Floats, float]:
    """The innovations of (point, column) values, and the log-determinant of their covariance."""
    blocks = conditioning_sets(points, covariance, count)
    parts = []
    log_determinant = 0.0
    for start in range(0, len(blocks), _CHUNK_ROWS):
        part = VecchiaLikelihood(
            points, columns, blocks[start : start + _CHUNK_ROWS], directed=False
        )
        v, innovations, _ = part.factors(part.separations.covariances(covariance))
        parts.append(innovations)
        log_determinant -= 2 * np.log(v[:, -1]).sum()
    return np.vstack(parts), log_determinant


def sequential_simulation(
    points: Points, covariance: Covariance, count: int, noise: Floats
) -> Floats:
    """Turn white noise by (point, draw) into draws of the field, one point after another."""
    blocks = conditioning_sets(points, covariance, count)
    directed = bool(covariance.geometry)
    order = np.lexsort((site_ranks(len(points.sites))[points.site], points.step))
    field = np.zeros_like(noise)
    for start in range(0, len(order), _CHUNK_ROWS):
        part = VecchiaLikelihood(
            points,
            np.empty((len(points), 0)),
            blocks[order[start : start + _CHUNK_ROWS]],
            directed,
        )
        _draw(part.blocks, part.factors(part.separations.covariances(covariance))[0], noise, field)
    return field


@jit(fastmath={"reassoc", "contract"})
def _factor_all(
    covariances: Floats,
    error_variances: Floats,
    index: Integers,
    blocks: Integers,
    columns: Floats,
    v: Floats,
    innovations: Floats,
    alpha: Floats,
) -> bool:
    """Fill `v`, `innovations` and `alpha` for each block. False if a matrix is singular."""
    size = blocks.shape[1]
    matrix = np.empty((size, size))
    inverse_pivots = np.empty(size)
    for r in range(len(blocks)):
        entry = 0
        for i in range(size):
            for j in range(i):
                matrix[i, j] = covariances[index[r, entry]] if index[r, entry] >= 0 else 0.0
                entry += 1
            matrix[i, i] = covariances[0] + error_variances[blocks[r, i]]
        if factor_in_place(matrix, size, inverse_pivots) >= 0:
            return False
        v[r] = 0.0
        v[r, -1] = 1.0
        _back_substitute(matrix, inverse_pivots, v[r])
        for k in range(columns.shape[1]):
            solution = alpha[r, k]
            for i in range(size):
                value = columns[blocks[r, i], k] if blocks[r, i] >= 0 else 0.0
                solution[i] = (value - dot(matrix[i], solution, i)) * inverse_pivots[i]
            innovations[r, k], solution[-1] = solution[-1], 0.0
            _back_substitute(matrix, inverse_pivots, solution)
    return True


@jit(fastmath={"reassoc", "contract"}, inline="always")
def _back_substitute(factor: Floats, inverse_pivots: Floats, x: Floats) -> None:
    """Multiply by the inverse of the factor's transpose, in place."""
    for i in range(len(x) - 1, -1, -1):
        x[i] = solved = x[i] * inverse_pivots[i]
        for j in range(i):
            x[j] -= factor[i, j] * solved


@jit(fastmath={"reassoc", "contract"})
def _gradient(index: Integers, v: Floats, innovation: Floats, alpha: Floats, size: int) -> Floats:
    """Add up the derivatives of the blocks' terms, by separation."""
    gradient = np.zeros(size)
    for r in range(len(v)):
        e, entry, diagonal = innovation[r], 0, 0.0
        for i in range(v.shape[1]):
            with_v = (e * e - 1) * v[r, i] + e * alpha[r, i]
            with_alpha = e * v[r, i]
            for j in range(i):
                if index[r, entry] >= 0:
                    gradient[index[r, entry]] += with_v * v[r, j] + with_alpha * alpha[r, j]
                entry += 1
            diagonal += with_v * v[r, i] + with_alpha * alpha[r, i]
        gradient[0] += diagonal / 2
    return gradient


@jit()
def _draw(blocks: Integers, v: Floats, noise: Floats, field: Floats) -> None:
    """Solve vᵀ field = noise for each block's last point in turn, in place."""
    for r in range(len(blocks)):
        point = blocks[r, -1]
        for draw in range(noise.shape[1]):
            remainder = noise[point, draw]
            for i in range(blocks.shape[1] - 1):
                if blocks[r, i] >= 0:
                    remainder -= v[r, i] * field[blocks[r, i], draw]
            field[point, draw] = remainder / v[r, -1]
