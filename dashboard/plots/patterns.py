"""Site means against a covariate, cycles, and shares of variance."""

from collections.abc import Mapping, Sequence

import holoviews as hv
import numpy as np
import pandas as pd

from dashboard.plots.colours import ACCENT, GREY, HIGHLIGHT, categorical_colour
from dashboard.plots.frame import frame, legend, name_renderer, named_ticks, once, tooltip
from dashboard.plots.lines import bars, error_bars, lines
from dashboard.plots.maps.site_map import SITES, add_selection_tools
from dashboard.plots.series.sites import band
from dashboard.wording import MONTHS, WEEKDAYS
from engine.data.units import Z_95
from engine.explore.patterns import lowess
from engine.numerics.arrays import Array, Floats

_NAMES = {"month": MONTHS, "weekday": WEEKDAYS}
_CYCLE_LABELS = {"month": "Month", "weekday": "Day of the week", "hour": "Hour of the day"}


class SiteMeansScatter:
    """A scatter plot of site means against a covariate, with a LOWESS curve.

    Categories stand side by side, each with its mean and with its points jittered.
    """

    def __init__(
        self, ids: Array, covariate: Array, means: Floats, standard_errors: Floats | float = np.nan
    ) -> None:
        self.ids, self.means, self.ticks = ids, means, {}
        self.half_width = Z_95 * standard_errors
        if covariate.dtype == object:
            levels, codes = np.unique(covariate, return_inverse=True)
            self.x = codes + np.random.default_rng(0).uniform(-0.15, 0.15, len(codes))
            self.ticks = {index: level[:16] or "none" for index, level in enumerate(levels)}
            centres = pd.Series(means).groupby(codes).mean().to_numpy()
            x_ends = np.arange(len(levels))[:, None] + [-0.3, 0.3, np.nan]
            self.line = x_ends.ravel(), np.repeat(centres, 3)
        else:
            self.x, self.line = covariate, lowess(covariate, means)

    def draw(self, x_label: str, y_label: str, selected: Sequence[int]) -> hv.Overlay:
        """The points and their line, with the `selected` sites ringed."""
        chosen = list(selected)
        hover = tooltip([("Site", "@site"), (y_label, "@y")])
        points = hv.Points((self.x, self.means, self.ids), ["x", "y"], ["site"]).opts(
            color=ACCENT,
            size=7 if len(self.ids) < 500 else 3,
            alpha=0.7,
            nonselection_alpha=0.7,
            selected=chosen,
            hooks=[name_renderer(SITES), hover],
        )
        rings = hv.Points((self.x[chosen], self.means[chosen])).opts(
            size=12, fill_alpha=0, line_color=HIGHLIGHT, line_width=2
        )
        layers = [
            rings,
            points,
            lines([(*self.line, categorical_colour(1))], line_width=2.5),
            error_bars(self.x, self.means, 0, self.half_width, ACCENT),
        ]
        tools = once(lambda plot, _: add_selection_tools(plot.state))
        return frame(
            layers,
            x_label,
            y_label,
            hooks=[tools, named_ticks(self.ticks)],
            active_tools=["wheel_zoom"],
        )


def cycles(tables: Mapping[str, pd.DataFrame], label: str) -> hv.Overlay:
    """The means of the network's cycle and of a selection's, with the last one's quartiles."""
    colours = [GREY, categorical_colour(0)][: len(tables)] if len(tables) > 1 else [ACCENT]
    last = list(tables.values())[-1]
    by, quartiles = str(last.index.name), last[["lower_quartile", "upper_quartile"]].to_numpy().T
    series = [
        (t.index.to_numpy(), t["mean"].to_numpy(), c)
        for t, c in zip(tables.values(), colours, strict=True)
    ]
    names = {index: name[:3] for index, name in enumerate(_NAMES.get(by, ()), start=1)}
    return frame(
        [
            band(last.index.to_numpy(float), quartiles[0], quartiles[1], colours[-1]),
            lines(series, line_width=2),
        ],
        _CYCLE_LABELS[by],
        label,
        hooks=[legend(list(tables)), named_ticks(names)],
    )


def scree_plot(values: Floats, marked: int) -> hv.Overlay:
    """The share of variance of each EOF, with one of them marked."""
    modes, label = np.arange(1.0, len(values) + 1), "Variance explained (%)"
    layers = [
        bars(modes[rows] - 0.35, modes[rows] + 0.35, 100 * values[rows], colour, label)
        for rows, colour in ((slice(None), GREY), (slice(marked, marked + 1), ACCENT))
    ]
    return frame(
        layers,
        "EOF",
        label,
        from_zero=True,
        hooks=[named_ticks({int(m): f"{m:.0f}" for m in modes})],
    )
