"""Recognises sites that are the cells of a regular grid.

The grid is found from the coordinates alone, so it survives subsetting, and is found too in data
that came as a table.
"""

from dataclasses import dataclass

import numpy as np

from engine.numerics.arrays import Floats, Integers

_MIN_FILLED_SHARE = 0.2


@dataclass(frozen=True)
class Lattice:
    """A regular grid whose cells are sites.

    `origin` is the centre of the first cell and `spacing` the size of a cell. `sites` holds the
    index of the site in each cell, or -1.
    """

    origin: Floats
    spacing: Floats
    sites: Integers

    @classmethod
    def find(cls, first: Floats, second: Floats) -> "Lattice | None":
        """The grid that two coordinates form, if at least 9 sites fill a fifth of one."""
        points = np.column_stack([first, second])
        origin, spacing = points.min(axis=0), np.array([_spacing(first), _spacing(second)])
        index = (points - origin) / spacing
        shape = np.round(index.max(axis=0)) + 1
        # Gaussian grids, whose latitudes are nearly even, pass too.
        if len(points) < 9 or not np.all(np.abs(index - np.round(index)) < 0.05):
            return None
        if len(points) < _MIN_FILLED_SHARE * shape.prod():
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
