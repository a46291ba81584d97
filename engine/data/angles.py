"""Directions in degrees, which have no ordinary mean: that of 350 and 10 is 0, not 180."""

import numpy as np
import xarray as xr

from engine.numerics.arrays import Array, Floats

# The attribute of a direction's values that holds the lowest degree of their range.
LOWEST_DEGREE = "lowest_degree"


def lowest_degree(degrees: Floats) -> float:
    """Where to cut the circle: opposite the mean direction, to the nearest 10°."""
    mean = np.degrees(np.angle(np.exp(1j * np.radians(degrees)).sum())) % 360
    lowest = np.round(mean, -1) - 180
    return float(lowest - 360 if lowest > 90 else lowest) + 0.0


def counted_from(degrees: Floats, lowest: float) -> Floats:
    """The same directions within the 360° that begin at `lowest`."""
    return np.asarray(degrees - 360 * np.floor((degrees - lowest) / 360))


def circular_means(degrees: Floats, group: Array) -> Floats:
    """The direction of the summed unit vectors of each group, in the order of the groups."""
    number = np.unique(group, return_inverse=True)[1]
    east, north = (np.bincount(number, f(np.radians(degrees))) for f in (np.sin, np.cos))
    return np.asarray(np.round(np.degrees(np.arctan2(east, north)), 9) % 360)


def lowest_degree_of(data: xr.Dataset) -> float | None:
    """Where the circle of a data set's values is cut; None if they are no directions."""
    lowest = data["value"].attrs.get(LOWEST_DEGREE)
    return None if lowest is None else float(lowest)
