"""Any number of lines, or of bars, as one layer."""

from collections.abc import Sequence
from typing import Any

import holoviews as hv
import numpy as np

from dashboard.plots.frame import LINES, named, tooltip
from engine.data.units import format_number
from engine.numerics.arrays import Array, Floats

Line = tuple[Array, Array, str]
_MAX_POINTS = 8_000


def lines(series: Sequence[Line], **options: Any) -> hv.Contours:
    """Each of `series` is x, y and a colour."""
    blank = (np.full(2, np.nan), np.full(2, np.nan), "#000000")
    paths = [
        {"x": np.asarray(x, float), "y": np.asarray(y, float), "colour": colour}
        for x, y, colour in (line if len(line[0]) else blank for line in series or [blank])
    ]
    defaults = {"line_width": 1.5, "line_cap": "round", "line_join": "round", "show_legend": False}
    return hv.Contours(paths, vdims="colour", datatype=["multitabular"]).opts(
        **{"color": "colour", "hooks": [named(LINES)], **defaults, **options}
    )


def bars(left: Floats, right: Floats, height: Array, colour: str, label: str) -> hv.Rectangles:
    """Bars from zero, with their height in a tooltip."""
    known = np.isfinite(height)
    top, texts = height[known].astype(float), [format_number(value) for value in height[known]]
    table = (left[known], np.zeros_like(top), right[known], top, np.array(texts, object))
    return hv.Rectangles(table, ["x", "y", "x1", "y1"], ["text"]).opts(
        fill_color=colour, line_alpha=0, hooks=[tooltip([(label, "@text")])]
    )


def error_bars(
    x: Floats, y: Floats, across: Floats | float, up: Floats | float, colour: str
) -> hv.Segments:
    """A line through each point, reaching `across` and `up` to both sides."""
    ends = np.column_stack([x - across, y - up, x + across, y + up])
    return hv.Segments(ends[np.isfinite(ends).all(axis=1)], ["x", "y", "x1", "y1"]).opts(
        color=colour, alpha=0.6
    )


def record(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """A record as a line that breaks at gaps well beyond its usual spacing.

    A value between two gaps becomes a short dash. A very long record keeps only the extremes of
    each stretch, which draws the same picture.

    >>> record(np.array([0.0, 1, 2, 3, 4, 9, 10]), np.array([5, 6, 7, np.nan, 8, 9, 9]))[1]
    array([ 5.,  6.,  7.,  8., nan,  9.,  9.])
    """
    x, y = x[~np.isnan(y)], y[~np.isnan(y)]
    usual = np.median(np.diff(x)) if len(x) > 1 else 1.0
    run = np.cumsum(np.diff(x, prepend=x[:1]) > 2.5 * usual)
    if len(x) > _MAX_POINTS:
        stretch = np.arange(len(x)) * (_MAX_POINTS // 2) // len(x)
        order, ends = np.lexsort((y, stretch)), np.flatnonzero(np.diff(stretch))
        kept = np.unique(order[np.concatenate([[0, -1], ends, ends + 1])])
        x, y, run = x[kept], y[kept], run[kept]
    rows = np.repeat(np.arange(len(x)), 1 + (np.bincount(run)[run] == 1))
    x = x[rows] + (np.diff(rows, prepend=-1) == 0) * usual / 10
    breaks = np.flatnonzero(np.diff(run[rows])) + 1
    return np.insert(x, breaks, np.nan), np.insert(y[rows], breaks, np.nan)
