"""Vecchia's approximation: each value given only the most correlated of those before it.

Values are ordered by time, and within a time in a fixed random order of the sites. For one value
and its neighbours let v be the last row of the inverse Cholesky factor, e = vᵀr the standardised
innovation of the residuals r, and α = Σ⁻¹r among the neighbours. The derivative of its term by
their covariance matrix is ((e² - 1) v vᵀ + e (v αᵀ + α vᵀ)) / 2.
"""

from dataclasses import replace

import numpy as np

from engine.covariance.families.classical import Covariance
from engine.covariance.likelihood.separations import Separations, profile
from engine.data.geometry import Sites
from engine.data.neighbours import Scope, Search, find_neighbours
from engine.data.points import Points
from engine.numerics.arrays import Floats, Integers
from engine.numerics.cholesky import dot, factor_in_place
from engine.numerics.compiling import jit

_ROWS_AT_ONCE = 10_000
# Factors on distance, under each of which hedged neighbours are ranked.
_STRETCHES = (1, 3, 1 / 3)


def predecessors(
    points: Points, covariance: Covariance, count: int, *, hedged: bool = False
) -> Integers:
    """For each point, a row with its neighbours and lastly itself; -1 where it has too few.

    `points` lie on a compass's axes, and are ordered by site and then by time. `hedged`
    neighbours also suit other balances of space and time. Without them, a search can run to
    parameters that they approximate badly, and find a likelihood there that is far too high.
    """
    positions = (
        covariance.geometry.warp(points.sites.positions)
        if covariance.geometry
        else points.sites.positions[:, :3]
    )
    warped = replace(points, sites=Sites(points.sites.ids, positions))
    rank = site_ranks(len(points.sites))

    def earlier(search: Search, site: int, step: Floats, distance: Floats) -> Integers:
        scope = Scope(now=rank < rank[site], future=False)
        stretches = _STRETCHES if hedged else (1,)
        return _in_turns([search(step, s * distance, count, scope) for s in stretches])

    found = [
        near.index
        for near in find_neighbours(warped, warped, covariance.similarity, count, earlier)
    ]
    return np.column_stack([np.concatenate(found), np.arange(len(points))])


def _in_turns(rankings: list[Integers]) -> Integers:
    """For each row, the rankings' first entries, then their second ones, without repeats.

    >>> _in_turns([np.array([[4, 2, 7]]), np.array([[4, 9, -1]])])
    array([[4, 2, 9]])
    """
    if len(rankings) == 1:
        return rankings[0]
    merged = np.stack(rankings, axis=2).reshape(len(rankings[0]), -1)
    order = np.argsort(merged, axis=1, kind="stable")
    repeats = np.diff(np.take_along_axis(merged, order, 1), axis=1, prepend=-1) == 0
    is_spare = np.empty(merged.shape, bool)
    np.put_along_axis(is_spare, order, repeats, 1)
    first = np.argsort(is_spare, axis=1, kind="stable")[:, : rankings[0].shape[1]]
    return np.take_along_axis(np.where(is_spare, -1, merged), first, 1)


def site_ranks(count: int) -> Integers:
    """Each site's place in the order within one time."""
    return np.random.default_rng(0).permutation(count)


class Vecchia:
    """The likelihood of the values in the last column of `members`."""

    def __init__(self, points: Points, columns: Floats, members: Integers, directed: bool) -> None:
        self.columns, self.members = np.ascontiguousarray(columns), members.astype(np.int32)
        rows, others = np.tril_indices(members.shape[1], -1)
        first, second = self.members[:, rows], self.members[:, others]
        present = (first >= 0) & (second >= 0)
        self._index = np.full(first.shape, -1, np.int32)
        self.separations, self._index[present] = Separations.among(
            points, first[present], second[present], directed
        )

    def factors(self, covariances: Floats) -> tuple[Floats, Floats, Floats]:
        """For each value: v, the innovation of each column, and α of each column."""
        count, (rows, size) = self.columns.shape[1], self.members.shape
        v, innovations, alpha = (
            np.empty((rows, size)),
            np.empty((rows, count)),
            np.empty((rows, count, size)),
        )
        if not _factor_all(
            covariances, self._index, self.members, self.columns, v, innovations, alpha
        ):
            raise np.linalg.LinAlgError
        return v, innovations, alpha

    def evaluate(self, covariances: Floats) -> tuple[float, Floats]:
        v, innovations, alpha = self.factors(covariances)
        value, contrast = profile(
            innovations.T @ innovations, -2 * np.log(v[:, -1]).sum(), len(v), reml=False
        )
        residual = contrast[:, 0]
        return value, _slopes(
            self._index,
            v,
            innovations @ residual,
            np.einsum("k,rks->rs", residual, alpha),
            len(covariances),
        )


def whiten_in_turn(
    points: Points, covariance: Covariance, count: int, columns: Floats
) -> tuple[Floats, float]:
    """The innovations of (point, column) values, and the log-determinant of their covariance."""
    members, parts, log_determinant = predecessors(points, covariance, count), [], 0.0
    for start in range(0, len(members), _ROWS_AT_ONCE):
        part = Vecchia(points, columns, members[start : start + _ROWS_AT_ONCE], directed=False)
        v, innovations, _ = part.factors(part.separations.covariances(covariance))
        parts.append(innovations)
        log_determinant -= 2 * np.log(v[:, -1]).sum()
    return np.vstack(parts), log_determinant


def simulate_in_turn(points: Points, covariance: Covariance, count: int, noise: Floats) -> Floats:
    """Turn (point, draw) white noise into the field, one point after the other."""
    members, directed = predecessors(points, covariance, count), bool(covariance.geometry)
    order = np.lexsort((site_ranks(len(points.sites))[points.site], points.step))
    field = np.zeros_like(noise)
    for start in range(0, len(order), _ROWS_AT_ONCE):
        part = Vecchia(
            points,
            np.empty((len(points), 0)),
            members[order[start : start + _ROWS_AT_ONCE]],
            directed,
        )
        _draw(part.members, part.factors(part.separations.covariances(covariance))[0], noise, field)
    return field


@jit(fastmath={"reassoc", "contract"})
def _factor_all(
    c: Floats,
    index: Integers,
    members: Integers,
    columns: Floats,
    v: Floats,
    innovations: Floats,
    alpha: Floats,
) -> bool:
    size = members.shape[1]
    matrix, inverse_pivots = np.empty((size, size)), np.empty(size)
    for r in range(len(members)):
        entry = 0
        for i in range(size):
            for j in range(i):
                matrix[i, j] = c[index[r, entry]] if index[r, entry] >= 0 else 0.0
                entry += 1
            matrix[i, i] = c[0]
        if factor_in_place(matrix, size, inverse_pivots) >= 0:
            return False
        v[r] = 0.0
        v[r, -1] = 1.0
        _back(matrix, inverse_pivots, v[r])
        for k in range(columns.shape[1]):
            own = alpha[r, k]
            for i in range(size):
                raw = columns[members[r, i], k] if members[r, i] >= 0 else 0.0
                own[i] = (raw - dot(matrix[i], own, i)) * inverse_pivots[i]
            innovations[r, k], own[-1] = own[-1], 0.0
            _back(matrix, inverse_pivots, own)
    return True


@jit(fastmath={"reassoc", "contract"}, inline="always")
def _back(factor: Floats, inverse_pivots: Floats, x: Floats) -> None:
    """Multiply by the inverse of the factor's transpose, in place."""
    for i in range(len(x) - 1, -1, -1):
        x[i] = solved = x[i] * inverse_pivots[i]
        for j in range(i):
            x[j] -= factor[i, j] * solved


@jit(fastmath={"reassoc", "contract"})
def _slopes(index: Integers, v: Floats, innovation: Floats, alpha: Floats, size: int) -> Floats:
    slopes = np.zeros(size)
    for r in range(len(v)):
        e, entry, diagonal = innovation[r], 0, 0.0
        for i in range(v.shape[1]):
            with_v, with_alpha = (e * e - 1) * v[r, i] + e * alpha[r, i], e * v[r, i]
            for j in range(i):
                if index[r, entry] >= 0:
                    slopes[index[r, entry]] += with_v * v[r, j] + with_alpha * alpha[r, j]
                entry += 1
            diagonal += with_v * v[r, i] + with_alpha * alpha[r, i]
        slopes[0] += diagonal / 2
    return slopes


@jit()
def _draw(members: Integers, v: Floats, noise: Floats, field: Floats) -> None:
    for r in range(len(members)):
        own = members[r, -1]
        for draw in range(noise.shape[1]):
            rest = noise[own, draw]
            for i in range(members.shape[1] - 1):
                if members[r, i] >= 0:
                    rest -= v[r, i] * field[members[r, i], draw]
            field[own, draw] = rest / v[r, -1]
