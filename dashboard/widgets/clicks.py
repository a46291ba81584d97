"""Hooks that report clicks in a plot to a page."""

from collections.abc import Callable
from typing import Any

import holoviews as hv
from bokeh.events import Tap

from dashboard.plots.frame import Hook, once
from dashboard.plots.site_map import SITES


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


def _with_hook(drawing: hv.Overlay, hook: Hook) -> hv.Overlay:
    return drawing.opts(hooks=[*drawing.opts.get("plot").kwargs["hooks"], hook])
