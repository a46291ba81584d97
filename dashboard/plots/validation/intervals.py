"""Estimates with their 95% intervals."""

from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd
from bokeh.models import AllLabels

from dashboard.plots.colours import ACCENT, GREY
from dashboard.plots.frame import escape_math, frame, once, tooltip
from dashboard.plots.lines import error_bars
from dashboard.plots.validation.scatter import diagonal
from engine.data.units import Z_95
from engine.numerics.arrays import Array, Floats


def agreement(
    ids: Array, x: tuple[Floats, Floats], y: tuple[Floats, Floats], x_label: str, y_label: str
) -> hv.Overlay:
    """Two estimates for each site, each as values and standard errors, and the line of equality."""
    tips = tooltip([("Site", "@site"), (x_label, "@x"), (y_label, "@y")])
    layers = [
        error_bars(x[0], y[0], Z_95 * x[1], 0, GREY),
        error_bars(x[0], y[0], 0, Z_95 * y[1], GREY),
        hv.Points((x[0], y[0], ids), ["x", "y"], ["site"]).opts(color=ACCENT, size=6, hooks=[tips]),
        diagonal(),
    ]
    return frame(layers, x_label, y_label)


def estimates_by_fold(table: pd.DataFrame, folds: pd.DataFrame) -> hv.Overlay:
    """The folds' estimates of each row of a parameter table that has a standard error.

    Distances are on the scale on which the interval is symmetric: the plain one or the logarithm.
    """
    table = table.dropna(subset="standard_error")
    value, error, upper = (
        table[name].to_numpy(float) for name in ("value", "standard_error", "upper95")
    )
    estimates = folds[table.index].to_numpy(float)
    is_log = ~np.isclose(upper - value, value - table["lower95"].to_numpy(), rtol=1e-7, atol=0)
    distance = (estimates - value) / error
    distance[:, is_log] = np.log(estimates[:, is_log] / value[is_log]) * (value / error)[is_log]
    heights = len(table) - np.arange(len(table), dtype=float)
    columns = (
        distance.ravel(),
        np.tile(heights, len(estimates)),
        np.repeat(folds.index, len(table)),
        estimates.ravel(),
    )
    layers = [
        hv.Rectangles([(-Z_95, 0, Z_95, len(table) + 1)]).opts(
            fill_color=GREY, fill_alpha=0.18, line_alpha=0
        ),
        hv.Points(columns, ["x", "y"], ["fold", "estimate"]).opts(
            color=ACCENT,
            alpha=0.5,
            size=6,
            hooks=[tooltip([("Fold", "@fold"), ("Estimate", "@estimate")])],
        ),
    ]
    ticks = [
        (height, escape_math(label[:40]))
        for height, label in zip(heights.tolist(), table["label"], strict=True)
    ]
    return frame(
        layers,
        "Standard errors from the estimate",
        "",
        y=(0.4, len(table) + 0.6),
        yticks=ticks,
        hooks=[once(_all_labels)],
    )


def _all_labels(plot: Any, _: Any) -> None:
    plot.state.yaxis.major_label_policy = AllLabels()
