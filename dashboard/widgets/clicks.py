"""Hooks that report clicks in a plot to a page."""

import weakref
from collections import deque
from collections.abc import Callable
from typing import Any, cast

import holoviews as hv
import numpy as np
import panel as pn
from bokeh.events import SelectionGeometry, Tap
from bokeh.models import LassoSelectTool
from matplotlib.path import Path

from dashboard.plots.frame import Hook, once
from dashboard.plots.maps.site_map import SITES
from engine.numerics.arrays import Flags, Floats

_WITHOUT_TAB = deque[Hook](maxlen=50)


def on_pick(drawing: hv.Overlay, picked: Callable[[list[int]], None]) -> hv.Overlay:
    """Call `picked` with the indices of the sites that are clicked or lassoed."""

    def hook(plot: Any, _: Any) -> None:
        selection = plot.state.select_one({"name": SITES}).data_source.selected
        selection.on_change("indices", lambda attr, old, new: picked(new))

    return _with_hook(drawing, once(hook))


def on_tap(drawing: hv.Overlay, tapped: Callable[[float, float], None]) -> hv.Overlay:
    """Call `tapped` with the x and y of each click."""

    def hook(plot: Any, _: Any) -> None:
        plot.state.on_event(Tap, lambda event: tapped(event.x, event.y))

    return _with_hook(drawing, once(hook))


def on_lasso(
    drawing: hv.Overlay, picked: Callable[[Callable[[Floats, Floats], Flags]], None]
) -> hv.Overlay:
    """Call `picked` with a test for lying within each lasso. After a plain click, nothing does."""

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

    return _with_hook(drawing, once(hook)).opts(active_tools=["wheel_zoom"])


def _with_hook(drawing: hv.Overlay, hook: Hook) -> hv.Overlay:
    """HoloViews keeps hooks in a global table for as long as their plot lives. One that refers to
    its page, and so to its plot, would never be freed. So the table gets a weak reference, and the
    tab's document holds the latest hooks, which are needed only until their plot is first made.
    """
    reference = weakref.ref(hook)
    _awaiting().append(hook)

    def weak(plot: Any, element: Any) -> None:
        if (found := reference()) is not None:
            found(plot, element)

    return drawing.opts(hooks=[*drawing.opts.get("plot").kwargs["hooks"], weak])


def _awaiting() -> deque[Hook]:
    document = pn.state.curdoc
    if document is None:
        return _WITHOUT_TAB
    if not hasattr(document, "click_hooks"):
        document.click_hooks = hooks = deque[Hook](maxlen=_WITHOUT_TAB.maxlen)
        document.on_session_destroyed(lambda _: hooks.clear())
    return cast(deque[Hook], document.click_hooks)
