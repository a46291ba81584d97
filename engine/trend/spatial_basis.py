"""Radial functions on regular grids.

With r the distance over a function's width, the Gaussian is exp(-r² / 2) and the bisquare
(1 - r²)² up to r = 1. Their widths are 0.875 and 1.5 times the spacing of the grid.
"""

import numpy as np
from scipy.spatial.distance import cdist

from engine.errors import FitError
from engine.numerics.arrays import Floats

_WIDTHS = {"gaussian": 0.875, "bisquare": 1.5}
_FIRST_ROWS, _MAX_ELONGATED = 3, 4


def lay_out(places: Floats, shape: str, resolutions: int) -> Floats:
    """Centres and widths, row by row from the south-west. Those far from any place are left out."""
    low, sides = places.min(axis=0), np.ptp(places, axis=0)
    if not sides.any():
        raise FitError("All sites lie at one location, so there is no room for a spatial basis.")
    grids, unit = [], max(sides.min(), sides.max() / _MAX_ELONGATED)
    for resolution in range(resolutions):
        counts = np.maximum(np.round(_FIRST_ROWS * 2**resolution * sides / unit), 1).astype(int)
        axes = [
            np.linspace(start, start + side, count) if count > 1 else [start + side / 2]
            for start, side, count in zip(low, sides, counts, strict=True)
        ]
        spacing = np.min(sides[counts > 1] / (counts[counts > 1] - 1))
        centres = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
        used = cdist(centres, places).min(axis=1) < 1.4 * spacing
        grids.append(np.column_stack([centres, np.full(len(used), _WIDTHS[shape] * spacing)])[used])
    return np.vstack(grids)


def evaluate(places: Floats, centres: Floats, shape: str) -> Floats:
    """Each function at each place."""
    squares = cdist(places, centres[:, :2], "sqeuclidean") / centres[:, 2] ** 2
    return np.exp(-squares / 2) if shape == "gaussian" else np.maximum(1 - squares, 0) ** 2
