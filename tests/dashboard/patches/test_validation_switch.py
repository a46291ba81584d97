import inspect
from concurrent.futures import ThreadPoolExecutor
from importlib import import_module

import holoviews as hv
from bokeh.core.properties import Color, validate
from bokeh.core.property import bases

import_module("dashboard.plots")


def test_bokeh_still_asks_one_function_whether_to_validate():
    assert "validation_on()" in inspect.getsource(bases.Property.is_valid), (
        "Compare dashboard/patches/validation_switch.py with bokeh/core/property/bases.py."
    )


def test_an_update_in_one_thread_does_not_spoil_a_drawing_in_another():
    def fill_colour():
        points = hv.Points([(0, 0, 1), (1, 1, 2)], vdims="value").opts(color="value")
        return hv.render(points).renderers[0].glyph.fill_color

    with ThreadPoolExecutor(1) as pool, validate(False):
        assert Color().is_valid("value")
        assert pool.submit(fill_colour).result().transform.palette
    assert not Color().is_valid("value")
