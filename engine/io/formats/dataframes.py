"""Tables whose columns already have types: pandas objects and Parquet files."""

import io
from datetime import date, datetime, time, timedelta
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow.parquet as pq

from engine.errors import InputError, listing
from engine.io.limits import check_cells, check_unpacked
from engine.io.raw_table import NoRowsError, RawTable, distinct_names, with_line_index
from engine.io.sources import Source, decoding


def read_parquet(source: Source) -> RawTable:
    """The table in a Parquet file."""
    with decoding(source.name, "Parquet"):
        file = pq.ParquetFile(io.BytesIO(source.content))
        metadata = file.metadata
        check_cells(listing([source.name]), metadata.num_rows * metadata.num_columns)
        groups = (metadata.row_group(number) for number in range(metadata.num_row_groups))
        check_unpacked(source.name, sum(group.total_byte_size for group in groups))
        return from_frame(source.name, file.read().to_pandas())


def from_frame(name: str, frame: pd.DataFrame | pd.Series) -> RawTable:
    """A table from a pandas object. Its index counts as columns, unless it only numbers rows."""
    if isinstance(frame, pd.Series):
        frame = frame.to_frame("value" if frame.name is None else frame.name)
    if frame.empty:
        raise NoRowsError(f"{listing([name])} has no rows of data.")
    if frame.columns.nlevels > 1:
        raise InputError(
            f"The columns of {listing([name])} have several levels. Stack all but one."
        )
    check_cells(listing([name]), frame.size)
    index = frame.index
    levels = [index.get_level_values(level) for level in range(index.nlevels)]
    columns = [
        (cell_text(level.name) or "key", pd.Series(level))
        for level in levels
        if (level.name is not None or level.dtype.kind not in "iu") and level.name not in frame
    ] + [(cell_text(label), column) for label, column in frame.items()]
    names = distinct_names([label for label, _ in columns], range(len(columns)))
    typed = {
        label: _as_floats_or_text(column) for label, (_, column) in zip(names, columns, strict=True)
    }
    kept = {label: entries for label, entries in typed.items() if entries is not None}
    skipped = [label for label in typed if label not in kept]
    notes = (f"Skipped {listing(skipped)}: neither numbers, times nor text.",) if skipped else ()
    return RawTable(with_line_index(name, pd.DataFrame(kept), 1), decimal="point", notes=notes)


def cell_text(cell: object) -> str:
    """A typed cell as the text that reads back as the same value."""
    if cell is None or cell is pd.NA or cell is pd.NaT:
        return ""
    if isinstance(cell, float):
        return "" if np.isnan(cell) else repr(float(cell)).removesuffix(".0")
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(cell, pd.Period):
        return cell_text(cell.start_time)
    if isinstance(cell, datetime | date | time):
        return cell.isoformat().removesuffix("T00:00:00")
    return str(cell).strip()


def to_float64(numbers: np.ndarray) -> np.ndarray:
    """Numbers in double precision. A single-precision 35.1 stays 35.1, not 35.099998."""
    if numbers.dtype != np.float32:
        return numbers.astype(float)
    distinct, codes = np.unique(numbers, return_inverse=True)
    if len(distinct) > 1_000_000:
        return numbers.astype(float)
    return distinct.astype(str).astype(float)[codes].reshape(numbers.shape)


def _as_floats_or_text(column: pd.Series) -> pd.api.extensions.ExtensionArray | np.ndarray | None:
    """Floats or text; None for what is neither."""
    if column.dtype == np.float32:
        return to_float64(column.to_numpy())
    kind = column.dtype.kind
    if kind in "fb" or (kind in "iu" and not (column.abs() >= 1e15).any()):
        return column.to_numpy(float, na_value=np.nan)
    try:
        codes, distinct = pd.factorize(column)
    except TypeError:
        return None
    cells = list(distinct)
    if any(isinstance(cell, bytes | tuple) for cell in cells):
        return None
    if cells and all(isinstance(cell, Decimal) for cell in cells):
        return np.array([*map(float, cells), np.nan])[codes]
    return pd.array([*map(cell_text, cells), ""], dtype="str")[codes]
