"""The page without a browser, where background work is done at once."""

import holoviews as hv
import pytest
from PIL import Image

import engine
from dashboard.pages.predict.gaps import GapsPage
from dashboard.pages.predict.map_page import MapPage
from dashboard.report.slides import Deck
from dashboard.state.files import Files
from dashboard.state.run import Run
from dashboard.state.store import Store
from tests.engine.mapping.test_targets import network
from tests.samples import simulate

DATA = {
    "plain": lambda: simulate(times=3),
    "date line": lambda: network([179, -179, 179.5], [-18, -17, -16], calendar="360_day"),
    "polar": lambda: network([0, 100, 200, 280], [70, 80, 75, 66]),
    "global": lambda: network([0, 70, 140, 210, 280], [-50, 60, 0, 30, -20]),
    "grid": lambda: engine.load("synthetic-grid").isel(time=slice(2)),
}


def store_of(data):
    return Store(Files("Simulated", data=data))


@pytest.mark.slow
@pytest.mark.parametrize("kind", DATA)
def test_any_kind_of_data_gets_its_maps(kind):
    store = store_of(DATA[kind]())
    name = store.add(engine.make_model("mean"))
    page = MapPage(store)
    page._predict()
    assert (page.task.error, store.notice) == ("", None)
    assert store.surface.attrs["model"] == name
    assert "image" in hv.render(Deck(store.study()).layer("mean")).renderers[0].data_source.data
    store.limit = 10.0
    assert store.surface["exceedance"].notnull().all()


def test_gaps_offers_the_candidates_and_then_presets_for_gaps():
    store = store_of(simulate())
    page = GapsPage(store)
    suggested = list(page.models)
    assert page.model.value == "Vector autoregression"
    name = store.add(engine.make_model("mean"))
    assert list(page.models) == [name, *suggested]


def test_the_recommended_model_is_offered_first():
    store = store_of(simulate())
    names = [store.add(engine.make_model(preset)) for preset in ("nearest", "mean")]
    page = MapPage(store)
    assert page.model.value == names[0]
    validation = engine.cross_validate(store.data, store.chosen)
    store.run = Run(store.data, store.chosen, store.plan, validation, running=False)
    assert page.model.value == validation.compare().recommended == names[1]


@pytest.mark.slow
def test_times_between_the_steps_are_shown_but_not_averaged():
    store = store_of(simulate(times=4))
    store.add(engine.make_model("idw"))
    page = MapPage(store)
    page.size.value = "40"
    page._predict()
    average = page._views.panels["mean"].values
    page.parts.value = 3
    assert "stale" in page._status()
    page._predict()
    views = page._views
    assert (page._status(), len(views.panels["mean"].values)) == ("", 10)
    views.point.click(100, 100)
    assert len(views.point.found[0].mean) == 10
    views.view.value = "Period average"
    assert (views.panels["mean"].values == average).all()
    page._export_animation()
    assert Image.open(page._downloads[0].callback()).n_frames == 10
    views.layer.value = "standard_error"
    page._export_animation()
    assert "states no uncertainty" in page.task.error
