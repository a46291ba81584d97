"""Plot hooks that do not keep a closed tab in memory.

HoloViews keeps hooks in a global table of options for as long as their plot lives. A hook that
refers to its page, and so to its plot, would never be freed. So the table gets a weak reference,
and the tab's document holds the latest hooks, which are needed only until their plot is first made.
"""

import weakref
from collections import deque
from collections.abc import Callable
from typing import Any

import holoviews as hv
import panel as pn

_Hook = Callable[[Any, Any], None]
_MAX_PENDING = 50
_PENDING_WITHOUT_TAB = deque[_Hook](maxlen=_MAX_PENDING)
_ATTRIBUTE = "pending_plot_hooks"


def with_weak_hook(drawing: hv.Overlay, hook: _Hook) -> hv.Overlay:
    """`drawing` with one more hook, to which HoloViews holds only a weak reference."""
    reference = weakref.ref(hook)
    _pending_hooks().append(hook)

    def call_if_alive(plot: Any, element: Any) -> None:
        if (alive := reference()) is not None:
            alive(plot, element)

    return drawing.opts(hooks=[*drawing.opts.get("plot").kwargs["hooks"], call_if_alive])


def _pending_hooks() -> deque[_Hook]:
    """The current tab's latest hooks, which are an attribute of its document and go with it."""
    document = pn.state.curdoc
    if document is None:
        return _PENDING_WITHOUT_TAB
    if not hasattr(document, _ATTRIBUTE):
        created = deque[_Hook](maxlen=_MAX_PENDING)
        setattr(document, _ATTRIBUTE, created)
        document.on_session_destroyed(lambda _: created.clear())
    hooks: deque[_Hook] = getattr(document, _ATTRIBUTE)
    return hooks
