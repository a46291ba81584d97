"""GeoTIFF files. Only the blocks that hold the cells asked for are ever decoded."""

import re
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from pyproj import CRS

from engine.errors import InputError, listing
from engine.io.formats.gis.crs import declared_crs
from engine.io.limits import check_cells
from engine.io.names import file_stem, normalised_name, split_unit
from engine.io.sources import Source, UnusableFileError, decoding
from engine.numerics.arrays import Floats, Integers

if TYPE_CHECKING:
    from rasterio.io import DatasetReader

# Classic TIFF and BigTIFF, each in both byte orders.
TIFF = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_MAX_BANDS = 50
_MIN_WINDOW_SIDE = 64
_DEFAULT_DESCRIPTION = re.compile(r"((band|layer|lyr|b)[ _.]?\d*)?", re.IGNORECASE)
_GDAL_OPTIONS = {
    "GDAL_DISABLE_READDIR_ON_OPEN": "EMPTY_DIR",
    "GDAL_PAM_ENABLED": False,
    "GDAL_GEOREF_SOURCES": "INTERNAL",
    "GTIFF_REPORT_COMPD_CS": False,
    "GDAL_CACHEMAX": 64_000_000,
}


@dataclass(frozen=True)
class RasterBand:
    """One band of a raster, numbered from 1. A value is the stored number × `scale` + `offset`.

    `marks_gaps` says whether the file declares a nodata value or a mask.
    """

    number: int
    name: str
    unit: str
    scale: float
    offset: float
    marks_gaps: bool


@dataclass(frozen=True, eq=False)
class GeoTiff:
    """A GeoTIFF whose cells have not been read.

    `shape` is its rows and columns. The matrix `transform` takes (column, row, 1), counted from the
    outer corner of the first cell, to (x, y, 1) in `crs`.
    """

    source: Source
    shape: tuple[int, int]
    transform: Floats
    crs: CRS | None
    bands: tuple[RasterBand, ...]

    @property
    def name(self) -> str:
        """The file's name."""
        return self.source.name

    def named_as_in(self, wanted: Collection[str]) -> "GeoTiff":
        """With a lone band named after the file, if only that is among some normalised names."""
        band, stem = self.bands[0], file_stem(self.name)
        is_better = normalised_name(stem) in wanted and normalised_name(band.name) not in wanted
        if self.bands[1:] or not is_better:
            return self
        return replace(self, bands=(replace(band, name=stem),))

    def cells(self, band: RasterBand, rows: Integers, columns: Integers) -> Floats:
        """The stored numbers in these cells, with NaN where the file marks no data."""
        values = np.full(len(rows), np.nan)
        if not len(rows):
            return values
        with _opened(self.source) as file:
            block = file.block_shapes[band.number - 1]
            height, width = np.multiply(block, max(1, _MIN_WINDOW_SIDE // max(block)))
            window = rows // height * self.shape[1] + columns // width
            order = np.argsort(window, kind="stable")
            for group in np.split(order, np.flatnonzero(np.diff(window[order])) + 1):
                row, column = rows[group], columns[group]
                top, left = row.min(), column.min()
                extent = (top, row.max() + 1), (left, column.max() + 1)
                stored = file.read(band.number, window=extent, masked=True)[
                    row - top, column - left
                ]
                values[group] = stored.astype(float).filled(np.nan)
        return values


def open_geotiff(source: Source) -> GeoTiff:
    """The layout and the bands of a GeoTIFF."""
    with _opened(source) as file:
        if file.transform.is_identity or file.transform.is_degenerate:
            raise UnusableFileError(
                source.name,
                "is a TIFF image that does not say where its cells lie",
                "Save it as a GeoTIFF; world files and control points are not read.",
            )
        bands = _bands(file, source.name)
        together = file.count if file.profile.get("interleave") == "pixel" else 1
        check_cells(
            f"One block of {listing([source.name])}",
            max(rows * columns for rows, columns in file.block_shapes) * together,
            "Save it in tiles, such as with 'gdal_translate -co TILED=YES'.",
        )
        crs = declared_crs(file.crs.to_wkt() if file.crs else None, source.name)
        return GeoTiff(source, file.shape, np.reshape(file.transform[:9], (3, 3)), crs, bands)


@contextmanager
def _opened(source: Source) -> Iterator["DatasetReader"]:
    """The file, opened by the GeoTIFF driver alone and without any side-car file."""
    import rasterio

    with (
        decoding(source.name, "a GeoTIFF"),
        warnings.catch_warnings(action="ignore", category=rasterio.errors.NotGeoreferencedWarning),
        rasterio.Env(**_GDAL_OPTIONS),
        rasterio.MemoryFile(source.content, filename="raster.tif") as memory,
        memory.open(driver="GTiff") as file,
    ):
        if file.tags(ns="OVERVIEWS"):  # GDAL would open that file when it looks for a mask
            raise InputError(
                f"{listing([source.name])} names another file for its overviews. Links are not "
                "followed; save it without overviews."
            )
        yield file


def _bands(file: "DatasetReader", file_name: str) -> tuple[RasterBand, ...]:
    if file.count > _MAX_BANDS:
        raise UnusableFileError(
            file_name,
            f"has {file.count:,} bands, and each would be a covariate",
            f"Keep at most {_MAX_BANDS}. Give a grid that changes in time as NetCDF.",
        )
    colours = [colour.name for colour in file.colorinterp]
    if "palette" in colours or ("red" in colours and not any(file.descriptions)):
        raise UnusableFileError(
            file_name,
            "holds colours or classes, which cannot be interpolated",
            "Give a raster of quantities, such as the share of each cell that is forest.",
        )
    if file.dtypes[0].startswith("complex"):
        raise UnusableFileError(file_name, "holds complex numbers", "Save a band of real ones.")
    numbers = [at + 1 for at, colour in enumerate(colours) if colour != "alpha"]
    bands = []
    for number in numbers:
        at = number - 1
        name, unit = split_unit((file.descriptions[at] or "").strip())
        if _DEFAULT_DESCRIPTION.fullmatch(name) and not (numbers[1:] and name):
            name = f"{file_stem(file_name)} {number}" if numbers[1:] else file_stem(file_name)
        elif file.descriptions.count(file.descriptions[at]) > 1:
            name = f"{name} {number}"
        unit = re.sub(r"^met(re|er)s?$", "m", file.units[at] or unit)
        marks_gaps = all(flag.name != "all_valid" for flag in file.mask_flag_enums[at])
        bands.append(RasterBand(number, name, unit, file.scales[at], file.offsets[at], marks_gaps))
    return tuple(bands)
