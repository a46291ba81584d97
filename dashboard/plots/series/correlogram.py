"""Correlation against time lag."""

from collections.abc import Sequence

import holoviews as hv
import numpy as np
import pandas as pd

from dashboard.plots.colours import ACCENT, GREY
from dashboard.plots.frame import frame, legend
from dashboard.plots.lines import bars, lines
from dashboard.plots.series.sites import band
from engine.data.units import REACH_95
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
    lags, some = np.arange(1.0, len(correlation)), list(selected) or slice(None)
    mean = mean_along(correlation[1:, some], 1)
    lower, upper = (
        pd.DataFrame(correlation[1:]).quantile([0.1, 0.9], axis=1).to_numpy().reshape(2, -1)
    )
    usual = np.median(pairs[1:, some], axis=1)
    limit = REACH_95 / np.sqrt(np.where(usual >= 4, usual, np.nan))
    chance = [(lags, sign * limit, GREY) for sign in (1, -1)]
    return frame(
        [
            band(lags, lower, upper, GREY),
            bars(lags - 0.3, lags + 0.3, mean, ACCENT, y_label),
            lines([(lags[:0], lags[:0], ACCENT), *chance], line_width=1.2),
        ],
        x_label,
        y_label,
        hooks=[legend([name])],
    )
