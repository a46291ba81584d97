"""Delimited text, in whatever encoding and dialect it was saved."""

import codecs
import csv
import io
import re
from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd

from engine.errors import InputError, listing
from engine.io.formats.fixed_width import as_tab_separated
from engine.io.limits import check_cells
from engine.io.parsing.numbers import decimal_mark
from engine.io.raw_table import NoRowsError, RawTable, find_header, from_cells
from engine.io.sources import Source

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SEPARATORS = "\t;|,"
_SAMPLE_LINES = 200
MIXED_MARKS = "has commas within numbers, and other columns have decimal points"


def read_delimited(source: Source, encoding: str | None = None) -> RawTable:
    """The table in a CSV or TSV file, or in one whose columns are separated by spaces."""
    text, notes = _decode(source, encoding)
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a\0")
    name = listing([source.name])
    if not text.strip():
        raise NoRowsError(f"{name} is empty.")
    if re.search(r"[\x00-\x08]", text[:100_000]):
        raise InputError(f"{name} is not a table of text, nor any other kind of file that is read.")
    *lines, rest = text.split("\n", _SAMPLE_LINES)
    if len(lines) < _SAMPLE_LINES:
        lines.append(rest)
    separator = _find_separator(lines, name)
    rows, starts = _split(lines, separator)
    header = find_header(rows)
    body = text[sum(len(line) + 1 for line in lines[: starts[header]]) :]
    if separator == " " and (aligned := as_tab_separated(body.split("\n"))):
        body, separator = "\n".join(aligned), "\t"
    cells = _parse(body, separator, len(rows[header]), name)
    table = from_cells(source.name, cells, rows[:header], starts[header] + 1)
    mark = decimal_mark(table.frame.iloc[:500, :200].to_numpy().ravel())
    if separator == "," and (mixed := _with_commas_beside_points(table)):
        mark = "point"
        notes.append(
            f"{listing(mixed)} {MIXED_MARKS}. They were read as decimal commas; if they part a "
            "value from a code, split the column."
        )
    return replace(
        table,
        decimal=mark or ("comma?" if separator == ";" else None),
        notes=(*notes, *table.notes),
    )


def _with_commas_beside_points(table: RawTable) -> list[str]:
    """The columns that seem to have decimal commas, if others have decimal points."""
    sample = table.frame.iloc[:200, :100]
    suspects = [
        name for name in sample.columns if any("," in cell for cell in sample[name].tolist())
    ]
    commas = [name for name in suspects if decimal_mark(sample[name]) == "comma"]
    others = sample.drop(columns=commas).to_numpy().ravel()
    return commas if commas and decimal_mark(others) == "point" else []


def _decode(source: Source, encoding: str | None) -> tuple[str, list[str]]:
    content, name = source.content, listing([source.name])
    detected = next(
        (code for mark, code in _BYTE_ORDER_MARKS.items() if content.startswith(mark)), None
    )
    even, odd = content[0:400:2].count(0), content[1:400:2].count(0)
    if max(even, odd) > len(content[:400]) / 4 and min(even, odd) == 0:
        detected = detected or ("utf-16-be" if even else "utf-16-le")
    try:
        return content.decode(detected or encoding or "utf-8").lstrip("\ufeff"), []
    except LookupError:
        raise InputError(f"{listing([encoding])} is not a known text encoding.") from None
    except UnicodeError:
        if detected or encoding:
            raise InputError(f"{name} is damaged, or is not {detected or encoding} text.") from None
    try:
        text = content.decode("cp1252")
    except UnicodeDecodeError:
        text = content.decode("latin-1")
    return text, [
        f"{name} is not UTF-8, so it was read as Windows-1252. If names look odd, set the encoding."
    ]


def _find_separator(lines: list[str], name: str) -> str:
    """The separator that splits the most lines into equally many cells."""
    if declared := re.fullmatch(r'"?sep=(.)"?\W*', lines[0], re.IGNORECASE):
        return declared[1]

    def agreement(separator: str) -> tuple[int, int]:
        widths = Counter(len(row) for row in _split(lines, separator)[0] if len(row) > 1)
        return sum(widths.values()), max(widths.values(), default=0)

    used = sum(bool(line.strip()) for line in lines)
    best = max(_SEPARATORS, key=lambda separator: sum(agreement(separator)))
    split, spaced = agreement(best)[0], agreement(" ")[1]
    if split < used / 2 and spaced > max(split, 1) and spaced >= used / 2:
        return " "
    if split:
        return best
    raise InputError(
        f"{name} has only one column. Part the columns with commas, semicolons or tabs."
    )


def _split(lines: list[str], separator: str) -> tuple[list[list[str]], list[int]]:
    """The cells of each row, and the line on which each row starts."""
    trimmed = (line.strip(" ") + "\n" for line in lines)
    reader = csv.reader(trimmed, delimiter=separator, skipinitialspace=True)
    rows, starts = [], [0]
    try:
        for row in reader:
            rows.append(row)
            starts.append(reader.line_num)
    except csv.Error:  # a quote that never closes; the full parse reports it
        pass
    return rows, starts


def _parse(body: str, separator: str, width: int, name: str) -> pd.DataFrame:
    content = body.encode(errors="replace")
    if separator == " ":
        content = re.sub(rb"(?m)^ +| +$", b"", content)
    raw = np.frombuffer(content, np.uint8)
    ends = np.append(np.flatnonzero(raw == ord("\n")), len(raw))
    breaks = raw == ord(separator)
    if separator == " ":
        breaks[1:] &= ~breaks[:-1].copy()
    per_line = np.diff(np.searchsorted(np.flatnonzero(breaks), ends), prepend=0)
    width = max(width, int(per_line.max()) + 1)
    check_cells(name, width * len(ends), "Split it, or keep only the columns you need.")
    try:
        return pd.read_csv(
            io.BytesIO(content),
            sep=separator,
            header=None,
            names=range(width),
            dtype="str",
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )
    except pd.errors.ParserError as error:
        row = re.search(r"(?:row|line) (\d+)", str(error))
        near = f", about {int(row[1]):,} rows below the header" if row else ""
        raise InputError(f"{name} has a quotation mark that is never closed{near}.") from None
