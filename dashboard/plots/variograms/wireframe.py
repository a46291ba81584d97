"""The variogram as a wireframe that turns when dragged. The browser does the projection."""

from typing import Any

import numpy as np
import pandas as pd
from bokeh.models import ColumnDataSource, CustomJS, CustomJSTransform
from bokeh.plotting import figure
from bokeh.transform import transform
from matplotlib.ticker import MaxNLocator

from dashboard.plots.colours import ACCENT, GREY
from dashboard.plots.frame import fixed_range, wrap_label
from dashboard.plots.variograms.variogram import DISTANCE, lag_label, semivariance_label
from engine import SampleVariogram
from engine.data.units import Units, format_number
from engine.numerics.arrays import Floats

MODEL_COLOUR = "#d55e00"
# Points lie in the unit cube: distance, lag, semivariance.
_PROJECT = """
const {turn: [turn], tilt: [tilt]} = view.data
return xs.map((_, row) => {
  const [a, b, c] = ["h", "u", "g"].map((name) => source.data[name + end][row] - 0.5)
  const across = a * Math.cos(turn) - b * Math.sin(turn)
  const depth = a * Math.sin(turn) + b * Math.cos(turn)
  return upwards ? 0.8 * c * Math.cos(tilt) + depth * Math.sin(tilt) : across
})"""
_GRAB = "view.tags = [cb_obj.sx, cb_obj.sy, view.data.turn[0], view.data.tilt[0]]"
_DRAG = """
const [x, y, turn, tilt] = view.tags
view.data.turn[0] = turn + (cb_obj.sx - x) / 150
view.data.tilt[0] = Math.min(Math.max(tilt + (cb_obj.sy - y) / 150, 0), 1.4)
for (const source of sources) source.change.emit()"""


def wireframe(sample: SampleVariogram, model: Floats, units: Units) -> figure:
    """The sample's γ and, where it is not NaN, a model's at the same bins."""
    top = np.nanmax([sample.gamma, model], initial=0) or 1.0
    spans = np.array([sample.edges[-1], max(sample.lags[-1], 1), top])
    box, labels = _axes(spans, [DISTANCE, lag_label(units), semivariance_label(units)])
    meshes = [
        _mesh(np.stack([sample.distance, sample.lag, gamma], axis=-1) / spans, colour)
        for gamma, colour in ((sample.gamma, ACCENT), (model, MODEL_COLOUR))
    ]
    wires = ColumnDataSource(pd.concat([box, *meshes], ignore_index=True))
    texts = ColumnDataSource(labels)
    view = ColumnDataSource({"turn": [0.65], "tilt": [0.35]}, name="view")

    def projected(source: ColumnDataSource, end: str, upwards: bool) -> Any:
        arguments = {"view": view, "source": source, "end": end, "upwards": upwards}
        return transform("h0", CustomJSTransform(args=arguments, v_func=_PROJECT))

    # Bokeh's stubs leave out the figure's own options.
    plot = figure(tools="save")  # type: ignore[call-arg]
    plot.update(toolbar_inner=True, sizing_mode="stretch_both", min_border=0)
    plot.toolbar.update(logo=None, autohide=True)
    plot.update(
        x_range=fixed_range((-1.1, 1.1)), y_range=fixed_range((-0.85, 0.72)), outline_line_alpha=0
    )
    plot.axis.visible = plot.grid.visible = False
    ends = [projected(wires, end, upwards) for end in "01" for upwards in (False, True)]
    plot.segment(*ends, color="colour", line_width=1.2, source=wires)
    plot.text(
        projected(texts, "0", False),
        projected(texts, "0", True),
        "text",
        source=texts,
        anchor="center",
        text_font_size="11px",
        text_color="#79828a",
    )
    plot.js_on_event("panstart", CustomJS(args={"view": view}, code=_GRAB))
    plot.js_on_event("pan", CustomJS(args={"view": view, "sources": [wires, texts]}, code=_DRAG))
    return plot


def _segments(ends: Floats, colour: str) -> pd.DataFrame:
    ends = ends[np.isfinite(ends).all(axis=1)]
    return pd.DataFrame(ends, columns=["h0", "u0", "g0", "h1", "u1", "g1"]).assign(colour=colour)


def _mesh(points: Floats, colour: str) -> pd.DataFrame:
    """Join each bin to the next filled one, in distance and in lag."""
    filled = [line[np.isfinite(line).all(axis=1)] for line in (*points, *points.swapaxes(0, 1))]
    return _segments(np.vstack([np.hstack([line[:-1], line[1:]]) for line in filled]), colour)


def _axes(spans: Floats, titles: list[str]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Three ticked edges of the cube with the rest of its floor, and their texts."""
    starts = np.array([(0, 0, 0), (0, 0, 0), (0, 1, 0)], float)
    outwards = np.array([(0, -1, 0), (-1, 0, 0), (-0.7, 0.7, 0)])
    edges = [np.array([1, 0, 0, 1, 1, 0]), np.array([0, 1, 0, 1, 1, 0])]
    labels = []
    for axis, (start, out, along) in enumerate(zip(starts, outwards, np.eye(3), strict=True)):
        edges.append(np.append(start, start + along))
        ticks = np.array(MaxNLocator(4, integer=axis == 1).tick_values(0, spans[axis]))
        for tick in ticks[(ticks > 0) & (ticks <= spans[axis])]:
            point = start + along * tick / spans[axis]
            edges.append(np.append(point, point + 0.03 * out))
            labels.append((*(point + 0.1 * out), format_number(tick)))
        title = start + 1.15 * along if axis == 2 else start + 0.5 * along + 0.36 * out
        labels.append((*title, wrap_label(titles[axis], 32)))
    return _segments(np.array(edges), GREY), pd.DataFrame(
        labels, columns=["h0", "u0", "g0", "text"]
    )
