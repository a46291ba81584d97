"""Plots about one fit: tuning curves, effects, paths, states, and residuals."""

from collections.abc import Mapping, Sequence
from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd
import xarray as xr
from bokeh.models import AllLabels

from dashboard.plots.colours import ACCENT, GREY, MARK, Scale, distinct, ordered
from dashboard.plots.frame import frame, legend, once, plain, with_unit
from dashboard.plots.lines import lines, record
from dashboard.plots.series.sites import band
from dashboard.plots.series.time_axis import TimeAxis
from dashboard.plots.validation.scatter import thin
from engine.data.units import REACH_95, Units, format_number
from engine.explore.patterns import running_mean
from engine.numerics.arrays import Flags, Floats
from engine.trend.shrinkage import Path

_MAX_NAMED_PATHS = 8


def level(y: float = 0.0) -> hv.HLine:
    """A dashed line across a plot."""
    return hv.HLine(y).opts(color=GREY, line_width=1, line_dash="dashed")


def against(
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
    means = [(*running_mean(x[own], y[own]), distinct(1 + at)) for at, own in enumerate(parts)]
    some = thin(x[marked], y[marked])[0]
    rows, count = thin(x, y)
    points = hv.Points(
        (x[rows], y[rows], np.minimum(0.3 + 0.15 * np.log(count), 1)), vdims="opacity"
    )
    layers = [
        points.opts(color=ACCENT, size=4, fill_alpha="opacity", line_alpha=0),
        hv.Points((x[marked][some], y[marked][some])).opts(color=MARK, size=5),
        lines(means, line_width=2.5),
        *[level()] * around_zero,
    ]
    return frame(layers, x_label, y_label, hooks=[legend(list(groups or ()))])


def tuning(curve: pd.DataFrame, label: str, units: Units) -> hv.Overlay:
    """The inner RMSE against the second column, with a line for each anisotropy."""
    groups, x = list(curve.groupby("anisotropy")), curve.columns[1]
    best = curve.loc[curve["mse"].idxmin()]
    series = [
        (part[x].to_numpy(), part["mse"].to_numpy() ** 0.5, colour)
        for (_, part), colour in zip(groups, ordered(len(groups)), strict=True)
    ]
    names = [f"{format_number(speed, 3)} {units.speed}" for speed, _ in groups]
    layers = [lines(series), hv.Points([(best[x], best["mse"] ** 0.5)]).opts(color=MARK, size=9)]
    return frame(layers, label, with_unit("RMSE", units.value), hooks=[legend(names, "right")])


def paths(path: Path, labels: Sequence[str]) -> hv.Overlay:
    """Each coefficient against the penalty. The largest are named."""
    x, order = np.log10(path.penalties), 1 + np.argsort(-np.abs(path.coefficients[path.chosen, 1:]))
    series = [
        (x, path.coefficients[:, column], distinct(rank) if rank < _MAX_NAMED_PATHS else GREY)
        for rank, column in enumerate(order)
    ]
    key = legend([labels[column][:18] for column in order[:_MAX_NAMED_PATHS]], "right")
    return frame([lines(series), _chosen(path)], "log₁₀ of the penalty", "Coefficient", hooks=[key])


def penalties(path: Path, units: Units) -> hv.Overlay:
    """The inner RMSE against the penalty."""
    line = lines([(np.log10(path.penalties), path.mse**0.5, ACCENT)])
    return frame([line, _chosen(path)], "log₁₀ of the penalty", with_unit("RMSE", units.value))


def _chosen(path: Path) -> hv.VLine:
    return hv.VLine(np.log10(path.penalties[path.chosen])).opts(color=MARK, line_width=1.5)


def correlations(table: pd.DataFrame) -> hv.Overlay:
    """A matrix of correlations."""
    size, names = len(table), [plain(str(name)[:16]) for name in table.index]

    def all_labels(plot: Any, _: Any) -> None:
        for axis in plot.state.axis if size <= 25 else ():
            axis.update(major_label_text_font_size="9px", major_label_policy=AllLabels())

    return frame(
        [Scale("Correlation", -1, 1, diverging=True).image(table.to_numpy(), (0, 0, size, size))],
        "",
        "",
        x=(0, size),
        y=(0, size),
        xticks=[(at + 0.5, name) for at, name in enumerate(names)],
        yticks=[(size - at - 0.5, name) for at, name in enumerate(names)],
        xrotation=90,
        show_grid=False,
        hooks=[once(all_labels)],
    )


def effect(x: Floats, table: pd.DataFrame, x_label: str, y_label: str) -> hv.Overlay:
    """A partial effect with its 95% band."""
    y, reach = table["effect"].to_numpy(), REACH_95 * table["standard_error"].to_numpy()
    area = hv.Area((x, y - reach, y + reach), "x", ["y", "upper"])
    layers = [area.opts(fill_color=ACCENT, fill_alpha=0.22, line_alpha=0), lines([(x, y, ACCENT)])]
    return frame([*layers, level()], x_label, y_label)


def states(axis: TimeAxis, smoothed: xr.Dataset, unit: str) -> hv.Overlay:
    """The hidden series at the data's times."""
    rows = np.minimum(axis.steps.astype(int), smoothed.sizes["step"] - 1)
    mean, reach = (
        smoothed["mean"].values[rows],
        REACH_95 * smoothed["variance"].values[rows, 0] ** 0.5,
    )
    layers = [
        band(axis.positions, mean[:, 0] - reach, mean[:, 0] + reach, distinct(0)),
        lines(
            [(*record(axis.positions, y), distinct(at)) for at, y in enumerate(mean.T)],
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


def trace(values: Sequence[float]) -> hv.Overlay:
    """The log-likelihood after each round of a search."""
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
    for flags, colour in ((~significant, GREY), (significant, MARK)):
        x, y = axis.positions[flags], values[flags]
        rows = thin(x, y)[0]
        layers.append(
            hv.Points((x[rows], y[rows])).opts(color=colour, size=5 if len(values) < 500 else 3)
        )
    return frame([*layers, level(neutral)], axis.label, label, x=axis.limits, hooks=[axis.ticks()])
