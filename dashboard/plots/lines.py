"""Any number of lines, or of bars, as one layer."""

from collections.abc import Sequence
from typing import Any

import holoviews as hv
import numpy as np

from dashboard.plots.frame import LINES, name_renderer, tooltip
from engine.data.units import format_number
from engine.numerics.arrays import Array, Floats

Line = tuple[Array, Array, str]
_MAX_POINTS = 8_000


def lines(series: Sequence[Line], **options: Any) -> hv.Contours:
    """One layer of lines. Each of `series` holds a line's x, its y and its colour."""
    blank = (np.full(2, np.nan), np.full(2, np.nan), "#000000")
    paths = [
        {"x": np.asarray(x, float), "y": np.asarray(y, float), "colour": colour}
        for x, y, colour in (line if len(line[0]) else blank for line in series or [blank])
    ]
    defaults = {"line_width": 1.5, "line_cap": "round", "line_join": "round", "show_legend": False}
    return hv.Contours(paths, vdims="colour", datatype=["multitabular"]).opts(
        **{"color": "colour", "hooks": [name_renderer(LINES)], **defaults, **options}
    )


def bars(left: Floats, right: Floats, height: Array, colour: str, label: str) -> hv.Rectangles:
    """Bars from zero, with their height in a tooltip."""
    finite = np.isfinite(height)
    top, texts = height[finite].astype(float), [format_number(value) for value in height[finite]]
    table = (left[finite], np.zeros_like(top), right[finite], top, np.array(texts, object))
    return hv.Rectangles(table, ["x", "y", "x1", "y1"], ["text"]).opts(
        fill_color=colour, line_alpha=0, hooks=[tooltip([(label, "@text")])]
    )


def error_bars(
    x: Floats, y: Floats, x_error: Floats | float, y_error: Floats | float, colour: str
) -> hv.Segments:
    """A segment through each point, which reaches `x_error` and `y_error` to both sides."""
    ends = np.column_stack([x - x_error, y - y_error, x + x_error, y + y_error])
    return hv.Segments(ends[np.isfinite(ends).all(axis=1)], ["x", "y", "x1", "y1"]).opts(
        color=colour, alpha=0.6
    )


def gapped_line(x: Floats, y: Floats, at_every_gap: bool = False) -> tuple[Floats, Floats]:
    """A time series as a line that breaks at gaps well beyond its median spacing, or at every NaN.

    A value between two gaps becomes a short dash. A very long series keeps only the extremes of
    each of many short stretches, which draws the same picture.

    >>> gapped_line(np.array([0.0, 1, 2, 3, 4, 9, 10]), np.array([5, 6, 7, np.nan, 8, 9, 9]))[1]
    array([ 5.,  6.,  7.,  8., nan,  9.,  9.])
    """
    known = np.flatnonzero(~np.isnan(y))
    x, y, follows_gap = x[known], y[known], np.diff(known, prepend=known[:1]) > 1
    spacing = np.median(np.diff(x)) if len(x) > 1 else 1.0
    segment = np.cumsum((np.diff(x, prepend=x[:1]) > 2.5 * spacing) | (follows_gap & at_every_gap))
    if len(x) > _MAX_POINTS:
        bucket = np.arange(len(x)) * (_MAX_POINTS // 2) // len(x)
        order, ends = np.lexsort((y, bucket)), np.flatnonzero(np.diff(bucket))
        kept = np.unique(order[np.concatenate([[0, -1], ends, ends + 1])])
        x, y, segment = x[kept], y[kept], segment[kept]
    rows = np.repeat(np.arange(len(x)), 1 + (np.bincount(segment)[segment] == 1))
    x = x[rows] + (np.diff(rows, prepend=-1) == 0) * spacing / 10
    breaks = np.flatnonzero(np.diff(segment[rows])) + 1
    return np.insert(x, breaks, np.nan), np.insert(y[rows], breaks, np.nan)
