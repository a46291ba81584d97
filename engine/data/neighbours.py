"""For each target, the observations most similar to it.

Similarity is any function of distance and time lag that never rises with either: a covariance, or
minus a space-time distance. ``-inf`` rules a pair out. Ties go to the shorter lag, then to the
nearer site, then to the past. The choice is then exact.

On a regular time axis, the ranking of (site, lag) pairs is the same for all times at one target
site, so it is made once and a compiled loop walks it, skipping gaps. Targets for which the ranking
runs out, and irregular times, are searched one by one.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from engine.data.points import Points
from engine.data.steps import are_whole
from engine.numerics.arrays import Array, Flags, Floats, Integers
from engine.numerics.compiling import jit

Similarity = Callable[[Floats, Floats], Floats]
# Bounds on the (lag, site) ranking, the (step, site) index and one batch of the search, in cells.
_MAX_RANKED, _MAX_INDEXED, _MAX_SEARCHED = 500_000, 200_000_000, 1_000_000
_MIN_RANKED = 160


@dataclass(frozen=True)
class Neighbours:
    """Arrays over (target, neighbour), the most similar first.

    `index` points into the observations, and is -1 after the last of a target's neighbours.
    `lag` is the neighbour's time less the target's.
    """

    targets: slice
    index: Integers
    distance: Floats
    lag: Floats

    @property
    def found(self) -> Flags:
        """Which places hold a neighbour."""
        return self.index >= 0


@dataclass(frozen=True)
class Scope:
    """Which times may be used, relative to the target's. `now` may flag single sites."""

    past: bool = True
    now: Flags | bool = True
    future: bool = True


class Search:
    """Finds observations for times at one place, given its distance to each site.

    A site at an infinite distance is left out. So is a target's own value, with `leave_out`.
    """

    def __init__(self, observed: Points, similarity: Similarity, leave_out: bool = False) -> None:
        self._leave_out = leave_out
        self.observed, self._similarity, self._grid = observed, similarity, _grid(observed)

    def __call__(self, step: Floats, distance: Floats, count: int, scope: Scope) -> Integers:
        observed, index = self.observed, np.full((len(step), count), -1)
        similarity = self._within_reach if np.isinf(distance).any() else self._similarity
        scope, done = (
            replace(scope, now=scope.now & ((distance > 0) | (not self._leave_out))),
            np.zeros(len(step), bool),
        )
        if self._grid is not None and are_whole(step):
            done = _walk_ranking(
                self._grid, step - observed.step.min(), distance, similarity, scope, index
            )
        if not done.all():
            index[~done] = _search(observed, step[~done], distance, similarity, scope, count)
        return index

    def _within_reach(self, distance: Floats, lag: Floats) -> Floats:
        finite = np.isfinite(distance)
        return np.where(finite, self._similarity(np.where(finite, distance, 0), lag), -np.inf)


# Given the search, a target site, its times and its distances: the neighbours of each time.
Choice = Callable[[Search, int, Floats, Floats], Integers]


def find_neighbours(
    observed: Points,
    targets: Points,
    similarity: Similarity,
    count: int,
    choose: Choice | None = None,
    leave_out: bool = False,
) -> Iterator[Neighbours]:
    """Up to `count` neighbours of each target, in batches of bounded size from one target site.

    They are the most similar ones, unless `choose` puts them together in another way.
    """
    search, count = Search(observed, similarity, leave_out), min(count, len(observed))
    batch = max(1, _MAX_SEARCHED // count)
    for start, stop in pairwise([*np.flatnonzero(np.diff(targets.site, prepend=-1)), len(targets)]):
        site = int(targets.site[start])
        distance = targets.sites.take(slice(site, site + 1)).distances(observed.sites)[0]
        for first in range(start, stop, batch):
            rows = slice(first, min(first + batch, stop))
            step = targets.step[rows]
            index = (
                choose(search, site, step, distance)
                if choose
                else search(step, distance, count, Scope())
            )
            lag = observed.step[index] - step[:, None]
            yield Neighbours(rows, index, distance[observed.site[index]], lag)


def _grid(observed: Points) -> Array | None:
    """The observation at each (step, site) or -1, if times are regular and the table fits."""
    step = observed.step - observed.step.min()
    if not are_whole(observed.step) or step.max() * len(observed.sites) > _MAX_INDEXED:
        return None
    grid = np.full((int(step.max()) + 1, len(observed.sites)), -1, np.int32)
    grid[step.astype(np.int64), observed.site] = np.arange(len(observed))
    return grid


def _walk_ranking(
    grid: Array,
    step: Floats,
    distance: Floats,
    similarity: Similarity,
    scope: Scope,
    index: Integers,
) -> Flags:
    """Fill `index` from rankings over ever more lags and sites. Returns which are complete."""
    nearest_first = np.argsort(distance, kind="stable")
    rows = step.astype(np.int64)
    furthest = max(rows.max(), len(grid) - 1 - rows.min())
    done, reach, width = np.zeros(len(step), bool), 4, max(_MIN_RANKED, 3 * index.shape[1])
    while not done.all() and reach * len(sites := nearest_first[:width]) <= _MAX_RANKED:
        lags = np.arange(reach + 2.0)[:, None]
        score = np.broadcast_to(similarity(distance[sites], lags), (reach + 2, len(sites))).copy()
        # Whatever is left out can outrank anything that scores below the best of it.
        later = score[-1].max() if reach < furthest else -np.inf
        further = score[0, -1] if width < len(distance) else -np.inf
        score[0, ~np.asarray(scope.now)[sites]] = -np.inf
        lag, rank = np.nonzero((score[:-1] >= later) & (score[:-1] > further))
        order = np.argsort(-score[lag, rank], kind="stable")
        _walk(
            grid,
            rows,
            nearest_first[rank[order]],
            lag[order],
            scope.past,
            scope.future,
            index,
            done,
        )
        done |= max(later, further) == -np.inf
        reach, width = (reach * 4, width) if later > further else (reach, width * 4)
    return done


@jit()
def _walk(
    grid: Array,
    rows: Integers,
    sites: Integers,
    lags: Integers,
    past: bool,
    future: bool,
    index: Integers,
    done: Flags,
) -> None:
    for target in range(len(rows)):
        found = 0
        for rank in range(len(sites)):
            if done[target]:
                break
            for sign in range(
                -1 if lags[rank] and past else 1, 2 if future or not lags[rank] else 0, 2
            ):
                row = rows[target] + sign * lags[rank]
                if 0 <= row < len(grid) and grid[row, sites[rank]] >= 0 and not done[target]:
                    index[target, found] = grid[row, sites[rank]]
                    found += 1
                    done[target] = found == index.shape[1]


def _search(
    observed: Points,
    step: Floats,
    distance: Floats,
    similarity: Similarity,
    scope: Scope,
    count: int,
) -> Integers:
    """Find the `count` sites whose closest time scores best, then the best times of those sites."""
    times, rank = np.unique(observed.step, return_inverse=True)
    key = observed.site * (len(times) + 1) + rank
    bounds = np.searchsorted(observed.site, np.arange(len(distance) + 1))
    site_order = np.argsort(np.argsort(distance, kind="stable"))

    def around(step: Floats, sites: Integers, width: int) -> Integers:
        """Each site's `width` observations on either side of each time; -1 outside the scope."""
        split = np.searchsorted(
            key, sites * (len(times) + 1) + np.searchsorted(times, step)[:, None]
        )
        index = split[..., None] + np.arange(-width, width + 1)
        inside = (index >= bounds[sites, None]) & (index < bounds[sites + 1, None])
        lag = observed.step[np.where(inside, index, 0)] - step[:, None, None]
        now = np.asarray(scope.now)[sites, None]
        return np.where(
            inside & np.where(lag == 0, now, np.where(lag < 0, scope.past, scope.future)), index, -1
        )

    def best(step: Floats, index: Integers) -> Integers:
        site, lag = observed.site[index], observed.step[index] - step[:, None]
        score = np.where(index >= 0, similarity(distance[site], np.abs(lag)), -np.inf)
        return _top(index, score, (lag, site_order[site], np.abs(lag)), count)

    found = []
    batch = max(1, _MAX_SEARCHED // (2 * max(len(distance), count * min(count, len(distance)))))
    for first in range(0, len(step), batch):
        some = step[first : first + batch]
        either = around(some, np.arange(len(distance))[None, :], 1)
        gap = np.where(either >= 0, np.abs(observed.step[either] - some[:, None, None]), np.inf)
        closest = np.take_along_axis(either, gap.argmin(axis=2)[..., None], 2)[..., 0]
        leaders = best(some, closest)[:, : len(distance)]
        windows = np.where(leaders[..., None] >= 0, around(some, observed.site[leaders], count), -1)
        found.append(best(some, windows.reshape(len(some), -1)))
    return np.concatenate(found)


def _top(index: Integers, score: Floats, ties: tuple[Array, ...], count: int) -> Integers:
    """Each row's `count` entries of highest score; the last of `ties` breaks a tie first."""
    last = min(count, score.shape[1])
    least = np.partition(score, -last, axis=1)[:, -last, None]
    cells = np.nonzero((score >= least) & (score > -np.inf))
    order = np.lexsort((*(tie[cells] for tie in ties), -score[cells], cells[0]))
    row, chosen = cells[0][order], index[cells][order]
    place = np.arange(len(row)) - np.searchsorted(row, row)
    top = np.full((len(index), count), -1)
    top[row[place < count], place[place < count]] = chosen[place < count]
    return top
