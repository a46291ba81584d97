"""A grid of predictions as one GeoTIFF."""

import warnings
from collections.abc import Iterable
from pathlib import Path

import xarray as xr

from engine.data.dataset import step_of
from engine.data.steps import format_times
from engine.errors import InputError
from engine.io.writing.metadata import Block, Product
from engine.mapping.grids import Layout

# TIFF counts bands in 16 bits, and each time takes up to three.
_MAX_TIMES = 21_000


def check_geotiff(targets: xr.Dataset, times: int) -> None:
    """Refuse what a GeoTIFF cannot hold."""
    if Layout.of(targets) is None:
        raise InputError("A GeoTIFF holds only a grid. Write a list of places as .csv or .nc.")
    if times > _MAX_TIMES:
        raise InputError(f"A GeoTIFF holds at most {_MAX_TIMES:,} times. Write NetCDF (.nc).")


def write_geotiff(product: Product, blocks: Iterable[Block], path: Path) -> None:
    """The bands are the means in order of time, then the standard errors, any probabilities, the
    flags, and any ``times_above``.
    """
    import rasterio

    across, up, (width, height) = product.axes
    texts = format_times(product.targets["time"].values, step_of(product.data))
    times = [product.predictor.period] if product.average else list(texts)
    labels = [(name, f"{name} {time}") for name in product.variables for time in times]
    labels.insert(len(labels) - ("times_above" in product.variables), ("", "extrapolated"))
    names = [name for name, _ in labels]
    profile = {
        "driver": "GTiff",
        "width": len(across),
        "height": len(up),
        "count": len(labels),
        "dtype": "float32",
        "nodata": float("nan"),
        "crs": product.crs and product.crs.to_wkt(),
        "transform": rasterio.Affine(
            width, 0, across[0] - width / 2, 0, -height, up[-1] + height / 2
        ),
        "interleave": "band",
        "compress": "deflate",
        "predictor": 3,
        "bigtiff": "if_safer",
    }
    with (
        warnings.catch_warnings(action="ignore", category=rasterio.errors.NotGeoreferencedWarning),
        rasterio.Env(GDAL_CACHEMAX=64_000_000, GDAL_PAM_ENABLED=False),
        rasterio.open(path.resolve(), "w", **profile) as file,
    ):
        file.update_tags(model=product.model, notes=" ".join(product.notes))
        file.descriptions = tuple(label for _, label in labels)
        file.units = tuple(product.describe(name)[1] if name else "1" for name in names)
        for rows, arrays in blocks:
            for name in product.variables:
                bands = [names.index(name) + 1 + row for row in range(rows.start, rows.stop)]
                file.write(product.on_grid(arrays[name])[:, ::-1], bands)
        file.write(product.on_grid(product.predictor.extrapolated)[::-1], names.index("") + 1)
