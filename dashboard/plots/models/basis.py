"""The basis-function model: its temporal functions, their number, and a prediction's stages."""

from collections.abc import Mapping

import holoviews as hv
import numpy as np
import pandas as pd
from bokeh.models import Range1d

from dashboard.plots.colours import ACCENT, GREY, HIGHLIGHT, categorical_colour
from dashboard.plots.frame import frame, legend, named_ticks, tooltip
from dashboard.plots.lines import gapped_line, lines
from dashboard.plots.series.sites import band
from dashboard.plots.series.time_axis import TimeAxis
from engine.numerics.arrays import Floats

STAGES = ["observed", "regression", "with_fields", "mean", "lower", "upper"]


def criterion(values: Floats, label: str, chosen: int) -> hv.Overlay:
    """A criterion for 0, 1, … smooth functions, with the chosen number ringed."""
    counts = np.arange(len(values))
    points = hv.Points((counts, values)).opts(
        color=ACCENT, size=6, hooks=[tooltip([(label, "@y")])]
    )
    ring = hv.Points((counts[chosen : chosen + 1], values[chosen : chosen + 1])).opts(
        size=13, fill_alpha=0, line_color=HIGHLIGHT, line_width=2
    )
    ticks = named_ticks({count: str(count) for count in counts.tolist()})
    return frame(
        [lines([(counts, values, ACCENT)]), points, ring], "Smooth functions", label, hooks=[ticks]
    )


def functions(axis: TimeAxis, table: pd.DataFrame, left_out: Floats | None) -> hv.Overlay:
    """Each column of `table`, and the range over `left_out`, which is (site, time, function)."""
    values, bands = table.to_numpy(), []
    for index in range(0 if left_out is None else left_out.shape[2]):
        assert left_out is not None
        aligned = left_out[:, :, index] * np.sign(left_out[:, :, index] @ values[:, index])[:, None]
        bands.append(
            band(
                axis.positions, aligned.min(axis=0), aligned.max(axis=0), categorical_colour(index)
            )
        )
    series = [
        (axis.positions, column, categorical_colour(index)) for index, column in enumerate(values.T)
    ]
    hooks = [axis.ticks(), legend(list(table.columns))]
    return frame(
        [*bands, lines(series, line_width=2)],
        axis.label,
        "Value (no unit)",
        x=axis.limits,
        hooks=hooks,
    )


def curves(
    axis: TimeAxis,
    series: Mapping[str, tuple[Floats, str]],
    label: str,
    x: Range1d | None = None,
    under: tuple[hv.Element, ...] = (),
) -> hv.Overlay:
    """Named series, each with its colour."""
    drawn = lines(
        [(*gapped_line(axis.positions, values), colour) for values, colour in series.values()]
    )
    return frame(
        [*under, drawn],
        axis.label,
        label,
        x=x or axis.limits,
        hooks=[axis.ticks(), legend(list(series))],
    )


def stages(axis: TimeAxis, parts: pd.DataFrame, label: str) -> hv.Overlay:
    """A prediction in its three stages, from a table with the columns `STAGES`."""
    observed, regression, with_fields, mean, lower, upper = parts[STAGES].to_numpy(float).T
    series = {
        "Observed": (observed, GREY),
        "Regression": (regression, categorical_colour(1)),
        "With the fields": (with_fields, categorical_colour(2)),
        "Full prediction": (mean, categorical_colour(0)),
    }
    return curves(
        axis, series, label, under=(band(axis.positions, lower, upper, categorical_colour(0)),)
    )
