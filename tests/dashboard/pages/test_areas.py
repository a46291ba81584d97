"""Areas and changes in the pages, the study, the report and the command line."""

from concurrent.futures import ThreadPoolExecutor

import holoviews as hv
import numpy as np
import pandas as pd
import pytest
import shapely
from typer.testing import CliRunner

import engine
from dashboard.cli import app
from dashboard.pages.predict.areas import AreasPage
from dashboard.pages.predict.change import ChangePage
from dashboard.pages.predict.map_page import MapPage
from dashboard.plots.lines import gapped_line
from dashboard.plots.maps.aggregates import AggregateMap
from dashboard.report.document import omissions, report_html
from dashboard.report.slides import Deck
from dashboard.state.files import Files
from dashboard.state.store import Store
from engine.study.files import study_bytes
from tests.engine.io.test_area_targets import EAST, WEST, geojson

AREAS = geojson({"<b>west": WEST - shapely.box(8.4, 50.4, 8.6, 50.6), "=east": EAST})


@pytest.fixture(scope="module")
def table():
    """Values that rise eastwards, and by 5 from the first two days to the last two."""
    random = np.random.default_rng(0)
    sites = pd.DataFrame({"lon": random.uniform(8, 10, 8), "lat": random.uniform(50, 51, 8)})
    days = pd.DataFrame({"time": pd.date_range("2020-01-01", periods=4), "rise": [0, 0, 5, 5]})
    rows = sites.assign(site=list("abcdefgh")).merge(days, how="cross")
    return rows.assign(value=3 * rows["lon"] + rows.pop("rise") + random.normal(0, 0.2, 32))


@pytest.mark.slow
def test_areas_and_change_are_predicted_saved_reopened_and_reported(table):
    store = Store(Files("Simulated", data=engine.load(table)))
    store.add(engine.make_model("idw"))
    page, change = AreasPage(store), ChangePage(store)
    page._received([AREAS])
    page._predict()
    change.areas.value = AREAS.name
    change._predict()
    assert (page.task.error, change.task.error, store.notice) == ("", "", None)
    assert store.change["change"].values == pytest.approx([5, 5], abs=0.4)
    page.end.value = "2020-01-02"
    assert "stale" in page._status()

    study = engine.open_study(study_bytes(store.study()))
    assert study.areas.identical(store.areas)
    assert AreasPage(Store(Files("Study", study=study))).result is study.areas
    again = ChangePage(Store(Files("Study", study=study)))
    assert [end.value for end in again.ends] == [end.value for end in change.ends]
    assert again._status() == ""
    again.ends[1].value = "2020-01-01"
    assert "stale" in again._status()
    again._predict()
    assert "Add a file of polygons" in again._status()
    deck = Deck(study)
    assert deck.slide("areas").headline.startswith("Of 2 areas, =east was highest")
    assert deck.slide("change").paragraphs[0] == "It clearly rose in 2 of the 2 areas."
    markup = report_html(study)
    assert "<td>&lt;b&gt;west" in markup
    assert "<b>west" not in markup
    drawn = hv.render(AggregateMap(study.change, study.data).draw("direction")).renderers
    (polygons,) = (
        r.data_source.data
        for r in drawn
        if "area" in r.data_source.data and "xs" in r.data_source.data
    )
    assert [len(parts[0]) for parts in polygons["xs"]] == [2, 1]  # the west has a hole
    assert (list(polygons["area"]), list(polygons["text"])) == (["<b>west", "=east"], ["Rose"] * 2)


@pytest.mark.slow
def test_the_layer_stays_and_the_report_keeps_to_one_model(table):
    store = Store(Files("Simulated", data=engine.load(table)))
    names = [store.add(engine.make_model(preset)) for preset in ("mean", "nearest")]
    page, areas = MapPage(store), AreasPage(store)
    page.size.value = "30"
    page._predict()
    page._views.layer.value = "standard_error"
    page._predict()
    assert page._views.layer.value == "standard_error"
    areas._received([AREAS])
    areas.model.value = names[1]
    areas._predict()
    assert "areas" not in Deck(store.study()).topics
    assert f"leaves out the areas by {names[1]}" in omissions(store.study())[-1]


@pytest.mark.slow
def test_an_analysis_reports_its_areas_and_its_change(table, monkeypatch):
    blend = engine.make_model("stack", members=["idw"])
    monkeypatch.setattr(engine.MODELS["auto"], "fit", lambda _, data: blend.fit(data))
    data, periods = engine.load(table), {"start": "2020-01-03", "change_from": "2020-01-01"}
    with ThreadPoolExecutor(1) as pool:
        analysis = engine.analyse(data, areas=AREAS, executor=pool, **periods)
    assert analysis.areas["mean"].values == pytest.approx([30.5, 33.5], abs=1)
    assert analysis.change["change"].mean() == pytest.approx(5, abs=0.3)
    assert {"areas", "change"} < set(Deck(analysis.study).topics)
    with pytest.raises(engine.InputError, match="only with the question 'place'"):
        engine.analyse(data, "gaps", areas=AREAS)


def test_a_line_can_break_at_a_single_gap():
    y = gapped_line(np.arange(5.0), np.array([1, 2, np.nan, 4, 5]), at_every_gap=True)[1]
    assert np.isnan(y).tolist() == [False, False, True, False, False]


@pytest.mark.slow
def test_the_commands_write_a_row_for_each_area(table, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table.to_csv("data.csv", index=False)
    (tmp_path / "areas.geojson").write_bytes(AREAS.content)

    def predict(options, output="out.csv"):
        command = f"predict data.csv --model idw --at areas.geojson {options} -o {output}"
        return CliRunner().invoke(app, command.split())

    assert "2 areas at 4 times" in predict("").output
    assert pd.read_csv("out.csv")["area"].tolist() == ["<b>west", "'=east"] * 4
    assert "held-out sites" in predict("--average --limit 30").output
    assert {"start", "end", "exceedance", "times_above"} < set(pd.read_csv("out.csv"))
    assert predict("--change-from 2020-01-01/2020-01-02 --start 2020-01-03").exit_code == 0
    assert pd.read_csv("out.csv")["change"].tolist() == pytest.approx([5, 5], abs=0.4)
    assert predict("", "out.nc").exit_code == 0
    assert ".csv or .nc" in predict("", "out.tif").output
    assert "--start" in predict("--change-from 2020-01-01").output


def test_the_colours_of_a_few_areas_span_them_all(table):
    data = engine.load(table)
    strips = [engine.Region(str(n), shapely.box(8 + n / 4, 50, 8.25 + n / 4, 51)) for n in range(8)]
    fit = engine.make_model("mean").fit(data)
    means = engine.predict_areas(fit, data, engine.make_areas(data, strips), average=True)
    means["mean"].values = np.array([28.0, 44, 46, 48, 52, 52, 53, 56])
    areas = AggregateMap(means, data).draw("mean").values()[0]
    assert areas.opts.get().kwargs["clim"] == (28, 56)
