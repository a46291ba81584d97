"""Spreadsheets. Each sheet that holds a table is read like a file of its own."""

import io
import re
import zipfile
from dataclasses import replace
from datetime import date, time
from typing import Any

import pandas as pd
from python_calamine import CalamineWorkbook

from engine.errors import InputError, listing
from engine.io.formats.archives import ZIP
from engine.io.formats.dataframes import cell_text
from engine.io.limits import check_cells
from engine.io.names import KNOWN_NAMES, normalised_name
from engine.io.raw_table import RawTable, find_header, from_cells
from engine.io.sources import Source, decoding

_FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]+)(\d+)"[^>]*(?<!/)>')


def read_workbook(source: Source) -> list[RawTable]:
    """The tables in an xlsx or xls file. Formulas give their saved results, and are never run."""
    with decoding(source.name, "a spreadsheet"):
        if source.content.startswith(ZIP):
            _check_extent(source)
        book = CalamineWorkbook.from_filelike(io.BytesIO(source.content))
        sheets = {
            name: _texts(book.get_sheet_by_name(name).to_python(skip_empty_area=False))
            for name in book.sheet_names
        }
    filled = {name: rows for name, rows in sheets.items() if any(map(any, rows))}
    if not filled:
        raise InputError(f"{listing([source.name])} is empty.")
    wanted = {name: rows for name, rows in filled.items() if _is_table(rows)} or filled
    tables = [
        _table(f"{source.name}/{name}" if len(wanted) > 1 else source.name, rows)
        for name, rows in wanted.items()
    ]
    if skipped := [name for name in filled if name not in wanted]:
        note = (
            f"Skipped the sheet {listing(skipped)} of {listing([source.name])}: no table of data."
        )
        tables[0] = replace(tables[0], notes=(*tables[0].notes, note))
    return tables


def _check_extent(source: Source) -> None:
    """A sheet is held as a full rectangle, so one stray cell far away can exhaust memory."""
    with zipfile.ZipFile(io.BytesIO(source.content)) as archive:
        for name in (name for name in archive.namelist() if name.startswith("xl/worksheets/")):
            letters, rows = {b"A"}, 0
            for match in _FILLED_CELL.finditer(archive.read(name)):
                letters.add(match[1])
                rows = max(rows, int(match[2]))
            last = max(letters, key=lambda column: (len(column), column))
            columns = sum((letter - 64) * 26**place for place, letter in enumerate(last[::-1]))
            remedy = f"Look for stray entries out to column {last.decode()} and row {rows:,}."
            check_cells(f"A sheet of {listing([source.name])}", rows * columns, remedy)


def _texts(rows: list[list[Any]]) -> list[list[str]]:
    clocks = {
        column for row in rows[:200] for column, cell in enumerate(row) if isinstance(cell, time)
    }
    texts = [[cell_text(cell) for cell in row] for row in rows]
    for column in clocks:  # a spreadsheet holds 24:00 as the first day of its calendar
        for row, text in zip(rows, texts, strict=True):
            if isinstance(row[column], date) and text[column] in ("1899-12-31", "1900-01-01"):
                text[column] = "24:00:00"
    return texts


def _is_table(rows: list[list[str]]) -> bool:
    header, *body = rows[find_header(rows) :]
    names = [normalised_name(cell) for cell in header if cell]
    numeric = sum(any(re.match(r"-?\d", cell) for cell in row) for row in body[:100])
    has_ids = any(name in KNOWN_NAMES["site"] for name in names)
    return len(names) > 1 and bool(body) and (has_ids or numeric > max(1, len(body[:100]) / 2))


def _table(name: str, rows: list[list[str]]) -> RawTable:
    header = find_header(rows)
    cells = pd.DataFrame(rows[header:], dtype="str")
    return replace(from_cells(name, cells, rows[:header], header + 1), decimal="point")
