"""Map projections. Longitudes past 180 go on eastwards, so that a network stays whole."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr

from engine.data.space.geometry import encircled_latitudes, near_meridian
from engine.mapping.places import central_meridian
from engine.numerics.arrays import Floats

RADIUS_M = 6_378_137.0


def mercator(lon: Floats, lat: Floats) -> tuple[Floats, Floats]:
    """Degrees to Mercator metres. Latitudes are clipped to ±89°, as the poles lie at infinity."""
    lat = np.radians(np.clip(lat, -89, 89))
    return RADIUS_M * np.radians(lon), RADIUS_M * np.arcsinh(np.tan(lat))


def from_mercator(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Metres on the map to degrees."""
    return np.degrees(x / RADIUS_M), np.degrees(np.arctan(np.sinh(y / RADIUS_M)))


@dataclass(frozen=True)
class Projection:
    """A map projection to metres, or the identity for data in x and y.

    Mercator serves a region, plate carrée the whole globe, and the azimuthal equidistant projection
    a network around a pole.
    """

    kind: Literal["plane", "mercator", "plate carrée", "north", "south"]
    central_meridian: float = 0.0

    @classmethod
    def of(cls, data: xr.Dataset) -> "Projection":
        """The projection that suits a network."""
        if "lon" not in data.coords:
            return cls("plane")
        if (band := encircled_latitudes(data)) is None:
            return cls("mercator", central_meridian(data))
        if band[1] == 90 and band[0] > 0:
            return cls("north", central_meridian(data))
        return cls(
            "south" if band[0] == -90 and band[1] < 0 else "plate carrée", central_meridian(data)
        )

    @property
    def names(self) -> tuple[str, str]:
        """The coordinates that it takes."""
        return ("x", "y") if self.kind == "plane" else ("lon", "lat")

    def positions(self, places: xr.Dataset | pd.DataFrame) -> tuple[Floats, Floats]:
        """Where some places lie on the map."""
        return self.forward(*(np.asarray(places[name], float) for name in self.names))

    def forward(self, first: Floats, second: Floats) -> tuple[Floats, Floats]:
        """From coordinates to the map."""
        if self.kind == "plane":
            return first, second
        if self.kind == "mercator":
            return mercator(first, second)
        lon, lat = np.radians(first), np.radians(second)
        if self.kind == "plate carrée":
            return RADIUS_M * lon, RADIUS_M * lat
        radius = RADIUS_M * (np.pi / 2 - self._sign * lat)
        return radius * np.sin(lon), -self._sign * radius * np.cos(lon)

    def inverse(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """From the map to coordinates."""
        if self.kind == "plane":
            return x, y
        if self.kind == "mercator":
            return from_mercator(x, y)
        if self.kind == "plate carrée":
            return np.degrees(x / RADIUS_M), np.degrees(y / RADIUS_M)
        lon = near_meridian(np.degrees(np.arctan2(x, -self._sign * y)), self.central_meridian)
        return lon, self._sign * (90 - np.degrees(np.hypot(x, y) / RADIUS_M))

    @property
    def _sign(self) -> int:
        return 1 if self.kind == "north" else -1
