import numpy as np
import pytest

import engine

pytestmark = pytest.mark.browser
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
    assert tab.plot("Residuals", "data(0).image[0].filter(Number.isFinite).length") == 23_230

    result = engine.cross_validate(de_pm10, list(TICKED.values()))
    rows = tab.rows("leaderboard")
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


def test_cancel_while_a_second_tab_is_in_use(open_tab):
    tab, other = open_tab(), open_tab()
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
    assert tab.rows("leaderboard")


def test_settings_reach_the_fit_and_a_failure_is_explained(tab):
    tab.go("Models")
    tab.page.locator(".add-metric").get_by_role("button").click()
    tab.sees("Joint range")
    tab.enter("Neighbours", "all")
    tab.sees("Kriging from all 23,230 values needs a matrix")
    tab.enter("Name", "<img src=x onerror=alert(1)>")
    tab.go("Validate")
    tab.tick("Nearest site")
    tab.press("Run")
    tab.sees("Finished 138 folds")
    nearest, failed = tab.rows("leaderboard")
    assert (nearest[0], nearest[-1]) == ("Nearest site", "0")
    assert (failed[0], failed[-1]) == ("<img src=x onerror=alert(1)>", "23,230")
    tab.sees("Set a number of neighbours")
