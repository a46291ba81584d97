"""Ways to write GIS files."""

import io
import json
import zipfile

import numpy as np
import pyogrio.raw
import rasterio
import shapely
from pyproj import Transformer

from engine.io.sources import Source


def projected(lon, lat, crs):
    return Transformer.from_crs(4326, crs, always_xy=True).transform(lon, lat)


def write_layer(path, frame, geometries, crs="EPSG:4326", **options):
    """A shapefile, or one more layer of a GeoPackage."""
    pyogrio.raw.write(
        str(path),
        None if geometries is None else shapely.to_wkb(geometries),
        [frame[name].to_numpy() for name in frame],
        list(frame.columns),
        geometry_type=None if geometries is None else geometries[0].geom_type,
        crs=crs,
        **options,
    )
    return path


def write_points(path, table, crs="EPSG:4326", **options):
    points = shapely.points(*projected(table["lon"], table["lat"], crs))
    return write_layer(path, table.drop(columns=["lon", "lat"]), points, crs, **options)


def geojson(geometries, properties=None, name="layer.geojson", **members):
    features = [
        {"type": "Feature", "geometry": shape and shape.__geo_interface__, "properties": row}
        for shape, row in zip(geometries, properties or [None] * len(geometries), strict=True)
    ]
    document = {"type": "FeatureCollection", "features": features, **members}
    return Source(name, json.dumps(document, default=str).encode())


def geojson_points(table, **members):
    rows = table.drop(columns=["lon", "lat"]).to_dict("records")
    return geojson(shapely.points(table["lon"], table["lat"]), rows, **members)


def parts_of(shp):
    return [
        Source(path.name, path.read_bytes()) for path in sorted(shp.parent.glob(f"{shp.stem}.*"))
    ]


def zip_of(sources, name="files.zip"):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for source in sources:
            archive.writestr(f"folder/{source.name}", source.content)
    return Source(name, buffer.getvalue())


def geotiff(cells, transform, crs="EPSG:4326", name="height.tif", prepare=None, **profile):
    """`prepare` may change the open file."""
    cells = np.reshape(cells, (-1, *np.shape(cells)[-2:]))
    profile |= dict(zip(("count", "height", "width"), cells.shape, strict=True))
    with rasterio.MemoryFile() as memory:
        with memory.open(
            driver="GTiff", dtype=cells.dtype, crs=crs, transform=transform, **profile
        ) as file:
            file.write(cells)
            if prepare:
                prepare(file)
        return Source(name, memory.read())
