"""Whether predicted distributions match what happened."""

from collections.abc import Mapping

import holoviews as hv
import numpy as np
import pandas as pd
from scipy.special import ndtri

from dashboard.plots.colours import GREY, MARK, distinct
from dashboard.plots.frame import frame, legend
from dashboard.plots.lines import bars, lines
from dashboard.plots.models.diagnostics import level
from dashboard.plots.validation.scatter import diagonal, thin
from engine.numerics.arrays import Flags, Floats

_EDGES, _LEVELS = np.linspace(0, 1, 21), np.linspace(0, 1, 101)


def pit_histogram(pit: Floats, marked: Floats, colour: str) -> hv.Overlay:
    """The density of the probability integral transform, and that of the marked values."""

    def density(ranks: Floats) -> Floats:
        counts = np.histogram(ranks[np.isfinite(ranks)], _EDGES)[0]
        return counts * len(counts) / (counts.sum() or np.nan)

    steps = np.repeat(_EDGES, 2)[1:-1], np.repeat(density(marked), 2), MARK
    layers = [
        bars(_EDGES[:-1] + 0.003, _EDGES[1:] - 0.003, density(pit), colour, "Density"),
        lines([steps]),
        level(1),
    ]
    return frame(layers, "Predicted chance of a lower value", "Density", x=(0, 1), from_zero=True)


def coverage(ranks: Mapping[str, Floats], colours: Mapping[str, str], marked: Floats) -> hv.Overlay:
    """How often central intervals of each level held, from the PITs of each model."""

    def curve(pit: Floats, colour: str) -> tuple[Floats, Floats, str]:
        needed = np.sort(np.abs(2 * pit[np.isfinite(pit)] - 1))
        held = np.searchsorted(needed, _LEVELS, "right") / (len(needed) or np.nan)
        return 100 * _LEVELS, 100 * held, colour

    names = [name for name, pit in ranks.items() if np.isfinite(pit).any()]
    series = [*(curve(ranks[name], colours[name]) for name in names), curve(marked, MARK)]
    labels = "Stated coverage (%)", "Actual coverage (%)"
    return frame(
        [lines(series, line_width=2), diagonal()],
        *labels,
        x=(0, 100),
        y=(0, 100),
        hooks=[legend(names, "right")],
    )


def normal_scores(table: pd.DataFrame, groups: pd.Series) -> tuple[Floats, Floats]:
    """Each value's place in its predicted distribution as a normal score, and the score that its
    rank within its group leads one to expect. Scores end at about ±8, where the cdf does.
    """
    pit, z = table["pit"], (table["observed"] - table["mean"]) / table["variance"] ** 0.5
    found = pd.Series(ndtri(pit.clip(1e-15, 1 - 1e-15).to_numpy(float)), table.index)
    grouped = (found + 1e-9 * z.clip(-1e3, 1e3)).groupby(groups, observed=True)
    expected = ndtri(
        ((grouped.rank(method="first") - 0.5) / grouped.transform("count")).to_numpy(float)
    )
    return expected, found.to_numpy()


def qq(expected: Floats, found: Floats, groups: pd.Series, marked: Flags) -> hv.Overlay:
    """A curve for each group, and the marked values as points."""
    series, names = [], []
    for place, (name, rows) in enumerate(groups.groupby(groups, observed=True).indices.items()):
        rows = rows[thin(expected[rows], found[rows])[0]]
        rows = rows[np.argsort(expected[rows])]
        series.append(
            (expected[rows], found[rows], distinct(place) if groups.nunique() > 1 else GREY)
        )
        names.append(str(name))
    some = np.flatnonzero(marked)[thin(expected[marked], found[marked])[0]]
    layers = [
        lines(series, line_width=2),
        hv.Points((expected[some], found[some])).opts(color=MARK, size=5),
        diagonal(),
    ]
    return frame(
        layers,
        "Expected (standard deviations)",
        "Found (standard deviations)",
        hooks=[legend(names, "right")],
    )
