"""GeoPackages. Only their plain tables are read, since a view or virtual table can open files."""

import sqlite3
from contextlib import closing

from pyproj import CRS

from engine.errors import InputError, listing
from engine.io.formats.gis.crs import declared_crs
from engine.io.formats.gis.layers import Layer
from engine.io.formats.gis.ogr import read_features
from engine.io.sources import Source, UnusableFileError, chosen_parts, decoding

SQLITE = b"SQLite format 3\0"
_APPLICATION_ID, _VERSION = int.from_bytes(b"GPKG"), 10200
# The tables that QGIS adds for its own use.
_STYLE_TABLES = ("layer_styles", "qgis_projects")
_KEEP_PLAIN_TABLES = """
    PRAGMA writable_schema = ON;
    DELETE FROM sqlite_master WHERE sql NOT LIKE 'CREATE TABLE %'
        AND sql NOT LIKE 'CREATE INDEX %' AND sql NOT LIKE 'CREATE UNIQUE INDEX %';
"""
_TABLES = "SELECT name FROM sqlite_master WHERE type = 'table'"
_COMPUTED_COLUMNS = """
    SELECT t.name FROM sqlite_master t, pragma_table_xinfo(t.name) c
    WHERE t.type = 'table' AND c.hidden
"""
_LAYERS = """
    SELECT table_name FROM gpkg_contents WHERE data_type IN ('features', 'attributes', 'aspatial')
"""
_SYSTEM = """
    SELECT organization, organization_coordsys_id, definition
    FROM gpkg_geometry_columns JOIN gpkg_spatial_ref_sys USING (srs_id)
    WHERE table_name = ? AND srs_id > 0
"""


def read_geopackage(source: Source) -> list[Layer]:
    """The layers of features and the tables of attributes in a GeoPackage."""
    with decoding(source.name, "a GeoPackage"):
        with closing(_connect(source.content)) as database:
            database.executescript(_KEEP_PLAIN_TABLES)
            plain = database.serialize()
        with closing(_connect(plain)) as database:
            tables = {name.lower() for (name,) in database.execute(_TABLES)}
            layers = chosen_parts(source.name, _layer_names(database, tables, source.name))
            _refuse_computed(database, tables, list(layers.values()), source.name)
            systems: dict[str, CRS | None] = {}
            if "gpkg_geometry_columns" in tables:
                systems = {name: _crs(database, layer, name) for name, layer in layers.items()}
                database.execute("UPDATE gpkg_geometry_columns SET srs_id = -1")
            database.execute(f"PRAGMA application_id = {_APPLICATION_ID}")
            database.execute(f"PRAGMA user_version = {_VERSION}")
            plain = database.serialize()
        return [
            Layer(name, *read_features(name, plain, layer), systems.get(name))
            for name, layer in layers.items()
        ]


def _connect(content: bytes) -> sqlite3.Connection:
    database = sqlite3.connect(":memory:", isolation_level=None)
    # These two bytes turn off the write-ahead log, which a database in memory cannot have.
    database.deserialize(content[:18] + b"\1\1" + content[20:])
    database.execute("PRAGMA trusted_schema = OFF")
    return database


def _layer_names(database: sqlite3.Connection, tables: set[str], file_name: str) -> list[str]:
    if "gpkg_contents" not in tables:
        raise InputError(
            f"{listing([file_name])} is an SQLite database, but not a GeoPackage. Export its "
            "tables as CSV."
        )
    names = [name for (name,) in database.execute(_LAYERS) if name not in _STYLE_TABLES]
    if not names:
        raise UnusableFileError(
            file_name, "holds no features or tables", "Save a raster as a GeoTIFF."
        )
    return names


def _refuse_computed(
    database: sqlite3.Connection, tables: set[str], layers: list[str], file_name: str
) -> None:
    computed = [layer for layer in layers if layer.lower() not in tables]
    computed += [name for (name,) in database.execute(_COMPUTED_COLUMNS)]
    if computed:
        raise InputError(
            f"In {listing([file_name])}, {listing(computed[:1])} is a view or a virtual table, or "
            "has computed columns. These can lead to other files, and are not read. Export it as "
            "a plain layer."
        )


def _crs(database: sqlite3.Connection, layer: str, name: str) -> CRS | None:
    for organisation, code, definition in database.execute(_SYSTEM, [layer]):
        if str(organisation).upper() == "EPSG":
            return declared_crs(f"EPSG:{code}", name)
        return None if definition == "undefined" else declared_crs(definition, name)
    return None
