"""Correlation against time lag."""

from collections.abc import Sequence

import holoviews as hv
import numpy as np
import pandas as pd

from dashboard.plots.colours import ACCENT, GREY
from dashboard.plots.frame import frame, legend
from dashboard.plots.lines import bars, lines
from dashboard.plots.series.sites import band
from engine.data.units import Z_95
from engine.numerics.arrays import Floats, Integers, mean_along


def correlogram(
    correlation: Floats,
    pairs: Integers,
    selected: Sequence[int],
    name: str,
    x_label: str,
    y_label: str,
) -> hv.Overlay:
    """The selected sites' mean of a (lag, site) array from lag 0, over the spread of all sites.

    The lines are the 95% limits for one site's record of independent values.
    """
    lags, sites = np.arange(1.0, len(correlation)), list(selected) or slice(None)
    mean = mean_along(correlation[1:, sites], 1)
    lower, upper = (
        pd.DataFrame(correlation[1:]).quantile([0.1, 0.9], axis=1).to_numpy().reshape(2, -1)
    )
    median_pairs = np.median(pairs[1:, sites], axis=1)
    limit = Z_95 / np.sqrt(np.where(median_pairs >= 4, median_pairs, np.nan))
    significance_limits = [(lags, sign * limit, GREY) for sign in (1, -1)]
    return frame(
        [
            band(lags, lower, upper, GREY),
            bars(lags - 0.3, lags + 0.3, mean, ACCENT, y_label),
            lines([(lags[:0], lags[:0], ACCENT), *significance_limits], line_width=1.2),
        ],
        x_label,
        y_label,
        hooks=[legend([name])],
    )
