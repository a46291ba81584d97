"""Every page draws every kind of data, without a browser."""

from dataclasses import replace

import numpy as np
import pandas as pd
import panel as pn
import panel_material_ui as pmui
import pytest
import xarray as xr
from bokeh.document import Document
from pyproj import CRS

import engine
from dashboard.pages.models.diagnostics import Diagnostics
from dashboard.shell import SECTIONS
from dashboard.state import opening
from dashboard.state.files import Files
from dashboard.state.run import Plan
from dashboard.state.store import Store
from dashboard.widgets.forms import Form
from engine.io.sources import Source
from tests.reading.files import csv, network
from tests.reading.test_grids import grid
from tests.samples import simulate
from tests.test_store import finish


def projected_grid():
    cube = grid(lon=np.arange(4e6, 4.1e6, 2e4), lat=np.arange(3e6, 3.1e6, 2e4))
    return cube.rename(lon="x", lat="y")


KINDS = {
    "plain irregular": lambda: simulate(irregular=True),
    "smallest": lambda: engine.load(network(sites=2, times=2)),
    "hourly with categories": lambda: engine.load(
        network(sites=6, times=60, freq="h").assign(kind=lambda t: (t["lon"] > 3).map(str))
    ),
    "sparse": lambda: engine.load(network(sites=9, times=30).sample(frac=0.1, random_state=1)),
    "360 days": lambda: engine.load(
        grid(time=xr.date_range("2001-02-20", periods=20, calendar="360_day", use_cftime=True))
    ),
    "global yearly": lambda: engine.load(
        grid(
            np.arange(0, 360, 30.0),
            np.arange(-90, 91, 30.0),
            pd.date_range("2000", "2009", freq="YS"),
        )
    ),
    "plain grid": lambda: engine.load(projected_grid()),
    "projected grid": lambda: engine.load(projected_grid().assign(crs=((), 0, CRS(3035).to_cf()))),
}


@pytest.mark.parametrize("kind", KINDS)
def test_data_and_explore_pages(kind):
    store = Store(Files(kind, data=KINDS[kind]()))
    for page in (*SECTIONS["Data"], *SECTIONS["Explore"]):
        store.param.update(sites=(), time=0)
        shown = page(store)
        assert shown.view.get_root(Document()).references()
        store.param.update(sites=(1,), time=1)
        shown.close()
        assert store.notice is None, page.title


@pytest.mark.parametrize("kind", ["plain irregular", "smallest"])
def test_model_pages(kind):
    store = Store(Files(kind, data=KINDS[kind]()))
    for page in (*SECTIONS["Variogram"], *SECTIONS["Basis"]):
        shown = page(store)
        assert shown.view.get_root(Document()).references()
        store.select([1])
        shown.close()
        assert store.notice is None, page.title
        assert not any("unexpected" in pane.object for pane in shown.view.select(pn.pane.HTML))


@pytest.mark.parametrize("kind", ["plain irregular", "hourly with categories", "smallest"])
def test_pages_about_one_fit(kind):
    store = Store(Files(kind, data=KINDS[kind]()))
    presets = ["kernel", "gam", "glm", "site-regression", "state-space", "metric", "basis"]
    selecting = [engine.make_model("regression", selection=way) for way in ("mixed", "lasso")]
    for model in (*map(engine.make_model, presets), *selecting):
        store.focus = store.add(model)
        for page in SECTIONS["Models"][1:] if model.preset == "glm" else [Diagnostics]:
            shown = page(store)
            assert shown.view.get_root(Document()).references()
            shown.close()
            assert store.notice is None, page.title
            assert not any("unexpected" in pane.object for pane in shown.view.select(pn.pane.HTML))


@pytest.mark.parametrize(
    ("kind", "scheme"),
    [("plain irregular", "blocks"), ("hourly with categories", "forecast"), ("smallest", "loo")],
)
def test_validate_pages(kind, scheme):
    store = Store(Files(kind, data=KINDS[kind]()))
    store.plan = Plan(scheme=engine.Scheme(name=scheme))
    for preset in ("nearest", "mean", "spatial-kriging"):
        store.add(engine.make_model(preset))
    finish(store)
    whole = store.run
    store.run = replace(whole, validation=replace(whole.validation, results=()), running=True)
    pages = [page(store) for page in SECTIONS["Validate"]]
    for shown in pages:
        assert shown.view.get_root(Document()).references()
    store.param.update(run=whole, shown="Overall mean", limit=10.0, sites=(1,))
    for widget in (w for shown in pages for w in shown.view.select(pmui.Select)):
        if widget.label in ("By", "Against", "Rank by", "A line for", "One map for"):
            for value in widget.values[1::2]:
                widget.value = value
    assert store.notice is None


@pytest.mark.parametrize("preset", engine.MODELS)
def test_every_setting_with_a_title_has_a_widget(preset):
    model, changes = engine.make_model(preset), []
    layout = Form(model, changes.append, simulate(), shown=()).__panel__()
    (details,) = layout.select(pmui.Details)
    details.collapsed = False
    assert len(details.objects) == sum(bool(f.title) for f in type(model).model_fields.values())
    next(w for w in details.objects if getattr(w, "label", "") == "Name").value = "mine"
    assert changes == [model.replace(name="mine")]


def test_edits_survive_another_reading_and_a_failed_one():
    store, table = Store(), network()
    opening.open_upload(store, [csv(table)])
    opening.set_edits(store, [engine.Exclude(sites=("008",))])
    opening.reread(store, units="ppb")
    assert (store.data.sizes["site"], store.data["value"].units) == (3, "ppb")
    shown = store.data
    opening.reread(store, crs="nonsense")
    assert "not a known coordinate system" in store.notice.text
    assert store.data is shown
    opening.reread(store, crs=None)
    assert store.data.sizes["site"] == 3
    opening.add_upload(store, [Source("grid.nc", bytes(grid().to_netcdf(engine="scipy")))])
    assert store.data["ctm"].shape == (16, 3)


def test_an_upload_s_name_is_never_opened(tmp_path):
    network().to_csv(tmp_path / "private.csv", index=False)
    store = Store()
    opening.open_upload(store, [Source(str(tmp_path / "private.csv"), b"")])
    assert "is empty" in store.notice.text


def test_the_plan_s_lists_stay_in_place_and_follow_the_plan():
    store = Store(Files("field", data=simulate()))
    view = SECTIONS["Validate"][0](store).plan_form()
    question, way = view[:2]
    question.value = "gap"
    question.value = "future"
    assert store.plan.scheme.name == way.value == "forecast"
    store.plan = plan = Plan(scheme=engine.Scheme(name="blocks", folds=3))
    assert (question.value, way.value, store.plan) == ("place", "blocks", plan)
    way.value = "site"
    assert store.plan.scheme.name == "site"
    assert view[:2] == [question, way]
