"""A table found in a file: its header located, its cells trimmed, its rows traceable."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from engine.errors import InputError, counted, listing
from engine.io.names import USUAL_NAMES, is_usual, plain
from engine.numerics.arrays import Flags

_HEADER_SEARCH_ROWS = 200
_NUMBER_START = re.compile(r"[-+−]?[.,]?\d")
_COORDINATE_NAMES = (*USUAL_NAMES["lon"], *USUAL_NAMES["lat"])
_PADDING = " \t\r\n\u00a0\u202f\u200b\ufeff"


class NoRowsError(InputError):
    """A file holds no rows, which matters only if no other file does."""


@dataclass(frozen=True)
class Table:
    """Columns are text, with "" in empty cells, or floats. The index is (file, line).

    `decimal` is "point" or "comma" if the file's numbers show it, and "comma?" if only its
    semicolons suggest it.
    """

    frame: pd.DataFrame
    preamble: tuple[tuple[str, ...], ...] = ()
    decimal: str | None = None
    notes: tuple[str, ...] = ()
    stamped_at_end: bool = False

    @property
    def files(self) -> list[str]:
        """The names of the files that the rows come from."""
        return list(self.frame.index.unique(level=0))

    @property
    def name(self) -> str:
        """The files, quoted for a message."""
        return listing(self.files, 2)

    def without(self, rows: Flags, reason: str) -> "Table":
        """Drop rows, with a note that says which and why."""
        if not rows.any():
            return self
        if rows.all():
            raise InputError(f"Every row of {self.name} is {reason}.")
        first = locate(self.frame.index[np.argmax(rows)])
        note = f"Skipped {counted(rows.sum(), 'row')} {reason}, starting at {first}."
        return replace(self, frame=self.frame[~rows], notes=(*self.notes, note))


def locate(label: object) -> str:
    """Words for a row's label, (file, line)."""
    assert isinstance(label, tuple)
    return f"line {label[1]:,} of {listing(label[:1])}"


def as_text(column: pd.Series) -> pd.Series:
    """A column as text, with "" for missing; whole numbers have no decimals."""
    if not pd.api.types.is_float_dtype(column):
        return column
    codes, distinct = pd.factorize(column)
    texts = np.array([*(f"{value:.15g}" for value in distinct), ""], dtype=object)
    return pd.Series(texts[codes], column.index, "str", column.name)


def numbered(name: str, frame: pd.DataFrame, first_line: int) -> pd.DataFrame:
    """Label a file's rows with (file, line)."""
    lines = np.arange(len(frame)) + first_line
    return frame.set_axis(pd.MultiIndex.from_product([[name], lines]))


def find_header(rows: Sequence[Sequence[str]]) -> int:
    """Which of a file's first rows names the columns; those above it are a title or preamble.

    It is the row with the most usual names. Failing that, it is the fullest row above the data.
    """
    filled = [[cell.strip() for cell in row if cell.strip()] for row in rows[:_HEADER_SEARCH_ROWS]]
    width = np.median([len(cells) for cells in filled[len(filled) // 2 :] if len(cells) > 1] or [1])
    best, best_rank, data_rows = 0, (-1, -1, False), 0
    for position, cells in enumerate(filled):
        if len(cells) < min(width, max(2, width / 2)):
            continue
        has_numbers = any(_NUMBER_START.match(cell) for cell in cells)
        usual = sum(is_usual(cell) for cell in cells[:100])
        if usual == 1 and plain(cells[0]) in _COORDINATE_NAMES and has_numbers:
            usual = 0  # the coordinates of a wide table's columns
        # Numbers in a header are site ids or times, so such a row ranks only as the first of many.
        size = len(cells) if usual or not has_numbers or best_rank[0] < 0 else 0
        rank = (usual if len(cells) >= width - 1 else 0, size, not has_numbers)
        if rank > best_rank or (rank == best_rank and not usual and not has_numbers + data_rows):
            best, best_rank = position, rank
        data_rows += has_numbers and len(cells) >= width and position > best
        if data_rows >= 8:
            break
    return best


def from_cells(
    name: str, cells: pd.DataFrame, preamble: Sequence[Sequence[str]], first_line: int
) -> Table:
    """A table from text cells whose first row, at `first_line` of the file, is the header."""
    cells = cells.fillna("").apply(lambda column: column.str.strip(_PADDING))
    header = [" ".join(cell.split()) for cell in cells.iloc[0]]
    body = numbered(name, cells.iloc[1:], first_line + 1)
    filled = (body != "").to_numpy()
    is_header = np.zeros(len(body), bool)
    suspects = np.flatnonzero(body.iloc[:, 0] == cells.iloc[0, 0])
    is_header[suspects] = (body.iloc[suspects] == cells.iloc[0]).all(axis=1)
    rows = filled.any(axis=1) & ~is_header
    if not rows.any():
        raise NoRowsError(f"{listing([name])} has a header but no rows of data.")
    kept = np.flatnonzero(filled[rows].any(axis=0) | np.array([bool(cell) for cell in header]))
    header[0] = header[0].lstrip("#").strip()
    frame = body.iloc[rows, kept].set_axis(distinct_names([header[i] for i in kept], kept), axis=1)
    lines = tuple(tuple(cell.strip() for cell in row) for row in preamble)
    table = Table(frame, tuple(line for line in lines if any(line)))
    last_named = max((position for position, cell in enumerate(header) if cell), default=0)
    overflow = filled[rows, last_named + 1 :].any(axis=1)
    _refuse_overflow(table, overflow & ~_is_trailing_text(frame), last_named + 1)
    is_comment = frame.iloc[:, 0].str.match(r"#($|\s|[^\W\d].*\s)").to_numpy()
    return table.without(is_comment, "commented out with #")


def distinct_names(header: Sequence[str], positions: Sequence[int] | np.ndarray) -> list[str]:
    """Name the unnamed columns, and number the repeats of a name."""
    seen: Counter[str] = Counter()
    names = []
    for cell, position in zip(header, positions, strict=True):
        seen[cell] += 1
        repeat = f" #{seen[cell]}" if seen[cell] > 1 else ""
        names.append(cell + repeat if cell else f"unnamed {position + 1}")
    return names


def _is_trailing_text(frame: pd.DataFrame) -> Flags:
    """The last few rows, as far as they are prose: a footer may hold any number of separators."""
    tail = frame.tail(10).to_numpy()
    prose = [" " in row[0] and not _NUMBER_START.match(row[0]) for row in tail]
    flags = np.zeros(len(frame), bool)
    flags[-len(tail) :] = np.logical_and.accumulate(prose[::-1])[::-1]
    return flags


def _refuse_overflow(table: Table, overflow: Flags, width: int) -> None:
    if overflow.any():
        raise InputError(
            f"There are more cells than the header's {width} at "
            f"{locate(table.frame.index[np.argmax(overflow)])}. Name every column, and put quotes "
            "around any cell that holds the separator, such as a number with a decimal comma."
        )
