"""Directions in a covariance: geometric anisotropy, drift, and altitude as a further axis.

All three are linear changes of coordinates, so they keep a valid covariance valid.
"""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from pydantic import Field

from engine.data.geometry import Sites, is_projected
from engine.data.units import Parameter, Units
from engine.errors import InputError, listing
from engine.geography.elevation import site_variable
from engine.numerics.arrays import Floats
from engine.settings import Settings


class Geometry(Settings):
    """The range is `ratio` times as long along `angle` (degrees clockwise from north) as across
    it; stated ranges are the geometric mean. The `drifting_share` of the field, or else all of it,
    moves by the velocity, in km per step. One unit of altitude counts as `altitude_scale` km. What
    is None is not part of the model.
    """

    ratio: float | None = Field(default=None, gt=0)
    angle: float | None = None
    velocity_east: float | None = None
    velocity_north: float | None = None
    drifting_share: float | None = Field(default=None, ge=0, le=1)
    altitude_scale: float | None = Field(default=None, ge=0)

    def warp(self, positions: Floats) -> Floats:
        """Rows of (east, north, up, altitude) in coordinates in which the field is isotropic."""
        angle, stretch = np.radians(self.angle or 0), np.sqrt(self.ratio or 1)
        matrix = np.diag([0, 0, 1, self.altitude_scale or 0.0])
        matrix[:2, 0] = np.array([np.sin(angle), np.cos(angle)]) / stretch
        matrix[:2, 1] = np.array([np.cos(angle), -np.sin(angle)]) * stretch
        return positions @ matrix

    @property
    def drifts(self) -> bool:
        """Whether there is a velocity."""
        return self.velocity_east is not None or self.velocity_north is not None

    @property
    def velocity(self) -> Floats:
        """The velocity in the warped coordinates."""
        return self.warp(np.array([self.velocity_east or 0, self.velocity_north or 0, 0, 0.0]))

    def parameters(self, units: Units) -> list[Parameter]:
        """Rows for a parameter table."""
        rows = {
            "ratio": ("Longest range over shortest", ""),
            "angle": ("Direction of the longest range", "° from north"),
            "velocity_east": ("Drift towards the east", units.speed),
            "velocity_north": ("Drift towards the north", units.speed),
            "drifting_share": ("Share that drifts", ""),
            "altitude_scale": ("Altitude scale", "km per unit"),
        }
        return [
            Parameter(f"geometry.{name}", label, value, unit)
            for name, (label, unit) in rows.items()
            if (value := getattr(self, name)) is not None
        ]


@dataclass(frozen=True)
class Compass:
    """Turns positions into (east, north, up, altitude). On the globe, the directions are those at
    the centre of the network, and distances stay chordal.
    """

    rotation: Floats
    altitude: str | None

    @classmethod
    def of(cls, data: xr.Dataset, altitude: str | None = None) -> "Compass":
        """The axes for a data set, with the site covariate that gives the altitude."""
        if is_projected(data):
            return cls(np.eye(2, 3), altitude)
        x, y, z = Sites.of(data).positions.mean(axis=0)
        lon, lat = np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))
        east = np.array([-np.sin(lon), np.cos(lon), 0])
        up = np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
        return cls(np.column_stack([east, np.cross(up, east), up]), altitude)

    @property
    def dimensions(self) -> int:
        """The dimension of the space in which a covariance has to be valid."""
        return len(self.rotation) + (self.altitude is not None)

    def sites(self, data: xr.Dataset) -> Sites:
        """The sites of a data set or of targets, on these axes."""
        sites = Sites.of(data, projected=len(self.rotation) == 2)
        return Sites(
            sites.ids, np.column_stack([sites.positions @ self.rotation, self._heights(data)])
        )

    def _heights(self, data: xr.Dataset) -> Floats:
        if self.altitude is None:
            return np.zeros(data.sizes["site"])
        array, name = site_variable(data, self.altitude), listing([self.altitude])
        if array is None or array.dims != ("site",) or array.dtype.kind not in "fiu":
            raise InputError(f"The altitude {name} is needed, as a numeric covariate by site.")
        if np.any(missing := np.isnan(array.values)):
            raise InputError(
                f"The altitude {name} is missing at site {listing(data['site'].values[missing])}."
            )
        return np.asarray(array.values, float)
