"""Directions in a covariance: geometric anisotropy, drift, and altitude as a further axis.

All three are linear changes of coordinates, so they keep a valid covariance valid.
"""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from pydantic import Field

from engine.data.space.geometry import Sites, is_projected
from engine.data.units import Parameter, Units
from engine.errors import InputError, listing
from engine.geography.elevation import site_variable
from engine.numerics.arrays import Floats
from engine.settings import Settings


class Geometry(Settings):
    """Geometric anisotropy, drift and altitude, as a change of a covariance's coordinates.

    For a displacement with the components Δ∥ along the direction θ, Δ⊥ across it and Δz in
    altitude, the distance is

        h = √(Δ∥² / λ + λ Δ⊥² + (c Δz)²)

    so the ranges that a covariance states are the geometric mean of the longest and the shortest.
    If a share p of the field drifts with the velocity v, the covariance at the displacement Δs and
    the lag u is

        p · C(Δs − v u, u) + (1 − p) · C(Δs, u)

    Nuggets and purely spatial terms do not drift. Each parameter defaults to None, which leaves it
    out of the model. On the globe, east and north are those at the centre of the network.

    Parameters
    ----------
    ratio : float, optional
        The anisotropy ratio λ > 0: the range along `angle` divided by the range across it.
    angle : float, optional
        The direction θ, in degrees clockwise from north.
    velocity_east, velocity_north : float, optional
        The components of the velocity v, in km per step.
    drifting_share : float, optional
        The share p, from 0 to 1. Without it, the whole field drifts.
    altitude_scale : float, optional
        The scale c ≥ 0, in km per unit of the altitude covariate.

    Examples
    --------
    The range from west to east is four times that from south to north:

    >>> import engine
    >>> import numpy as np
    >>> geometry = engine.Geometry(ratio=4, angle=90)
    >>> east_and_north = np.array([[100.0, 0, 0, 0], [0, 100.0, 0, 0]])
    >>> np.linalg.norm(geometry.warp(east_and_north), axis=1).round().tolist()
    [50.0, 200.0]
    """

    ratio: float | None = Field(default=None, gt=0)
    angle: float | None = None
    velocity_east: float | None = None
    velocity_north: float | None = None
    drifting_share: float | None = Field(default=None, ge=0, le=1)
    altitude_scale: float | None = Field(default=None, ge=0)

    def warp(self, positions: Floats) -> Floats:
        """Transform positions into the coordinates in which the field is isotropic.

        Parameters
        ----------
        positions : ndarray
            Rows of (east, north, up, altitude). The first three are in km, where "up" follows the
            curvature of the globe and is 0 on the plane. The altitude is in its own unit.

        Returns
        -------
        ndarray
            Rows of four coordinates in km, whose Euclidean distances are h.
        """
        angle = np.radians(self.angle or 0)
        stretch = np.sqrt(self.ratio or 1)
        matrix = np.diag([0, 0, 1, self.altitude_scale or 0.0])
        matrix[:2, 0] = np.array([np.sin(angle), np.cos(angle)]) / stretch
        matrix[:2, 1] = np.array([np.cos(angle), -np.sin(angle)]) * stretch
        return positions @ matrix

    @property
    def drifts(self) -> bool:
        """Whether the model has a velocity."""
        return self.velocity_east is not None or self.velocity_north is not None

    @property
    def velocity(self) -> Floats:
        """The velocity in the warped coordinates, in km per step."""
        return self.warp(np.array([self.velocity_east or 0, self.velocity_north or 0, 0, 0.0]))

    def parameters(self, units: Units) -> list[Parameter]:
        """List the parameters that are not None, with their labels and units.

        Parameters
        ----------
        units : Units
            The units of the values and of the time step.

        Returns
        -------
        list of Parameter
            Rows whose names begin with "geometry.".
        """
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
class LocalAxes:
    """The local coordinate system (east, north, up, altitude) of a network.

    `rotation` turns the sites' positions into the first three coordinates, and `altitude` names the
    site covariate that gives the fourth. On the globe, the directions are those at the centre of
    the network, and distances stay chordal.
    """

    rotation: Floats
    altitude: str | None

    @classmethod
    def of(cls, data: xr.Dataset, altitude: str | None = None) -> "LocalAxes":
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
            sites.ids, np.column_stack([sites.positions @ self.rotation, self._altitudes(data)])
        )

    def _altitudes(self, data: xr.Dataset) -> Floats:
        if self.altitude is None:
            return np.zeros(data.sizes["site"])
        array = site_variable(data, self.altitude)
        name = listing([self.altitude])
        if array is None or array.dims != ("site",) or array.dtype.kind not in "fiu":
            raise InputError(f"The altitude {name} is needed, as a numeric covariate by site.")
        if np.any(missing := np.isnan(array.values)):
            raise InputError(
                f"The altitude {name} is missing at site {listing(data['site'].values[missing])}."
            )
        return np.asarray(array.values, float)
