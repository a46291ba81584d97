"""From a file to a downloaded report in four clicks."""

import os
import re
from pathlib import Path

import pandas as pd
import pytest

from tests.browser import extracts
from tests.browser.reports import checked_pages, span
from tests.browser.tab import PATIENCE_MS

pytestmark = pytest.mark.browser
START = "Candidates"
HIGHEST = "data(0).image[0].reduce((most, value) => (value > most ? value : most), -1)"


def report_of(tab, browser, path):
    """Find the best model, and return the words of its report's two pages."""
    tab.press("Find the best model")
    tab.until(tab.page.locator(".answer .finding").is_visible, 8 * PATIENCE_MS)
    tab.sees("Best model: Automatic search")
    tab.sees("It is made of")
    assert "Automatic search" in [row[0] for row in tab.rows("leaderboard")]
    tab.check_finish()
    tab.press("Report")
    with tab.page.expect_download() as download:
        tab.press("Download the report")
    download.value.save_as(path := Path(os.environ.get("BROWSER_SHOTS", path.parent), path.name))
    return checked_pages(browser, path)


def test_german_pm10_with_no_setting_touched(tab, browser, tmp_path):
    tab.open_files(*(files := extracts.germany(tmp_path, slice(0, None, 2), slice(90, 102))))
    first, second = report_of(tab, browser, tmp_path / "germany.html")
    average = re.search(r"PM10 averaged (\d+\.\d) across Germany .{,30}April 2005", first)
    assert float(average[1]) == pytest.approx(pd.read_csv(files[0])["PM10"].mean(), rel=0.1)
    assert "do not state their unit" in second

    # With its unit stated, the results stay and the official limit applies.
    tab.press("It is µg/m³")
    tab.sees("Official limits")
    tab.go("Validate")
    tab.sees("above the EU limit of 50 µg/m³")


def test_california(tab, browser, tmp_path, shared):
    tab.look(1280, 720)
    tab.open_files(*extracts.california(shared, tmp_path))
    tab.go("Validate")
    tab.choose("Leave out", "Random groups of sites")
    tab.enter("Folds", "3")  # each fold has a search of its own
    first, second = report_of(tab, browser, tmp_path / "california.html")
    assert "across California from January to September 2019" in first
    assert "the WHO guideline of 45 µg/m³" in first
    low, high = span(first)
    assert 5 < low < 15 < 25 < high < 50
    for words in ("Mono Shore", "The map leaves out 5 days", "values above 45 µg/m³ it foresaw"):
        assert words in second

    tab.go("Validate")
    tab.sees("The models are ranked by the MAE")
    tab.press("Map")
    assert tab.until(lambda: tab.plot("Average", HIGHEST)) == pytest.approx(high, abs=0.06)
    assert tab.shown_rows("places")[0][:2] == ["Mono Shore", "measured"]
    tab.check_finish()
    tab.go("Search")
    assert "anomalies" in tab.shown_rows("search")[0][0]
    tab.press("Add its members as candidates")
    tab.go("Data")
    with tab.new_data():
        tab.press("Leave these values out")
    tab.sees("Exclude 2 values")
