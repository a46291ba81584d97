from dataclasses import replace

import panel as pn
import pytest
from bokeh.document import Document
from typer.testing import CliRunner

import engine
from dashboard.cli import app
from dashboard.pages.data.files import FilesPage
from dashboard.pages.models.candidates import CandidatesPage
from dashboard.pages.study import StudyPage
from dashboard.pages.validate.leaderboard import LeaderboardPage
from dashboard.state import opening
from dashboard.state.files import Files
from dashboard.state.run import ValidationPlan, run_status
from dashboard.state.store import Store
from engine.io.sources import Source
from engine.study.files import study_bytes
from engine.study.study import Origin
from tests.dashboard.state.test_store import finish
from tests.engine.io.files import csv, network
from tests.engine.study.samples import assert_same, full_study
from tests.samples import simulate


def small_store():
    return Store(Files("Simulated", data=simulate(sites=5)))


def dropped(study):
    store = small_store()
    opening.open_upload(store, [Source("study.nc", study_bytes(study))])
    return store


def words_on(page):
    assert page.view.get_root(Document()).references()
    return " ".join(pane.object for pane in page.view.select(pn.pane.HTML))


def test_a_study_passes_through_the_store_whole():
    for study in (replace(full_study(), stale=None), replace(full_study(), validation=None)):
        assert_same(study, dropped(study).study())


@pytest.mark.slow
def test_pages_come_back_without_a_fit(monkeypatch):
    store = small_store()
    for preset in ("idw", "regression"):
        store.add(engine.make_model(preset))
    finish(store)
    before = [words_on(CandidatesPage(store)), store.run.validation.scores]
    for kind in map(type, store.chosen):
        monkeypatch.setattr(kind, "fit", lambda *_: pytest.fail("Fitted again."))
    other = dropped(store.study())
    assert words_on(CandidatesPage(other)) == before[0]
    assert other.run.validation.scores.equals(before[1])
    assert other.fits == {}
    assert not other.run_is_stale
    assert "Restored 10 of 10 folds." in words_on(LeaderboardPage(other))
    assert "10 of 10 folds" in words_on(StudyPage(other))
    assert "not the files" in words_on(FilesPage(other))


def test_a_bare_validation_resumes_on_its_stored_folds():
    data, scheme = simulate(sites=6), engine.Scheme(name="site-folds", folds=3)
    folds = [replace(fold, scheme=scheme) for fold in engine.make_folds(data, "site")[:3]]
    whole = engine.cross_validate(data, ["mean", "nearest"], folds)
    store = dropped(engine.Study(data, validation=replace(whole, results=whole.results[:4])))
    assert run_status(store.run) == "Restored 4 of 6 folds. Run goes on from there."
    assert not store.run_is_stale
    finish(store)
    assert store.run.kept == 4
    assert store.run.validation.predictions.equals(whole.predictions)


@pytest.mark.parametrize("scheme", ["site", "loo"])
def test_results_are_stale_only_if_they_were(scheme):
    store = small_store()
    store.plan = ValidationPlan(scheme=engine.Scheme(name=scheme))
    name, _ = (store.add(engine.make_model(preset)) for preset in ("metric", "site-regression"))
    finish(store)
    assert not dropped(store.study()).run_is_stale
    store.update_candidate(name, store.candidates[name].replace(neighbours=5))
    assert dropped(store.study()).run_is_stale


def test_edits_can_be_undone_and_earlier_results_hold_again():
    store = small_store()
    store.add(engine.make_model("mean"))
    finish(store)
    opening.set_edits(store, [engine.Exclude(sites=("s000",))])
    assert store.study().validation is None
    other = dropped(store.study())
    assert (other.data.sizes["site"], other.run_is_stale) == (4, True)
    opening.set_edits(other, [])
    assert (other.data.sizes["site"], other.run_is_stale) == (5, False)


def test_results_of_unrelated_data_stay_out():
    store = small_store()
    store.add(engine.make_model("mean"))
    finish(store)
    opening.open_upload(store, [csv(network())])
    assert (store.study().validation, store.study().stale) == (None, None)


def test_names_in_a_study_are_never_opened(tmp_path):
    network().to_csv(path := tmp_path / "private.csv", index=False)
    store = dropped(engine.Study(simulate(), origin=Origin(files=(str(path),))))
    opening.reread(store, encoding="utf-8")
    assert "not the files" in store.notice.text
    with pytest.raises(engine.InputError, match="not the files"):
        opening.add_upload(store, [csv(network())])
    assert store.data.identical(simulate())


def test_an_example_can_be_read_again():
    store = small_store()
    opening.open_example(store, "synthetic-counts")
    other = dropped(store.study())
    other.add(engine.make_model("mean"))
    opening.reread(other, units="birds")
    assert (other.data["value"].units, len(other.candidates)) == ("birds", 1)


def test_a_damaged_study_leaves_the_work_alone():
    store = small_store()
    data = store.data
    opening.open_upload(store, [Source("study.nc", study_bytes(store.study())[:-9])])
    assert "damaged" in store.notice.text
    assert store.data is data


def test_serve_opens_a_study(tmp_path, monkeypatch):
    engine.save_study(full_study(), path := tmp_path / "study.nc")
    served = []
    monkeypatch.setattr("dashboard.warm_up.warm_up", lambda: None)
    monkeypatch.setattr("dashboard.shell.create_app", Store)
    monkeypatch.setattr(pn, "serve", lambda apps, **_: served.append(apps["/"]()))
    assert CliRunner().invoke(app, ["serve", str(path)]).exit_code == 0
    assert served[0].ticked == ("a/b", "near")
    refused = CliRunner().invoke(app, ["serve", str(path), "--units", "ppb"])
    assert (refused.exit_code, len(served)) == (2, 1)
