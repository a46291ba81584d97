"""Observed against predicted."""

import holoviews as hv
import numpy as np
import pandas as pd

from dashboard.plots.colours import GREY, HIGHLIGHT
from dashboard.plots.frame import frame, tooltip, with_unit
from engine.numerics.arrays import Floats, Integers

_CELLS, _FEW_POINTS = 140, 300


def thin(x: Floats, y: Floats) -> tuple[Integers, Integers]:
    """One point from each occupied cell of a fine grid, and how many it stands for.

    Every outlier survives, and the browser gets a bounded number of points.
    """
    known = np.flatnonzero(np.isfinite(x) & np.isfinite(y))
    if not len(known):
        return known, known
    i, j = (((v - v.min()) / (np.ptp(v) or 1) * _CELLS).astype(int) for v in (x[known], y[known]))
    _, first, count = np.unique(i * (_CELLS + 1) + j, return_index=True, return_counts=True)
    return known[first], count


def opacity(count: Integers, faintest: float) -> Floats:
    """The opacity of points that stand for `count` values each. A few points are never faint."""
    least = faintest if len(count) > _FEW_POINTS else 0.8
    return np.minimum(least + 0.15 * np.log(count), 1)


def diagonal() -> hv.Slope:
    """The line of equality."""
    return hv.Slope(1, 0).opts(color=GREY, line_width=1, line_dash="dashed")


def observed_against_predicted(
    predictions: pd.DataFrame, selected: pd.DataFrame, colour: str, unit: str
) -> hv.Overlay:
    """One model's predictions, with the `selected` ones marked, and the line of no error."""
    tips = [("Site", "@site"), ("Predicted", "@x"), ("Observed", "@y")]
    layers = [
        _points(predictions).opts(color=colour, hooks=[tooltip(tips)]),
        _points(selected).opts(color=HIGHLIGHT),
        diagonal(),
    ]
    return frame(layers, with_unit("Predicted", unit), with_unit("Observed", unit))


def _points(predictions: pd.DataFrame) -> hv.Points:
    x, y = predictions["mean"].to_numpy(float), predictions["observed"].to_numpy(float)
    rows, count = thin(x, y)
    table = {
        "x": x[rows],
        "y": y[rows],
        "site": predictions["site"].iloc[rows].to_numpy(object),
        "opacity": opacity(count, 0.35),
    }
    return hv.Points(table, ["x", "y"], ["site", "opacity"]).opts(
        size=4, fill_alpha="opacity", line_alpha=0
    )
