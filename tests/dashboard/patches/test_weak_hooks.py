import gc
import weakref

import holoviews as hv
from bokeh.document import Document
from panel.io.state import set_curdoc

import dashboard.plots  # noqa: F401 (it selects the Bokeh backend)
from dashboard.patches.weak_hooks import with_weak_hook

LOOK = "Compare dashboard/patches/weak_hooks.py with custom options in holoviews/core/options.py."


class FakePage:
    """Like a real one, it refers to its drawing, whose hook refers to it."""

    def __init__(self, add_hook):
        self.calls, drawing = [], hv.Overlay([hv.Curve([0, 1])]).opts(hooks=[])
        self.drawing = add_hook(drawing, lambda *_: self.calls.append("hook"))


def with_plain_hook(drawing, hook):
    return drawing.opts(hooks=[hook])


def test_the_hook_is_called_while_its_tab_lives():
    with set_curdoc(Document()):
        page = FakePage(with_weak_hook)
        hv.render(page.drawing)
    assert page.calls, LOOK


def test_only_a_page_with_a_weak_hook_is_freed_when_its_session_ends():
    with set_curdoc(document := Document()):
        weak, plain = (weakref.ref(FakePage(way)) for way in (with_weak_hook, with_plain_hook))
    for callback in document.session_destroyed_callbacks:
        callback(None)
    gc.collect()
    assert weak() is None, LOOK
    assert plain() is not None, f"The patch may be needless. {LOOK}"
