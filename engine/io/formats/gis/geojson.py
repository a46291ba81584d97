"""GeoJSON, read as plain JSON, so that a link in it is never followed."""

import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import shapely
from pyproj import CRS
from shapely.geometry import shape

from engine.errors import InputError, listing
from engine.io.formats.gis.crs import WGS84, declared_crs
from engine.io.formats.gis.layers import Layer
from engine.io.limits import check_cells
from engine.io.names import KNOWN_NAMES, normalised_name
from engine.io.sources import Source, decoding
from engine.numerics.arrays import Array

_START = re.compile(rb'(\xef\xbb\xbf)?[\s\x1e]*\{\s*"')
_BETWEEN_DOCUMENTS = re.compile(r"[\s\x1e]*")
_GEOMETRY_TYPES = ("Point", "LineString", "Polygon", "GeometryCollection")

Json = dict[str, Any]


def is_json(content: bytes) -> bool:
    """Whether a file begins like a JSON object."""
    return bool(_START.match(content))


def read_geojson(source: Source) -> Layer:
    """The features in a GeoJSON file, or in a file with one GeoJSON text on each line."""
    name = listing([source.name])
    check_cells(name, source.content.count(b","), "Keep fewer features, or simplify them.")
    with decoding(source.name, "GeoJSON"):
        documents = list(_documents(source.content))
        features = [feature for document in documents for feature in _features(document, name)]
        geometries = np.empty(len(features), object)
        geometries[:] = [_geometry(feature.get("geometry")) for feature in features]
        box = documents[0].get("bbox") or (0, 0)
        return Layer(
            source.name,
            _attributes(features, name),
            geometries,
            _crs(documents[0], geometries, source.name),
            crosses_date_line=box[0] > box[len(box) // 2],
        )


def _documents(content: bytes) -> Iterator[Json]:
    try:
        text = content.decode("utf-8-sig")
    except UnicodeDecodeError:
        text = content.decode("cp1252")
    decoder, position = json.JSONDecoder(), 0
    while (gap := _BETWEEN_DOCUMENTS.match(text, position)) and gap.end() < len(text):
        document, position = decoder.raw_decode(text, gap.end())
        yield document


def _features(document: Json, name: str) -> list[Json]:
    kind = str(document.get("type"))
    if kind == "FeatureCollection":
        return list(document["features"])
    if kind == "Feature":
        return [document]
    if kind.removeprefix("Multi") in _GEOMETRY_TYPES:
        return [{"geometry": document}]
    raise InputError(f"{name} is JSON, but not GeoJSON. Save it as GeoJSON or as a CSV table.")


def _geometry(item: Json | None) -> shapely.Geometry | None:
    if not item:
        return None
    if item["type"] == "GeometryCollection":
        return shapely.GeometryCollection([_geometry(part) for part in item["geometries"]])
    if item["type"] == "Point":
        position = item["coordinates"][:2]
        return shapely.Point(position) if position and None not in position else None
    return shape({"type": item["type"], "coordinates": _without_heights(item["coordinates"])})


def _without_heights(coordinates: list[Any]) -> list[Any]:
    if coordinates and not isinstance(coordinates[0], list):
        return coordinates[:2]
    return [_without_heights(part) for part in coordinates]


def _attributes(features: list[Json], name: str) -> pd.DataFrame:
    """The features' properties; and their own ids, if no property names a site."""
    rows = [feature.get("properties") or {} for feature in features]
    names = list(dict.fromkeys(key for row in rows for key in row))
    check_cells(name, len(rows) * len(names))
    frame = pd.DataFrame({key: [row.get(key) for row in rows] for key in names}, range(len(rows)))
    ids = [feature.get("id") for feature in features]
    are_row_numbers = all(str(given) == str(row) for row, given in enumerate(ids))
    has_site_column = any(normalised_name(key) in KNOWN_NAMES["site"] for key in names)
    if None not in ids and not are_row_numbers and not has_site_column:
        frame.insert(0, "id", ids)
    return frame


def _crs(document: Json, geometries: Array, file_name: str) -> CRS | None:
    """WGS 84, unless the numbers are too large, or the file names another system."""
    member = document.get("crs") or {}
    properties = {"name": member} if isinstance(member, str) else member.get("properties") or {}
    if "href" in properties:
        raise InputError(
            f"The coordinate system of {listing([file_name])} is a link, which is not followed. "
            "Save the file in longitude and latitude."
        )
    if "code" in properties:
        return declared_crs(f"EPSG:{properties['code']}", file_name)
    if "name" in properties:
        return declared_crs(properties["name"], file_name)
    # One wrong position is not enough, so that it is reported as such.
    is_beyond = np.any(np.abs(shapely.get_coordinates(geometries)) > 540, axis=1)
    return None if 2 * is_beyond.sum() > len(is_beyond) else CRS(WGS84)
