"""The one path without a browser, where all but the folds is done at once."""

import time

import pytest

import engine
from dashboard.pages.predict.map_page import MapPage
from dashboard.pages.present.report import ReportPage
from dashboard.pages.validate.leaderboard import LeaderboardPage
from dashboard.pages.validate.search import SearchPage
from dashboard.state.analysis import apply_remedy, find_best_model
from dashboard.state.files import Files
from dashboard.state.run import ValidationPlan
from dashboard.state.store import Store
from engine.analysis.findings import Findings
from engine.io.sources import Source
from tests.dashboard.state.test_store import finish
from tests.engine.analysis.samples import network

DATA = network(sites=12, days=8, lapse=10)


def store_of(data, *models):
    store = Store(Files("Simulated", data=data))
    store.plan = ValidationPlan(scheme=engine.Scheme(name="site-folds", folds=3))
    for model in models:
        store.add(model)
    return store


def answered(store):
    deadline = time.monotonic() + 300
    while store.surface is None:
        assert (store.notice, store.task.error) == (None, "")
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return store


@pytest.mark.slow
def test_one_press_ends_in_a_map_that_every_page_shows():
    store = store_of(DATA, engine.make_model("nearest"))
    find_best_model(store)
    answered(store)
    assert (store.page, store.limit, store.run_is_stale) == ("Leaderboard", 50, False)
    assert len(store.ticked) == 4 == len(store.candidates) - 1
    name = store.run.validation.compare().recommended
    assert store.surface.attrs["model"] == name
    assert f"Best model: {name}" in LeaderboardPage(store)._main[0].content[0][0].object
    page = MapPage(store)
    assert (page.model.value, page._status()) == (name, "")
    assert page.state.maps.layers[0] is store.answer.predictions
    store.limit = 20.0
    assert store.surface["times_above"].max() > 4


def test_stating_the_unit_keeps_the_results():
    table = DATA["value"].rename("Tmax").to_dataframe().reset_index().to_csv(index=False)
    store = Store(Files("t.csv", (Source("t.csv", table.encode()),)).read())
    store.add(engine.make_model("idw"))
    finish(store)
    apply_remedy(store, engine.check_data(store.data)[0].remedies[0])
    assert not store.run_is_stale
    assert "°C" in store.run.validation.verdict()


@pytest.mark.slow
def test_after_a_search_the_map_page_offers_it():
    store = store_of(DATA, engine.make_model("mean"))
    SearchPage(store)._search()
    assert MapPage(store).model.value == "Automatic search"


def test_the_presentation_keeps_to_the_recommended_model():
    store = store_of(DATA, *map(engine.make_model, ("spatial-kriging", "mean")))
    finish(store)
    page = MapPage(store)
    page.model.value, page.size.value, page.end.value = "Overall mean", "50", "2021-03-04"
    page._predict()
    assert store.surface.attrs["model"] == "Overall mean"
    report = ReportPage(store)
    surface = Findings(report.state.study).surface
    assert (surface.attrs["model"], surface.attrs["end"]) == ("Spatial kriging", "2021-03-04")
    assert "The last map was made by Overall mean" in report.warnings().object
    assert store.surface.attrs["model"] == "Overall mean"


@pytest.mark.parametrize(("name", "words"), [("altitude", ""), ("traffic", "is Inverse distance")])
def test_a_covariate_of_the_sites_is_no_dead_end(name, words):
    data = DATA.assign({name: ("site", engine.elevation_at(DATA["lon"], DATA["lat"]))})
    own = engine.make_model("spatial-kriging", covariates=[name])
    store = store_of(data, own, engine.make_model("idw"))
    finish(store)
    page = MapPage(store)
    page.model.value, page.size.value = "Spatial kriging", "50"
    page._predict()
    assert words in page.task.error
    assert (page.state.maps is None) == bool(words)
