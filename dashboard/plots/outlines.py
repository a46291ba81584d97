"""Country and US state borders, from the bundled TopoJSON files."""

import json
from functools import cache

import numpy as np

from engine.arrays import Floats
from engine.resources import resource

_MOST_POINTS = 25_000


def outlines_near(lon: Floats, lat: Floats) -> tuple[Floats, Floats]:
    """The borders around some sites, as longitudes and latitudes with NaN between the pieces."""
    centre = (lon.min() + lon.max()) / 2
    reach = 1.5 * max(np.ptp(lon), np.ptp(lat), 2.0)
    pieces = []
    for arc in (*_arcs("countries-50m"), *_arcs("states-10m", shared_only=True)):
        x = (arc[:, 0] - centre + 180) % 360 - 180
        near = (np.abs(x) <= 1.5 * reach) & (np.abs(arc[:, 1] - lat.mean()) <= reach)
        if near.any():
            pieces.append(np.column_stack([x + centre, arc[:, 1]]))
    stride = 1 + sum(map(len, pieces)) // _MOST_POINTS
    gap = np.full((1, 2), np.nan)
    points = np.vstack([gap, *(part for p in pieces for part in (p[:-1:stride], p[-1:], gap))])
    around_the_back = np.flatnonzero(np.abs(np.diff(points[:, 0])) > 180) + 1
    points = np.insert(points, around_the_back, np.nan, axis=0)
    return points[:, 0], points[:, 1]


@cache
def _arcs(name: str, shared_only: bool = False) -> list[Floats]:
    """The file's arcs in degrees; `shared_only` keeps those that part two of its shapes."""
    topology = json.loads(resource(f"assets/outlines/{name}.json").read_bytes())
    scale, shift = topology["transform"]["scale"], topology["transform"]["translate"]
    arcs = [np.cumsum(arc, axis=0) * scale + shift for arc in topology["arcs"]]
    if not shared_only:
        return arcs
    shapes = next(iter(topology["objects"].values()))["geometries"]
    used = np.array([index for shape in shapes for index in _flatten(shape["arcs"])])
    uses = np.bincount(np.where(used < 0, ~used, used), minlength=len(arcs))
    return [arc for arc, count in zip(arcs, uses, strict=True) if count > 1]


def _flatten(nested: list | int) -> list[int]:
    return [nested] if isinstance(nested, int) else [i for part in nested for i in _flatten(part)]
