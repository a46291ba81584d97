"""From a file to a downloaded report in four clicks, with no setting touched."""

import os
import re
from pathlib import Path

import pytest
from playwright.sync_api import expect

from tests.browser.tab import PATIENCE_MS
from tests.conftest import ROOT

pytestmark = pytest.mark.browser
HIGHEST = "data(0).image[0].reduce((most, value) => (value > most ? value : most), -1)"


def report_of(tab, browser, tmp_path, files):
    """The words of the report's two pages, and the leaderboard's rows by model."""
    with tab.new_data():
        tab.upload(*files)
    tab.press("Find the best model")
    expect(tab.page.locator(".answer .finding")).to_be_visible(timeout=8 * PATIENCE_MS)
    tab.sees("Best model: Automatic search")
    tab.sees("It is made of")
    scores = {name: cells for name, *cells in tab.rows("leaderboard")}
    tab.check_finish()
    tab.press("Report")
    with tab.page.expect_download() as download:
        tab.press("Download the report")
    folder = Path(os.environ.get("BROWSER_SHOTS", tmp_path))
    download.value.save_as(path := folder / f"{files[0].parent.name}.html")

    page = browser.new_page()
    page.goto(path.as_uri())
    page.wait_for_function(
        "() => Bokeh.documents.length > 3 && Bokeh.documents.every(d => d.is_idle)"
    )
    first, second, whole = (
        " ".join(page.locator(part).text_content().split())
        for part in (".answer", ".trust", ".appendix")
    )
    page.context.close()
    assert not re.search(r"--[a-z]|\bnan\b|\bNone\b|cannot predict", first + second + whole)
    assert not re.search("[Kk]riging|RMSE|MAE|Automatic search", first + second)
    assert "Its ranges can be trusted" in second
    return first, second, scores


def span(words):
    return tuple(map(float, re.search(r"runs from ([\d.]+) to (\d+\.?\d*)", words).groups()))


def is_accurate(scores, rmse):
    own = scores["Automatic search"]
    return float(own[0]) <= rmse and 93 <= float(own[6].rstrip("%")) <= 97


def test_german_pm10(tab, browser, tmp_path):
    files = sorted((ROOT / "data/de-pm10").glob("*.csv"))
    first, second, scores = report_of(tab, browser, tmp_path, files)
    assert is_accurate(scores, 5.55)
    assert re.search(r"PM10 averaged 1[789]\.\d across Germany in 2005", first)
    assert "do not state their unit" in second

    # With its unit stated, the results stay and the official limit applies.
    tab.press("It is µg/m³")
    tab.sees("Official limits")
    tab.go("Validate")
    tab.sees("above the EU limit of 50 µg/m³")


def test_california(tab, browser, tmp_path, shared):
    tab.look(1280, 720)
    files = [shared / "data/agency/epa_daily_pm10_california_2019.csv"]
    first, second, _ = report_of(tab, browser, tmp_path, files)
    assert "across California from January to September 2019" in first
    assert "the WHO guideline of 45 µg/m³" in first
    low, high = span(first)
    assert 5 < low < 15 < 25 < high < 50
    for words in ("Mono Shore", "The map leaves out 107 days", "values above 45 µg/m³ it foresaw"):
        assert words in second

    tab.go("Validate")
    tab.sees("The models are ranked by the MAE")
    tab.press("Map")
    assert tab.until(lambda: tab.plot("Average", HIGHEST)) == pytest.approx(high, abs=0.06)
    assert tab.shown_rows("places")[0][:2] == ["Mono Shore", "measured"]
    tab.check_finish()
    tab.go("Validate")
    tab.go("Search")
    assert "logarithm" in tab.shown_rows("search")[0][0]
    tab.press("Add its members as candidates")
    tab.go("Data")
    with tab.new_data():
        tab.press("Leave these values out")
    tab.sees("Exclude 6 values")


def test_noaa(tab, browser, tmp_path, shared):
    first, second, scores = report_of(
        tab, browser, tmp_path, [shared / "data/noaa/tmax_july_1993.csv"]
    )
    assert is_accurate(scores, 2.2)
    assert "in July 1993" in first
    assert span(first) == pytest.approx((75, 100), abs=5)
    assert "It allows for the height of the ground" in second


def test_croatia(tab, browser, tmp_path, shared):
    files = sorted((shared / "data/croatia_temperature").glob("*.csv"))
    first, second, _ = report_of(tab, browser, tmp_path, files)
    assert "across Croatia in 2008" in first
    assert span(first) == pytest.approx((5, 17), abs=2.5)
    assert "smooths over single peaks" in second
    tab.sees("add a finer NetCDF grid with a variable called 'dem'")
