import numpy as np
import pytest

import engine
from tests.browser import extracts

pytestmark = pytest.mark.browser
START = "Leaderboard"
TICKED = {
    "Inverse distance (IDW)": "idw",
    "Spatial kriging": "spatial-kriging",
    "Sum-metric kriging": "sum-metric",
}
COLOURED = "data(1).color.filter(Number.isFinite).length"


def test_tick_three_models_and_watch_them_stream_in(open_tab, gate, tmp_path):
    data = engine.load(*(files := extracts.germany(tmp_path, slice(2, None, 3), slice(60))))
    sites, values = data.sizes["site"], int(data["value"].count())
    tab = open_tab("Candidates")
    tab.open_files(*files)
    tab.go("Validate")
    tab.tick(*TICKED)
    gate.stop_after(0)
    tab.press("Run")
    first = gate.step_until(tab, lambda: tab.plot("Error by site", COLOURED))
    gate.step_until(tab, lambda: first < tab.plot("Error by site", COLOURED) < sites)
    gate.open()
    tab.sees(f"Finished {3 * sites} folds")
    tab.until(lambda: tab.plot("Error by site", COLOURED) == sites)
    assert tab.plot("Observed against", "data(0).x.length") > values / 2
    assert tab.plot("Errors over time", "data(0).image[0].filter(Number.isFinite).length") == values

    result = engine.cross_validate(data, list(TICKED.values()))
    rows = tab.shown_rows("leaderboard")
    assert [TICKED[row[0]] for row in rows] == list(result.scores.index)
    for name, *cells, coverage, folds, predicted, failed in rows:
        expected = result.scores.loc[TICKED[name]]
        shown = [float(cell.replace("–", "nan")) for cell in (*cells, coverage.rstrip("%"))]
        columns = ["rmse", "mae", "bias", "correlation", "r2", "crps"]
        np.testing.assert_allclose(shown[:-1], expected[columns].astype(float), rtol=0, atol=5.1e-4)
        np.testing.assert_allclose(shown[-1], 100 * expected["coverage95"], rtol=0, atol=0.051)
        assert (folds, predicted, failed) == (f"{sites}/{sites}", f"{values:,}", "0")

    tab.choose("Plots show", "Sum-metric kriging")
    tab.sees("Error by site: Sum-metric kriging")
    site = str(data["site"].values[data["lat"].values.argmax()])
    tab.page.mouse.click(*tab.site_pixel("Error by site", site))
    tab.sees(f"Held-out series at {site}")
    upper = result.predictions.query(f"model == 'sum-metric' and site == '{site}'")["upper95"]
    band = "Math.max(...data(0).y.filter(Number.isFinite))"
    assert tab.plot("Held-out series", band) == pytest.approx(upper.max())

    tab.tick("Overall mean")
    tab.sees("These results are stale")
    tab.press("Run")
    tab.sees(f"{3 * sites} were kept from before")


def test_a_forecast_from_its_folds_to_its_verdict(open_tab):
    tab = open_tab(example="synthetic-grid")
    tab.choose("What should the model predict", "The future")
    tab.sees("Grey: never held out")
    tab.tick("Overall mean", "Nearest site", "Spatial kriging")
    tab.sees("Spatial kriging will not be run")
    tab.press("Run")
    tab.sees("Finished")
    tab.page.mouse.click(*tab.pixel("Observed against", "0", "0"))
    tab.lasso(*tab.pixel("Observed against", "data(0).x[99]", "data(0).y[99]"), 12)
    marked = tab.until(lambda: tab.plot("Observed against", "data(1).x.length"))
    tab.go("Errors")
    tab.until(lambda: 0 < (tab.plot("Errors", "data(1).x.length") or 0) <= 50 * marked)
    tab.choose("Errors of", "Nearest site: fit to all data")
    tab.sees("Errors: Nearest site")
    tab.go("Residuals")
    tab.sees("They are optimistic")
    tab.go("Verdict")
    tab.sees("from resampling")
    assert tab.until(lambda: tab.plot("Differences", "data(1).x.length")) == 2
    tab.go("Scores")
    tab.enter("Limit", "0.5")
    assert len(tab.shown_rows("exceedance")) == 2
    assert {row[0]: float(row[-1]) for row in tab.shown_rows("skill")}["Nearest site"] == 0
    tab.go("Breakdown")
    assert tab.until(lambda: tab.plot("Scores by group", "Math.max(...data(1).x)")) == 6


def test_cancel_while_a_second_tab_is_in_use(open_tab, gate):
    tab, other = open_tab(), open_tab(None)
    tab.press("Run")
    tab.sees("Tick at least one model")
    tab.tick("Separable", "Metric kriging")
    gate.stop_after(1)
    tab.press("Run")
    gate.step_until(tab, tab.text(" left").is_visible)
    other.page.get_by_role("slider").press("End")
    other.sees("PM10, 2005-12-31")
    tab.press("Cancel")
    tab.sees("Cancelled after")
    tab.sees("These results are partial")
    assert tab.shown_rows("leaderboard")


def test_settings_reach_the_fit_and_a_failure_is_explained(open_tab):
    tab = open_tab("Candidates")
    tab.page.locator(".add-metric").get_by_role("button").click()
    tab.sees("Joint range")
    tab.enter("Neighbours", "all")
    tab.sees("Kriging from all 23,230 values needs a matrix")
    tab.enter("Name", "<img src=x onerror=alert(1)>")
    tab.go("Validate")
    tab.tick("Nearest site")
    tab.sees("<img src=x onerror=alert(1)> will not be run. Kriging from all")
    tab.press("Run")
    tab.sees("Finished 69 folds")
    ((name, *_, failed),) = tab.shown_rows("leaderboard")
    assert (name, failed) == ("Nearest site", "0")
    tab.sees("Set a number of neighbours")
