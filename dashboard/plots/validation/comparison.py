"""Several models side by side: differences, winners, scores by group, and Taylor's diagram."""

from collections.abc import Mapping, Sequence
from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd

from dashboard.plots.colours import GREY, ColourScale
from dashboard.plots.frame import frame, legend, named_ticks, tooltip
from dashboard.plots.lines import error_bars, lines
from dashboard.plots.maps.site_map import SiteMap, equal_aspect
from dashboard.plots.series.time_axis import date_ticks, positions
from engine import Comparison, Validation
from engine.data.units import format_number

Colours = Mapping[str, str]
_MAX_POINTS, _MAX_NAMED = 400, 100
_CORRELATIONS = np.array([0, 0.2, 0.4, 0.6, 0.8, 0.9, 0.95, 0.99])


def dots(
    x: object, y: object, colours: Sequence[str], texts: Sequence[str], size: int = 10
) -> hv.Points:
    """Points in colours of their own, with a text each in the tooltip."""
    table = {
        "x": np.asarray(x, float),
        "y": np.asarray(y, float),
        "colour": np.array(colours, object),
        "text": np.array(texts, object),
    }
    return hv.Points(table, ["x", "y"], ["colour", "text"]).opts(
        color="colour", size=size, hooks=[tooltip([("", "@text")])]
    )


def differences(comparison: Comparison | None, colours: Colours, label: str) -> hv.Overlay:
    """Each model's excess over the best score, with its interval."""
    table = (
        pd.DataFrame(columns=["difference", "lower", "upper"])
        if comparison is None
        else comparison.table
    )
    heights, model_colours = -np.arange(len(table)), [colours[name] for name in table.index]
    bars = [
        (np.array([row.lower, row.upper]), np.full(2, height), colour)
        for row, height, colour in zip(table.itertuples(), heights, model_colours, strict=True)
    ]
    texts = [
        f"{name}: {format_number(difference, 3)}"
        for name, difference in table["difference"].items()
    ]
    layers = [
        lines(bars, line_width=3),
        dots(table["difference"], heights, model_colours, texts, 12),
        hv.VLine(0).opts(color=GREY, line_width=1, line_dash="dashed"),
        hv.Points([(0, 0.5), (0, 0.5 - len(table))]).opts(alpha=0),
    ]
    names = {int(height): name[:30] for height, name in zip(heights, table.index, strict=True)}
    return frame(layers, label, "", hooks=[named_ticks(names or {0: ""}, "y")])


def ranking(comparison: Comparison, colours: Colours, label: str) -> hv.Overlay:
    """A bar for each model's score, with the interval of its difference from the lowest."""
    table, heights = comparison.table, -np.arange(len(comparison.table), dtype=float)
    scores, lowest = table["score"].to_numpy(), table["score"].iloc[0]
    texts = [f"{name}: {format_number(score)}" for name, score in table["score"].items()]
    boxes = (
        0 * scores,
        heights - 0.32,
        scores,
        heights + 0.32,
        [colours[n] for n in table.index],
        texts,
    )
    layers = [
        hv.Rectangles(boxes, ["x", "y", "x1", "y1"], ["colour", "text"]).opts(
            fill_color="colour", line_alpha=0, hooks=[tooltip([("", "@text")])]
        ),
        error_bars(
            scores, heights, (table["upper"] - table["difference"]).to_numpy(), 0, "#555c62"
        ).opts(alpha=1, line_width=2.5),
        hv.VLine(lowest).opts(color=GREY, line_width=1.5, line_dash="dashed"),
    ]
    names = {int(height): name[:30] for height, name in zip(heights, table.index, strict=True)}
    return frame(
        layers,
        label,
        "",
        y=(0.3 - len(table), 0.7),
        show_grid=False,
        hooks=[named_ticks(names, "y")],
    )


def winners(
    sites: SiteMap, validation: Validation, colours: Colours, selected: Sequence[int] = ()
) -> hv.Overlay:
    """Each site that all models have predicted, in the colour of the one with the lowest RMSE."""
    table, best = validation.scores_by("site"), np.full(len(sites.ids), np.nan)
    if len(table):
        errors = table["rmse"].unstack(0).dropna()
        codes = errors.idxmin(axis=1).map({name: index for index, name in enumerate(colours)})
        best = codes.reindex(sites.ids).to_numpy(float)
    return sites.draw(best, ColourScale.of_classes("Best model", colours), selected)


def by_group(table: pd.DataFrame, colours: Colours, x_label: str, y_label: str) -> hv.Overlay:
    """A line for each column. Along a long axis, neighbouring groups are averaged."""
    kind, names = table.index.dtype.kind, [name for name in colours if name in table]
    x = positions(table.index.to_numpy()) if kind in "iufM" else np.arange(len(table), dtype=float)
    ticks = (
        {}
        if kind in "iufM" or len(table) > _MAX_NAMED
        else {index: str(g)[:22] for index, g in enumerate(table.index)}
    )
    table = table[names].set_axis(x)
    if len(table) > _MAX_POINTS:
        groups = np.arange(len(table)) * _MAX_POINTS // len(table)
        table = table.groupby(groups).mean().set_axis(pd.Series(x).groupby(groups).mean())
    long: Any = table.stack().dropna() if names and len(table) <= _MAX_NAMED else pd.Series()
    texts = [f"{name}: {format_number(value)}" for (_, name), value in long.items()]
    layers = [
        lines([(table.index.to_numpy(), table[name].to_numpy(), colours[name]) for name in names]),
        dots(
            [index for index, _ in long.index],
            long,
            [colours[name] for _, name in long.index],
            texts,
            6,
        ),
    ]
    return frame(
        layers,
        x_label,
        y_label,
        hooks=[legend(names, "right"), date_ticks() if kind == "M" else named_ticks(ticks)],
    )


def taylor(tables: Mapping[str, pd.DataFrame], colours: Colours) -> hv.Overlay:
    """A Taylor diagram, with a point for each model.

    The radius is the standard deviation of the predictions over that of the observations, and the
    cosine of the angle is their correlation.
    """
    rows = {}
    for name, table in tables.items():
        if len(table) > 2 and table["observed"].std() > 0:
            ratio = table["mean"].std() / table["observed"].std()
            rows[name] = ratio, table["mean"].corr(table["observed"]) if ratio > 1e-9 else 0
    ratio, r = np.reshape(list(rows.values()), (-1, 2)).T
    max_radius, quarter = max(1.15, 1.05 * ratio.max(initial=0)), np.linspace(0, np.pi / 2, 40)
    sines, half = np.sqrt(1 - _CORRELATIONS**2), 2 * quarter
    grid = [
        *((radius * np.cos(quarter), radius * np.sin(quarter), GREY) for radius in (1, max_radius)),
        *(
            (np.array([0, max_radius * x]), np.array([0, max_radius * y]), GREY)
            for x, y in zip(_CORRELATIONS, sines, strict=True)
        ),
        *(
            (
                np.where(
                    np.hypot(1 + d * np.cos(half), d * np.sin(half)) <= max_radius,
                    1 + d * np.cos(half),
                    np.nan,
                ),
                d * np.sin(half),
                "#e69f00",
            )
            for d in (0.25, 0.5, 0.75)
        ),
    ]
    marks = (
        1.07 * max_radius * _CORRELATIONS,
        1.07 * max_radius * sines,
        [f"r = {x:g}" if x == 0.6 else f"{x:g}" for x in _CORRELATIONS],
    )
    texts = [f"{name}: r = {row[1]:.3f}, spread {row[0]:.2f}" for name, row in rows.items()]
    layers = [
        lines(grid, line_width=0.8, line_alpha=0.6),
        hv.Labels(marks, ["x", "y"], "text").opts(text_font_size="10px", text_color=GREY),
        hv.Points([(1, 0)]).opts(marker="star", size=16, color=GREY),
        dots(
            ratio * r,
            ratio * np.sqrt(np.maximum(1 - r**2, 0)),
            [colours[name] for name in rows],
            texts,
        ),
    ]
    return frame(
        layers, "Spread relative to the values'", "", show_grid=False, hooks=[equal_aspect]
    )
