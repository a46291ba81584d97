"""Areas to predict in: a country, the sites' surroundings, or any polygons."""

import json
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import shapely
import xarray as xr
from shapely.affinity import translate

from engine.arrays import Flags, Floats
from engine.errors import InputError, listing
from engine.resources import resource


@dataclass(frozen=True, eq=False)
class Region:
    """Polygons in longitude and latitude; or in x and y, for data that have nothing else."""

    name: str
    shape: Any

    @classmethod
    def of(cls, name: str, polygons: list[list[Floats]]) -> "Region":
        """From polygons that are each an outer ring and its holes. They may overlap."""
        shapes = [shapely.Polygon(rings[0], rings[1:]) for rings in polygons]
        return cls(name, shapely.union_all(shapely.make_valid(shapes)))

    def around(self, meridian: float) -> "Region":
        """With each part at the longitudes nearest to a meridian, so that 180° splits nothing."""
        parts = [part for part in shapely.get_parts(self.shape) if not part.is_empty]
        moved = [translate(p, 360 * round((meridian - p.centroid.x) / 360)) for p in parts]
        return Region(self.name, shapely.union_all(shapely.make_valid(moved)))

    def holds(self, first: Floats, second: Floats) -> Flags:
        """Which points lie inside."""
        shapely.prepare(self.shape)
        return np.asarray(shapely.intersects_xy(self.shape, first, second))


def country(name: str) -> Region:
    """A country or a state of the USA, by its English name."""
    outlines = _outlines()
    found = next((known for known in outlines if known.casefold() == name.strip().casefold()), None)
    if found is None:
        from difflib import get_close_matches

        close = [known for known in outlines if name.casefold() in known.casefold()]
        close = close or get_close_matches(name.title(), outlines, 3)
        raise InputError(
            f"There is no outline of {listing([name])}."
            + f" Similar names are {listing(close, 4)}." * bool(close)
            + " Give a country, a state of the USA, 'sites' or a GeoJSON file."
        )
    return Region.of(found, outlines[found])


def countries_of(data: xr.Dataset) -> list[str]:
    """The countries and states that hold some of the sites, the fullest first."""
    if "lon" not in data.coords:
        return []
    lon, lat, counts = (data["lon"].values + 180) % 360 - 180, data["lat"].values, {}
    for name, polygons in _outlines().items():
        inside = np.zeros(len(lon), bool)
        for ring, *_ in polygons:
            (west, south), (east, north) = ring.min(axis=0), ring.max(axis=0)
            turned = (lon - west) % 360 + west
            if np.any((turned <= east) & (lat >= south) & (lat <= north)):
                inside |= shapely.intersects_xy(shapely.Polygon(ring), turned, lat)
        counts[name] = int(inside.sum())
    return sorted(filter(counts.get, counts), key=lambda name: -counts[name])


@cache
def _outlines() -> dict[str, list[list[Floats]]]:
    outlines: dict[str, list[list[Floats]]] = {}
    for file in ("countries-50m", "states-10m"):
        topology = json.loads(resource(f"assets/outlines/{file}.json").read_bytes())
        scale, shift = topology["transform"]["scale"], topology["transform"]["translate"]
        arcs = [np.cumsum(arc, axis=0) * scale + shift for arc in topology["arcs"]]
        for shape in topology["objects"][file.partition("-")[0]]["geometries"]:
            name = shape["properties"]["name"]
            polygons = [shape["arcs"]] if shape["type"] == "Polygon" else shape["arcs"]
            outlines[f"{name} (USA)" if name in outlines else name] = [
                [_ring(arcs, ring) for ring in rings] for rings in polygons
            ]
    return outlines


def _ring(arcs: list[Floats], numbers: list[int]) -> Floats:
    """TopoJSON counts reversed arcs from -1. The rings are drawn on the globe, across 180°."""
    ring = np.vstack([arcs[n] if n >= 0 else arcs[~n][::-1] for n in numbers])
    ring[:, 0] = np.unwrap(ring[:, 0], period=360)
    if abs(ring[0, 0] - ring[-1, 0]) > 180:  # around the South Pole
        ring = np.vstack([ring, [ring[-1, 0], -90], [ring[0, 0], -90]])
    return np.vstack([ring, ring[:1], ring[:1]])
