"""Features with attributes, whatever their format, and their points as a table."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import shapely
from pyproj import CRS, Transformer

from engine.errors import InputError, counted, listing
from engine.io.formats.dataframes import from_frame
from engine.io.formats.gis.crs import WGS84
from engine.io.limits import check_cells
from engine.io.names import KNOWN_NAMES, coordinate_pair, normalised_name
from engine.io.raw_table import RawTable
from engine.io.sources import UnusableFileError
from engine.numerics.arrays import Array, Floats

# These may be the components of a wind, so the table reader is left to judge them.
_DOUBTFUL_NAMES = ("east", "north")
# About a tenth of a millimetre, which hides the rounding errors of a change of system.
_DECIMALS_OF_DEGREES = 9


@dataclass(frozen=True)
class Layer:
    """A set of features: a row of `attributes` and a Shapely geometry, or None, for each.

    `geometries` is None for a plain table. `crosses_date_line` is true if the file says so.
    """

    name: str
    attributes: pd.DataFrame
    geometries: Array | None
    crs: CRS | None = None
    crosses_date_line: bool = False

    @property
    def polygons(self) -> Array:
        """All single polygons, including those within collections."""
        parts = np.array([], object) if self.geometries is None else self.geometries
        while np.any(shapely.get_type_id(parts) > shapely.GeometryType.POLYGON):
            parts = shapely.get_parts(parts)
        return np.asarray(parts[(shapely.get_dimensions(parts) == 2) & ~shapely.is_empty(parts)])


def point_table(layer: Layer) -> RawTable:
    """A row for each point, with its attributes and lon and lat; or x and y, without a CRS."""
    if layer.geometries is None:
        return from_frame(layer.name, layer.attributes)
    dimensions = np.where(
        shapely.is_empty(layer.geometries), -1, shapely.get_dimensions(layer.geometries)
    )
    if np.all(dimensions < 0):
        return from_frame(layer.name, layer.attributes)
    if not np.any(dimensions == 0):
        raise _no_points_error(layer.name, has_polygons=dimensions.max() == 2)
    points = np.where(dimensions == 0, layer.geometries, np.array(None))
    counts = shapely.get_num_coordinates(points)
    feature = np.repeat(np.arange(len(points)), np.maximum(counts, 1))
    check_cells(listing([layer.name]), len(feature) * (layer.attributes.shape[1] + 2))
    positions = np.full((len(feature), 2), np.nan)
    positions[counts[feature] > 0] = shapely.get_coordinates(points)
    table = positioned_table(layer.name, layer.attributes.iloc[feature], positions, layer.crs)
    if several := int(np.sum(counts > 1)):
        note = f"{table.name} has {counted(several, 'feature')} of several points; each is a row."
        table = replace(table, notes=(*table.notes, note))
    return table.without(dimensions[feature] > 0, "with a line or polygon in place of a point")


def positioned_table(
    name: str, attributes: pd.DataFrame, positions: Floats, crs: CRS | None
) -> RawTable:
    """A table of attributes at positions in `crs`, which replace any coordinates among them."""
    pair = ("x", "y") if crs is None else ("lon", "lat")
    if crs is not None:
        positions = to_degrees(name, positions, crs)
    repeated = _coordinate_columns(attributes, keep_degrees=crs is None)
    frame = attributes.drop(columns=repeated).reset_index(drop=True)
    frame = frame.rename(columns=lambda n: f"{n} attribute" if normalised_name(n) in pair else n)
    table = from_frame(name, frame.assign(**dict(zip(pair, positions.T, strict=True))))
    if not repeated:
        return table
    note = f"The positions in {table.name} are those of its points, not its {listing(repeated)}."
    return replace(table, notes=(*table.notes, note))


def to_degrees(name: str, positions: Floats, crs: CRS) -> Floats:
    """Rows of x and y in `crs` as longitude and latitude in WGS 84. NaN stays NaN."""
    if crs.equals(WGS84, ignore_axis_order=True):
        return positions
    transformer = Transformer.from_crs(crs, WGS84, always_xy=True)
    degrees = np.column_stack(transformer.transform(*positions.T))
    is_given = np.isfinite(positions).all(axis=1)
    if not np.isfinite(degrees[is_given]).all():
        raise InputError(
            f"Some coordinates in {listing([name])} lie outside its coordinate system, "
            f"{listing([crs.name])}."
        )
    degrees[~is_given] = np.nan
    return degrees.round(_DECIMALS_OF_DEGREES)


def _coordinate_columns(attributes: pd.DataFrame, keep_degrees: bool) -> list[str]:
    """The attributes that the table reader would take for coordinates."""
    roles: dict[str, str] = {
        name: role
        for name in attributes.columns
        for role in ("lon", "lat", "x", "y")
        if normalised_name(name) in set(KNOWN_NAMES[role]).difference(_DOUBTFUL_NAMES)
    }
    others = [n for n in attributes.columns if normalised_name(n) not in _DOUBTFUL_NAMES]
    roles |= coordinate_pair([name for name in others if name not in roles])
    dropped = [] if keep_degrees else ["lon", "lat"]
    if {"x", "y"} <= set(roles.values()):  # a lone x or y is a variable
        dropped += ["x", "y"]
    return [name for name in attributes.columns if roles.get(name) in dropped]


def _no_points_error(name: str, has_polygons: bool) -> UnusableFileError:
    remedy = "Sites and places must be points."
    if has_polygons:
        remedy += " To predict on a grid within polygons, give the file as the region (--region)."
    kind = "polygons" if has_polygons else "lines"
    return UnusableFileError(name, f"holds {kind} and no points", remedy)
