"""Gap-filled series as CSV, a few sites at a time."""

from pathlib import Path

import xarray as xr

from engine.io.writing.atomic import atomic_write, csv_text
from engine.mapping.gaps import filled_table
from engine.mapping.predictor import Progress

_ROWS_PER_BLOCK = 50_000


def write_filled(
    filled: xr.Dataset, data: xr.Dataset, path: Path, progress: Progress | None = None
) -> None:
    """Write what ``fill_gaps`` gives."""
    size, count = max(1, _ROWS_PER_BLOCK // filled.sizes["time"]), filled.sizes["site"]
    with atomic_write(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        for start in range(0, count, size):
            if progress:
                progress(start / count)
            text = csv_text(filled_table(filled.isel(site=slice(start, start + size)), data))
            file.write(text.partition("\n")[2] if start else text)
