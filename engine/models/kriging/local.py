"""Local kriging: a small system for each target, from its neighbours.

On a regular time axis covariances are looked up in tables by sites and lag, and consecutive targets
with the same neighbouring sites and lags share one factorisation.
"""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from engine.data.neighbours import Neighbours
from engine.data.points import Points
from engine.data.steps import are_whole
from engine.models.kriging.equations import Known
from engine.numerics.arrays import Floats, Integers
from engine.numerics.cholesky import dot, factor_in_place
from engine.numerics.compiling import jit

# Matrix cells in one batch, which should stay in the processor's cache; and in a table.
_BATCH_CELLS, _MAX_TABLE_CELLS = 250_000, 20_000_000


def local_products(
    known: Known, targets: Points, neighbourhoods: Iterable[Neighbours]
) -> Iterator[tuple[slice, Floats, list[str]]]:
    """For batches of targets: their rows, the inner products of (c, z, F), and any problems."""
    along = known.along(targets)
    for near in neighbourhoods:
        yield near.targets, *_products(known, near, along[targets.site[near.targets.start]])


def distinct_systems(
    known: Known, near: Neighbours, target_along: float
) -> tuple[Integers, Integers, Integers, Floats, Callable[[slice], Floats]]:
    """Each system's first target, sites, size and covariances with the target; and a function
    that gives the lower triangles of some systems' matrices.
    """
    site = np.where(near.found, known.points.site[near.index], -1)
    lag = np.where(near.found, near.lag, 0.0)
    is_new = np.append(True, np.any((site[1:] != site[:-1]) | (lag[1:] != lag[:-1]), axis=1))
    firsts = np.append(np.flatnonzero(is_new), len(site))
    site, lag = site[is_new], lag[is_new]
    # An empty place stands for the last value, whose distance `near` gives it.
    filled = known.points.site[near.index[is_new]]
    is_used = np.bincount(filled.ravel()) > 0
    used, place = np.flatnonzero(is_used), (np.cumsum(is_used) - 1)[filled]
    distance = np.empty(len(used))
    distance[place] = near.distance[is_new]
    downstream = known.along(known.points)[used] - target_along
    c = _with_target(known, distance, downstream, place, lag)
    return firsts, site, np.sum(site >= 0, axis=1), c, _matrix_source(known, used, place, lag)


def _products(known: Known, near: Neighbours, target_along: float) -> tuple[Floats, list[str]]:
    firsts, site, sizes, c, matrices_of = distinct_systems(known, near, target_along)
    products = np.full((len(near.index), *(1 + known.columns.shape[1],) * 2), np.nan)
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
        problems.append(
            "Some targets have no neighbour: no value at their time for spatial kriging, or "
            "none before it for past-only kriging."
        )
    return products, problems


def _with_target(
    known: Known, distance: Floats, downstream: Floats, place: Integers, lag: Floats
) -> Floats:
    """The target's covariance with each neighbour. `place` indexes `distance` and `downstream`."""

    def between(site: Integers, lag: Floats) -> Floats:
        values = known.covariance(distance[site], lag, downstream[site] if known.drifts else None)
        return values - known.noise * ((distance[site] == 0) & (lag == 0))

    first, span = lag.min(), np.ptp(lag) + 1
    if not are_whole(lag) or span * len(distance) > lag.size:
        return between(place, lag)
    table = between(np.arange(len(distance))[:, None], first + np.arange(span))
    return table[place, (lag - first).astype(np.int64)]


def _matrix_source(
    known: Known, used: Integers, place: Integers, lag: Floats
) -> Callable[[slice], Floats]:
    """A function that gives the covariance matrices of some of the systems, by the cheaper way.

    The neighbours' sites are ``used[place]``.
    """
    sites = known.points.sites.take(used)
    distance = sites.distances(sites)
    along = known.along(known.points)[used]
    downstream = along[:, None] - along
    offset = lag - lag[:, :1]
    span = np.ptp(offset, axis=1).max() + 1
    affordable = min(place.size * place.shape[1], _MAX_TABLE_CELLS)
    if not are_whole(offset) or span * distance.size > affordable:
        return lambda some: known.covariance(
            distance[place[some, :, None], place[some, None, :]],
            lag[some, :, None] - lag[some, None, :],
            downstream[place[some, :, None], place[some, None, :]] if known.drifts else None,
        )
    if known.drifts:
        table = known.covariance(distance[:, :, None], np.arange(span), downstream[:, :, None])
    else:
        distinct, where = np.unique(distance, return_inverse=True)
        table = known.covariance(distinct[:, None], np.arange(span))[where]
    whole = offset.astype(np.int64)
    return lambda some: _look_up(table, place[some], whole[some])


@jit()
def _look_up(table: Floats, site: Integers, step: Integers) -> Floats:
    """The lower triangles of the systems' matrices, from a table by (later site, site, lag)."""
    systems, size = site.shape
    matrices = np.empty((systems, size, size))
    for s in range(systems):
        for i in range(size):
            for j in range(i + 1):
                a, b = (i, j) if step[s, i] >= step[s, j] else (j, i)
                matrices[s, i, j] = table[site[s, a], site[s, b], step[s, a] - step[s, b]]
    return matrices


@jit(fastmath={"reassoc", "contract"})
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
        broke_at[s] = factor_in_place(factor, size, inverse_pivots)
        if broke_at[s] >= 0 or size == 0:
            continue
        for target in range(firsts[s], firsts[s + 1]):
            for i in range(size):
                for k in range(0 if target == firsts[s] else 1, len(whitened)):
                    raw = columns[index[target, i], k - 1] if k else c[s, i]
                    whitened[k, i] = (raw - dot(factor[i], whitened[k], i)) * inverse_pivots[i]
            for k in range(len(whitened)):
                for m in range(k + 1):
                    product = dot(whitened[k], whitened[m], size)
                    products[target, k, m] = products[target, m, k] = product
    return broke_at
