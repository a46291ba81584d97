"""Local kriging: a small system for each target, from its most correlated neighbours.

On a regular time axis the covariances among neighbours are looked up in a table by (lag, site,
site), and consecutive targets with the same neighbouring sites and lags share one factorisation.
"""

from collections.abc import Callable, Iterator

import numpy as np
from numba import njit

from engine.arrays import Floats, Integers
from engine.covariance.families import Spatial
from engine.data.points import Points
from engine.data.steps import are_whole
from engine.models.kriging.equations import LEAST_PIVOT, Known
from engine.models.neighbours import Neighbours, find_neighbours

# Matrix cells in one batch, which should stay in the processor's cache; and in a table.
_BATCH_CELLS, _MOST_TABLE_CELLS = 250_000, 20_000_000


def local_products(
    known: Known, targets: Points, count: int
) -> Iterator[tuple[slice, Floats, list[str]]]:
    """For batches of targets: their rows, the inner products of (c, z, F), and any problems."""

    def similarity(distance: Floats, lag: Floats) -> Floats:
        covariance = known.covariance(distance, lag)
        same_time_only = isinstance(known.covariance, Spatial)
        return np.where(lag == 0, covariance, -np.inf) if same_time_only else covariance

    for near in find_neighbours(known.points, targets, similarity, count):
        yield near.targets, *_products(known, near)


def _products(known: Known, near: Neighbours) -> tuple[Floats, list[str]]:
    site = np.where(near.found, known.points.site[near.index], -1)
    lag = np.where(near.found, near.lag, 0.0)
    is_new = np.append(True, np.any((site[1:] != site[:-1]) | (lag[1:] != lag[:-1]), axis=1))
    firsts = np.append(np.flatnonzero(is_new), len(site))
    site, lag = site[is_new], lag[is_new]
    sizes = np.sum(site >= 0, axis=1)
    c = known.covariance(near.distance[is_new], lag)
    matrices_of = _matrix_source(known, site, lag)

    products = np.full((len(is_new), *(1 + known.columns.shape[1],) * 2), np.nan)
    broke_at = np.empty(len(site), np.int64)
    batch = max(1, _BATCH_CELLS // site.shape[1] ** 2)
    for start in range(0, len(site), batch):
        some = slice(start, start + batch)
        broke_at[some] = _factor_and_multiply(
            matrices_of(some),
            c[some],
            sizes[some],
            firsts[start:],
            near.index,
            known.columns,
            products,
        )
    problems = []
    if np.any(broken := broke_at >= 0):
        problems.append(known.singular(np.unique(site[broken, broke_at[broken]])))
    if np.any(sizes == 0):
        problems.append("No site has a value at some target times, which spatial kriging needs.")
    return products, problems


def _matrix_source(known: Known, site: Integers, lag: Floats) -> Callable[[slice], Floats]:
    """A function that gives the covariance matrices of some of the systems, by the cheaper way."""
    used, place = np.unique(np.maximum(site, 0), return_inverse=True)
    sites = known.points.sites.take(used)
    distance = sites.distances(sites)
    offset = lag - lag[:, :1]
    span = np.ptp(offset, axis=1).max() + 1
    affordable = min(site.size * site.shape[1], _MOST_TABLE_CELLS)
    if not are_whole(offset) or span * distance.size > affordable:
        return lambda some: known.covariance(
            distance[place[some, :, None], place[some, None, :]],
            lag[some, :, None] - lag[some, None, :],
        )
    distinct, where = np.unique(distance, return_inverse=True)
    table = known.covariance(distinct[:, None], np.arange(span))[where]
    whole = offset.astype(np.int64)
    return lambda some: _look_up(table, place[some], whole[some])


@njit(cache=True, nogil=True)
def _look_up(table: Floats, site: Integers, step: Integers) -> Floats:
    """The lower triangles of the systems' matrices, from a table by (site, site, lag)."""
    systems, size = site.shape
    matrices = np.empty((systems, size, size))
    for s in range(systems):
        for i in range(size):
            for j in range(i + 1):
                matrices[s, i, j] = table[site[s, i], site[s, j], abs(step[s, i] - step[s, j])]
    return matrices


@njit(cache=True, nogil=True, fastmath={"reassoc", "contract"}, inline="always")
def _dot(a: Floats, b: Floats, length: int) -> float:
    total = 0.0
    for k in range(length):
        total += a[k] * b[k]
    return total


@njit(cache=True, nogil=True, fastmath={"reassoc", "contract"})
def _factor(matrix: Floats, size: int, inverse_pivots: Floats) -> int:
    """Cholesky, in the lower triangle. Returns the row at which it broke down, or -1."""
    for j in range(size):
        pivot = matrix[j, j] - _dot(matrix[j], matrix[j], j)
        if not pivot > LEAST_PIVOT * matrix[j, j]:
            return j
        inverse_pivots[j] = 1 / np.sqrt(pivot)
        for i in range(j + 1, size):
            matrix[i, j] = (matrix[i, j] - _dot(matrix[i], matrix[j], j)) * inverse_pivots[j]
    return -1


@njit(cache=True, nogil=True, fastmath={"reassoc", "contract"})
def _factor_and_multiply(
    matrices: Floats,
    c: Floats,
    sizes: Integers,
    firsts: Integers,
    index: Integers,
    columns: Floats,
    products: Floats,
) -> Integers:
    """System s serves the targets from ``firsts[s]`` up to the next; fill in their `products`."""
    broke_at = np.empty(len(matrices), np.int64)
    inverse_pivots = np.empty(c.shape[1])
    whitened = np.empty((products.shape[1], c.shape[1]))
    for s in range(len(matrices)):
        factor, size = matrices[s], sizes[s]
        broke_at[s] = _factor(factor, size, inverse_pivots)
        if broke_at[s] >= 0 or size == 0:
            continue
        for target in range(firsts[s], firsts[s + 1]):
            for i in range(size):
                for k in range(0 if target == firsts[s] else 1, len(whitened)):
                    raw = columns[index[target, i], k - 1] if k else c[s, i]
                    whitened[k, i] = (raw - _dot(factor[i], whitened[k], i)) * inverse_pivots[i]
            for k in range(len(whitened)):
                for m in range(k + 1):
                    product = _dot(whitened[k], whitened[m], size)
                    products[target, k, m] = products[target, m, k] = product
    return broke_at
