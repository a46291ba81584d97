"""Where sites are and how far apart, in km."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from engine.errors import InputError
from engine.numerics.arrays import Array, Floats, Integers

EARTH_RADIUS_KM = 6371.0088
KM_PER_DEGREE = np.radians(EARTH_RADIUS_KM)
# Distinct sites are never closer than this, so a nugget separates instruments that share a mast.
MIN_DISTANCE_KM = 1e-9
_POLAR_LATITUDE = 50
# The attribute of x that says that its projection is too distorted to measure distances in.
DISTORTED = "is_distorted"


@dataclass(frozen=True)
class Sites:
    """Site ids with their Cartesian positions in km.

    Attributes
    ----------
    ids : numpy.ndarray of str
        The id of each site.
    positions : numpy.ndarray of float
        A row for each site: (x, y) for projected coordinates, or a point in three dimensions on the
        globe for longitude and latitude.
    """

    ids: Array
    positions: Floats

    @classmethod
    def of(cls, data: xr.Dataset, projected: bool | None = None) -> "Sites":
        """The sites of a data set, by its projected coordinates where it has them."""
        if projected is None:
            projected = is_projected(data)
        names = ("x", "y") if projected else ("lon", "lat")
        if not all(name in data.variables for name in names):
            raise InputError(f"These sites need the coordinates '{names[0]}' and '{names[1]}'.")
        first, second = (np.asarray(data.variables[name].values, float) for name in names)
        positions = np.column_stack([first, second]) if projected else on_sphere(first, second)
        return cls(data.variables["site"].values, positions)

    def __len__(self) -> int:
        return len(self.ids)

    def take(self, index: Integers | slice) -> "Sites":
        """Some of the sites."""
        return Sites(self.ids[index], self.positions[index])

    def among(self, other: "Sites") -> Integers:
        """Each site's index in `other`; -1 unless that has the same id at the same position."""
        if self is other:
            return np.arange(len(self))
        places = {name: place for place, name in enumerate(other.ids.tolist())}
        index = np.array([places.get(name, -1) for name in self.ids.tolist()], np.int64)
        moved = np.linalg.norm(self.positions - other.positions[index], axis=1) >= MIN_DISTANCE_KM
        return np.where(moved, -1, index)

    def distances(self, other: "Sites") -> Floats:
        """Distances from each site to each of `other`; zero only from a site to itself."""
        distance = cdist(self.positions, other.positions)
        rows, columns = np.nonzero(distance < MIN_DISTANCE_KM)
        same = self.ids[rows] == other.ids[columns]
        distance[rows, columns] = np.where(same, 0.0, MIN_DISTANCE_KM)
        return distance


def is_projected(data: xr.Dataset) -> bool:
    """Whether distances come from x and y rather than from longitude and latitude."""
    has_plane = "x" in data.variables and "y" in data.variables
    return has_plane and not data.variables["x"].attrs.get(DISTORTED)


def on_sphere(lon: Floats, lat: Floats) -> Floats:
    """Points on the globe, so that straight lines between them are chordal distances."""
    lon, lat = np.radians(lon), np.radians(lat)
    unit = [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
    return EARTH_RADIUS_KM * np.column_stack(unit)


def median_spacing(positions: Floats) -> float:
    """The median distance from a position to its nearest neighbour; 1 if there is only one."""
    places = np.unique(positions, axis=0)
    return float(np.median(KDTree(places).query(places, [2])[0])) if len(places) > 1 else 1.0


def near_meridian(lon: Floats, meridian: float) -> Floats:
    """The same longitudes, within 180° of a meridian: -170 and 190 are one place."""
    return np.asarray(lon - 360 * np.round((lon - meridian) / 360))


def unwrap(lon: Floats) -> Floats:
    """Longitudes as one unbroken run: -180..180, or past 180 for a network that crosses it.

    >>> unwrap(np.array([170.0, -170.0])), unwrap(np.array([350.0, 10.0]))
    (array([170., 190.]), array([-10.,  10.]))
    """
    signed = np.where(lon > 180, lon - 360, lon)
    positive = np.where(signed < 0, signed + 360, signed)
    return positive if np.ptp(positive) < np.ptp(signed) - 1e-9 else signed


def encircled_latitudes(data: xr.Dataset) -> tuple[float, float] | None:
    """The southern and northern end of a network that goes round the globe; else None.

    A network that surrounds a pole reaches up to it.
    """
    lon, lat = np.sort(data["lon"].values % 360), data["lat"].values
    gap, south, north = np.diff(lon, append=lon[0] + 360).max(), float(lat.min()), float(lat.max())
    if gap < 180 and max(south, -north) > _POLAR_LATITUDE:
        return (south, 90.0) if south > 0 else (-90.0, north)
    return (south, north) if gap < 90 else None


def extent(data: xr.Dataset) -> float:
    """The diagonal of the sites' bounding box, in km."""
    if is_projected(data):
        return float(np.hypot(np.ptp(data["x"].values), np.ptp(data["y"].values)))
    lon, lat = unwrap(data["lon"].values), data["lat"].values
    # Corners of a box that wraps more than half the globe come closer again, so stop at half.
    corners = on_sphere(np.array([0, min(np.ptp(lon), 180)]), np.array([lat.min(), lat.max()]))
    return float(np.linalg.norm(corners[1] - corners[0]))
