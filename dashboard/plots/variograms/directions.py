"""Dependence by direction, and pair by pair."""

from collections.abc import Mapping

import holoviews as hv
import numpy as np
import pandas as pd
import xarray as xr

from dashboard.plots.colours import ACCENT, GREY, HIGHLIGHT, ColourScale, categorical_colour
from dashboard.plots.frame import frame, legend, name_renderer, once, tooltip
from dashboard.plots.lines import lines
from dashboard.plots.maps.site_map import SITES, add_selection_tools, equal_aspect
from dashboard.plots.variograms.variogram import DISTANCE, semivariance_label
from engine import SampleVariogram
from engine.data.units import Units
from engine.numerics.arrays import Flags

_MAX_POINTS = 3_000


def by_direction(samples: Mapping[str, SampleVariogram], units: Units) -> hv.Overlay:
    """The last row of each sample variogram."""
    series, dots = [], []
    for index, sample in enumerate(samples.values()):
        filled = (sample.pairs[-1] > 0) & (np.arange(len(sample.edges)) > 0)
        series.append(
            (sample.distance[-1, filled], sample.gamma[-1, filled], categorical_colour(index))
        )
        dots.append(hv.Points(series[-1][:2]).opts(color=categorical_colour(index), size=5))
    return frame(
        [lines(series), *dots],
        DISTANCE,
        semivariance_label(units),
        from_zero=True,
        hooks=[legend(list(samples), "right")],
    )


def variogram_map(cells: xr.Dataset, units: Units) -> hv.Overlay:
    """The semivariance by displacement."""
    gamma, axis = cells["gamma"].values, cells["east"].values
    extent = axis[-1] + (axis[1] - axis[0]) / 2
    image = ColourScale.spanning(semivariance_label(units), gamma).image(
        gamma[::-1], (-extent, -extent, extent, extent)
    )
    centre = hv.Points([(0, 0)]).opts(marker="cross", color=HIGHLIGHT, size=12)
    return frame(
        [image, centre], "Eastwards (km)", "Northwards (km)", show_grid=False, hooks=[equal_aspect]
    )


def asymmetry(pairs: pd.DataFrame) -> hv.Overlay:
    """The asymmetry of each pair's lagged cross-correlation, against the pair's offset.

    The lines are the slopes of one least-squares plane through the origin.
    """
    pairs = pairs.dropna()
    offsets = pairs[["east", "north"]].to_numpy(float)
    difference = (pairs["correlation"] - pairs["reverse"]).to_numpy(float)
    slopes = np.linalg.lstsq(offsets, difference)[0] if len(difference) else np.zeros(2)
    shown = slice(None, None, 1 + len(difference) // _MAX_POINTS)
    ends = np.array([0, offsets.max(initial=0)])
    layers = [hv.HLine(0).opts(color=GREY, line_width=1)]
    for index in (0, 1):  # each pair is drawn once, by the direction that it mostly lies in
        x, y = offsets[shown][:, index], difference[shown]
        is_along = x > np.abs(offsets[shown][:, 1 - index])
        layers.append(
            hv.Points((x[is_along], y[is_along])).opts(
                color=categorical_colour(index), size=5, alpha=0.6
            )
        )
    layers.append(
        lines(
            [(ends, slope * ends, categorical_colour(index)) for index, slope in enumerate(slopes)],
            line_width=2,
        )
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
    labels = {"site": "Site", "other_site": "Other site", "time": "Time"}
    names = [name for name in labels if name in pairs]
    texts = [pairs[name].astype(str).to_numpy(object) for name in names]
    tips = tooltip([(labels[name], f"@{name}") for name in names])
    layers = [
        hv.Points((x, y, *texts), ["x", "y"], names).opts(
            color=ACCENT,
            size=5,
            alpha=0.4,
            nonselection_alpha=0.4,
            hooks=[name_renderer(SITES), tips],
        ),
        hv.Points((x[marked], y[marked])).opts(color=HIGHLIGHT, size=6),
    ]
    tools = once(lambda plot, _: add_selection_tools(plot.state))
    return frame(
        layers, DISTANCE, semivariance_label(units), hooks=[tools], active_tools=["wheel_zoom"]
    )
