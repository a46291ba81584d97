"""What plot hooks need from a HoloViews plot beyond its figure and its documented handles.

HoloViews offers a hook no place to keep its own objects, no way to keep a legend that the hook has
added, and no way to send the browser a column that only a tooltip uses.
"""

from collections.abc import Iterable
from typing import Any

import holoviews as hv


def hook_state(plot: Any) -> dict[str, Any]:
    """A dictionary that lives as long as `plot`, for what hooks keep from one update to the next.

    It lies among the plot's handles, under a key that HoloViews does not use.
    """
    state: dict[str, Any] = plot.handles.setdefault("krigeboard", {})
    return state


def keep_legend(plot: Any) -> None:
    """Stop HoloViews from emptying the legend at each update, which lays out the page again."""
    plot._process_legend = lambda *_: None


def send_columns(plot: Any, element: hv.Element, names: Iterable[str]) -> None:
    """Add columns of `element` to the plot's data source, unless its data are unchanged.

    HoloViews itself sends only the columns that it draws.
    """
    if not plot.static_source:
        plot.handles["source"].data.update({name: element[name] for name in names})
