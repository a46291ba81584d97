"""Reads a layer with GDAL, through pyogrio.

pyogrio lets GDAL choose among all its drivers, and some of those open whatever a file names. So
GDAL never gets a user's file as it is. It gets a copy that only one driver can recognise, and that
declares no coordinate system.
"""

import warnings

import pandas as pd
import shapely

from engine.errors import listing
from engine.io.limits import check_cells
from engine.numerics.arrays import Array


def read_features(
    name: str, copy: bytes, layer: str, encoding: str | None = None
) -> tuple[pd.DataFrame, Array | None]:
    """A layer's attributes, and its geometries if it has any. `name` is for messages."""
    import pyogrio.raw

    # GDAL warns of the copy's lack of a suffix, and of measures that it drops from geometries.
    with warnings.catch_warnings(action="ignore"):
        info = pyogrio.read_info(copy, layer=layer, encoding=encoding, force_feature_count=True)
        check_cells(listing([name]), info["features"] * (len(info["fields"]) + 2))
        metadata, _, wkb, columns = pyogrio.raw.read(
            copy, layer=layer, encoding=encoding, force_2d=True, datetime_as_string=True
        )
    geometries = None if wkb is None else shapely.from_wkb(wkb, on_invalid="fix")
    rows = None if geometries is None else range(len(geometries))
    return pd.DataFrame(dict(zip(metadata["fields"], columns, strict=True)), rows), geometries
