"""A grid of predictions as one GeoTIFF."""

import warnings
from collections.abc import Iterable
from pathlib import Path

import xarray as xr

from engine.data.dataset import step_of
from engine.data.steps import format_times
from engine.errors import InputError
from engine.io.product import Block, Product
from engine.mapping.grids import Layout

# TIFF counts bands in 16 bits, and each time takes up to three.
_MOST_TIMES = 21_000


def check_geotiff(targets: xr.Dataset, times: int) -> None:
    """Refuse what a GeoTIFF cannot hold."""
    if Layout.of(targets) is None:
        raise InputError("A GeoTIFF holds only a grid. Write a list of places as .csv or .nc.")
    if times > _MOST_TIMES:
        raise InputError(f"A GeoTIFF holds at most {_MOST_TIMES:,} times. Write NetCDF (.nc).")


def write_geotiff(product: Product, blocks: Iterable[Block], path: Path) -> None:
    """The bands are the means in order of time, then each other variable's, then the flags."""
    import rasterio

    across, up, (width, height) = product.axes
    texts = format_times(product.targets["time"].values, step_of(product.data))
    times = [product.predictor.period] if product.average else list(texts)
    profile = {
        "driver": "GTiff",
        "width": len(across),
        "height": len(up),
        "count": len(product.variables) * len(times) + 1,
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
        file.descriptions = (
            *(f"{v} {t}" for v in product.variables for t in times),
            "extrapolated",
        )
        file.units = (*(product.describe(v)[1] for v in product.variables for _ in times), "1")
        for rows, arrays in blocks:
            for number, name in enumerate(product.variables):
                bands = [number * len(times) + 1 + row for row in range(rows.start, rows.stop)]
                file.write(product.on_grid(arrays[name])[:, ::-1], bands)
        file.write(product.on_grid(product.predictor.extrapolated)[::-1], file.count)
