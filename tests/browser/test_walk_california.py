"""From an agency's file to a report, on a small screen."""

from pathlib import Path

import pytest

pytestmark = pytest.mark.browser
START = "Files"
HIGHEST = "data(0).image[0].reduce((most, value) => (value > most ? value : most), -1)"


def test_find_a_model_map_a_month_and_write_the_report(tab, shared):
    tab.look(1280, 720)
    with tab.new_data():
        tab.upload(shared / "data/agency/epa_daily_pm10_california_2019.csv")
    tab.sees("duplicate rows were merged")
    tab.go("Validate")
    tab.choose("Leave out", "Random groups of sites")
    tab.enter("Folds", "3")
    tab.go("Search")
    tab.press("Find the best model")
    tab.sees("Searching:")
    tab.sees("The best found")
    assert "logarithm" in tab.shown_rows("search")[0][0]
    tab.check_finish()
    tab.press("Add its members as candidates")
    tab.sees("Space range")

    tab.go("Validate")
    tab.go("Leaderboard")
    tab.press("Run")
    tab.sees("Finished")
    tab.sees("The worst 1% of the misses")
    tab.go("Verdict")
    tab.choose("Rank by", "CRPS")
    tab.sees("The CRPS of")
    tab.check_finish()

    tab.go("Predict")
    tab.sees("logarithm (recommended)")
    tab.choose("Where", "California")
    for label, value in {
        "Cell size": "30",
        "Limit": "50",
        "From": "2019-04",
        "To": "2019-04",
    }.items():
        tab.enter(label, value)
    tab.press("Predict")
    tab.sees("That the average is above 50 µg/m³")
    assert 25 < tab.until(lambda: tab.plot("Prediction", HIGHEST)) < 100
    tab.check_finish()

    tab.go("Present")
    tab.go("Edit and report")
    with tab.page.expect_download() as download:
        tab.press("Download the report")
    report = Path(download.value.path()).read_text(encoding="utf-8")
    for words in ("measured at 125 sites", "2019-04-01 to 2019-04-30", "values above 50 µg/m³"):
        assert words in report
