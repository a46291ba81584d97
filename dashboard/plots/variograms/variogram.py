"""The variogram as curves for each time lag, and as surfaces over distance and lag."""

import holoviews as hv
import numpy as np
import pandas as pd

from dashboard.plots.colours import ACCENT, GREY, ColourScale, sequential_colours
from dashboard.plots.frame import frame, legend, tooltip, with_unit
from dashboard.plots.lines import bars, lines
from engine import Covariance, SampleVariogram
from engine.data.units import Units, format_number
from engine.numerics.arrays import Floats

DISTANCE = "Distance (km)"
_MAX_LEGEND_ENTRIES = 8
_NO_BINS = pd.DataFrame(columns=["time_lag", "pairs", "distance_km", "gamma"], dtype=float)


def semivariance_label(units: Units) -> str:
    """The name of γ on an axis."""
    return with_unit("Semivariance", units.variance)


def lag_label(units: Units) -> str:
    """The name of the time lag on an axis."""
    return with_unit("Time lag", units.step.plural)


def model_at_bins(sample: SampleVariogram, covariance: Covariance | None) -> Floats:
    """A model's γ at each bin that holds pairs."""
    gamma, filled = np.full(sample.gamma.shape, np.nan), sample.pairs > 0
    if covariance is not None:
        gamma[filled] = covariance.variogram(sample.distance[filled], sample.lag[filled])
        if covariance.family == "spatial":  # it is fitted to lag 0, and says nothing of the rest
            gamma[1:] = np.nan
    return gamma


def curves(
    sample: SampleVariogram,
    units: Units,
    covariance: Covariance | None = None,
    subset: SampleVariogram | None = None,
) -> hv.Overlay:
    """Dots for the sample, and lines for the model or else through the dots.

    `subset` is the variogram of some of the sites, drawn as hollow diamonds.
    """
    colours = sequential_colours(len(sample.gamma))
    lags = np.unique(np.linspace(0, len(colours) - 1, _MAX_LEGEND_ENTRIES).round()).astype(int)
    if covariance is None:
        filled = sample.pairs > 0
        series = [(sample.distance[u, filled[u]], sample.gamma[u, filled[u]]) for u in lags]
    else:
        h = np.linspace(0, 1, 120)[1:] ** 1.5 * sample.edges[-1]
        lags = lags[:1] if covariance.family == "spatial" else lags
        series = [(h, covariance.variogram(h, sample.lags[lag])) for lag in lags]
    names = [f"Lag {_lag_text(sample.lags[lag], units)}" for lag in lags]
    drawn = lines(
        [(*line, colours[lag]) for line, lag in zip(series, lags, strict=True)],
    )
    # HoloViews would take a column that is constant for the colour itself, not map it.
    colour, size = ("colour", 5) if len(colours) > 1 else (colours[0], 7)
    dots = _dots(sample, units, colours).opts(size=size, color=colour, line_alpha=0)
    diamonds = _dots(subset, units, colours).opts(
        size=11, marker="diamond", line_color=colour, line_width=1.5, fill_alpha=0
    )
    return frame(
        [drawn, dots, diamonds],
        DISTANCE,
        semivariance_label(units),
        from_zero=True,
        hooks=[legend(names if len(colours) > 1 else [], "right")],
    )


def _lag_text(lag: float, units: Units) -> str:
    return units.step.times(round(float(lag), 1))


def _dots(sample: SampleVariogram | None, units: Units, colours: list[str]) -> hv.Points:
    bins = _NO_BINS if sample is None else sample.to_frame()
    table = {
        "x": bins["distance_km"].to_numpy(),
        "y": bins["gamma"].to_numpy(),
        "colour": np.nonzero(sample.pairs)[0] if sample else np.empty(0),
        "pairs": bins["pairs"].to_numpy(),
        "distance": np.array([format_number(h) for h in bins["distance_km"]], object),
        "lag": np.array([_lag_text(lag, units) for lag in bins["time_lag"]], object),
        "text": np.array([format_number(gamma) for gamma in bins["gamma"]], object),
    }
    tips = [
        (DISTANCE, "@distance"),
        *([("Time lag", "@lag")] if len(colours) > 1 else []),
        (semivariance_label(units), "@text"),
        ("Pairs", "@pairs{0,0}"),
    ]
    columns = ["colour", "distance", "lag", "pairs", "text"]
    return hv.Points(table, ["x", "y"], columns).opts(
        cmap=colours, clim=(-0.5, len(colours) - 0.5), hooks=[tooltip(tips)]
    )


def pair_counts(sample: SampleVariogram) -> hv.Overlay:
    """The number of simultaneous pairs in each distance bin."""
    counts = bars(sample.edges[:-1], sample.edges[1:], sample.pairs[0, 1:], ACCENT, "Pairs")
    return frame([counts], DISTANCE, "Number of pairs", from_zero=True)


def surface(
    sample: SampleVariogram, values: Floats, scale: ColourScale, units: Units
) -> hv.Overlay:
    """A value for each bin. The column left of 0 km is a site paired with itself."""
    lag, column = np.indices(values.shape).reshape(2, -1)
    edges = np.append(-sample.edges[1], sample.edges)
    flat = values.ravel().astype(float)
    table = {
        "x": edges[column],
        "y": np.append(-0.5, sample.lag_edges)[lag],
        "x1": edges[column + 1],
        "y1": sample.lag_edges[lag],
        "value": flat,
        "text": [format_number(value) for value in flat],
    }
    cells = hv.Rectangles(table, ["x", "y", "x1", "y1"], ["value", "text"]).opts(
        color="value", line_alpha=0, hooks=[tooltip([(scale.label, "@text")])], **scale.options()
    )
    zero = hv.VLine(0).opts(color=GREY, line_width=1)
    return frame(
        [cells, zero],
        DISTANCE,
        lag_label(units),
        show_grid=False,
        default_tools=["save"],
        active_tools=[],
    )
