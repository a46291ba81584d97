"""A scratch file that takes tables a few columns at a time, and gives them back by rows."""

from collections.abc import Mapping
from typing import IO

import numpy as np

from engine.numerics.arrays import Floats

_BYTES = np.dtype(float).itemsize


class Spool:
    """Named tables of equal shape, in a `file` that the caller opens and closes."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._parts: dict[str, list[tuple[int, int]]] = {}  # each one's offset and width

    def add_columns(self, tables: Mapping[str, Floats]) -> None:
        """Append some columns to each table."""
        for name, table in tables.items():
            self._parts.setdefault(name, []).append((self._file.tell(), table.shape[1]))
            self._file.write(np.asarray(table, float).tobytes())

    def rows(self, rows: slice) -> dict[str, Floats]:
        """Some consecutive rows of each table, once all columns have been added."""
        return {
            name: np.hstack([self._read(rows, *part) for part in parts])
            for name, parts in self._parts.items()
        }

    def _read(self, rows: slice, offset: int, width: int) -> Floats:
        self._file.seek(offset + rows.start * width * _BYTES)
        content = self._file.read((rows.stop - rows.start) * width * _BYTES)
        return np.frombuffer(content, float).reshape(-1, width)
