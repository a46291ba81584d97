"""The variogram along space or along time, with several models over it."""

from collections.abc import Mapping

import holoviews as hv
import numpy as np

from dashboard.plots.colours import GREY
from dashboard.plots.frame import frame, legend
from dashboard.plots.lines import lines
from dashboard.plots.variograms.variogram import DISTANCE, lag_label, semivariance_label
from engine import Covariance, SampleVariogram
from engine.data.units import Units
from engine.numerics.arrays import Floats

# By name: a covariance and its colour.
NamedCovariances = Mapping[str, tuple[Covariance, str]]
_FRACTIONS = np.linspace(0, 1, 120)[1:] ** 1.5


def in_space(
    sample: SampleVariogram, units: Units, models: NamedCovariances, row: int = 0
) -> hv.Overlay:
    """Against distance, for one row of lags."""
    h, row = _FRACTIONS * sample.edges[-1], min(row, len(sample.pairs) - 1)
    curves = [(h, c.variogram(h, sample.lags[row]), colour) for c, colour in models.values()]
    return _overlay(sample.distance[row], sample.gamma[row], curves, list(models), DISTANCE, units)


def in_time(sample: SampleVariogram, units: Units, models: NamedCovariances) -> hv.Overlay:
    """Against time lag, at distance 0."""
    u = _FRACTIONS * max(sample.lags[-1], 1)
    curves = [(u, covariance.variogram(0, u), colour) for covariance, colour in models.values()]
    return _overlay(
        sample.lag[:, 0], sample.gamma[:, 0], curves, list(models), lag_label(units), units
    )


def _overlay(
    x: Floats,
    y: Floats,
    curves: list[tuple[Floats, Floats, str]],
    names: list[str],
    label: str,
    units: Units,
) -> hv.Overlay:
    layers = [lines(curves, line_width=2), hv.Points((x, y)).opts(color=GREY, size=7)]
    return frame(
        layers, label, semivariance_label(units), from_zero=True, hooks=[legend(names, "right")]
    )
