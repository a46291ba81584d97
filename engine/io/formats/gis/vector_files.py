"""Opens GeoJSON, GeoPackages and shapefiles as layers."""

from collections.abc import Sequence

from engine.io.formats.gis.geojson import is_json, read_geojson
from engine.io.formats.gis.geopackage import SQLITE, read_geopackage
from engine.io.formats.gis.layers import Layer
from engine.io.formats.gis.shapefiles import Shapefile, read_shapefile, with_parts_joined
from engine.io.sources import Source


def read_layers(file: Source | Shapefile, encoding: str | None = None) -> list[Layer]:
    """The layers in a file; none if it is of another format."""
    if isinstance(file, Shapefile):
        return [read_shapefile(file, encoding)]
    if file.content.startswith(SQLITE):
        return read_geopackage(file)
    return [read_geojson(file)] if is_json(file.content) else []


def with_shapefiles_zipped(files: Sequence[Source]) -> list[Source]:
    """The files, with the parts of each shapefile in one archive, so that each stands alone."""
    joined = with_parts_joined(files)
    return [file.as_archive() if isinstance(file, Shapefile) else file for file in joined]
