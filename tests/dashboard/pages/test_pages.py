"""Every page draws every kind of data, without a browser."""

import re
from dataclasses import replace
from functools import cache

import holoviews as hv
import numpy as np
import pandas as pd
import panel as pn
import panel_material_ui as pmui
import pytest
import xarray as xr
from bokeh.document import Document
from pyproj import CRS

import engine
from dashboard.navigation import PLACES
from dashboard.pages.models.diagnostics import DiagnosticsPage
from dashboard.plots.colours import sequential_colours
from dashboard.plots.variograms.variogram import curves
from dashboard.state.analysis import request_answer
from dashboard.state.files import Files
from dashboard.state.run import ValidationPlan
from dashboard.state.store import Store
from engine.data.units import Units
from tests.dashboard.state.test_store import finish
from tests.engine.io.files import network
from tests.engine.io.test_grids import grid
from tests.samples import TIME_WORDS, simulate, survey


def grid_in_metres(**options):
    cube = grid(lon=np.arange(4e6, 4.1e6, 2e4), lat=np.arange(3e6, 3.1e6, 2e4), **options)
    return cube.rename(lon="x", lat="y")


def hourly_table():
    return network(sites=6, times=60, freq="h").assign(kind=lambda t: (t["lon"] > 3).map(str))


# Drawing is slow whatever the size of the data, so a kind has several unusual traits if it can.
KINDS = {
    "plain irregular": lambda: simulate(irregular=True),
    "smallest": lambda: engine.load(network(sites=2, times=2)),
    "hourly with categories": lambda: engine.load(hourly_table()),
    "sparse": lambda: engine.load(network(sites=9, times=30).sample(frac=0.1, random_state=1)),
    "global yearly": lambda: engine.load(
        grid(
            np.arange(0, 360, 30.0),
            np.arange(-90, 91, 30.0),
            pd.date_range("2000", "2009", freq="YS"),
        )
    ),
    "survey": lambda: survey(30),
    "plain grid": lambda: engine.load(grid_in_metres()),
    "projected grid of 360 days": lambda: engine.load(
        grid_in_metres(
            time=xr.date_range("2001-02-20", periods=20, calendar="360_day", use_cftime=True)
        ).assign(crs=((), 0, CRS(3035).to_cf()))
    ),
}


@cache
def files_of(kind):
    return Files(kind, data=KINDS[kind]())


def views_in(*packages):
    """The views that these modules or packages of dashboard.pages define."""
    return [p.view for p in PLACES if p.view.__module__.split(".")[2] in packages]


def assert_draws(page):
    assert page.view.get_root(Document()).children, page.title


@pytest.mark.parametrize(
    "kind",
    [k if k == "plain irregular" else pytest.param(k, marks=pytest.mark.slow) for k in KINDS],
)
@pytest.mark.parametrize("page", views_in("data", "study", "explore"), ids=lambda p: p.title)
def test_data_and_explore_pages(page, kind):
    store = Store(files_of(kind))
    store.time = 0
    shown = page(store)
    assert_draws(shown)
    store.param.update(sites=(1,), time=min(1, store.data.sizes["time"] - 1))
    shown.close()
    assert store.notice is None


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["plain irregular", "smallest"])
def test_model_pages(kind):
    store = Store(files_of(kind))
    for page in views_in("variogram", "basis"):
        shown = page(store)
        assert_draws(shown)
        store.select([1])
        shown.close()
        assert store.notice is None, page.title
        assert not any("unexpected" in pane.object for pane in shown.view.select(pn.pane.HTML))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["plain irregular", "hourly with categories", "smallest"])
def test_pages_about_one_fit(kind):
    store = Store(files_of(kind))
    presets = ["kernel", "gam", "glm", "site-regression", "state-space", "metric", "basis"]
    selecting = [engine.make_model("regression", selection=way) for way in ("mixed", "lasso")]
    for model in (*map(engine.make_model, presets), *selecting):
        store.focus = store.add(model)
        for page in views_in("models") if model.preset == "glm" else [DiagnosticsPage]:
            shown = page(store)
            assert_draws(shown)
            shown.close()
            assert store.notice is None, page.title
            assert not any("unexpected" in pane.object for pane in shown.view.select(pn.pane.HTML))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "scheme"),
    [("plain irregular", "blocks"), ("hourly with categories", "forecast"), ("smallest", "loo")],
)
def test_validate_pages(kind, scheme):
    store = Store(files_of(kind))
    store.plan = ValidationPlan(scheme=engine.Scheme(name=scheme))
    for preset in ("nearest", "mean", "spatial-kriging"):
        store.add(engine.make_model(preset))
    finish(store)
    whole = store.run
    store.run = replace(whole, validation=replace(whole.validation, results=()), running=True)
    pages = [page(store) for page in views_in("validate")]
    for shown in pages:
        assert_draws(shown)
    store.param.update(run=whole, plotted_model="Overall mean", limit=10.0, sites=(1,))
    for widget in (w for shown in pages for w in shown.view.select(pmui.Select)):
        if widget.label in ("By", "Against", "Rank by", "A line for", "One map for"):
            for value in widget.values[1::2]:
                widget.value = value
    assert store.notice is None


@pytest.mark.slow
def test_no_page_speaks_of_time_to_the_owner_of_a_survey():
    store = Store(files_of("survey"))
    store.param.update(plan=ValidationPlan(scheme=engine.Scheme(name="loo")), limit=150.0)
    for preset in ("spatial-kriging", "idw"):
        store.add(engine.make_model(preset))
    finish(store)
    request_answer(store)
    for page in (place.view for place in PLACES):
        shown = page(store)
        assert_draws(shown)
        words = " ".join(
            [
                *(re.sub("<[^>]+>", " ", pane.object) for pane in shown.view.select(pn.pane.HTML)),
                *(
                    widget.label
                    for widget in shown.view.select(pn.widgets.WidgetBase)
                    if widget.visible
                ),
            ]
        )
        shown.close()
        assert store.notice is None, page.title
        assert "unexpected" not in words, page.title
        assert not TIME_WORDS.findall(words), page.title
        assert ("needs data at several times" in words) == page.needs_time, page.title


def test_the_dots_of_a_surveys_variogram_have_a_colour():
    data = files_of("survey").data
    figure = hv.render(curves(engine.sample_variogram(data), Units.of(data)), backend="bokeh")
    assert figure.renderers[1].glyph.fill_color == sequential_colours(1)[0]
