"""Writes predictions to a file.

They are computed a few places at a time but written a few times at a time, so they pass through a
scratch file.
"""

import tempfile
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from engine.data.dataset import step_of
from engine.data.time.steps import format_times
from engine.errors import InputError, listing
from engine.io.writing.atomic import atomic_write, check_writable, csv_text, folder_of
from engine.io.writing.geotiff import check_geotiff, write_geotiff
from engine.io.writing.metadata import Block, OutputMetadata
from engine.io.writing.netcdf import write_netcdf
from engine.io.writing.spool import Spool
from engine.mapping.predictor import Chunk, Predictor, Progress, check_limit
from engine.models.contract import Fit
from engine.numerics.arrays import Floats

_VALUES_PER_BLOCK = 500_000
_ROWS_PER_BLOCK = 50_000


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
    """Predict at targets and write the result as NetCDF, GeoTIFF or CSV, in bounded memory.

    The file holds what `predict` returns: `mean`, `standard_error`, `extrapolated` and, with a
    limit, `exceedance`. It is written whole or not at all, and replaces any file of that name.

    Parameters
    ----------
    fit : Fit
        A fitted model.
    data : xarray.Dataset
        The data that the model was fitted to.
    targets : xarray.Dataset
        The places and times, from `make_grid` or `make_targets`.
    path : str or Path
        The file to write. Its ending selects the format: ".nc" for NetCDF-4 under the CF
        conventions, ".tif" or ".tiff" for a GeoTIFF with a band for each variable and time, or
        ".csv" for a row for each time and place.
    limit : float, optional
        A threshold in the data's unit. The file then holds the probability of exceeding it.
    average : bool, default False
        Whether to write each place's average over all times instead of each time. With a limit,
        `times_above` is then the expected number of times at which a measurement exceeds it.
    name : str, default ""
        The model's name, for the metadata of a NetCDF or GeoTIFF file.
    progress : callable, optional
        Called now and then with the share that is done, from 0 to 1. If it raises an error, the
        work stops and nothing is written.
    executor : concurrent.futures.Executor, optional
        Where to compute the predictions, such as a `Cluster`. By default, on this computer.

    Returns
    -------
    list of str
        Notes on the predictions, such as warnings of extrapolation.

    Raises
    ------
    InputError
        If the ending names no format or the file cannot be written; or, for a GeoTIFF, if the
        targets are not a grid or have more than 21,000 times.

    Examples
    --------
    >>> import engine
    >>> import tempfile
    >>> import pandas as pd
    >>> data = engine.load("midwest-ozone")
    >>> fit = engine.make_model("mean").fit(data)
    >>> chicago = pd.DataFrame({"lon": [-87.6], "lat": [41.9]}, index=["Chicago"])
    >>> targets = engine.make_targets(data, chicago, ["1987-07-01"])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     notes = engine.write_predictions(fit, data, targets, f"{folder}/ozone.csv")
    ...     table = pd.read_csv(f"{folder}/ozone.csv")
    >>> table[["site", "time", "mean"]].round(1)
          site        time  mean
    0  Chicago  1987-07-01  51.1
    """
    check_limit(limit)
    predictor, report = Predictor(fit, data, targets), progress or (lambda share: None)
    chunks = predictor.chunks(average, lambda share: report(0.85 * share), executor)
    return write_chunks(
        predictor, chunks, Path(path), limit, average, name, lambda s: report(0.85 + 0.15 * s)
    )


def check_format(path: Path) -> None:
    """Refuse a file whose ending names no format."""
    if path.suffix.lower() not in WRITERS:
        raise InputError(f"The name of '{path}' must end in one of {listing(WRITERS)}.")


def write_chunks(
    predictor: Predictor,
    chunks: Iterable[Chunk],
    path: Path,
    limit: float | None,
    average: bool,
    name: str,
    progress: Progress,
) -> list[str]:
    """Write chunks, in order of place, as `write_predictions` does, and return the notes."""
    check_format(path)
    check_writable(path)
    targets, write = predictor.targets, WRITERS[path.suffix.lower()]
    average = average and not predictor.is_survey  # one time is its own average
    shape = (1 if average else targets.sizes["time"], targets.sizes["site"])
    if write is write_geotiff:
        check_geotiff(targets, shape[0])
    with atomic_write(path) as temporary, tempfile.TemporaryFile(dir=folder_of(path)) as scratch:
        spool = Spool(scratch)
        for chunk in chunks:
            spool.add_columns(arrays := chunk.arrays(limit, average))
        predictor.check_some_succeeded()
        names, notes = list(arrays), predictor.notes(average)

        def blocks() -> Iterator[Block]:
            size = max(
                1, (_ROWS_PER_BLOCK if write is _write_csv else _VALUES_PER_BLOCK) // shape[1]
            )
            for start in range(0, shape[0], size):
                progress(start / shape[0])
                rows = slice(start, min(start + size, shape[0]))
                yield rows, spool.rows(rows)

        metadata = OutputMetadata(predictor, tuple(names), limit, average, name, tuple(notes))
        write(metadata, blocks(), temporary)
    return notes


def _write_csv(metadata: OutputMetadata, blocks: Iterable[Block], path: Path) -> None:
    """A row for each time and place."""
    targets = metadata.targets
    texts = format_times(targets["time"].values, step_of(metadata.data))
    places = pd.DataFrame({"site": targets["site"].values, **metadata.coordinates})
    with path.open("w", encoding="utf-8", newline="") as file:
        for rows, arrays in blocks:
            flat: dict[str, Floats] = {name: array.ravel() for name, array in arrays.items()}
            for start in range(0, size := len(flat[metadata.variables[0]]), _ROWS_PER_BLOCK):
                cells = np.arange(start, min(start + _ROWS_PER_BLOCK, size))
                time, place = np.divmod(cells, len(places))
                when = {"time": texts[rows][time]} if metadata.has_time else {}
                if metadata.average:
                    when = {"start": texts[0], "end": texts[-1]}
                table = places.iloc[place].assign(
                    **when,
                    **{name: array[cells] for name, array in flat.items()},
                    extrapolated=metadata.predictor.extrapolated[place].astype(int),
                )
                if "times_above" in table:
                    table["times_above"] = table.pop("times_above")  # it follows the flags
                text = csv_text(table)
                file.write(text.partition("\n")[2] if rows.start or start else text)


WRITERS: dict[str, Callable[[OutputMetadata, Iterable[Block], Path], None]] = {
    ".nc": write_netcdf,
    ".tif": write_geotiff,
    ".tiff": write_geotiff,
    ".csv": _write_csv,
}
