"""The outlines of countries, US states and large lakes, from the bundled TopoJSON files."""

import json
from collections import Counter
from functools import cache
from typing import NamedTuple

import numpy as np

from engine.numerics.arrays import Floats
from engine.resources import resource

# A polygon is an outer ring and then its holes.
Polygons = list[list[Floats]]
_MAX_POINTS = 25_000


class _Topology(NamedTuple):
    """A decoded TopoJSON file: arcs in degrees, and each shape's rings as lists of arc numbers."""

    arcs: list[Floats]
    shapes: list[tuple[str, list[list[list[int]]]]]

    def polygons(self) -> dict[str, Polygons]:
        return {
            name: [[self._ring(ring) for ring in rings] for rings in polygons]
            for name, polygons in self.shapes
        }

    def shared_arcs(self) -> list[Floats]:
        """The arcs that form a border between two shapes."""
        rings = (ring for _, polygons in self.shapes for rings in polygons for ring in rings)
        uses = Counter(max(number, ~number) for ring in rings for number in ring)
        return [arc for number, arc in enumerate(self.arcs) if uses[number] > 1]

    def _ring(self, numbers: list[int]) -> Floats:
        """Join arcs into a closed ring whose longitudes run on across 180° without a jump.

        TopoJSON numbers reversed arcs from -1 downwards.
        """
        ring = np.vstack([self.arcs[n] if n >= 0 else self.arcs[~n][::-1] for n in numbers])
        ring[:, 0] = np.unwrap(ring[:, 0], period=360)
        if abs(ring[0, 0] - ring[-1, 0]) > 180:  # around the South Pole
            ring = np.vstack([ring, [ring[-1, 0], -90], [ring[0, 0], -90]])
        return np.vstack([ring, ring[:1], ring[:1]])


@cache
def countries() -> dict[str, Polygons]:
    """Each country, by its English name."""
    return _topology("countries-50m").polygons()


@cache
def lakes() -> Polygons:
    """The large lakes, which the countries' outlines count as land."""
    return _topology("lakes-50m").polygons()["Lakes"]


@cache
def named_outlines() -> dict[str, Polygons]:
    """The countries, and the states of the USA."""
    states = _topology("states-10m").polygons()
    return countries() | {
        f"{name} (USA)" if name in countries() else name: polygons
        for name, polygons in states.items()
    }


def borders_near(lon: Floats, lat: Floats) -> tuple[Floats, Floats]:
    """The borders around some sites, as longitudes and latitudes with NaN between the pieces."""
    centre = (lon.min() + lon.max()) / 2
    radius = 1.5 * max(np.ptp(lon), np.ptp(lat), 2.0)
    pieces = []
    for arc in _borders():
        x = (arc[:, 0] - centre + 180) % 360 - 180
        near = (np.abs(x) <= 1.5 * radius) & (np.abs(arc[:, 1] - lat.mean()) <= radius)
        if near.any():
            pieces.append(np.column_stack([x + centre, arc[:, 1]]))
    stride = 1 + sum(map(len, pieces)) // _MAX_POINTS
    gap = np.full((1, 2), np.nan)
    points = np.vstack([gap, *(part for p in pieces for part in (p[:-1:stride], p[-1:], gap))])
    wraps = np.flatnonzero(np.abs(np.diff(points[:, 0])) > 180) + 1
    points = np.insert(points, wraps, np.nan, axis=0)
    return points[:, 0], points[:, 1]


@cache
def _borders() -> list[Floats]:
    shores = _topology("lakes-50m").arcs
    return [*_topology("countries-50m").arcs, *_topology("states-10m").shared_arcs(), *shores]


@cache
def _topology(file: str) -> _Topology:
    topology = json.loads(resource(f"assets/outlines/{file}.json").read_bytes())
    scale, shift = topology["transform"]["scale"], topology["transform"]["translate"]
    return _Topology(
        [np.cumsum(arc, axis=0) * scale + shift for arc in topology["arcs"]],
        [
            (
                shape["properties"]["name"],
                [shape["arcs"]] if shape["type"] == "Polygon" else shape["arcs"],
            )
            for shape in topology["objects"][file.partition("-")[0]]["geometries"]
        ],
    )
