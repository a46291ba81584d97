import re

import numpy as np
import pytest

import engine

pytestmark = pytest.mark.browser
START = "Leaderboard"
TICKED = {
    "Inverse distance (IDW)": "idw",
    "Spatial kriging": "spatial-kriging",
    "Sum-metric kriging": "sum-metric",
}
COLOURED = "data(1).color.filter(Number.isFinite).length"


def test_tick_three_models_and_watch_them_stream_in(tab, de_pm10):
    tab.go("Validate")
    tab.tick(*TICKED)
    tab.press("Run")
    seen = set()

    def finished():
        seen.add(tab.plot("Error by site", COLOURED))
        return tab.text("Finished 207 folds").is_visible()

    tab.until(finished)
    assert len(seen - {0, 69}) >= 2
    tab.until(lambda: tab.plot("Error by site", COLOURED) == 69)
    assert tab.plot("Observed against", "data(0).x.length") > 1000
    assert tab.plot("Errors over time", "data(0).image[0].filter(Number.isFinite).length") == 23_230

    result = engine.cross_validate(de_pm10, list(TICKED.values()))
    rows = tab.shown_rows("leaderboard")
    assert [TICKED[row[0]] for row in rows] == list(result.scores.index)
    for name, *cells, coverage, folds, predicted, failed in rows:
        expected = result.scores.loc[TICKED[name]]
        shown = [float(cell.replace("–", "nan")) for cell in (*cells, coverage.rstrip("%"))]
        columns = ["rmse", "mae", "bias", "correlation", "r2", "crps"]
        np.testing.assert_allclose(shown[:-1], expected[columns].astype(float), rtol=0, atol=5.1e-4)
        np.testing.assert_allclose(shown[-1], 100 * expected["coverage95"], rtol=0, atol=0.051)
        assert (folds, predicted, failed) == ("69/69", "23,230", "0")

    tab.choose("Plots show", "Sum-metric kriging")
    tab.sees("Error by site: Sum-metric kriging")
    tab.page.mouse.click(*tab.site_pixel("Error by site", "DEUB001"))
    tab.sees("Held-out series at DEUB001")
    upper = result.predictions.query("model == 'sum-metric' and site == 'DEUB001'")["upper95"]
    band = "Math.max(...data(0).y.filter(Number.isFinite))"
    assert tab.plot("Held-out series", band) == pytest.approx(upper.max())

    tab.tick("Overall mean")
    tab.sees("These results are stale")
    tab.press("Run")
    tab.sees("207 were kept from before")


def test_a_forecast_from_its_folds_to_its_verdict(tab):
    tab.press("Examples")
    with tab.new_data():
        tab.page.get_by_role("menuitem", name=re.compile("ynthetic.*grid|grid.*ynthetic")).click()
    tab.go("Validate")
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
    tab.go("Verdict")
    tab.sees("from resampling")
    assert tab.until(lambda: tab.plot("Differences", "data(1).x.length")) == 2
    tab.go("Scores")
    tab.enter("Limit", "0.5")
    assert len(tab.shown_rows("exceedance")) == 2
    assert {row[0]: float(row[-1]) for row in tab.shown_rows("skill")}["Nearest site"] == 0
    tab.go("Breakdown")
    assert tab.until(lambda: tab.plot("Scores by group", "Math.max(...data(1).x)")) == 6


def test_cancel_while_a_second_tab_is_in_use(open_tab):
    tab, other = open_tab(), open_tab(None)
    tab.go("Validate")
    tab.press("Run")
    tab.sees("Tick at least one model")
    tab.tick("Separable", "Product-sum", "Metric kriging", "Sum-metric", "Simple sum-metric")
    tab.press("Run")
    tab.sees(" left")
    other.page.get_by_role("slider").press("End")
    other.sees("PM10, 2005-12-31")
    tab.press("Cancel")
    tab.sees("Cancelled after")
    tab.sees("These results are partial")
    assert tab.shown_rows("leaderboard")


def test_settings_reach_the_fit_and_a_failure_is_explained(tab):
    tab.go("Models")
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
