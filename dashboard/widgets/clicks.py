"""Hooks that report clicks in a plot to a page."""

from collections.abc import Callable
from typing import Any

import holoviews as hv
import numpy as np
from bokeh.events import SelectionGeometry, Tap
from bokeh.models import LassoSelectTool
from matplotlib.path import Path

from dashboard.patches.weak_hooks import with_weak_hook
from dashboard.plots.frame import once
from dashboard.plots.maps.site_map import SITES
from engine.numerics.arrays import Flags, Floats


def on_pick(drawing: hv.Overlay, picked: Callable[[list[int]], None]) -> hv.Overlay:
    """Call `picked` with the indices of the sites that are clicked or lassoed."""

    def hook(plot: Any, _: Any) -> None:
        selection = plot.state.select_one({"name": SITES}).data_source.selected
        selection.on_change("indices", lambda attr, old, new: picked(new))

    return with_weak_hook(drawing, once(hook))


def on_tap(drawing: hv.Overlay, tapped: Callable[[float, float], None]) -> hv.Overlay:
    """Call `tapped` with the x and y of each click."""

    def hook(plot: Any, _: Any) -> None:
        plot.state.on_event(Tap, lambda event: tapped(event.x, event.y))

    return with_weak_hook(drawing, once(hook))


def on_lasso(
    drawing: hv.Overlay, picked: Callable[[Callable[[Floats, Floats], Flags]], None]
) -> hv.Overlay:
    """After each lasso, call `picked` with a function that tells which points lie inside it.

    A plain click counts as a lasso that holds nothing.
    """

    def drawn(event: Any) -> None:
        if event.final and event.geometry["type"] == "poly":
            corners = [
                list(c.values()) if isinstance(c := event.geometry[axis], dict) else c
                for axis in "xy"
            ]
            outline = Path(np.column_stack(corners))
            picked(lambda x, y: outline.contains_points(np.column_stack([x, y])))

    def hook(plot: Any, _: Any) -> None:
        lasso = LassoSelectTool(renderers=[], continuous=False)
        plot.state.add_tools(lasso)
        plot.state.toolbar.active_drag = lasso
        plot.state.on_event(SelectionGeometry, drawn)
        plot.state.on_event(Tap, lambda _: picked(lambda x, y: np.zeros(len(x), bool)))

    return with_weak_hook(drawing, once(hook)).opts(active_tools=["wheel_zoom"])
