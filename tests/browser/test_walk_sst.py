"""A forecast of a grid from an index, in the dark theme on a large screen."""

import pytest

pytestmark = pytest.mark.browser
START = "Candidates"
CELLS = "data(0).image[0].filter(Number.isFinite).length"


def test_forecast_six_months_and_validate_against_persistence(tab, shared):
    tab.look(1920, 1080, dark=True)
    with tab.new_data():
        tab.upload(shared / "data/sst/anomalies.nc", shared / "data/sst/soi.csv")
    tab.sees("Left out 259 sites with no value.")
    tab.go("Models")
    tab.page.locator(".add-site-regression").get_by_role("button").click()
    tab.enter("Lags", "6")
    tab.sees("Effect of soi (lag 6)")
    tab.go("Diagnostics")
    for title in ("Coefficient", "Forecast", "Standard error of the forecast"):
        assert tab.until(lambda title=title: tab.plot(title, CELLS)) >= 2261
    tab.sees("2003-09-01")
    tab.check_finish()
    tab.choose("For", "2005-03-01")
    tab.sees("'soi (lag 6)' is missing")

    tab.go("Map")
    for label in ("From", "To"):
        tab.enter(label, "2003-09")
    tab.press("Predict")
    tab.sees("2003-09-01, outside the data's period")
    tab.choose("Layer", "Uncertainty")
    assert tab.until(lambda: tab.plot("Uncertainty", CELLS)) >= 2261

    tab.go("Validate")
    tab.choose("What should the model predict", "The future")
    tab.sees("Grey: never held out")
    tab.enter("Folds", "6")
    tab.tick("Nearest site")
    tab.press("Run")
    tab.sees("Finished 12 folds")
    tab.check_finish()
    rmse = {row[0]: float(row[1]) for row in tab.rows("leaderboard")}
    tab.go("Scores")
    skill = {row[0]: float(row[-1]) for row in tab.until(lambda: tab.rows("skill"))}
    assert skill["Nearest site"] == 0
    gain = 1 - (rmse["Regression by site, lags 6 steps"] / rmse["Nearest site"]) ** 2
    assert skill["Regression by site, lags 6 steps"] == pytest.approx(gain, abs=0.002)
