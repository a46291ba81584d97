"""Areas to predict in: a country, the sites' surroundings, or any polygons."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import shapely
import xarray as xr
from shapely.affinity import translate

from engine.errors import InputError, listing
from engine.geography.outlines import countries, lakes, named_outlines
from engine.numerics.arrays import Flags, Floats


@dataclass(frozen=True, eq=False)
class Region:
    """An area to predict in, as `read_region` returns it and `make_grid` takes it.

    Attributes
    ----------
    name : str
        The name of the country, state or file.
    shape : shapely.Geometry
        The polygons, in longitude and latitude; or in x and y, for data that have no degrees.
    """

    name: str
    shape: shapely.Geometry

    @classmethod
    def of(cls, name: str, polygons: list[list[Floats]]) -> "Region":
        """The union of polygons, each given as an outer ring and its holes. They may overlap."""
        shapes = [shapely.Polygon(rings[0], rings[1:]) for rings in polygons]
        return cls(name, shapely.union_all(shapely.make_valid(shapes)))

    def around(self, meridian: float) -> "Region":
        """A copy with each part shifted to within 180° of a meridian, so that 180° splits none."""
        parts = [part for part in shapely.get_parts(self.shape) if not part.is_empty]
        moved = [translate(p, 360 * round((meridian - p.centroid.x) / 360)) for p in parts]
        # A part that is wider than half the globe may reach past one end, and return at the other.
        window = shapely.box(meridian - 180, -90, meridian + 180, 90)
        wide = [part for part in moved if part.bounds[2] - part.bounds[0] > 180]
        returning = [translate(part, turn) & window for part in wide for turn in (-360, 360)]
        moved += [part for part in returning if part.area]
        return Region(self.name, shapely.union_all(shapely.make_valid(moved)))

    def holds(self, first: Floats, second: Floats) -> Flags:
        """Which points lie inside or on the border, given their two coordinates."""
        shapely.prepare(self.shape)
        return np.asarray(shapely.intersects_xy(self.shape, first, second))


def country(name: str) -> Region:
    """A country or a state of the USA, by its English name."""
    outlines = named_outlines()
    found = next((known for known in outlines if known.casefold() == name.strip().casefold()), None)
    if found is None:
        from difflib import get_close_matches

        close = [known for known in outlines if name.casefold() in known.casefold()]
        close = close or get_close_matches(name.title(), outlines, 3)
        raise InputError(
            f"There is no outline of {listing([name])}."
            + (f" Similar names are {listing(close, 4)}." if close else "")
            + " Give a country, a state of the USA, 'sites' or a file of polygons."
        )
    return Region.of(found, outlines[found])


def land_within(shape: shapely.Geometry) -> shapely.Geometry:
    """The land in a shape, with its lakes. The longitudes may reach past 180°."""
    return _parts_within(_land(), shape)


def lakes_within(shape: shapely.Geometry) -> shapely.Geometry:
    """The large lakes in such a shape."""
    return _parts_within(_lakes(), shape)


def _parts_within(tree: shapely.STRtree, shape: shapely.Geometry) -> shapely.Geometry:
    parts = [
        translate(part, offset)
        for offset in (-360, 0, 360)
        for part in tree.geometries[tree.query(translate(shape, -offset))]
    ]
    return shapely.union_all(shapely.intersection(parts, shape)).buffer(0)


def is_on_land(lon: Floats, lat: Floats) -> Flags:
    """Which points lie within a country's outline."""
    return _is_within(_land(), lon, lat)


def is_on_water(lon: Floats, lat: Floats, offshore: float = 0) -> Flags:
    """Which points lie at sea or in a large lake, and more than `offshore` degrees from land."""
    on_water = ~is_on_land(lon, lat) | _is_within(_lakes(), lon, lat)
    for index in np.flatnonzero(on_water) if offshore else ():
        around = shapely.Point(lon[index], lat[index]).buffer(offshore)
        on_water[index] = (land_within(around) - lakes_within(around)).area < 1e-6 * around.area
    return on_water


def _is_within(tree: shapely.STRtree, lon: Floats, lat: Floats) -> Flags:
    copies = [shapely.points(lon + offset, lat) for offset in (-360, 0, 360)]
    found = tree.query(np.concatenate(copies), predicate="intersects")[0]
    return np.isin(np.arange(len(lon)), found % max(len(lon), 1))


@cache
def _land() -> shapely.STRtree:
    return _tree([rings for outline in countries().values() for rings in outline])


@cache
def _lakes() -> shapely.STRtree:
    return _tree(lakes())


def _tree(polygons: list[list[Floats]]) -> shapely.STRtree:
    return shapely.STRtree(shapely.make_valid([shapely.Polygon(r[0], r[1:]) for r in polygons]))


def countries_of(data: xr.Dataset) -> list[str]:
    """The countries and states that hold some of the sites, the one with most sites first."""
    if "lon" not in data.coords:
        return []
    lon, lat, counts = (data["lon"].values + 180) % 360 - 180, data["lat"].values, {}
    for name, polygons in named_outlines().items():
        inside = np.zeros(len(lon), bool)
        for ring, *_ in polygons:
            (west, south), (east, north) = ring.min(axis=0), ring.max(axis=0)
            shifted_lon = (lon - west) % 360 + west
            if np.any((shifted_lon <= east) & (lat >= south) & (lat <= north)):
                inside |= shapely.intersects_xy(shapely.Polygon(ring), shifted_lon, lat)
        counts[name] = int(inside.sum())
    return sorted(filter(counts.get, counts), key=lambda name: -counts[name])
