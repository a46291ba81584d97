"""Local kriging: a small system for each target, from its neighbours.

On a regular time axis covariances are looked up in tables by sites and lag, and consecutive targets
with the same neighbouring sites and lags share one factorisation.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import partial

import numpy as np

from engine.data.neighbours import Neighbours
from engine.data.points import Points
from engine.data.time.steps import are_whole
from engine.models.kriging.equations import ConditioningData
from engine.numerics.arrays import Floats, Integers
from engine.numerics.cholesky import dot, factor_in_place
from engine.numerics.compiling import jit
from engine.parallel.cancellation import checkpoint

# The matrix cells in one batch, which should stay in the processor's cache.
_BATCH_CELLS = 250_000
_MAX_TABLE_CELLS = 20_000_000


def local_products(
    conditioning: ConditioningData, targets: Points, neighbourhoods: Iterable[Neighbours]
) -> Iterator[tuple[slice, Floats, list[str]]]:
    """For batches of targets: their rows, the inner products of (c, z, F), and any problems."""
    along = conditioning.along(targets)
    for neighbours in neighbourhoods:
        checkpoint()
        site = targets.site[neighbours.targets.start]
        yield neighbours.targets, *_products(conditioning, neighbours, along[site])


def distinct_systems(
    conditioning: ConditioningData, neighbours: Neighbours, target_along: float
) -> tuple[Integers, Integers, Integers, Floats, Callable[[slice], Floats]]:
    """Group consecutive targets that share a kriging system.

    Returns each system's first target, its neighbours' sites, their number and their covariances
    with the target; and a function that gives the lower triangles of some systems' matrices.
    """
    site = np.where(neighbours.found, conditioning.points.site[neighbours.index], -1)
    lag = np.where(neighbours.found, neighbours.lag, 0.0)
    is_new = np.append(True, np.any((site[1:] != site[:-1]) | (lag[1:] != lag[:-1]), axis=1))
    errors = None
    if conditioning.error_variances is not None:
        errors = conditioning.error_variances[neighbours.index]
        is_new[1:] |= np.any(errors[1:] != errors[:-1], axis=1)
    firsts = np.append(np.flatnonzero(is_new), len(site))
    site, lag = site[is_new], lag[is_new]
    # An empty slot stands for the last value, whose distance `neighbours` gives it.
    filled = conditioning.points.site[neighbours.index[is_new]]
    is_used = np.bincount(filled.ravel()) > 0
    used = np.flatnonzero(is_used)
    place = (np.cumsum(is_used) - 1)[filled]
    distance = np.empty(len(used))
    distance[place] = neighbours.distance[is_new]
    downstream = conditioning.along(conditioning.points)[used] - target_along
    c = _target_covariances(conditioning, distance, downstream, place, lag)
    matrices_of = _matrix_source(conditioning, used, place, lag)
    if errors is not None:
        matrices_of = partial(_with_diagonals, matrices_of, errors[is_new])
    return firsts, site, np.sum(site >= 0, axis=1), c, matrices_of


def _with_diagonals(matrices_of: Callable[[slice], Floats], added: Floats, batch: slice) -> Floats:
    """Some systems' matrices, with their rows of `added` added to the diagonals."""
    matrices, diagonal = matrices_of(batch), np.arange(added.shape[1])
    matrices[:, diagonal, diagonal] += added[batch]
    return matrices


def _products(
    conditioning: ConditioningData, neighbours: Neighbours, target_along: float
) -> tuple[Floats, list[str]]:
    firsts, site, sizes, c, matrices_of = distinct_systems(conditioning, neighbours, target_along)
    products = np.full((len(neighbours.index), *(1 + conditioning.columns.shape[1],) * 2), np.nan)
    failed_at = np.empty(len(site), np.int64)
    batch_size = max(1, _BATCH_CELLS // site.shape[1] ** 2)
    for start in range(0, len(site), batch_size):
        batch = slice(start, start + batch_size)
        failed_at[batch] = _factor_and_multiply(
            matrices_of(batch),
            c[batch],
            sizes[batch],
            firsts[start:],
            neighbours.index,
            conditioning.columns,
            products,
        )
    problems = []
    if np.any(broken := failed_at >= 0):
        problems.append(conditioning.singular(np.unique(site[broken, failed_at[broken]])))
    if np.any(sizes == 0):
        problems.append(
            "Some targets have no neighbour: no value at their time for spatial kriging, or "
            "none before it for past-only kriging."
        )
    return products, problems


def _target_covariances(
    conditioning: ConditioningData,
    distance: Floats,
    downstream: Floats,
    place: Integers,
    lag: Floats,
) -> Floats:
    """The target's covariance with each neighbour. `place` indexes `distance` and `downstream`."""

    def between(site: Integers, lag: Floats) -> Floats:
        values = conditioning.covariance(
            distance[site], lag, downstream[site] if conditioning.drifts else None
        )
        return values - conditioning.noise * ((distance[site] == 0) & (lag == 0))

    first, span = lag.min(), np.ptp(lag) + 1
    if not are_whole(lag) or span * len(distance) > lag.size:
        return between(place, lag)
    table = between(np.arange(len(distance))[:, None], first + np.arange(span))
    return table[place, (lag - first).astype(np.int64)]


def _matrix_source(
    conditioning: ConditioningData, used: Integers, place: Integers, lag: Floats
) -> Callable[[slice], Floats]:
    """A function that gives some systems' covariance matrices, from a table if that is cheaper.

    The neighbours' sites are `used[place]`.
    """
    sites = conditioning.points.sites.take(used)
    distance = sites.distances(sites)
    along = conditioning.along(conditioning.points)[used]
    downstream = along[:, None] - along
    offset = lag - lag[:, :1]
    span = np.ptp(offset, axis=1).max() + 1
    max_cells = min(place.size * place.shape[1], _MAX_TABLE_CELLS)
    if not are_whole(offset) or span * distance.size > max_cells:
        return lambda batch: conditioning.covariance(
            distance[place[batch, :, None], place[batch, None, :]],
            lag[batch, :, None] - lag[batch, None, :],
            downstream[place[batch, :, None], place[batch, None, :]]
            if conditioning.drifts
            else None,
        )
    if conditioning.drifts:
        table = conditioning.covariance(
            distance[:, :, None], np.arange(span), downstream[:, :, None]
        )
    else:
        distinct, where = np.unique(distance, return_inverse=True)
        table = conditioning.covariance(distinct[:, None], np.arange(span))[where]
    integer_offset = offset.astype(np.int64)
    return lambda batch: _look_up(table, place[batch], integer_offset[batch])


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
    """Factorise each system, and fill in its targets' inner `products`.

    System s serves the targets from `firsts[s]` up to `firsts[s + 1]`. Returns for each system the
    pivot at which the factorisation failed, or a negative number.
    """
    failed_at = np.empty(len(matrices), np.int64)
    inverse_pivots = np.empty(c.shape[1])
    whitened = np.empty((products.shape[1], c.shape[1]))
    for s in range(len(matrices)):
        factor, size = matrices[s], sizes[s]
        failed_at[s] = factor_in_place(factor, size, inverse_pivots)
        if failed_at[s] >= 0 or size == 0:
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
    return failed_at
