"""Compact blocks in space and time, into which many values are divided."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from engine.data.points import Points
from engine.numerics.arrays import Floats, Integers

# Up to this many values are one block, so nothing is approximated but the integral.
MAX_EXACT = 1_000
BLOCK_SIZE, NEIGHBOURHOOD_SIZE = 300, 700


@dataclass(frozen=True)
class _Cut:
    """Coordinates up to `threshold` on an `axis` go to `lower`. A number stands for a block."""

    axis: int
    threshold: float
    lower: "_Cut | int"
    upper: "_Cut | int"


@dataclass(frozen=True)
class Partition:
    """A division of space and time into boxes. `blocks` lists the `points` in each."""

    points: Points
    blocks: list[Integers]
    _root: _Cut | int

    @classmethod
    def of(cls, points: Points) -> "Partition":
        """Halve the points again and again: in time if they have more times than sites."""
        coordinates, blocks = _coordinates(points), list["Integers"]()
        limit = MAX_EXACT if len(points) <= MAX_EXACT else BLOCK_SIZE

        def divide(rows: Integers) -> _Cut | int:
            if len(rows) <= limit:
                blocks.append(np.sort(rows))
                return len(blocks) - 1
            spans = np.ptp(coordinates[rows], axis=0)
            is_long = len(np.unique(points.step[rows])) > len(np.unique(points.site[rows]))
            axis = 0 if is_long or not spans[1:].any() else 1 + int(spans[1:].argmax())
            rows = rows[np.argsort(coordinates[rows, axis], kind="stable")]
            ordered, half = coordinates[rows, axis], len(rows) // 2
            if len(jumps := np.flatnonzero(np.diff(ordered)) + 1):
                half = jumps[np.abs(jumps - half).argmin()]
            threshold = ordered[half - 1 : half + 1].mean()
            return _Cut(axis, threshold, divide(rows[:half]), divide(rows[half:]))

        return cls(points, blocks, divide(np.arange(len(points))))

    def locate(self, targets: Points) -> dict[int, Integers]:
        """The targets in each box that has any, by the number of its block."""
        coordinates = _coordinates(targets)
        found: dict[int, Integers] = {}
        pending = [(self._root, np.arange(len(targets)))]
        while pending:
            node, rows = pending.pop()
            if isinstance(node, _Cut):
                is_lower = coordinates[rows, node.axis] <= node.threshold
                sides = (node.lower, rows[is_lower]), (node.upper, rows[~is_lower])
                pending += [side for side in sides if len(side[1])]
            else:
                found[node] = rows
        return found

    def neighbourhood(self, number: int) -> Integers:
        """A block's points, and then those nearest to it relative to its width and duration."""
        block, points = self.blocks[number], self.points
        own = points.sites.positions[np.unique(points.site[block])]
        width = np.linalg.norm(np.ptp(own, axis=0)) / np.sqrt(2) or 1.0
        distance = np.asarray(KDTree(own).query(points.sites.positions)[0])[points.site] / width
        first, last = points.step[block].min(), points.step[block].max()
        lag = np.abs(points.step - np.clip(points.step, first, last)) / (last - first + 1)
        remoteness = np.hypot(distance, lag)
        remoteness[block] = -1
        return np.argsort(remoteness, kind="stable")[: max(NEIGHBOURHOOD_SIZE, len(block))]


def _coordinates(points: Points) -> Floats:
    return np.column_stack([points.step, points.sites.positions[points.site]])
