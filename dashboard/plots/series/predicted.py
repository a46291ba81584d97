"""Predicted series with their bands."""

from collections.abc import Sequence

import holoviews as hv
import numpy as np

from dashboard.plots.colours import GREY, HIGHLIGHT
from dashboard.plots.frame import frame, legend
from dashboard.plots.lines import error_bars, gapped_line, lines
from dashboard.plots.series.hovmoller import time_marker
from dashboard.plots.series.sites import band
from dashboard.plots.series.time_axis import TimeAxis
from engine.numerics.arrays import Floats


def predicted_series(
    axis: TimeAxis,
    means: Sequence[tuple[str, Floats, str]],
    interval: tuple[Floats, Floats],
    label: str,
    time: int | None,
    limit: float | None,
) -> hv.Overlay:
    """Each model's predicted mean, given with its name and colour, and the first's `interval`."""
    x, colour = axis.positions, means[0][2] if means else GREY
    names = [name for name, _, _ in means]
    series = [(*gapped_line(x, mean), line_colour) for _, mean, line_colour in means]
    if names and np.isfinite(interval[0]).any():
        names[0] += ", with 95% band"
    if means and limit is not None:
        series.append((np.array(axis.limits), np.full(2, limit), GREY))
        names.append("Limit")
    lower, upper = (end if len(x) == 1 else end[:0] for end in interval)  # a band needs two times
    single_interval = error_bars(
        x[: len(lower)], (lower + upper) / 2, 0, (upper - lower) / 2, colour
    )
    return frame(
        [band(x, *interval, colour), lines(series), single_interval, time_marker(axis, time)],
        "" if axis.has_dates else axis.label,
        label,
        hooks=[axis.ticks(aligned=False), legend(names)],
    )


def filled_series(
    axis: TimeAxis, values: Floats, filled: np.ndarray, interval: tuple[Floats, Floats], label: str
) -> hv.Overlay:
    """A site's measured values as a line, and the filled ones as dots with their intervals."""
    x, (lower, upper) = axis.positions, interval
    measured = (*gapped_line(x, np.where(filled, np.nan, values), at_every_gap=True), GREY)
    legend_entry = (np.full(2, np.nan), np.full(2, np.nan), HIGHLIGHT)
    ranges = error_bars(x, (lower + upper) / 2, 0, (upper - lower) / 2, HIGHLIGHT)
    dots = hv.Points((x[filled], values[filled])).opts(color=HIGHLIGHT, size=5)
    filled_label = "Filled" + (", with 95% interval" if np.isfinite(lower).any() else "")
    return frame(
        [lines([measured, legend_entry]), ranges, dots],
        axis.label,
        label,
        x=axis.limits,
        hooks=[axis.ticks(aligned=False), legend(["Measured", filled_label])],
    )
