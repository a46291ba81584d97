"""The Network design view without a browser, where background work is done at once."""

import holoviews as hv
import pytest

import engine
from dashboard.pages.predict.design import DesignPage
from dashboard.plots.maps.design import design_map, layers_of
from dashboard.state.files import Files
from dashboard.state.store import Store
from engine.io.sources import Source
from engine.study.files import study_bytes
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
