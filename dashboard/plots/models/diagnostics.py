"""Plots about one fit: tuning curves, effects, paths, states, and residuals."""

from collections.abc import Mapping, Sequence
from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd
import xarray as xr
from bokeh.models import AllLabels

from dashboard.plots.colours import (
    ACCENT,
    GREY,
    HIGHLIGHT,
    ColourScale,
    categorical_colour,
    sequential_colours,
)
from dashboard.plots.frame import escape_math, frame, legend, once, with_unit
from dashboard.plots.lines import gapped_line, lines
from dashboard.plots.series.sites import band
from dashboard.plots.series.time_axis import TimeAxis
from dashboard.plots.validation.scatter import opacity, thin
from engine.data.units import Z_95, Units, format_number
from engine.explore.patterns import running_mean
from engine.numerics.arrays import Flags, Floats
from engine.trend.shrinkage import RegularisationPath

_MAX_NAMED_PATHS = 8


def reference_line(y: float = 0.0) -> hv.HLine:
    """A dashed horizontal line."""
    return hv.HLine(y).opts(color=GREY, line_width=1, line_dash="dashed")


def scatter_with_mean(
    x: Floats,
    y: Floats,
    x_label: str,
    y_label: str,
    marked: Flags | slice = slice(0),
    *,
    groups: Mapping[str, Flags] | None = None,
    around_zero: bool = True,
) -> hv.Overlay:
    """Points with their running mean, or one for each of `groups`, and the `marked` ones in red."""
    parts = list((groups or {"": np.ones(len(x), bool)}).values())
    means = [
        (*running_mean(x[members], y[members]), categorical_colour(1 + index))
        for index, members in enumerate(parts)
    ]
    marked_rows = thin(x[marked], y[marked])[0]
    rows, count = thin(x, y)
    points = hv.Points((x[rows], y[rows], opacity(count, 0.5)), vdims="opacity")
    layers = [
        points.opts(color=ACCENT, size=4, fill_alpha="opacity", line_alpha=0),
        hv.Points((x[marked][marked_rows], y[marked][marked_rows])).opts(color=HIGHLIGHT, size=5),
        lines(means, line_width=2.5),
    ]
    if around_zero:
        layers.append(reference_line())
    return frame(layers, x_label, y_label, hooks=[legend(list(groups or ()))])


def tuning_curves(curve: pd.DataFrame, label: str, units: Units) -> hv.Overlay:
    """The inner RMSE against the second column, with a line for each anisotropy."""
    groups, x = list(curve.groupby("anisotropy")), curve.columns[1]
    anisotropies = [part["anisotropy"].iloc[0] for _, part in groups]
    best = curve.iloc[int(curve["mse"].argmin())]
    series = [
        (part[x].to_numpy(), part["mse"].to_numpy() ** 0.5, colour)
        for (_, part), colour in zip(groups, sequential_colours(len(groups)), strict=True)
    ]
    names = [f"{format_number(anisotropy, 3)} {units.speed}" for anisotropy in anisotropies]
    names = names if len(names) > 1 else []
    layers = [
        lines(series),
        hv.Points([(best[x], best["mse"] ** 0.5)]).opts(color=HIGHLIGHT, size=9),
    ]
    return frame(layers, label, with_unit("RMSE", units.value), hooks=[legend(names, "right")])


def coefficient_paths(path: RegularisationPath, labels: Sequence[str]) -> hv.Overlay:
    """Each coefficient against the penalty. The largest are named."""
    x, order = np.log10(path.penalties), 1 + np.argsort(-np.abs(path.coefficients[path.chosen, 1:]))
    series = [
        (
            x,
            path.coefficients[:, column],
            categorical_colour(rank) if rank < _MAX_NAMED_PATHS else GREY,
        )
        for rank, column in enumerate(order)
    ]
    key = legend([labels[column][:18] for column in order[:_MAX_NAMED_PATHS]], "right")
    return frame(
        [lines(series), _chosen_penalty(path)], "log₁₀ of the penalty", "Coefficient", hooks=[key]
    )


def penalty_curve(path: RegularisationPath, units: Units) -> hv.Overlay:
    """The inner RMSE against the penalty."""
    line = lines([(np.log10(path.penalties), path.mse**0.5, ACCENT)])
    return frame(
        [line, _chosen_penalty(path)], "log₁₀ of the penalty", with_unit("RMSE", units.value)
    )


def _chosen_penalty(path: RegularisationPath) -> hv.VLine:
    return hv.VLine(np.log10(path.penalties[path.chosen])).opts(color=HIGHLIGHT, line_width=1.5)


def correlation_matrix(table: pd.DataFrame) -> hv.Overlay:
    """A matrix of correlations."""
    size, names = len(table), [escape_math(str(name)[:16]) for name in table.index]

    def all_labels(plot: Any, _: Any) -> None:
        for axis in plot.state.axis if size <= 25 else ():
            axis.update(major_label_text_font_size="9px", major_label_policy=AllLabels())

    return frame(
        [
            ColourScale("Correlation", -1, 1, diverging=True).image(
                table.to_numpy(), (0, 0, size, size)
            )
        ],
        "",
        "",
        x=(0, size),
        y=(0, size),
        xticks=[(index + 0.5, name) for index, name in enumerate(names)],
        yticks=[(size - index - 0.5, name) for index, name in enumerate(names)],
        xrotation=90,
        show_grid=False,
        hooks=[once(all_labels)],
    )


def partial_effect(x: Floats, table: pd.DataFrame, x_label: str, y_label: str) -> hv.Overlay:
    """A partial effect with its 95% band."""
    y, half_width = table["effect"].to_numpy(), Z_95 * table["standard_error"].to_numpy()
    area = hv.Area((x, y - half_width, y + half_width), "x", ["y", "upper"])
    layers = [area.opts(fill_color=ACCENT, fill_alpha=0.22, line_alpha=0), lines([(x, y, ACCENT)])]
    return frame([*layers, reference_line()], x_label, y_label)


def smoothed_states(axis: TimeAxis, smoothed: xr.Dataset, unit: str) -> hv.Overlay:
    """The smoothed states at the data's times, with the first one's 95% band."""
    rows = np.minimum(axis.steps.astype(int), smoothed.sizes["step"] - 1)
    mean = smoothed["mean"].values[rows]
    half_width = Z_95 * smoothed["variance"].values[rows, 0] ** 0.5
    layers = [
        band(
            axis.positions, mean[:, 0] - half_width, mean[:, 0] + half_width, categorical_colour(0)
        ),
        lines(
            [
                (*gapped_line(axis.positions, y), categorical_colour(index))
                for index, y in enumerate(mean.T)
            ],
            line_width=1,
        ),
    ]
    return frame(
        layers,
        axis.label,
        with_unit("State", unit),
        x=axis.limits,
        hooks=[axis.ticks(aligned=False)],
    )


def likelihood_trace(values: Sequence[float]) -> hv.Overlay:
    """The log-likelihood after each iteration of its maximisation."""
    return frame(
        [lines([(np.arange(1, len(values) + 1), np.array(values), ACCENT)])],
        "Round",
        "Log-likelihood",
    )


def tests_along_time(
    axis: TimeAxis, values: Floats, significant: Flags, label: str, neutral: float
) -> hv.Overlay:
    """A statistic at each time, with the significant ones in red."""
    layers = []
    for flags, colour in ((~significant, GREY), (significant, HIGHLIGHT)):
        x, y = axis.positions[flags], values[flags]
        rows = thin(x, y)[0]
        layers.append(
            hv.Points((x[rows], y[rows])).opts(color=colour, size=5 if len(values) < 500 else 3)
        )
    return frame(
        [*layers, reference_line(neutral)], axis.label, label, x=axis.limits, hooks=[axis.ticks()]
    )
