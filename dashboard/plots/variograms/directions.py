"""Dependence by direction, and pair by pair."""

from collections.abc import Mapping

import holoviews as hv
import numpy as np
import pandas as pd
import xarray as xr

from dashboard.plots.colours import ACCENT, GREY, MARK, Scale, distinct
from dashboard.plots.frame import frame, legend, named, once, tooltip
from dashboard.plots.lines import lines
from dashboard.plots.maps.site_map import SITES, add_selection_tools, keep_shape
from dashboard.plots.variograms.variogram import DISTANCE, semivariance_label
from engine import SampleVariogram
from engine.data.units import Units
from engine.numerics.arrays import Flags

_MAX_POINTS = 3_000


def by_direction(samples: Mapping[str, SampleVariogram], units: Units) -> hv.Overlay:
    """The last row of each sample variogram."""
    series, dots = [], []
    for at, sample in enumerate(samples.values()):
        filled = (sample.pairs[-1] > 0) & (np.arange(len(sample.edges)) > 0)
        series.append((sample.distance[-1, filled], sample.gamma[-1, filled], distinct(at)))
        dots.append(hv.Points(series[-1][:2]).opts(color=distinct(at), size=5))
    return frame(
        [lines(series), *dots],
        DISTANCE,
        semivariance_label(units),
        from_zero=True,
        hooks=[legend(list(samples), "right")],
    )


def gamma_map(cells: xr.Dataset, units: Units) -> hv.Overlay:
    """The semivariance by displacement."""
    gamma, axis = cells["gamma"].values, cells["east"].values
    reach = axis[-1] + (axis[1] - axis[0]) / 2
    image = Scale.spanning(semivariance_label(units), gamma).image(
        gamma[::-1], (-reach, -reach, reach, reach)
    )
    centre = hv.Points([(0, 0)]).opts(marker="cross", color=MARK, size=12)
    return frame(
        [image, centre], "Eastwards (km)", "Northwards (km)", show_grid=False, hooks=[keep_shape]
    )


def asymmetry(pairs: pd.DataFrame) -> hv.Overlay:
    """How much better each site predicts the other than the reverse, against their offset.

    The lines are the slopes of one least-squares plane through the origin.
    """
    pairs = pairs.dropna()
    offsets, gain = (
        pairs[["east", "north"]].to_numpy(float),
        (pairs["correlation"] - pairs["reverse"]).to_numpy(float),
    )
    slopes = np.linalg.lstsq(offsets, gain)[0] if len(gain) else np.zeros(2)
    shown = slice(None, None, 1 + len(gain) // _MAX_POINTS)
    ends = np.array([0, offsets.max(initial=0)])
    layers = [hv.HLine(0).opts(color=GREY, line_width=1)]
    for at in (0, 1):  # each pair is drawn once, by the direction that it mostly lies in
        x, y = offsets[shown][:, at], gain[shown]
        own = x > np.abs(offsets[shown][:, 1 - at])
        layers.append(hv.Points((x[own], y[own])).opts(color=distinct(at), size=5, alpha=0.6))
    layers.append(
        lines([(ends, slope * ends, distinct(at)) for at, slope in enumerate(slopes)], line_width=2)
    )
    return frame(
        layers,
        "Offset of the other site (km)",
        "Difference in correlation",
        hooks=[legend(["To the east", "To the north"])],
    )


def cloud(pairs: pd.DataFrame, marked: Flags, units: Units) -> hv.Overlay:
    """Half the squared difference of single pairs, with some of them `marked`."""
    x, y = pairs["distance_km"].to_numpy(), pairs["gamma"].to_numpy()
    texts = [pairs[name].astype(str).to_numpy(object) for name in ("site", "other_site", "time")]
    tips = tooltip([("Site", "@site"), ("Other site", "@other"), ("Time", "@time")])
    layers = [
        hv.Points((x, y, *texts), ["x", "y"], ["site", "other", "time"]).opts(
            color=ACCENT, size=5, alpha=0.4, nonselection_alpha=0.4, hooks=[named(SITES), tips]
        ),
        hv.Points((x[marked], y[marked])).opts(color=MARK, size=6),
    ]
    tools = once(lambda plot, _: add_selection_tools(plot.state))
    return frame(
        layers, DISTANCE, semivariance_label(units), hooks=[tools], active_tools=["wheel_zoom"]
    )
