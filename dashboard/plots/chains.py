"""MCMC draws of one parameter, given as (chain, draw)."""

import holoviews as hv
import numpy as np
from scipy.ndimage import gaussian_filter1d

from dashboard.plots.colours import MARK, distinct
from dashboard.plots.frame import frame, legend
from dashboard.plots.lines import lines
from engine.arrays import Floats

_MOST_POINTS, _BINS = 1_500, 200


def traces(draws: Floats, label: str) -> hv.Overlay:
    """Each chain's path."""
    shown = np.arange(0, draws.shape[1], 1 + draws.shape[1] // _MOST_POINTS)
    series = [(shown + 1, chain[shown], distinct(at)) for at, chain in enumerate(draws)]
    key = legend([f"Chain {at + 1}" for at in range(len(draws))])
    return frame([lines(series, line_width=1)], "Draw", label, hooks=[key])


def densities(draws: Floats, label: str, estimate: float) -> hv.Overlay:
    """Each chain's smoothed histogram, and a line at the estimate."""
    series = []
    if draws.size and np.ptp(draws) > 0:
        edges = np.linspace(draws.min(), draws.max(), _BINS + 1)
        spread = np.ptp(np.quantile(draws, [0.25, 0.75])) or draws.std()
        width = max(spread * draws.shape[1] ** -0.2 / (edges[1] - edges[0]), 1)
        for at, chain in enumerate(draws):
            height = gaussian_filter1d(np.histogram(chain, edges, density=True)[0], width)
            series.append(((edges[1:] + edges[:-1]) / 2, height, distinct(at)))
    marker = hv.VLine(estimate).opts(color=MARK, line_width=1.2)
    return frame([lines(series), marker], label, "Density", from_zero=True)
