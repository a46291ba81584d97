import zipfile
from urllib.parse import parse_qs, urlsplit

import pytest

import engine
from dashboard.state.autosave_directory import AutosaveDirectory
from tests.browser.gate import KRIGEBOARD, Gate
from tests.browser.tab import Tab
from tests.conftest import ROOT
from tests.samples import simulate
from tests.servers import serving

pytestmark = pytest.mark.browser
START = "Study"
NAME = "<img src=x onerror=alert(1)>"


@pytest.fixture
def study_file(tmp_path):
    data, models = simulate(sites=8), {NAME: engine.make_model("mean", name=NAME)}
    study = engine.Study(data, "Private", validation=engine.cross_validate(data, models[NAME]))
    engine.save_study(study, tmp_path / "given.nc")
    return tmp_path / "given.nc"


def key_of(tab):
    return parse_qs(urlsplit(tab.page.url).query).get("study", [""])[0]


def download(tab, label):
    with tab.page.expect_download() as sent:
        tab.press(label)
    return sent.value.path()


def test_open_reload_and_download(tab, study_file):
    tab.sees("Nothing to save yet")
    assert key_of(tab) == ""
    tab.upload(study_file)
    tab.sees("All work is saved")
    key = tab.until(lambda: key_of(tab))

    tab.page.reload()
    tab.sees("8 of 8 folds")
    tab.sees(f'name = "{NAME}"')
    for _ in range(2):
        study = engine.open_study(download(tab, "Download the study"))
    assert study.validation.scores.equals(engine.open_study(study_file).validation.scores)
    with zipfile.ZipFile(download(tab, "Download the code")) as archive:
        assert archive.namelist() == ["analysis.py", "1-mean.toml", "study.nc"]
    assert key_of(tab) == key

    tab.page.goto(tab.page.url.replace(key, f"../autosave/{key}"))
    tab.sees("No work is saved under this address")
    tab.sees("23,230 values")
    tab.until(lambda: key_of(tab) == "")


def test_kill_the_server_during_a_run_and_resume(browser, tmp_path):
    engine.save_study(engine.Study(data := simulate(sites=8)), given := tmp_path / "given.nc")
    model = engine.make_model("mean", name="Overall mean")
    log, shelf = tmp_path / "log", AutosaveDirectory(tmp_path / "home" / "autosave")
    gate = Gate(tmp_path / "home")

    def folds_saved():
        key = key_of(tab)
        found = key and (shelf.root / key).is_dir() and shelf.read(key)[0].validation
        return len(found.results) if found else 0

    gate.stop_after(3)
    with serving([*KRIGEBOARD, "serve", given], log, ROOT) as (_, address):
        tab = Tab(browser, address, "Leaderboard")
        tab.tick("Overall mean")
        tab.press("Run")
        tab.until(lambda: folds_saved() == 3)
        assert tab.faults == []
    tab.sees("The connection to the server is lost")

    gate.open()
    with serving([*KRIGEBOARD, "serve"], log, ROOT, urlsplit(address).port):
        with tab.page.expect_navigation(wait_until="commit"):
            tab.press("Reload")
        tab.faults.clear()  # the old page's requests failed while there was no server
        tab.sees("Restored 3 of 8 folds")
        tab.press("Run")
        tab.sees("3 were kept from before")
        tab.until(lambda: folds_saved() == 8)
        resumed = shelf.read(key_of(tab))[0].validation.predictions
        assert resumed.equals(engine.cross_validate(data, model).predictions)
        assert tab.faults == []
        tab.page.context.close()
