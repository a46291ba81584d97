"""Whether predicted distributions match what happened."""

from collections.abc import Mapping

import holoviews as hv
import numpy as np
import pandas as pd
from scipy.special import ndtri

from dashboard.plots.colours import GREY, HIGHLIGHT, categorical_colour
from dashboard.plots.frame import frame, legend
from dashboard.plots.lines import bars, lines
from dashboard.plots.models.diagnostics import reference_line
from dashboard.plots.validation.scatter import diagonal, thin
from engine.numerics.arrays import Flags, Floats

_EDGES, _LEVELS = np.linspace(0, 1, 21), np.linspace(0, 1, 101)


def pit_histogram(pit: Floats, marked: Floats, colour: str) -> hv.Overlay:
    """The density of the probability integral transform, and that of the marked values."""

    def density(values: Floats) -> Floats:
        counts = np.histogram(values[np.isfinite(values)], _EDGES)[0]
        return counts * len(counts) / (counts.sum() or np.nan)

    steps = np.repeat(_EDGES, 2)[1:-1], np.repeat(density(marked), 2), HIGHLIGHT
    layers = [
        bars(_EDGES[:-1] + 0.003, _EDGES[1:] - 0.003, density(pit), colour, "Density"),
        lines([steps]),
        reference_line(1),
    ]
    return frame(layers, "Predicted chance of a lower value", "Density", x=(0, 1), from_zero=True)


def coverage(pits: Mapping[str, Floats], colours: Mapping[str, str], marked: Floats) -> hv.Overlay:
    """The actual against the nominal coverage of central intervals, from each model's PITs."""

    def curve(pit: Floats, colour: str) -> tuple[Floats, Floats, str]:
        levels_needed = np.sort(np.abs(2 * pit[np.isfinite(pit)] - 1))
        covered = np.searchsorted(levels_needed, _LEVELS, "right") / (len(levels_needed) or np.nan)
        return 100 * _LEVELS, 100 * covered, colour

    names = [name for name, pit in pits.items() if np.isfinite(pit).any()]
    series = [*(curve(pits[name], colours[name]) for name in names), curve(marked, HIGHLIGHT)]
    labels = "Stated coverage (%)", "Actual coverage (%)"
    return frame(
        [lines(series, line_width=2), diagonal()],
        *labels,
        x=(0, 100),
        y=(0, 100),
        hooks=[legend(names, "right")],
    )


def normal_scores(table: pd.DataFrame, groups: pd.Series) -> tuple[Floats, Floats]:
    """The expected and the observed normal score of each value, for a QQ plot.

    The observed score is Φ⁻¹(PIT), and the expected one Φ⁻¹((rank − ½) / n) within the value's
    group. Scores end at about ±8, where the cdf reaches the limit of floating point.
    """
    pit, z = table["pit"], (table["observed"] - table["mean"]) / table["variance"] ** 0.5
    observed = pd.Series(ndtri(pit.clip(1e-15, 1 - 1e-15).to_numpy(float)), table.index)
    grouped = (observed + 1e-9 * z.clip(-1e3, 1e3)).groupby(groups, observed=True)
    expected = ndtri(
        ((grouped.rank(method="first") - 0.5) / grouped.transform("count")).to_numpy(float)
    )
    return expected, observed.to_numpy()


def qq(expected: Floats, observed: Floats, groups: pd.Series, marked: Flags) -> hv.Overlay:
    """A curve for each group, and the marked values as points."""
    series, names = [], []
    for index, (name, indices) in enumerate(groups.groupby(groups, observed=True).indices.items()):
        rows = np.asarray(indices)
        rows = rows[thin(expected[rows], observed[rows])[0]]
        rows = rows[np.argsort(expected[rows])]
        series.append(
            (
                expected[rows],
                observed[rows],
                categorical_colour(index) if groups.nunique() > 1 else GREY,
            )
        )
        names.append(str(name))
    marked_rows = np.flatnonzero(marked)[thin(expected[marked], observed[marked])[0]]
    layers = [
        lines(series, line_width=2),
        hv.Points((expected[marked_rows], observed[marked_rows])).opts(color=HIGHLIGHT, size=5),
        diagonal(),
    ]
    return frame(
        layers,
        "Expected (standard deviations)",
        "Found (standard deviations)",
        hooks=[legend(names, "right")],
    )
