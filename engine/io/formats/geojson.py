"""Regions from GeoJSON files."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from pyproj import Transformer

from engine.data.coordinates import check_self_contained
from engine.errors import InputError, listing
from engine.geography.regions import Region
from engine.io.sources import Source, decoding, read_path
from engine.numerics.arrays import Floats

SUFFIXES = (".geojson", ".json")


def read_region(file: str | Path | Source) -> Region:
    """The area that all polygons of a GeoJSON file cover, for ``make_grid``."""
    source = file if isinstance(file, Source) else read_path(Path(file))[0]
    with decoding(source.name, "GeoJSON"):
        document = json.loads(source.content)
        polygons = [[_ring(ring) for ring in rings] for rings in _polygons(document) if rings]
        # Files from before 2016 may name a system of their own.
        if crs := (document.get("crs") or {}).get("properties", {}).get("name"):
            check_self_contained(crs)
            move = Transformer.from_crs(crs, 4326, always_xy=True).transform
            polygons = [[np.column_stack(move(*ring.T)) for ring in rings] for rings in polygons]
        if not all(np.isfinite(ring).all() for rings in polygons for ring in rings):
            raise ValueError("some coordinates are not numbers")
        region = Region.of(source.name, polygons)
    if not region.shape.area:
        raise InputError(f"{listing([source.name])} holds no polygon, so it bounds no area.")
    return region


def _polygons(item: dict[str, Any] | None) -> Iterator[list[Any]]:
    if item is None:
        return
    if item["type"] == "Polygon":
        yield item["coordinates"]
    elif item["type"] == "MultiPolygon":
        yield from item["coordinates"]
    for part in (*item.get("features", ()), *item.get("geometries", ()), item.get("geometry")):
        yield from _polygons(part)


def _ring(positions: list[list[float]]) -> Floats:
    """A ring in degrees that steps from 179 to -179 goes the short way."""
    ring = np.array([position[:2] for position in positions], float)
    jumps = np.abs(np.diff(ring[:, 0]))
    if np.all(np.abs(ring) <= (180, 90)) and np.any((jumps > 270) & (jumps < 360)):
        ring[:, 0] = np.unwrap(ring[:, 0], period=360)
    return ring
