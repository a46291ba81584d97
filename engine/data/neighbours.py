"""Nearest-neighbour search in space and time: for each target, the most similar observations.

Similarity is any function of distance and time lag that never rises with either, such as a
covariance or a negated space-time distance. A similarity of `-inf` rules a pair out. Ties go to the
shorter lag, then to the nearer site, then to the past. The search is exact.

On a regular time axis, the ranking of (site, lag) pairs is the same for all times at one target
site. It is therefore computed once, and a compiled loop scans it for each time, skipping gaps.
Times between the steps share a ranking if they lie the same fraction into their steps.
Targets for which the ranking runs out, and irregular times, go to a slower general search.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from engine.data.points import Points
from engine.data.time.steps import are_whole
from engine.numerics.arrays import Array, Flags, Floats, Integers
from engine.numerics.compiling import jit

Similarity = Callable[[Floats, Floats], Floats]
# The most cells in the (lag, site) ranking, the (step, site) lookup table and one batch.
_MAX_RANKING_CELLS = 500_000
_MAX_LOOKUP_CELLS = 200_000_000
_MAX_BATCH_CELLS = 1_000_000
# The first ranking covers at least this many of the nearest sites.
_MIN_RANKED_SITES = 160
# Where less than this share of the table has a value, a ranking is too long to repay few targets.
_SPARSE, _FEW_TARGETS = 0.03, 100


@dataclass(frozen=True)
class Neighbours:
    """The neighbours of a batch of targets, on (target, neighbour) with the most similar first.

    `targets` is the batch's slice of all targets. `index` points into the observations, and is -1
    after the last of a target's neighbours. `distance` is in km, and `lag` is the neighbour's time
    minus the target's, in steps.
    """

    targets: slice
    index: Integers
    distance: Floats
    lag: Floats

    @property
    def found(self) -> Flags:
        """Which entries hold a neighbour rather than padding."""
        return self.index >= 0


@dataclass(frozen=True)
class TimeWindow:
    """The times that neighbours may come from, relative to the target's time.

    `now` is one flag for all sites, or a flag for each site.
    """

    past: bool = True
    now: Flags | bool = True
    future: bool = True


class NeighbourSearch:
    """A search for the neighbours of several times at one target site.

    A site at an infinite distance is left out. With `leave_out`, so is the target's own value.
    """

    def __init__(self, observed: Points, similarity: Similarity, leave_out: bool = False) -> None:
        self._leave_out, self._first_step = leave_out, observed.step.min()
        self.observed, self._similarity, self._lookup = (
            observed,
            similarity,
            _lookup_table(observed),
        )

    def __call__(self, step: Floats, distance: Floats, count: int, window: TimeWindow) -> Integers:
        """The indices of up to `count` observations for each time in `step`, padded with -1.

        `distance` holds the km from the target site to each observed site.
        """
        observed, index = self.observed, np.full((len(step), count), -1)
        similarity = self._similarity_if_finite if np.isinf(distance).any() else self._similarity
        window = replace(window, now=window.now & ((distance > 0) | (not self._leave_out)))
        done = np.zeros(len(step), bool)
        lookup = self._lookup
        if (
            lookup is not None
            and len(step) < _FEW_TARGETS
            and len(observed) < _SPARSE * lookup.size
        ):
            lookup = None
        if lookup is not None and are_whole(step):
            done = _ranked_search(
                lookup, step - self._first_step, distance, similarity, window, index
            )
        elif lookup is not None:
            since = step - self._first_step
            fractions = np.round(since % 1, 9)
            for fraction in np.unique(
                fractions[(fractions < 1) & ((fractions > 0) | (since % 1 == 0))]
            ):
                chosen = fractions == fraction
                found = index[chosen]
                search = _ranked_search_between if fraction else _ranked_search
                done[chosen] = search(lookup, since[chosen], distance, similarity, window, found)
                index[chosen] = found
        if not done.all():
            index[~done] = _general_search(
                observed, step[~done], distance, similarity, window, count
            )
        return index

    def _similarity_if_finite(self, distance: Floats, lag: Floats) -> Floats:
        finite = np.isfinite(distance)
        return np.where(finite, self._similarity(np.where(finite, distance, 0), lag), -np.inf)


# Takes the search, a target site, its times and its distances. Returns the neighbours of each time.
NeighbourSelector = Callable[[NeighbourSearch, int, Floats, Floats], Integers]


def find_neighbours(
    observed: Points,
    targets: Points,
    similarity: Similarity,
    count: int,
    choose: NeighbourSelector | None = None,
    leave_out: bool = False,
) -> Iterator[Neighbours]:
    """Up to `count` neighbours of each target, in batches of bounded size from one target site.

    They are the most similar ones, unless `choose` puts them together in another way.
    """
    search, count = NeighbourSearch(observed, similarity, leave_out), min(count, len(observed))
    batch = max(1, _MAX_BATCH_CELLS // count)
    for start, stop in pairwise([*np.flatnonzero(np.diff(targets.site, prepend=-1)), len(targets)]):
        site = int(targets.site[start])
        distance = targets.sites.take(slice(site, site + 1)).distances(observed.sites)[0]
        for first in range(start, stop, batch):
            rows = slice(first, min(first + batch, stop))
            step = targets.step[rows]
            index = (
                choose(search, site, step, distance)
                if choose
                else search(step, distance, count, TimeWindow())
            )
            lag = observed.step[index] - step[:, None]
            yield Neighbours(rows, index, distance[observed.site[index]], lag)


def _lookup_table(observed: Points) -> Array | None:
    """The index of the observation at each (step, site), with -1 in gaps.

    There is no table if the times are irregular or it would be too large.
    """
    step = observed.step - observed.step.min()
    if not are_whole(observed.step) or step.max() * len(observed.sites) > _MAX_LOOKUP_CELLS:
        return None
    lookup = np.full((int(step.max()) + 1, len(observed.sites)), -1, np.int32)
    lookup[step.astype(np.int64), observed.site] = np.arange(len(observed))
    return lookup


def _ranked_search(
    lookup: Array,
    step: Floats,
    distance: Floats,
    similarity: Similarity,
    window: TimeWindow,
    index: Integers,
) -> Flags:
    """Fill `index` from rankings of ever more lags and sites, and flag the finished targets."""
    nearest_first = np.argsort(distance, kind="stable")
    rows = step.astype(np.int64)
    longest_lag = max(rows.max(), len(lookup) - 1 - rows.min())
    done = np.zeros(len(step), bool)
    max_lag, n_sites = 4, max(_MIN_RANKED_SITES, 3 * index.shape[1])
    while not done.all() and max_lag * len(sites := nearest_first[:n_sites]) <= _MAX_RANKING_CELLS:
        lags = np.arange(max_lag + 2.0)[:, None]
        score = np.broadcast_to(similarity(distance[sites], lags), (max_lag + 2, len(sites))).copy()
        # The ranking is valid only down to the best score among the lags and sites that it omits.
        best_at_later_lag = score[-1].max() if max_lag < longest_lag else -np.inf
        best_at_further_site = score[0, -1] if n_sites < len(distance) else -np.inf
        score[0, ~np.asarray(window.now)[sites]] = -np.inf
        lag, rank = np.nonzero(
            (score[:-1] >= best_at_later_lag) & (score[:-1] > best_at_further_site)
        )
        order = np.argsort(-score[lag, rank], kind="stable")
        _scan_ranking(
            lookup,
            rows,
            nearest_first[rank[order]],
            lag[order],
            window.past,
            window.future,
            index,
            done,
        )
        done |= max(best_at_later_lag, best_at_further_site) == -np.inf
        if best_at_later_lag > best_at_further_site:
            max_lag *= 4
        else:
            n_sites *= 4
    return done


def _ranked_search_between(
    lookup: Array,
    step: Floats,
    distance: Floats,
    similarity: Similarity,
    window: TimeWindow,
    index: Integers,
) -> Flags:
    """The same for times that all lie the same fraction of a step after a whole one."""
    nearest_first = np.argsort(distance, kind="stable")
    rows, fraction = np.floor(step).astype(np.int64), round(float(step[0] % 1), 9)
    shortest, longest_lag = min(fraction, 1 - fraction), max(rows.max(), len(lookup) - rows.min())
    done = np.zeros(len(step), bool)
    max_lag, n_sites = 2, max(_MIN_RANKED_SITES, 3 * index.shape[1])
    while not done.all() and max_lag * len(sites := nearest_first[:n_sites]) <= _MAX_RANKING_CELLS:
        shifts = np.arange(-max_lag, max_lag + 2)
        lags = np.append(np.abs(shifts - fraction), max_lag + 1 + shortest)
        score = np.broadcast_to(similarity(distance[sites], lags[:, None]), (len(lags), len(sites)))
        best_at_later_lag = score[-1].max() if max_lag < longest_lag else -np.inf
        best_at_further_site = score[:, -1].max() if n_sites < len(distance) else -np.inf
        is_allowed = np.where(shifts > 0, window.future, window.past)[:, None]
        at, rank = np.nonzero(
            is_allowed & (score[:-1] >= best_at_later_lag) & (score[:-1] > best_at_further_site)
        )
        order = np.lexsort((at, rank, lags[at], -score[at, rank]))
        # The shifts have their signs, so the scan looks only forwards.
        ranked_sites, ranked_shifts = nearest_first[rank[order]], shifts[at[order]]
        _scan_ranking(lookup, rows, ranked_sites, ranked_shifts, False, True, index, done)
        done |= max(best_at_later_lag, best_at_further_site) == -np.inf
        if best_at_later_lag > best_at_further_site:
            max_lag *= 4
        else:
            n_sites *= 4
    return done


@jit()
def _scan_ranking(
    lookup: Array,
    rows: Integers,
    sites: Integers,
    lags: Integers,
    past: bool,
    future: bool,
    index: Integers,
    done: Flags,
) -> None:
    """Go down the ranked (`sites`, `lags`) for each target, and put the observations in `index`."""
    for target in range(len(rows)):
        found = 0
        for rank in range(len(sites)):
            if done[target]:
                break
            for sign in range(
                -1 if lags[rank] and past else 1, 2 if future or not lags[rank] else 0, 2
            ):
                row = rows[target] + sign * lags[rank]
                if 0 <= row < len(lookup) and lookup[row, sites[rank]] >= 0 and not done[target]:
                    index[target, found] = lookup[row, sites[rank]]
                    found += 1
                    done[target] = found == index.shape[1]


def _general_search(
    observed: Points,
    step: Floats,
    distance: Floats,
    similarity: Similarity,
    window: TimeWindow,
    count: int,
) -> Integers:
    """Find the `count` sites whose closest time scores best, then the best times of those sites."""
    times, rank = np.unique(observed.step, return_inverse=True)
    key = observed.site * (len(times) + 1) + rank
    bounds = np.searchsorted(observed.site, np.arange(len(distance) + 1))
    distance_rank = np.argsort(np.argsort(distance, kind="stable"))

    def adjacent_observations(step: Floats, sites: Integers, width: int) -> Integers:
        """Each site's `width` observations on either side of each time; -1 if ruled out."""
        split = np.searchsorted(
            key, sites * (len(times) + 1) + np.searchsorted(times, step)[:, None]
        )
        index = split[..., None] + np.arange(-width, width + 1)
        inside = (index >= bounds[sites, None]) & (index < bounds[sites + 1, None])
        lag = observed.step[np.where(inside, index, 0)] - step[:, None, None]
        now = np.asarray(window.now)[sites, None]
        return np.where(
            inside & np.where(lag == 0, now, np.where(lag < 0, window.past, window.future)),
            index,
            -1,
        )

    def most_similar(step: Floats, index: Integers) -> Integers:
        site, lag = observed.site[index], observed.step[index] - step[:, None]
        score = np.where(index >= 0, similarity(distance[site], np.abs(lag)), -np.inf)
        return _top_scoring(index, score, (lag, distance_rank[site], np.abs(lag)), count)

    found = []
    batch = max(1, _MAX_BATCH_CELLS // (2 * max(len(distance), count * min(count, len(distance)))))
    for first in range(0, len(step), batch):
        batch_steps = step[first : first + batch]
        adjacent = adjacent_observations(batch_steps, np.arange(len(distance))[None, :], 1)
        gap = np.where(
            adjacent >= 0, np.abs(observed.step[adjacent] - batch_steps[:, None, None]), np.inf
        )
        closest = np.take_along_axis(adjacent, gap.argmin(axis=2)[..., None], 2)[..., 0]
        best_sites = most_similar(batch_steps, closest)[:, : len(distance)]
        candidates = np.where(
            best_sites[..., None] >= 0,
            adjacent_observations(batch_steps, observed.site[best_sites], count),
            -1,
        )
        found.append(most_similar(batch_steps, candidates.reshape(len(batch_steps), -1)))
    return np.concatenate(found)


def _top_scoring(index: Integers, score: Floats, ties: tuple[Array, ...], count: int) -> Integers:
    """Each row's `count` highest-scoring entries. Ties go by the last of `ties` first."""
    n_kept = min(count, score.shape[1])
    threshold = np.partition(score, -n_kept, axis=1)[:, -n_kept, None]
    cells = np.nonzero((score >= threshold) & (score > -np.inf))
    order = np.lexsort((*(tie[cells] for tie in ties), -score[cells], cells[0]))
    row, chosen = cells[0][order], index[cells][order]
    rank = np.arange(len(row)) - np.searchsorted(row, row)
    top = np.full((len(index), count), -1)
    top[row[rank < count], rank[rank < count]] = chosen[rank < count]
    return top
