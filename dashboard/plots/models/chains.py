"""MCMC draws of one parameter, given as (chain, draw)."""

import holoviews as hv
import numpy as np
from scipy.ndimage import gaussian_filter1d

from dashboard.plots.colours import GREY, HIGHLIGHT, categorical_colour
from dashboard.plots.frame import frame, legend
from dashboard.plots.lines import lines
from engine.data.units import Parameter
from engine.numerics.arrays import Floats

_MAX_POINTS, _BINS = 1_500, 200


def trace_plot(draws: Floats, label: str) -> hv.Overlay:
    """Each chain's path."""
    shown = np.arange(0, draws.shape[1], 1 + draws.shape[1] // _MAX_POINTS)
    series = [
        (shown + 1, chain[shown], categorical_colour(index)) for index, chain in enumerate(draws)
    ]
    key = legend([f"Chain {index + 1}" for index in range(len(draws))])
    return frame([lines(series, line_width=1)], "Draw", label, hooks=[key])


def density_plot(draws: Floats, label: str, estimate: Parameter) -> hv.Overlay:
    """Each chain's smoothed histogram, the estimate, and its normal approximation."""
    series = []
    if draws.size and np.ptp(draws) > 0:
        edges = np.linspace(draws.min(), draws.max(), _BINS + 1)
        iqr = np.ptp(np.quantile(draws, [0.25, 0.75])) or draws.std()
        width = max(iqr * draws.shape[1] ** -0.2 / (edges[1] - edges[0]), 1)
        for index, chain in enumerate(draws):
            height = gaussian_filter1d(np.histogram(chain, edges, density=True)[0], width)
            series.append(((edges[1:] + edges[:-1]) / 2, height, categorical_colour(index)))
        series.append((edges, _normal_approximation(estimate, edges), GREY))
    marker = hv.VLine(float(estimate.value)).opts(color=HIGHLIGHT, line_width=1.2)
    return frame([lines(series), marker], label, "Density", from_zero=True)


def _normal_approximation(estimate: Parameter, x: Floats) -> Floats:
    """The estimate's density: log-normal if its interval is symmetric in logs, else normal."""
    value, error = float(estimate.value), estimate.standard_error
    if not error or estimate.interval is None:
        return x * np.nan
    lower, upper = estimate.interval
    if lower <= 0 or not np.isclose(np.sqrt(lower * upper), value, rtol=0, atol=1e-7 * error):
        z, slope = (x - value) / error, np.full(len(x), 1 / error)
    else:
        z, slope = np.log(x / value) * value / error, value / error / x
    return np.asarray(slope * np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi))
