"""The page without a browser, where background work is done at once."""

import holoviews as hv
import pytest

import engine
from dashboard.pages.predict.map_page import MapPage
from dashboard.report.slides import Deck
from dashboard.state.run import Run
from dashboard.state.store import Store
from tests.mapping.test_targets import network
from tests.samples import simulate

DATA = {
    "plain": lambda: simulate(times=3),
    "date line": lambda: network([179, -179, 179.5], [-18, -17, -16], calendar="360_day"),
    "polar": lambda: network([0, 100, 200, 280], [70, 80, 75, 66]),
    "global": lambda: network([0, 70, 140, 210, 280], [-50, 60, 0, 30, -20]),
    "grid": lambda: engine.load("synthetic-grid").isel(time=slice(2)),
}


def store_of(data):
    store = Store()
    store.show(data, engine.sample_variogram(data))
    return store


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


def test_the_recommended_model_is_offered_first():
    store = store_of(simulate())
    names = [store.add(engine.make_model(preset)) for preset in ("nearest", "mean")]
    page = MapPage(store)
    assert page.model.value == names[0]
    validation = engine.cross_validate(store.data, store.chosen)
    store.run = Run(store.data, store.chosen, store.plan, validation, running=False)
    assert page.model.value == validation.compare().recommended == names[1]
