"""The compiled loops of kriging at many places: the choice of neighbours, and their weights."""

import numpy as np

from engine.numerics.arrays import Array, Flags, Floats, Integers
from engine.numerics.cholesky import MIN_PIVOT
from engine.numerics.compiling import jit

# Systems are solved side by side, with the loop over them innermost, where it is vectorised.
_LANES = 32
# The score of a pair that may not be neighbours. Unlike -inf, it can be interpolated.
EXCLUDED_SCORE = -1e300


@jit()
def choose_neighbours(
    scores: Floats,
    position: Floats,
    nearest_first: Integers,
    grid: Array,
    rows: Integers,
    count: int,
) -> tuple[Array, Array, Integers]:
    """Choose the `count` most correlated observations for each place at each target time.

    Parameters
    ----------
    scores
        The similarity over (lag, knot).
    position
        Over (place, site), each site's fractional knot, the nearest site first.
    nearest_first
        The sites in that order.
    grid
        Over (time, site), the index of each observation, or −1.
    rows
        The target times, as rows of `grid`.

    Returns
    -------
    index
        Over (target, neighbour), the observations. Empty slots hold −1, as do all slots of a target
        that needs longer lags than `scores` has.
    entry
        For each of those, its row in `entries`.
    entries
        The distinct (place, site, lag) that are used.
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
        heads[0] = _interpolate(scores[0], position[place, 0])
        for time in range(len(rows)):
            target, found, rank = place * len(rows) + time, 0, 0
            while found < count:
                if rank == ranked:  # the lags' lists are merged only as far as they are read
                    lag = 0
                    for other in range(1, opened):
                        lag = other if heads[other] > heads[lag] else lag
                    if heads[lag] <= EXCLUDED_SCORE:
                        break
                    if lag == lags - 1:
                        for i in range(found):
                            index[target, i] = entry[target, i] = -1
                        break
                    ranking[rank, 0] = nearest_first[place, taken[lag]]
                    ranking[rank, 1], ranking[rank, 2] = lag, -1
                    ranked, taken[lag], heads[lag] = ranked + 1, taken[lag] + 1, -np.inf
                    if taken[lag] < sites:
                        heads[lag] = _interpolate(scores[lag], position[place, taken[lag]])
                    if lag == opened - 1:
                        heads[opened] = _interpolate(scores[opened], position[place, 0])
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
def _interpolate(table: Floats, position: float) -> float:
    knot = int(position)
    return table[knot] + (position - knot) * (table[knot + 1] - table[knot])


@jit()
def starts_new_system(index: Array, entry: Array, row: Integers) -> Flags:
    """Whether each target's neighbours differ in sites or lags from the previous target's."""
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
    error_variances: Floats,
    index: Array,
    c: Floats,
    terms: Floats,
) -> tuple[Floats, Floats]:
    """Solve for each system's kriging weights, and for its kriging variance minus the sill.

    `table` holds covariances over (site, site, signed lag). `site`, `row`, `design` (F) and
    `error_variances` are by observation, and the last is empty if none are known; `index`, `c` and
    `terms` (f) are by system. With Σ = LLᵀ, the columns of L⁻¹F are made orthonormal, and each adds
    its share to L⁻¹c. A singular system gives NaN.
    """
    (systems, size), width = index.shape, 1 + design.shape[1]
    weights, variance_term = np.empty((systems, size)), np.empty(systems)
    a = np.empty((size + width, size, _LANES))
    constraints = np.empty((width, _LANES))
    flat, (sites, _, span) = table.ravel(), table.shape
    first = np.empty((size, _LANES), np.int32)
    second = np.empty((size, _LANES), np.int32)
    total = np.empty(_LANES)
    pivots = np.empty((size, _LANES))
    filled = np.empty((size, _LANES))
    min_pivot, middle = MIN_PIVOT * table[0, 0, span // 2], span // 2
    for start in range(0, systems, _LANES):
        lanes = min(_LANES, systems - start)
        for s in range(lanes):
            near = index[start + s]
            for i in range(size):
                # An empty slot, which comes last, is unrelated to all else and gets no weight.
                observation, filled[i, s] = near[i] if near[i] >= 0 else near[0], near[i] >= 0
                first[i, s] = (
                    site[observation] * sites * span + row[observation] - row[near[0]] + middle
                )
                second[i, s] = site[observation] * span - row[observation] + row[near[0]]
                a[size, i, s] = c[start + s, i] * filled[i, s]
                for k in range(1, width):
                    a[size + k, i, s] = design[observation, k - 1] * filled[i, s]
            for k in range(1, width):
                constraints[k, s] = terms[start + s, k - 1]
        for i in range(size + width):
            for j in range(min(i + 1, size)):
                if i < size:
                    for s in range(lanes):
                        total[s] = flat[np.uint32(first[i, s] + second[j, s])]
                    for s in range(lanes if i != j else 0):
                        total[s] *= filled[i, s]
                    for s in range(lanes if i == j and len(error_variances) else 0):
                        total[s] += error_variances[index[start + s, i]]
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
                        pivots[j, s] = 1 / np.sqrt(total[s]) if total[s] > min_pivot else np.nan
                else:
                    for s in range(lanes):
                        a[i, j, s] = total[s] * pivots[j, s]
        for s in range(lanes):
            variance_term[start + s] = _constrain(a[size:, :, s], constraints[:, s])
        for i in range(size - 1, -1, -1):
            for s in range(lanes):
                total[s] = a[size, i, s] * pivots[i, s]
            for m in range(i):
                for s in range(lanes):
                    a[size, m, s] -= a[i, m, s] * total[s]
            for s in range(lanes):
                weights[start + s, i] = total[s]
    return weights, variance_term


@jit(error_model="numpy")
def _constrain(vectors: Floats, constraints: Floats) -> float:
    """Impose the unbiasedness constraints, by Gram-Schmidt on all vectors but the first.

    The first is moved until its inner product with each other one equals that entry of
    `constraints`. Returns the kriging variance minus the sill.
    """
    variance_term = -_inner(vectors, 0, 0)
    for k in range(1, len(vectors)):
        squared_norm = _inner(vectors, k, k)
        for m in range(1, k):
            projection = _inner(vectors, k, m)
            constraints[k] -= projection * constraints[m]
            for i in range(vectors.shape[1]):
                vectors[k, i] -= projection * vectors[m, i]
        remaining_norm = _inner(vectors, k, k)
        scale = 1 / np.sqrt(remaining_norm) if remaining_norm > 1e-9 * squared_norm else np.nan
        constraints[k] *= scale
        constraint_gap = constraints[k] - _inner(vectors, k, 0) * scale
        for i in range(vectors.shape[1]):
            vectors[k, i] *= scale
            vectors[0, i] += constraint_gap * vectors[k, i]
        variance_term += constraint_gap**2
    return variance_term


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
            share = position[a, b] - knot
            low = spectra[knot]
            high = spectra[knot + 1]
            for f in range(real.shape[1]):
                product = real[a, f] * real[b, f] + imaginary[a, f] * imaginary[b, f]
                pair += (low[f] + share * (high[f] - low[f])) * product
            total += pair if a == b else 2 * pair
    return total
