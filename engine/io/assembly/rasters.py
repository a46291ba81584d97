"""Rasters as covariates, interpolated from the four cells around each site."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import xarray as xr
from pyproj import Transformer

from engine.errors import InputError, listing
from engine.io.formats.gis.crs import WGS84
from engine.io.formats.gis.geotiff import GeoTiff, RasterBand
from engine.io.options import ReadOptions
from engine.io.parsing.numbers import mask_missing_codes
from engine.io.readings import GridVariable
from engine.numerics.arrays import Floats

# Rasters often mark gaps with the lowest 16-bit integer or a huge float, and do not declare it.
_LOWEST_INT16, _HUGE = "-32768", 1e30


def raster_grids(rasters: Sequence[GeoTiff], options: ReadOptions) -> list[GridVariable]:
    """A covariate for each name of a band. Bands of one name are tiles, and the first one wins."""
    tiles: dict[str, list[tuple[GeoTiff, RasterBand]]] = {}
    for raster in rasters:
        for band in raster.bands:
            tiles.setdefault(band.name, []).append((raster, band))
    return [
        GridVariable.sampled(name, partial(_sample, parts, options))
        for name, parts in tiles.items()
    ]


def _sample(
    tiles: Sequence[tuple[GeoTiff, RasterBand]],
    options: ReadOptions,
    data: xr.Dataset,
    notes: list[str],
) -> tuple[Floats, str]:
    values = np.full(data.sizes["site"], np.nan)
    for raster, band in tiles:
        row, column = cell_positions(raster, data, notes)
        wanted = np.isnan(values) & (row >= 0) & (row <= raster.shape[0])
        wanted &= (column >= 0) & (column <= raster.shape[1])
        stored = _bilinear(raster, band, row[wanted], column[wanted], options, notes)
        values[wanted] = stored * band.scale + band.offset
    return values[None], tiles[0][1].unit


def cell_positions(raster: GeoTiff, data: xr.Dataset, notes: list[str]) -> tuple[Floats, Floats]:
    """Each site's fractional row and column, from the outer corner of the first cell."""
    rows, columns = raster.shape
    corners = np.array([raster.transform[:2] @ (c, r, 1) for c in (0, columns) for r in (0, rows)])
    crs, name = raster.crs, listing([raster.name])
    is_degrees = crs.is_geographic if crs else bool(np.all(np.abs(corners) <= (361, 91)))
    if "lon" in data.coords and (crs or is_degrees):
        x, y = data["lon"].values, data["lat"].values
        if crs:
            x, y = Transformer.from_crs(WGS84, crs, always_xy=True).transform(x, y)
            x, y = (np.where(np.isfinite(x) & np.isfinite(y), axis, np.nan) for axis in (x, y))
        else:
            notes.append(f"{name} names no coordinate system, and is taken to be in degrees.")
        if is_degrees:
            west = corners[:, 0].min()
            x = np.where((x < west) | (x > corners[:, 0].max()), (x - west) % 360 + west, x)
    elif "x" in data.coords and not (crs and is_degrees):
        km = crs.axis_info[0].unit_conversion_factor / 1000 if crs else data.attrs["km_per_unit"]
        x, y = data["x"].values / km, data["y"].values / km
        notes.append(f"{name} is taken to be in the same coordinate system as x and y.")
    elif crs:
        raise InputError(f"{name} is in degrees, and x and y have no known system. Set it (--crs).")
    else:
        raise InputError(f"{name} names no coordinate system. Save it with one.")
    column, row = np.linalg.inv(raster.transform)[:2] @ np.array([x, y, np.ones(len(x))])
    return row.round(7), column.round(7)


def _bilinear(
    raster: GeoTiff,
    band: RasterBand,
    row: Floats,
    column: Floats,
    options: ReadOptions,
    notes: list[str],
) -> Floats:
    """The stored numbers, interpolated between the centres of cells.

    A point in a cell without a value gets NaN. Next to such a cell, as on a coast, the weights of
    the other cells are scaled to sum to one.
    """
    height, width = raster.shape
    top, left = np.floor(row - 0.5), np.floor(column - 0.5)
    down, across = np.array([[0, 0, 1, 1], [0, 1, 0, 1]])[:, :, None]
    weights = (1 - np.abs(row - 0.5 - top - down)) * (1 - np.abs(column - 0.5 - left - across))
    rows, columns = np.clip(top + down, 0, height - 1), left + across
    is_global = (
        raster.crs
        and raster.crs.is_geographic
        and np.isclose(abs(raster.transform[0, 0]) * width, 360)
    )
    columns = columns % width if is_global else np.clip(columns, 0, width - 1)
    stored = raster.cells(band, rows.astype(np.int64).ravel(), columns.astype(np.int64).ravel())
    stored = stored.reshape(weights.shape)
    stored[np.abs(stored) > _HUGE] = np.nan
    if options.missing or not band.marks_gaps:
        options = options.replace(missing=(*options.missing, _LOWEST_INT16))
        stored = mask_missing_codes(stored, band.name, options, notes)
    is_known = ~np.isnan(stored)
    has_value = np.any(is_known & (weights == weights.max(axis=0)), axis=0)
    total = np.where(has_value, np.sum(weights, axis=0, where=is_known), np.nan)
    return np.asarray(np.sum(weights * stored, axis=0, where=is_known) / total)
