"""A histogram and a QQ plot."""

import holoviews as hv
import numpy as np

from dashboard.plots.colours import ACCENT, GREY
from dashboard.plots.frame import frame
from dashboard.plots.lines import bars, lines
from engine import Transform
from engine.explore.distribution import EmpiricalDistribution

_FUNCTIONS = {
    "none": "",
    "log": "Logarithm of ",
    "sqrt": "Square root of ",
    "box-cox": "Box-Cox of ",
}


def transformed_label(label: str, transform: Transform) -> str:
    """The name of transformed values on an axis.

    >>> transformed_label("PM10", Transform(kind="log", shift=2))
    'Logarithm of PM10 + 2'
    """
    shift = (
        f" {'+' if transform.shift > 0 else '−'} {abs(transform.shift):g}"
        if transform.shift
        else ""
    )
    return f"{_FUNCTIONS[transform.kind]}{label}{shift}"


def histogram(distribution: EmpiricalDistribution, label: str) -> hv.Overlay:
    """Counts in bins, under the normal curve of the same mean and deviation."""
    edges, deviation = distribution.edges, distribution.deviation or np.nan
    x = np.linspace(edges[0], edges[-1], 300)
    density = np.exp(-(((x - distribution.mean) / deviation) ** 2) / 2) / (
        deviation * np.sqrt(2 * np.pi)
    )
    normal = (x, density * distribution.counts.sum() * (edges[1] - edges[0]), GREY)
    layers = [bars(edges[:-1], edges[1:], distribution.counts, ACCENT, "Values"), lines([normal])]
    return frame(layers, label, "Number of values", from_zero=True)


def qq_plot(distribution: EmpiricalDistribution, label: str) -> hv.Overlay:
    """The values against the quantiles of the standard normal distribution."""
    ends = distribution.normal[[0, -1]]
    points = hv.Points((distribution.normal, distribution.quantiles)).opts(color=ACCENT, size=4)
    line = lines([(ends, distribution.mean + distribution.deviation * ends, GREY)])
    return frame([line, points], "Normal quantile (standard deviations)", label)
