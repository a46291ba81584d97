"""A grid of predictions as one GeoTIFF."""

import os
import warnings
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import xarray as xr

from engine.data.dataset import step_of
from engine.data.time.steps import format_times
from engine.errors import InputError
from engine.io.writing.disk_space import reserve
from engine.io.writing.metadata import Block, OutputMetadata
from engine.mapping.grids import GridLayout
from engine.numerics.arrays import Array

# TIFF counts bands in 16 bits, and each time takes up to three.
_MAX_TIMES = 21_000


def check_geotiff(targets: xr.Dataset, times: int) -> None:
    """Refuse what a GeoTIFF cannot hold."""
    if GridLayout.of(targets) is None:
        raise InputError("A GeoTIFF holds only a grid. Write a list of places as .csv or .nc.")
    if times > _MAX_TIMES:
        raise InputError(f"A GeoTIFF holds at most {_MAX_TIMES:,} times. Write NetCDF (.nc).")


def write_geotiff(metadata: OutputMetadata, blocks: Iterable[Block], path: Path) -> None:
    """Write a grid with a band for each variable and time.

    The means come first, in order of time. The standard errors follow, then any probabilities of
    exceedance, the flags of extrapolation, and any `times_above`.
    """
    import rasterio

    x, y, (width, height) = metadata.axes
    texts = format_times(metadata.targets["time"].values, step_of(metadata.data))
    times = [metadata.predictor.period] if metadata.average else list(texts)
    labels = [
        (name, f"{name} {time}" if metadata.has_time else name)
        for name in metadata.variables
        for time in times
    ]
    labels.insert(len(labels) - ("times_above" in metadata.variables), ("", "extrapolated"))
    names = [name for name, _ in labels]
    profile = {
        "driver": "GTiff",
        "width": len(x),
        "height": len(y),
        "count": len(labels),
        "dtype": "float32",
        "nodata": float("nan"),
        "crs": metadata.crs and metadata.crs.to_wkt(),
        "transform": rasterio.Affine(width, 0, x[0] - width / 2, 0, -height, y[-1] + height / 2),
        "interleave": "band",
        "compress": "deflate",
        "predictor": 3,
        "bigtiff": "if_safer",
    }

    def layers() -> Iterator[tuple[Array, list[int]]]:
        for rows, arrays in blocks:
            for name in metadata.variables:
                first = names.index(name) + 1
                yield arrays[name], list(range(first + rows.start, first + rows.stop))
        yield metadata.predictor.extrapolated[None], [names.index("") + 1]

    # GDAL makes the file anew, so the space can only be tried, and not kept for it.
    reserve(path, metadata.most_bytes + 4 * metadata.cells)
    os.truncate(path, 0)
    checksums = []
    with (
        warnings.catch_warnings(action="ignore", category=rasterio.errors.NotGeoreferencedWarning),
        rasterio.Env(GDAL_CACHEMAX=64_000_000, GDAL_PAM_ENABLED=False),
    ):
        try:
            with rasterio.open(path.resolve(), "w", **profile) as file:
                file.update_tags(model=metadata.model, notes=" ".join(metadata.notes))
                file.descriptions = tuple(label for _, label in labels)
                file.units = tuple(metadata.describe(name)[1] if name else "1" for name in names)
                for values, bands in layers():
                    file.write(grids := metadata.on_grid(values)[:, ::-1], bands)
                    checksums.append((bands, _checksum(grids)))
            # A write that fails while the file is being closed raises no error.
            with rasterio.open(path.resolve()) as file:
                is_whole = all(_checksum(file.read(bands)) == sum_ for bands, sum_ in checksums)
        except rasterio.errors.RasterioIOError:
            is_whole = False
    if not is_whole:
        raise OSError("Only a part of it was stored, so the disk may be full")


def _checksum(grids: Array) -> int:
    return zlib.crc32(np.nan_to_num(grids, nan=np.inf).tobytes())  # NaN has many bit patterns
