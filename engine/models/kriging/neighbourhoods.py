"""Ways to choose the values that a target is kriged from."""

from collections.abc import Iterator
from typing import Literal

import numpy as np

from engine.data.neighbours import Neighbours, NeighbourSearch, TimeWindow, find_neighbours
from engine.data.points import Points
from engine.models.kriging.equations import ConditioningData
from engine.numerics.arrays import Floats, Integers

Neighbourhood = Literal["correlated", "staged", "octant", "past", "tapered"]
LABELS = {
    "correlated": "Most correlated",
    "staged": "Nearest sites, then times",
    "octant": "Octants",
    "past": "Past only",
    "tapered": "All, with a taper",
}
# In a drifting field, the most correlated are picked from this many times as many candidates.
_DRIFT_CANDIDATE_FACTOR = 4


def neighbours_of(
    conditioning: ConditioningData,
    targets: Points,
    kind: Neighbourhood,
    count: int,
    times_per_site: int,
    leave_out: bool = False,
) -> Iterator[Neighbours]:
    """Up to `count` neighbours of each target."""
    observed, count = conditioning.points, min(count, len(conditioning.points))
    window = TimeWindow(now=False, future=False) if kind == "past" else TimeWindow()
    has_values = np.bincount(observed.site, minlength=len(observed.sites)) > 0

    def correlated(search: NeighbourSearch, site: int, step: Floats, distance: Floats) -> Integers:
        if not conditioning.drifts:
            return search(step, distance, count, window)
        index = search(step, distance, min(_DRIFT_CANDIDATE_FACTOR * count, len(observed)), window)
        sites = observed.site[index]
        lag = observed.step[index] - step[:, None]
        downstream = conditioning.along(observed)[sites] - conditioning.along(targets)[site]
        score = np.where(
            index >= 0, conditioning.covariance(distance[sites], lag, downstream), -np.inf
        )
        return np.take_along_axis(index, np.argsort(-score, kind="stable")[:, :count], 1)

    def staged(search: NeighbourSearch, site: int, step: Floats, distance: Floats) -> Integers:
        times = min(times_per_site, count)
        nearest = np.argsort(np.where(has_values, distance, np.inf), kind="stable")[
            : count // times
        ]
        single_sites = (
            np.where(np.arange(len(distance)) == other, distance, np.inf) for other in nearest
        )
        return _concatenate_neighbours(
            [search(step, one_site, times, window) for one_site in single_sites]
        )

    def octants(search: NeighbourSearch, site: int, step: Floats, distance: Floats) -> Integers:
        east, north = (observed.sites.positions - targets.sites.positions[site]).T[:2]
        quadrant = 2 * (east >= 0) + (north >= 0)
        return _concatenate_neighbours(
            [
                search(
                    step, np.where(quadrant == number, distance, np.inf), max(count // 8, 1), half
                )
                for number in range(4)
                for half in (TimeWindow(future=False), TimeWindow(past=False, now=False))
            ]
        )

    choose = {"staged": staged, "octant": octants}.get(kind, correlated)
    return find_neighbours(
        observed, targets, conditioning.covariance.similarity, count, choose, leave_out
    )


def _concatenate_neighbours(parts: list[Integers]) -> Integers:
    """Join the parts' neighbours for each target, with the empty slots last."""
    index = np.hstack(parts)
    return np.take_along_axis(index, np.argsort(index < 0, kind="stable"), 1)
