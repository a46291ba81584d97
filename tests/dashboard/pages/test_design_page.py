"""The Network design view without a browser, where background work is done at once."""

import holoviews as hv
import pytest

import engine
from dashboard.pages.predict.design import DesignPage
from dashboard.pages.predict.map_page import MapPage
from dashboard.plots.maps.design import design_map, layers_of
from dashboard.report.document import omissions, report_html
from dashboard.report.slides import Deck
from dashboard.state.files import Files
from dashboard.state.store import Store
from engine.io.sources import Source
from engine.study.files import study_bytes
from tests.dashboard.pages.test_looking import words_on
from tests.samples import simulate, survey

pytestmark = pytest.mark.slow


def page_of(data, size):
    store = Store(Files("Simulated", data=data))
    store.add(engine.make_model("spatial-kriging"))
    page = DesignPage(store)
    page.size.value, page.count.value = size, "2"
    return page


def test_a_design_is_drawn_saved_and_shown_again():
    page = page_of(survey(30), "0.3")
    page.aim.value = "The doubt about the limit"
    page._choose()
    assert "Give a limit" in page._status()
    page.store.limit = 100.0
    page._choose()
    assert (page._status(), page.store.notice) == ("", None)
    page.store.limit = 120.0
    assert "stale" in page._status()
    study = engine.open_study(study_bytes(page.store.study()))
    again = DesignPage(Store(Files("Study", data=study.data, study=study)))
    design = again.store.design
    assert design.summary() == page.store.design.summary()
    assert (again.count.value, len(again._download)) == ("2", 1)
    for layer in list(layers_of(design).values())[::2]:
        numbers = hv.render(design_map(design, study.data, layer)).select(name="design marks")
        assert sorted(len(marks.data_source.data["x"]) for marks in numbers) == [2, 2, 28]


def test_places_are_chosen_from_an_uploaded_list():
    page = page_of(simulate(), "20")
    page._received([Source("schools.csv", b"id,x,y\nA,20,30\nB,150,160\nC,900,900\n")])
    page._choose()
    assert sorted(page.store.design.new_sites["name"]) == ["A", "B"]
    page.count.value = "many"
    page._choose()
    assert "whole number" in page._status()


def reopened(store):
    study = engine.open_study(study_bytes(store.study()))
    return Store(Files("Study", data=study.data, study=study))


def test_a_reopened_design_has_its_settings_and_turns_stale():
    page = page_of(simulate(), "20")
    page.end.value = page.texts(page.data["time"].values[:3])[1]
    page._received([Source("schools.csv", b"id,x,y\nA,20,30\nB,150,160\nC,90,90\n")])
    page._choose()
    again = DesignPage(reopened(page.store))
    assert (again.size.value, again.end.value, again._status()) == ("20", page.end.value, "")
    again.size.value = "30"
    assert "stale" in again._status()
    again._choose()
    assert "Add it again" in again._status()

    name = page.model.value
    page.store.update_candidate(name, page.store.candidates[name].replace(neighbours=5))
    assert "stale" in DesignPage(reopened(page.store))._status()


def test_the_report_shows_a_design_by_its_own_model():
    page = page_of(simulate(), "20")
    store = page.store
    page._choose()
    slide = Deck(store.study()).slide("design")
    gain = store.design.new_sites["total_gain"].iloc[-1]
    assert f"{1 - (1 - gain) ** 0.5:.1%} smaller" in slide.headline
    assert slide.tables[0].rows[1][0] in report_html(store.study())

    other = MapPage(store)
    other.model.value, other.size.value = store.add(engine.make_model("idw")), "50"
    other._predict()
    assert "design" not in Deck(store.study()).topics
    assert "leaves out the network design" in omissions(store.study())[-1]


def test_a_reopened_study_shows_its_map_without_a_fit():
    page = MapPage(page_of(simulate(), "").store)
    page.size.value, page.end.value = "25", page.texts(page.data["time"].values[:3])[1]
    page._predict()
    again = MapPage(reopened(page.store))
    assert "saved with the study" in words_on(again)
    assert (again.size.value, again.end.value, again._status()) == ("25", page.end.value, "")
    assert again.store.fits == {}
    again._layer.value = "standard_error"
    again._predict()
    assert again._views.layer.value == "standard_error"
    assert again.store.surface["mean"].values == pytest.approx(page.store.surface["mean"].values)
