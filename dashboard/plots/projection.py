"""Web Mercator. Longitudes past 180 go on eastwards, so that a network stays whole."""

import numpy as np

from engine.arrays import Floats

RADIUS_M = 6_378_137.0


def mercator(lon: Floats, lat: Floats) -> tuple[Floats, Floats]:
    """Degrees to metres on the map. The last degree before a pole, which is endless, is cut."""
    lat = np.radians(np.clip(lat, -89, 89))
    return RADIUS_M * np.radians(lon), RADIUS_M * np.arcsinh(np.tan(lat))


def from_mercator(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Metres on the map to degrees."""
    return np.degrees(x / RADIUS_M), np.degrees(np.arctan(np.sinh(y / RADIUS_M)))
