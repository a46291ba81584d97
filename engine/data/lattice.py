"""Sites that are the cells of a regular grid. This is read off the coordinates, so it survives
subsets, and holds for a grid that came as a table.
"""

from dataclasses import dataclass

import numpy as np

from engine.numerics.arrays import Floats, Integers

_LEAST_FILLED = 0.2


@dataclass(frozen=True)
class Lattice:
    """The centre of the first cell, the size of a cell, and the site in each (-1 for none)."""

    origin: Floats
    spacing: Floats
    sites: Integers

    @classmethod
    def find(cls, first: Floats, second: Floats) -> "Lattice | None":
        """The grid that two coordinates form, if they fill a fair share of one."""
        points = np.column_stack([first, second])
        origin, spacing = points.min(axis=0), np.array([_spacing(first), _spacing(second)])
        index = (points - origin) / spacing
        shape = np.round(index.max(axis=0)) + 1
        # Gaussian grids, whose latitudes are nearly even, pass too.
        if len(points) < 9 or not np.all(np.abs(index - np.round(index)) < 0.05):
            return None
        if len(points) < _LEAST_FILLED * shape.prod():
            return None
        sites = np.full(shape.astype(int), -1)
        sites[tuple(np.round(index).astype(int).T)] = np.arange(len(points))
        return cls(origin, spacing, sites) if np.sum(sites >= 0) == len(points) else None

    def site_at(self, first: Floats, second: Floats) -> Integers:
        """The site whose cell holds each position, or -1."""
        index = np.round((np.stack([first, second], axis=-1) - self.origin) / self.spacing)
        inside = np.all((index >= 0) & (index < self.sites.shape), axis=-1)
        cell = np.where(inside[..., None], index, 0).astype(int)
        return np.where(inside, self.sites[cell[..., 0], cell[..., 1]], -1)


def _spacing(coordinate: Floats) -> float:
    span = np.ptp(coordinate)
    gaps = np.diff(np.unique(coordinate))
    gaps = gaps[gaps > 1e-7 * span]
    return float(span / np.round(gaps / gaps.min()).sum()) if len(gaps) > 1 else np.nan
