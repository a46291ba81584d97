"""One model's long-term averages, and its parameters across folds."""

from collections.abc import Sequence

import holoviews as hv
import numpy as np
import pandas as pd

from dashboard.plots.colours import GREY, HIGHLIGHT
from dashboard.plots.frame import frame, name_renderer, named_ticks, once, tooltip
from dashboard.plots.lines import lines
from dashboard.plots.maps.site_map import SITES, add_selection_tools
from dashboard.plots.series.sites import band
from dashboard.plots.validation.comparison import dots
from dashboard.plots.validation.scatter import diagonal
from engine import FoldResult
from engine.data.units import format_number

_MAX_PARAMETERS, _MAX_FOLDS = 14, 100


def site_averages(
    table: pd.DataFrame, selected: Sequence[int], colour: str, x_label: str, y_label: str
) -> hv.Overlay:
    """Each site's observed against its predicted average.

    `table` has a row for every site, with its ``mean``, ``observed`` and ``site``.
    """
    x, y, chosen = table["mean"].to_numpy(float), table["observed"].to_numpy(float), list(selected)
    tips = tooltip([("Site", "@site"), (x_label, "@x"), (y_label, "@y")])
    points = hv.Points((x, y, table["site"].to_numpy(object)), ["x", "y"], ["site"]).opts(
        color=colour,
        size=7 if len(x) < 500 else 3,
        nonselection_alpha=1,
        selected=chosen,
        hooks=[name_renderer(SITES), tips],
    )
    rings = hv.Points((x[chosen], y[chosen])).opts(
        size=12, fill_alpha=0, line_color=HIGHLIGHT, line_width=2
    )
    tools = once(lambda plot, _: add_selection_tools(plot.state))
    return frame(
        [rings, points, diagonal()], x_label, y_label, hooks=[tools], active_tools=["wheel_zoom"]
    )


def ranked_intervals(predictions: pd.DataFrame, colour: str, label: str) -> hv.Overlay:
    """Observed values over their predictions' 95% intervals, in the order of the predictions."""
    table = predictions.dropna(subset="mean").sort_values("mean")
    rank = np.arange(1.0, len(table) + 1)
    observed, mean, lower, upper = (
        table[name].to_numpy(float) for name in ("observed", "mean", "lower95", "upper95")
    )
    points = hv.Points((rank, observed, table["site"].to_numpy(object)), ["x", "y"], ["site"]).opts(
        color=GREY,
        size=4 if len(table) < 1_000 else 2,
        hooks=[tooltip([("Site", "@site"), ("Observed", "@y")])],
    )
    layers = [band(rank, lower, upper, colour), lines([(rank, mean, colour)]), points]
    return frame(layers, "Sites, from the lowest prediction to the highest", label)


def parameters_by_fold(results: Sequence[FoldResult], colour: str) -> hv.Overlay:
    """Each fold's estimate, relative to the parameter's usual size."""
    rows = [
        (row.label, result.fold, row.value, row.unit)
        for result in results[:_MAX_FOLDS]
        for row in result.parameters
        if not isinstance(row.value, str)
    ]
    table = pd.DataFrame(rows, columns=["label", "fold", "value", "unit"]).astype({"value": float})
    labels = list(dict.fromkeys(table["label"]))[:_MAX_PARAMETERS]
    table = table[table["label"].isin(labels)]
    size = table["value"].abs().groupby(table["label"]).transform("mean").replace(0, np.nan)
    change = 100 * (table["value"] - table.groupby("label")["value"].transform("median")) / size
    texts = [
        f"Fold {row['fold']}: {format_number(row['value'])} {row['unit']}"
        for row in table.to_dict("records")
    ]
    heights = [-labels.index(label) for label in table["label"]]
    layers = [
        dots(change.fillna(0), heights, [colour] * len(table), texts, 6).opts(alpha=0.5),
        hv.VLine(0).opts(color=GREY, line_width=1, line_dash="dashed"),
    ]
    names = {-index: label[:34] for index, label in enumerate(labels)}
    return frame(
        layers,
        "Difference from the median fold (%)",
        "",
        hooks=[named_ticks(names or {0: ""}, "y")],
    )
