"""A table as found in a file, with its header located and each row's line number kept."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np
import pandas as pd

from engine.errors import InputError, counted, listing
from engine.io.conventions import ColumnRule, QualityFlag
from engine.io.names import KNOWN_NAMES, is_known_name, normalised_name
from engine.numerics.arrays import Flags

_HEADER_SEARCH_ROWS = 200
_NUMBER_START = re.compile(r"[-+−]?[.,]?\d")
_COORDINATE_NAMES = (*KNOWN_NAMES["lon"], *KNOWN_NAMES["lat"])
_PADDING = " \t\r\n\u00a0\u202f\u200b\ufeff"


class NoRowsError(InputError):
    """A file holds no rows, which matters only if no other file does."""


@dataclass(frozen=True)
class RawTable:
    """A table whose cells have not been interpreted yet.

    The columns of `frame` are floats, or text with "" in empty cells, and its index is (file,
    line). `preamble` holds the rows above the header. `decimal` is "point" or "comma" if the file's
    numbers show it, and "comma?" if only its semicolons suggest it. `stamped_at_end` says that each
    time marks the end of its period. `rules` and `flags` are the conventions of its `agency`.
    `dropped` holds the rows that were taken out, each group with its reason. Without `has_header`,
    the columns are only numbered.
    """

    frame: pd.DataFrame
    preamble: tuple[tuple[str, ...], ...] = ()
    decimal: str | None = None
    notes: tuple[str, ...] = ()
    stamped_at_end: bool = False
    agency: str = ""
    rules: Mapping[str, ColumnRule] = field(default_factory=dict)
    flags: tuple[QualityFlag, ...] = ()
    dropped: tuple[tuple[str, pd.DataFrame], ...] = ()
    has_header: bool = True

    @property
    def files(self) -> list[str]:
        """The names of the files that the rows come from."""
        return list(self.frame.index.unique(level=0))

    @property
    def name(self) -> str:
        """The files, quoted for a message."""
        return listing(self.files, 2)

    def without(self, rows: Flags, reason: str) -> "RawTable":
        """Drop rows, with a note that says which and why."""
        if not rows.any():
            return self
        if rows.all():
            raise InputError(f"Every row of {self.name} is {reason}.")
        first = describe_row(self.frame.index[int(np.argmax(rows))])
        note = f"Skipped {counted(rows.sum(), 'row')} {reason}, starting at {first}."
        dropped = (*self.dropped, (reason, self.frame[rows]))
        return replace(self, frame=self.frame[~rows], notes=(*self.notes, note), dropped=dropped)


def describe_row(label: object) -> str:
    """A row's label, (file, line), in words for a message."""
    assert isinstance(label, tuple)
    return f"line {label[1]:,} of {listing(label[:1])}"


def as_text(column: pd.Series) -> pd.Series:
    """A column as text, with "" for missing; whole numbers have no decimals."""
    if not pd.api.types.is_float_dtype(column):
        return column
    codes, distinct = pd.factorize(column)
    texts = np.array([*(f"{value:.15g}" for value in distinct), ""], dtype=object)
    return pd.Series(texts[codes], column.index, "str", column.name)


def with_line_index(name: str, frame: pd.DataFrame, first_line: int) -> pd.DataFrame:
    """Label a file's rows with (file, line)."""
    lines = np.arange(len(frame)) + first_line
    return frame.set_axis(pd.MultiIndex.from_product([[name], lines]))


def find_header(rows: Sequence[Sequence[str]]) -> int:
    """Which of a file's first rows names the columns. Those above it are a title or preamble.

    It is the row with the most known names. Failing that, it is the fullest row above the data.
    """
    filled = [[cell.strip() for cell in row if cell.strip()] for row in rows[:_HEADER_SEARCH_ROWS]]
    width = np.median([len(cells) for cells in filled[len(filled) // 2 :] if len(cells) > 1] or [1])
    lengths = [len(row) for row, cells in zip(rows, filled, strict=False) if len(cells) > 1]
    longest = max(lengths[len(lengths) // 2 :], default=0)
    best, best_rank, data_rows = 0, (-1, -1, False), 0
    for position, cells in enumerate(filled):
        if len(cells) < min(width, max(2, width / 2)):
            continue
        if len(cells) > 2 * longest and sum(cell.islower() for cell in cells) > len(cells) / 2:
            continue  # a sentence, split at its spaces
        has_numbers = any(_NUMBER_START.match(cell) for cell in cells)
        known = {cell for cell in cells[:100] if is_known_name(cell)}
        # Beside numbers, a lone "X" or "T" is more likely a tick or a trace than a name.
        n_known = len(known) if not has_numbers or any(len(cell) > 1 for cell in known) else 0
        if n_known == 1 and normalised_name(cells[0]) in _COORDINATE_NAMES and has_numbers:
            n_known = 0  # the coordinates of a wide table's columns
        if sum(_is_stated_coordinate(*pair) for pair in pairwise(cells[:100])) > 1:
            n_known = 0  # a sentence such as "Lat 51.2 Lon -0.9"
        # Numbers in a header are site ids or times, so such a row ranks only as the first of many.
        size = len(cells) if n_known or not has_numbers or best_rank[0] < 0 else 0
        rank = (n_known if len(cells) >= width - 1 else 0, size, not has_numbers)
        if rank > best_rank or (rank == best_rank and not n_known and not has_numbers + data_rows):
            best, best_rank = position, rank
        data_rows += has_numbers and len(cells) >= width and position > best
        if data_rows >= 8:
            break
    return best


def _is_stated_coordinate(label: str, following: str) -> bool:
    return normalised_name(label) in _COORDINATE_NAMES and bool(_NUMBER_START.match(following))


def from_cells(
    name: str, cells: pd.DataFrame, preamble: Sequence[Sequence[str]], first_line: int
) -> RawTable:
    """A table from text cells whose first row, at `first_line` of the file, is the header."""
    cells = cells.fillna("").apply(lambda column: column.str.strip(_PADDING))
    if not (has_header := not _is_record(cells.iloc[:6])):
        filled_columns = np.flatnonzero((cells != "").any())
        numbered = [f"column {number + 1}" for number in range(filled_columns[-1] + 1)]
        header_row = pd.DataFrame([numbered], columns=cells.columns[: len(numbered)], dtype="str")
        cells, first_line = pd.concat([header_row, cells[header_row.columns]]), first_line - 1
    header = [" ".join(cell.split()) for cell in cells.iloc[0]]
    body = with_line_index(name, cells.iloc[1:], first_line + 1)
    filled = (body != "").to_numpy()
    is_header = np.zeros(len(body), bool)
    candidates = np.flatnonzero(body.iloc[:, 0] == cells.iloc[0, 0])
    is_header[candidates] = (body.iloc[candidates] == cells.iloc[0]).all(axis=1)
    rows = filled.any(axis=1) & ~is_header
    if not rows.any():
        raise NoRowsError(f"{listing([name])} has a header but no rows of data.")
    kept = np.flatnonzero(filled[rows].any(axis=0) | np.array([bool(cell) for cell in header]))
    header[0] = header[0].lstrip("#").strip()
    frame = body.iloc[rows, kept].set_axis(distinct_names([header[i] for i in kept], kept), axis=1)
    lines = tuple(tuple(cell.strip() for cell in row) for row in preamble)
    table = RawTable(frame, tuple(line for line in lines if any(line)), has_header=has_header)
    last_named = max((position for position, cell in enumerate(header) if cell), default=0)
    overflow = filled[rows, last_named + 1 :].any(axis=1)
    _refuse_overflow(table, overflow & ~_is_trailing_text(frame), last_named + 1)
    is_comment = frame.iloc[:, 0].str.match(r"#($|\s|[^\W\d].*\s)").to_numpy()
    return table.without(is_comment, "commented out with #")


def _is_record(rows: pd.DataFrame) -> bool:
    """Whether the first row is one of data like those below it, so that there is no header.

    A header may hold numbers too, but as site ids or times: whole ones, or in ascending order.
    """
    first = rows.iloc[0].tolist()
    is_number = rows.map(lambda cell: bool(_NUMBER_START.match(cell))).to_numpy(bool)
    is_filled = (rows != "").to_numpy()
    if not first[0] or any(is_known_name(cell) and len(cell) > 1 for cell in first):
        return False
    if (
        len(rows) < 2
        or is_number[0].sum() < 2
        or np.any((is_number != is_number[0]) & is_filled & is_filled[0])
    ):
        return False
    numbers = pd.to_numeric(pd.Series(first)[is_number[0]].str.replace(",", "."), errors="coerce")
    is_repeated = rows.iloc[1:].eq(rows.iloc[0]).to_numpy() & is_filled[0]
    has_decimals = (numbers % 1 > 0).any() and not numbers.between(1500, 2300).all()
    is_dated = sum(bool(re.match(r"(19|20)\d\d-?[01]\d-?[0-3]\d", cell)) for cell in first) == 1
    return bool(has_decimals or is_repeated.any() or (is_dated and not numbers.isna().all()))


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


def _refuse_overflow(table: RawTable, overflow: Flags, width: int) -> None:
    if overflow.any():
        row = describe_row(table.frame.index[int(np.argmax(overflow))])
        raise InputError(
            f"There are more cells than the header's {width} at {row}. Name every column, and put "
            "quotes around any cell that holds the separator, such as a number with a decimal "
            "comma."
        )
