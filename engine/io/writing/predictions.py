"""Predictions to a file. They arrive by place and leave by time, by way of a scratch file."""

import tempfile
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import xarray as xr

from engine.data.dataset import step_of
from engine.data.steps import format_times
from engine.errors import InputError, listing
from engine.io.writing.atomic import check_writable, csv_text, replacing
from engine.io.writing.geotiff import check_geotiff, write_geotiff
from engine.io.writing.metadata import Block, Product
from engine.io.writing.netcdf import write_netcdf
from engine.mapping.predictor import Chunk, Predictor, Progress, check_limit
from engine.models.contract import Fit
from engine.numerics.arrays import Floats

_VALUES_AT_ONCE, _ROWS_AT_ONCE = 500_000, 50_000


def write_predictions(
    fit: Fit,
    data: xr.Dataset,
    targets: xr.Dataset,
    path: str | Path,
    *,
    limit: float | None = None,
    average: bool = False,
    name: str = "",
    progress: Progress | None = None,
    executor: Executor | None = None,
) -> list[str]:
    """Write what ``predict`` gives as NetCDF (.nc), GeoTIFF (.tif) or CSV, in bounded memory.

    `name` is the model's. `progress` is called with the share that is done, and an error that it
    raises leaves no file. Returns the notes.
    """
    check_limit(limit)
    predictor, report = Predictor(fit, data, targets), progress or (lambda share: None)
    chunks = predictor.chunks(average, lambda share: report(0.85 * share), executor)
    return write_chunks(
        predictor, chunks, Path(path), limit, average, name, lambda s: report(0.85 + 0.15 * s)
    )


def check_format(path: Path) -> None:
    """Refuse a file whose ending names no format."""
    if path.suffix.lower() not in _WRITERS:
        raise InputError(f"The name of '{path}' must end in one of {listing(_WRITERS)}.")


def write_chunks(
    predictor: Predictor,
    chunks: Iterable[Chunk],
    path: Path,
    limit: float | None,
    average: bool,
    name: str,
    progress: Progress,
) -> list[str]:
    """The same for chunks that may have been predicted before."""
    check_format(path)
    check_writable(path)
    targets, write = predictor.targets, _WRITERS[path.suffix.lower()]
    shape = (1 if average else targets.sizes["time"], targets.sizes["site"])
    if write is write_geotiff:
        check_geotiff(targets, shape[0])
    with (
        replacing(path) as draft,
        tempfile.TemporaryFile(dir=path.parent) as scratch,
        h5py.File(scratch, "w") as spool,
    ):
        for chunk in chunks:
            arrays = chunk.arrays(limit, average)
            for variable, array in arrays.items():
                if variable not in spool:
                    tile = (min(shape[0], 64), min(array.shape[1], 4_096))
                    spool.create_dataset(variable, shape, "f8", chunks=tile)
                spool[variable][:, chunk.places] = array
        predictor.check_some_succeeded()
        names, notes = list(arrays), predictor.notes(average)

        def blocks() -> Iterator[Block]:
            size = max(1, (_ROWS_AT_ONCE if write is _write_csv else _VALUES_AT_ONCE) // shape[1])
            for start in range(0, shape[0], size):
                progress(start / shape[0])
                rows = slice(start, min(start + size, shape[0]))
                yield rows, {variable: spool[variable][rows] for variable in names}

        product = Product(predictor, tuple(names), limit, average, name, tuple(notes))
        write(product, blocks(), draft)
    return notes


def _write_csv(product: Product, blocks: Iterable[Block], path: Path) -> None:
    """A row for each time and place."""
    targets = product.targets
    texts = format_times(targets["time"].values, step_of(product.data))
    places = pd.DataFrame({"site": targets["site"].values, **product.coordinates})
    with path.open("w", encoding="utf-8", newline="") as file:
        for rows, arrays in blocks:
            flat: dict[str, Floats] = {name: array.ravel() for name, array in arrays.items()}
            for start in range(0, size := len(flat["mean"]), _ROWS_AT_ONCE):
                cells = np.arange(start, min(start + _ROWS_AT_ONCE, size))
                time, place = np.divmod(cells, len(places))
                when = {"start": texts[0], "end": texts[-1]} if product.average else {}
                table = places.iloc[place].assign(
                    **(when or {"time": texts[rows][time]}),
                    **{name: array[cells] for name, array in flat.items()},
                    extrapolated=product.predictor.extrapolated[place].astype(int),
                )
                if "times_above" in table:
                    table["times_above"] = table.pop("times_above")  # it follows the flags
                text = csv_text(table)
                file.write(text.partition("\n")[2] if rows.start or start else text)


_WRITERS: dict[str, Callable[[Product, Iterable[Block], Path], None]] = {
    ".nc": write_netcdf,
    ".tif": write_geotiff,
    ".tiff": write_geotiff,
    ".csv": _write_csv,
}
