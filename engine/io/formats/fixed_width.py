"""Text tables whose columns line up, so that a cell may be empty or hold spaces."""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

REMARK = "remark"
_Span = tuple[int, int]


def as_tab_separated(lines: Sequence[str]) -> list[str] | None:
    """A header and its rows with tabs between the cells; None if the rows' cells do not line up.

    A column is a run of positions that some row fills. The header need not line up with them.
    """
    header, rows = lines[0].replace("#", " ", 1).split(), [r for r in lines[1:] if r.strip("- ")]
    records = [row for row in rows if re.search(r"\d", row) and not row.lstrip().startswith("#")]
    if all(len(row.split()) == len(header) for row in records) or "\t" in "".join(records[:50]):
        return None
    spans = _spans(records)
    while len(spans) > len(header) and (at := _gap_within_text(spans, records)) is not None:
        spans[at : at + 2] = [(spans[at][0], spans[at + 1][1])]
    if len(spans) == len(header) + 1 and not _has_digits(spans[-1], records):
        header.append(REMARK)
    if len(spans) != len(header):
        return None
    cuts = np.array([(end + start) / 2 for (_, end), (start, _) in pairwise(spans)])
    return ["\t".join(header), *("\t".join(_cells(line, cuts)) for line in lines[1:])]


def _spans(records: Sequence[str]) -> list[_Span]:
    filled = np.zeros(max(map(len, records)) + 2, bool)
    for shape in {re.sub(r"\S", "x", row) for row in records}:
        filled[1 : len(shape) + 1] |= np.array([letter == "x" for letter in shape])
    edges = np.flatnonzero(np.diff(filled))
    return list(zip(edges[::2].tolist(), edges[1::2].tolist(), strict=True))


def _has_digits(span: _Span, records: Sequence[str]) -> bool:
    return (
        sum(bool(re.search(r"\d", row[span[0] : span[1]])) for row in records) > len(records) / 10
    )


def _gap_within_text(spans: Sequence[_Span], records: Sequence[str]) -> int | None:
    """The first single space between two spans of words, which is more likely within a name."""
    for at, (left, right) in enumerate(pairwise(spans)):
        if right[0] - left[1] == 1 and not _has_digits(left, records) + _has_digits(right, records):
            return at
    return None


def _cells(line: str, cuts: np.ndarray) -> list[str]:
    """Each word goes to the column that holds its middle. A rule of dashes gives no cell."""
    cells: list[list[str]] = [[] for _ in range(len(cuts) + 1)]
    for word in re.finditer(r"\S+", line) if line.strip("- ") else ():
        cells[int(np.searchsorted(cuts, (word.start() + word.end()) / 2))].append(word[0])
    return [" ".join(words) for words in cells]
