"""Time series: of the whole network, of selected sites, and of held-out predictions."""

from collections.abc import Mapping

import holoviews as hv
import numpy as np
import pandas as pd
from bokeh.models import Range1d

from dashboard.plots.colours import ACCENT, GREY, categorical_colour
from dashboard.plots.frame import frame, legend
from dashboard.plots.lines import gapped_line, lines
from dashboard.plots.series.hovmoller import time_marker
from dashboard.plots.series.time_axis import TimeAxis, positions
from engine.numerics.arrays import Floats, Integers, mean_along

MAX_SERIES = 6
_MAX_BAND_POINTS = 4_000


def band(x: Floats, lower: Floats, upper: Floats, colour: str) -> hv.Area:
    """The area between two series, which narrows to nothing in their gaps."""
    known = np.isfinite(lower) & np.isfinite(upper)
    x, lower, upper = x[known], lower[known], upper[known]
    if len(x) > _MAX_BAND_POINTS:
        starts = np.arange(_MAX_BAND_POINTS) * len(x) // _MAX_BAND_POINTS
        x = x[starts]
        lower, upper = np.minimum.reduceat(lower, starts), np.maximum.reduceat(upper, starts)
    if len(x) > 1:
        after = np.flatnonzero(np.diff(x) > 2.5 * np.median(np.diff(x))) + 1
        breaks, ends = np.repeat(after, 2), np.column_stack([after - 1, after]).ravel()
        middle = (lower[ends] + upper[ends]) / 2
        x = np.insert(x, breaks, x[ends])
        lower, upper = np.insert(lower, breaks, middle), np.insert(upper, breaks, middle)
    return hv.Area((x, lower, upper), "x", ["y", "upper"]).opts(
        fill_color=colour, fill_alpha=0.22, line_alpha=0
    )


def network_band(axis: TimeAxis, values: Floats) -> hv.Area:
    """From the lowest site to the highest, at each time."""
    return band(axis.positions, np.fmin.reduce(values, 1), np.fmax.reduce(values, 1), GREY)


def site_series(
    axis: TimeAxis,
    network_range: hv.Area,
    network_mean: Floats,
    sites: Mapping[str, Floats],
    label: str,
    time: int | None = None,
    x: Range1d | None = None,
) -> hv.Overlay:
    """Some sites' series, or their mean if they are many, over the network's mean and range."""
    if len(sites) > MAX_SERIES:
        sites = {f"Mean of {len(sites)} sites": mean_along(np.array(list(sites.values())), 0)}
    series = [
        (*gapped_line(axis.positions, network_mean), GREY),
        *(
            (*gapped_line(axis.positions, y), categorical_colour(i))
            for i, y in enumerate(sites.values())
        ),
    ]
    key = legend(["All sites: mean and range", *sites])
    return frame(
        [network_range, lines(series), time_marker(axis, time)],
        axis.label,
        label,
        x=x or axis.limits,
        hooks=[axis.ticks(), key],
    )


def single_series(axis: TimeAxis, values: Floats, label: str, time: int) -> hv.Overlay:
    """One series."""
    line = lines([(*gapped_line(axis.positions, values), ACCENT)])
    return frame(
        [line, time_marker(axis, time)], axis.label, label, x=axis.limits, hooks=[axis.ticks()]
    )


def site_counts(axis: TimeAxis, count: Integers, name: str, time: int, x: Range1d) -> hv.Overlay:
    """How many sites have a value at each time."""
    line = lines([(*gapped_line(axis.positions, count.astype(float)), ACCENT)])
    hooks = [axis.ticks(), legend([name])]
    return frame(
        [line, time_marker(axis, time)],
        axis.label,
        "Number of sites",
        x=x,
        from_zero=True,
        hooks=hooks,
    )


def held_out_series(
    axis: TimeAxis, predictions: pd.DataFrame, colour: str, label: str, x: Range1d | None = None
) -> hv.Overlay:
    """One site's observed values, with one model's predictions and their 95% band."""
    times = positions(predictions["time"].to_numpy())
    observed, mean, lower, upper = (
        predictions[name].to_numpy(float) for name in ("observed", "mean", "lower95", "upper95")
    )
    series = [(*gapped_line(times, observed), GREY), (*gapped_line(times, mean), colour)]
    key = legend(
        ["Observed", "Predicted" + (", with 95% band" if np.isfinite(lower).any() else "")]
    )
    return frame(
        [band(times, lower, upper, colour), lines(series)],
        axis.label,
        label,
        x=x or axis.limits,
        hooks=[axis.ticks(), key],
    )
