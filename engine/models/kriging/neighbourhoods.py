"""Ways to choose the values that a target is kriged from."""

from collections.abc import Iterator
from typing import Literal

import numpy as np

from engine.data.neighbours import Neighbours, Scope, Search, find_neighbours
from engine.data.points import Points
from engine.models.kriging.equations import Known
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
_SURPLUS = 4


def neighbours_of(
    known: Known,
    targets: Points,
    kind: Neighbourhood,
    count: int,
    times_per_site: int,
    leave_out: bool = False,
) -> Iterator[Neighbours]:
    """Up to `count` neighbours of each target."""
    observed, count = known.points, min(count, len(known.points))
    scope = Scope(now=False, future=False) if kind == "past" else Scope()
    has_values = np.bincount(observed.site, minlength=len(observed.sites)) > 0

    def correlated(search: Search, site: int, step: Floats, distance: Floats) -> Integers:
        if not known.drifts:
            return search(step, distance, count, scope)
        index = search(step, distance, min(_SURPLUS * count, len(observed)), scope)
        sites, lag = observed.site[index], observed.step[index] - step[:, None]
        downstream = known.along(observed)[sites] - known.along(targets)[site]
        score = np.where(index >= 0, known.covariance(distance[sites], lag, downstream), -np.inf)
        return np.take_along_axis(index, np.argsort(-score, kind="stable")[:, :count], 1)

    def staged(search: Search, site: int, step: Floats, distance: Floats) -> Integers:
        times = min(times_per_site, count)
        nearest = np.argsort(np.where(has_values, distance, np.inf), kind="stable")[
            : count // times
        ]
        alone = (np.where(np.arange(len(distance)) == other, distance, np.inf) for other in nearest)
        return _joined([search(step, reach, times, scope) for reach in alone])

    def octants(search: Search, site: int, step: Floats, distance: Floats) -> Integers:
        east, north = (observed.sites.positions - targets.sites.positions[site]).T[:2]
        quadrant = 2 * (east >= 0) + (north >= 0)
        return _joined(
            [
                search(
                    step, np.where(quadrant == number, distance, np.inf), max(count // 8, 1), half
                )
                for number in range(4)
                for half in (Scope(future=False), Scope(past=False, now=False))
            ]
        )

    choose = {"staged": staged, "octant": octants}.get(kind, correlated)
    return find_neighbours(observed, targets, known.covariance.similarity, count, choose, leave_out)


def _joined(parts: list[Integers]) -> Integers:
    """All parts' neighbours, with the empty places last."""
    index = np.hstack(parts)
    return np.take_along_axis(index, np.argsort(index < 0, kind="stable"), 1)
