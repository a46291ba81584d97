"""The compiled loops of kriging at many places: the choice of neighbours, and their weights."""

import numpy as np

from engine.numerics.arrays import Array, Flags, Floats, Integers
from engine.numerics.cholesky import LEAST_PIVOT
from engine.numerics.compiling import jit

# Systems are solved side by side, with the loop over them innermost, where it is vectorised.
_LANES = 32
# The score of a pair that may not be neighbours. Unlike -inf, it can be interpolated.
RULED_OUT = -1e300


@jit()
def choose_neighbours(
    scores: Floats,
    position: Floats,
    nearest_first: Integers,
    grid: Array,
    rows: Integers,
    count: int,
) -> tuple[Array, Array, Integers]:
    """For each place and each of the `rows` of `grid`: its observations, and their entries in the
    list of (place, site, lag) that comes third. Empty places hold -1, as do all places of
    a target that needs longer lags.

    `scores` is by (lag, knot), and `position` is each site's fractional knot, nearest first.
    """
    (places, sites), lags = position.shape, len(scores)
    index = np.full((places * len(rows), count), -1, np.int32)
    entry = np.full(index.shape, -1, np.int32)
    entries, listed = np.empty((index.size, 3), np.int64), 0
    ranking = np.empty((lags * sites, 3), np.int64)
    taken, heads = np.empty(lags, np.int64), np.empty(lags)
    for place in range(places):
        ranked, opened = 0, 1
        for lag in range(lags):
            taken[lag] = 0
        heads[0] = _between(scores[0], position[place, 0])
        for time in range(len(rows)):
            target, found, rank = place * len(rows) + time, 0, 0
            while found < count:
                if rank == ranked:  # the lags' lists are merged only as far as they are read
                    lag = 0
                    for other in range(1, opened):
                        lag = other if heads[other] > heads[lag] else lag
                    if heads[lag] <= RULED_OUT:
                        break
                    if lag == lags - 1:
                        for i in range(found):
                            index[target, i] = entry[target, i] = -1
                        break
                    ranking[rank, 0] = nearest_first[place, taken[lag]]
                    ranking[rank, 1], ranking[rank, 2] = lag, -1
                    ranked, taken[lag], heads[lag] = ranked + 1, taken[lag] + 1, -np.inf
                    if taken[lag] < sites:
                        heads[lag] = _between(scores[lag], position[place, taken[lag]])
                    if lag == opened - 1:
                        heads[opened] = _between(scores[opened], position[place, 0])
                        opened += 1
                site, lag = ranking[rank, 0], ranking[rank, 1]
                for side in range(2 if lag else 1):
                    row = rows[time] + (2 * side - 1) * lag
                    if found < count and 0 <= row < len(grid) and grid[row, site] >= 0:
                        if ranking[rank, 2] < 0:
                            entries[listed, 0], entries[listed, 1] = place, site
                            entries[listed, 2] = lag
                            ranking[rank, 2], listed = listed, listed + 1
                        index[target, found] = grid[row, site]
                        entry[target, found] = ranking[rank, 2]
                        found += 1
                rank += 1
    return index, entry, entries[:listed]


@jit(inline="always")
def _between(table: Floats, position: float) -> float:
    knot = int(position)
    return table[knot] + (position - knot) * (table[knot + 1] - table[knot])


@jit()
def changes(index: Array, entry: Array, row: Integers) -> Flags:
    """Whether each target's neighbours lie otherwise, in space or time, than those before it."""
    is_new = np.ones(len(index), np.bool_)
    for t in range(1, len(index)):
        same, shift = True, row[index[t, 0]] - row[index[t - 1, 0]]
        for i in range(index.shape[1]):
            has_moved = index[t, i] >= 0 and row[index[t, i]] - row[index[t - 1, i]] != shift
            if has_moved or entry[t, i] != entry[t - 1, i]:
                same = False
                break
        is_new[t] = not same
    return is_new


@jit(error_model="numpy", fastmath={"contract"})
def solve_weights(
    table: Floats,
    site: Integers,
    row: Integers,
    design: Floats,
    index: Array,
    c: Floats,
    terms: Floats,
) -> tuple[Floats, Floats]:
    """Each system's kriging weights, and what it adds to the sill; NaN if it has no solution.

    `table` is by (site, site, signed lag). `site`, `row` and `design` are by observation. With
    Σ = LLᵀ, the columns of L⁻¹F are made orthonormal, and each adds its share to L⁻¹c.
    """
    (systems, size), width = index.shape, 1 + design.shape[1]
    weights, added = np.empty((systems, size)), np.empty(systems)
    a, wanted = np.empty((size + width, size, _LANES)), np.empty((width, _LANES))
    flat, (sites, _, span) = table.ravel(), table.shape
    first, second = np.empty((size, _LANES), np.int32), np.empty((size, _LANES), np.int32)
    total, pivots, filled = np.empty(_LANES), np.empty((size, _LANES)), np.empty((size, _LANES))
    least, middle = LEAST_PIVOT * table[0, 0, span // 2], span // 2
    for start in range(0, systems, _LANES):
        lanes = min(_LANES, systems - start)
        for s in range(lanes):
            near = index[start + s]
            for i in range(size):
                # An empty place, which comes last, is unrelated to all else and gets no weight.
                own, filled[i, s] = near[i] if near[i] >= 0 else near[0], near[i] >= 0
                first[i, s] = site[own] * sites * span + row[own] - row[near[0]] + middle
                second[i, s] = site[own] * span - row[own] + row[near[0]]
                a[size, i, s] = c[start + s, i] * filled[i, s]
                for k in range(1, width):
                    a[size + k, i, s] = design[own, k - 1] * filled[i, s]
            for k in range(1, width):
                wanted[k, s] = terms[start + s, k - 1]
        for i in range(size + width):
            for j in range(min(i + 1, size)):
                if i < size:
                    for s in range(lanes):
                        total[s] = flat[np.uint32(first[i, s] + second[j, s])]
                    for s in range(lanes if i != j else 0):
                        total[s] *= filled[i, s]
                else:
                    for s in range(lanes):
                        total[s] = a[i, j, s]
                for m in range(0, j - 3, 4):
                    for s in range(lanes):
                        total[s] -= (a[i, m, s] * a[j, m, s] + a[i, m + 1, s] * a[j, m + 1, s]) + (
                            a[i, m + 2, s] * a[j, m + 2, s] + a[i, m + 3, s] * a[j, m + 3, s]
                        )
                for m in range(j - j % 4, j):
                    for s in range(lanes):
                        total[s] -= a[i, m, s] * a[j, m, s]
                if i == j:
                    for s in range(lanes):
                        pivots[j, s] = 1 / np.sqrt(total[s]) if total[s] > least else np.nan
                else:
                    for s in range(lanes):
                        a[i, j, s] = total[s] * pivots[j, s]
        for s in range(lanes):
            added[start + s] = _constrain(a[size:, :, s], wanted[:, s])
        for i in range(size - 1, -1, -1):
            for s in range(lanes):
                total[s] = a[size, i, s] * pivots[i, s]
            for m in range(i):
                for s in range(lanes):
                    a[size, m, s] -= a[i, m, s] * total[s]
            for s in range(lanes):
                weights[start + s, i] = total[s]
    return weights, added


@jit(error_model="numpy")
def _constrain(vectors: Floats, wanted: Floats) -> float:
    """Move the first vector until its inner product with each other one is as `wanted`."""
    added = -_inner(vectors, 0, 0)
    for k in range(1, len(vectors)):
        whole = _inner(vectors, k, k)
        for m in range(1, k):
            share = _inner(vectors, k, m)
            wanted[k] -= share * wanted[m]
            for i in range(vectors.shape[1]):
                vectors[k, i] -= share * vectors[m, i]
        left = _inner(vectors, k, k)
        scale = 1 / np.sqrt(left) if left > 1e-9 * whole else np.nan
        wanted[k] *= scale
        rest = wanted[k] - _inner(vectors, k, 0) * scale
        for i in range(vectors.shape[1]):
            vectors[k, i] *= scale
            vectors[0, i] += rest * vectors[k, i]
        added += rest**2
    return added


@jit(inline="always")
def _inner(vectors: Floats, first: int, second: int) -> float:
    total = 0.0
    for i in range(vectors.shape[1]):
        total += vectors[first, i] * vectors[second, i]
    return total


@jit()
def add_weights(
    totals: Floats, place: Integers, index: Array, values: Floats, scale: Floats
) -> None:
    """Add each target's scaled weights to the totals by (place, observation)."""
    for target in range(len(index)):
        for i in range(index.shape[1]):
            totals[place[target], index[target, i]] += scale[target] * values[target, i]


@jit(fastmath={"reassoc", "contract"})
def spectral_sum(spectra: Floats, position: Floats, real: Floats, imaginary: Floats) -> float:
    """Σ over sites a, b and frequencies of S(position[a, b]) · Re(wₐ conj(w_b)).

    `spectra` is by (knot, frequency), and the two parts of w are by (site, frequency).
    """
    total = 0.0
    for a in range(len(real)):
        for b in range(a + 1):
            knot, pair = int(position[a, b]), 0.0
            share, low, high = position[a, b] - knot, spectra[knot], spectra[knot + 1]
            for f in range(real.shape[1]):
                product = real[a, f] * real[b, f] + imaginary[a, f] * imaginary[b, f]
                pair += (low[f] + share * (high[f] - low[f])) * product
            total += pair if a == b else 2 * pair
    return total
