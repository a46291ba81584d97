"""Radial functions on regular grids.

With r the distance over a function's width, the Gaussian is exp(-r² / 2) and the bisquare
(1 - r²)² up to r = 1. Their widths are 0.875 and 1.5 times the spacing of the grid.
"""

import numpy as np
from scipy.spatial.distance import cdist

from engine.errors import FitError
from engine.numerics.arrays import Floats

_WIDTHS = {"gaussian": 0.875, "bisquare": 1.5}
_FIRST_ROWS, _MAX_ASPECT_RATIO = 3, 4


def grid_centres(locations: Floats, shape: str, resolutions: int) -> Floats:
    """The coordinates and width of each function, row by row from the south-west.

    Centres that are far from all `locations` are left out.
    """
    low, sides = locations.min(axis=0), np.ptp(locations, axis=0)
    if not sides.any():
        raise FitError("All sites lie at one location, so there is no room for a spatial basis.")
    grids = []
    unit = max(sides.min(), sides.max() / _MAX_ASPECT_RATIO)
    for resolution in range(resolutions):
        counts = np.maximum(np.round(_FIRST_ROWS * 2**resolution * sides / unit), 1).astype(int)
        axes = [
            np.linspace(start, start + side, count) if count > 1 else [start + side / 2]
            for start, side, count in zip(low, sides, counts, strict=True)
        ]
        spacing = np.min(sides[counts > 1] / (counts[counts > 1] - 1))
        centres = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
        used = cdist(centres, locations).min(axis=1) < 1.4 * spacing
        grids.append(np.column_stack([centres, np.full(len(used), _WIDTHS[shape] * spacing)])[used])
    return np.vstack(grids)


def evaluate(locations: Floats, centres: Floats, shape: str) -> Floats:
    """The basis functions, by (location, function)."""
    r_squared = cdist(locations, centres[:, :2], "sqeuclidean") / centres[:, 2] ** 2
    return np.exp(-r_squared / 2) if shape == "gaussian" else np.maximum(1 - r_squared, 0) ** 2
