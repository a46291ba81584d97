"""Regions from the polygons in GIS files."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import shapely

from engine.errors import InputError, counted, listing
from engine.geography.regions import Region
from engine.io.formats.archives import unpack
from engine.io.formats.gis.feature_names import feature_names
from engine.io.formats.gis.layers import Layer, to_degrees
from engine.io.formats.gis.shapefiles import with_parts_joined
from engine.io.formats.gis.vector_files import read_layers
from engine.io.sources import Source, UnusableFileError, decoding, read_path
from engine.numerics.arrays import Floats

SUFFIXES = (".geojson", ".json", ".gpkg", ".shp", ".zip")
# A straight edge is bent by a change of system, so it is first cut into pieces of at most this
# share of the polygon's width or height.
_PIECE = 1 / 200
# A ring is taken to cross 180° if its steps over that line span less than this many degrees of
# longitude, and the ring itself less than this many of latitude.
_SHORT_STEP, _LOW_RING = 10, 30


def read_region(file: str | Path | Source) -> Region:
    """Read an area from a GIS file, for the argument `region` of `make_grid`.

    The area is the union of all polygons in the file. Points and lines are ignored.

    Parameters
    ----------
    file : str, Path or Source
        GeoJSON, a GeoPackage, a zipped shapefile or the path of a .shp file, in any coordinate
        system that it declares. Without one, the coordinates are longitude and latitude; or x and
        y, for data that have only those. A path such as "areas.gpkg/districts" chooses a layer.

    Returns
    -------
    Region
        The area, named after the file.

    Raises
    ------
    InputError
        If the file cannot be read, holds no polygon, or has polygons in several layers.

    Notes
    -----
    An edge in degrees is a straight line on the map, so a box from -170 to 170 is 340° wide. A ring
    crosses 180° only if its GeoJSON `bbox` says so, if it would otherwise cross itself, or if it is
    under 30° high and steps over 180° by less than 10°, as from 179 to -179.

    Examples
    --------
    >>> import engine
    >>> import json, pathlib, tempfile
    >>> ring = [[-90, 39], [-86, 39], [-86, 42], [-90, 42], [-90, 39]]
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "box.geojson")
    ...     _ = path.write_text(json.dumps({"type": "Polygon", "coordinates": [ring]}))
    ...     region = engine.read_region(path)
    >>> region.name, region.shape.bounds
    ('box.geojson', (-90.0, 39.0, -86.0, 42.0))
    """
    name = file.name if isinstance(file, Source) else Path(file).name
    layers = _layers([file] if isinstance(file, Source) else read_path(Path(file)))
    if not layers:
        raise InputError(f"{listing([name])} is not GeoJSON, a GeoPackage or a shapefile.")
    region = _region(name, layers)
    if region is None:
        raise InputError(f"{listing([name])} holds no polygon, so it bounds no area.")
    return region


def region_in(source: Source) -> Region | None:
    """The area in a file of any format; None if it holds no polygons."""
    return _region(source.name, _layers([source]))


def read_areas(
    file: str | Path | Source, name_column: str | None = None
) -> tuple[list[Region], list[str]]:
    """A region for each feature with polygons, and notes. Both are empty if there is none."""
    name = file.name if isinstance(file, Source) else Path(file).name
    sources = [file] if isinstance(file, Source) else read_path(Path(file))
    if (layer := _polygon_layer(name, _layers(sources))) is None:
        return [], []
    assert layer.geometries is not None
    features = [replace(layer, geometries=one) for one in layer.geometries[:, None]]
    found = {row: region for row, one in enumerate(features) if (region := _region(name, [one]))}
    if not found:
        return [], []
    names, notes = feature_names(layer.attributes.iloc[list(found)], list(found), name_column)
    if skipped := len(features) - len(found):
        notes.append(f"{listing([name])} has {counted(skipped, 'feature')} without an area.")
    regions = zip(names, found.values(), strict=True)
    return [Region(label, _polygons_of(region.shape)) for label, region in regions], notes


def holds_areas(path: Path) -> bool:
    """Whether a file has polygons and no points, which would be places to predict at."""
    try:
        layers = _layers(read_path(path))
    except InputError:  # the reader of places says what is wrong
        return False
    geometries = [layer.geometries for layer in layers if layer.geometries is not None]
    has_points = any(np.any(shapely.get_dimensions(some) == 0) for some in geometries)
    return not has_points and any(len(layer.polygons) for layer in layers)


def _polygons_of(shape: shapely.Geometry) -> shapely.Geometry:
    """A shape without the lines that mending a faulty ring can leave."""
    parts = shapely.get_parts(shapely.get_parts(shape))
    return shapely.multipolygons(parts[shapely.area(parts) > 0])


def _layers(sources: list[Source]) -> list[Layer]:
    files, layers = with_parts_joined(unpack(sources)), []
    for file in files:
        try:
            layers += read_layers(file)
        except UnusableFileError:
            if not files[1:]:
                raise
    return layers


def _polygon_layer(name: str, layers: list[Layer]) -> Layer | None:
    areas = [layer for layer in layers if len(layer.polygons)]
    if len(areas) > 1:
        raise InputError(
            f"{listing([name])} has polygons in several layers: "
            f"{listing(layer.name.rpartition('/')[2] for layer in areas)}. Save one as a file of "
            "its own, or add a GeoPackage's layer to its path, as in areas.gpkg/districts."
        )
    return areas[0] if areas else None


def _region(name: str, layers: list[Layer]) -> Region | None:
    if (layer := _polygon_layer(name, layers)) is None:
        return None
    with decoding(name, "polygons"):
        if not np.isfinite(shapely.get_coordinates(layer.polygons)).all():
            raise ValueError("some coordinates are not numbers")
        region = Region.of(name, [_rings(polygon, layer) for polygon in layer.polygons])
    return region if region.shape.area else None


def _rings(polygon: shapely.Polygon, layer: Layer) -> list[Floats]:
    """A polygon's outer ring and holes, in degrees if the layer has a coordinate system."""
    is_projected = layer.crs is not None and layer.crs.is_projected
    rings = shapely.get_rings(polygon)
    if is_projected and (size := np.ptp(np.reshape(polygon.bounds, (2, 2)), axis=0).max()):
        rings = shapely.segmentize(rings, size * _PIECE)
    outlines = [shapely.get_coordinates(ring) for ring in rings]
    if layer.crs is not None:
        points = to_degrees(layer.name, np.concatenate(outlines), layer.crs)
        outlines = np.split(points, np.cumsum([len(ring) for ring in outlines[:-1]], dtype=int))
    if not (is_projected or _crosses_date_line(outlines[0], layer.crosses_date_line)):
        return outlines
    outer, *holes = (_unwrapped(ring) for ring in outlines)
    middle = (outer[:, 0].min() + outer[:, 0].max()) / 2
    return [
        outer,
        *(hole + np.array([360 * round((middle - hole[:, 0].mean()) / 360), 0]) for hole in holes),
    ]


def _crosses_date_line(ring: Floats, is_declared: bool) -> bool:
    """Whether the ring's steps of over 180° of longitude are meant to go the short way round."""
    steps = np.diff(ring[:, 0])
    long = steps[np.abs(steps) > 180]
    is_closed = np.sign(long).sum() == 0
    if np.any(np.abs(ring) > (180, 90)) or not is_closed or np.all(np.abs(long) == 360):
        return False
    is_small = np.all(360 - np.abs(long) < _SHORT_STEP) and np.ptp(ring[:, 1]) < _LOW_RING
    is_untangled = not shapely.is_simple(shapely.linearrings(ring)) and shapely.is_simple(
        shapely.linearrings(_unwrapped(ring))
    )
    return bool(is_declared or is_small or is_untangled)


def _unwrapped(ring: Floats) -> Floats:
    """A ring without jumps in longitude. One that goes round a pole is closed over that pole."""
    lon, lat = np.unwrap(ring[:, 0], period=360), ring[:, 1]
    if abs(lon[-1] - lon[0]) > 180:
        pole = np.copysign(90, lat.mean())
        lon, lat = np.append(lon, [lon[-1], lon[0]]), np.append(lat, [pole, pole])
    return np.column_stack([lon, lat])
