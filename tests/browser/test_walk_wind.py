"""Fill a gap, save, and reopen on another server; by keyboard where there is a choice."""

import sys
from pathlib import Path

import pytest

import engine
from tests.browser.tab import Tab
from tests.conftest import ROOT
from tests.servers import serving

pytestmark = pytest.mark.browser
START = "Subset"


def test_fill_a_gap_save_and_reopen(tab, browser, tmp_path):
    tab.look(1280, 720, dark=True)
    tab.reach("button", "Examples")
    with tab.new_data():
        tab.page.get_by_role("menuitem", name="Ireland").press("Enter")
    tab.enter("To", "1962")
    with tab.new_data():
        tab.reach("button", "Keep this period")
    tab.sees("730 times")
    site, day, _ = tab.until(lambda: [r for r in tab.rows("extremes")[:1] if r[1] < "1963"])[0]
    tab.page.locator(".extremes tbody tr").first.press("Enter")
    tab.reach("button", "Exclude values")
    tab.sees(f"Exclude the value of '{site}' at {day}")

    tab.go("Gaps")

    def filled(tab):
        tab.sees("The data have 1 gap.")
        tab.reach("button", "Fill gaps")
        tab.sees("Filled 1 value.")
        return tab.until(lambda: tab.plot("Series at", "Array.from(data(2).y)"))

    (value,) = filled(tab)
    tab.check_finish()
    tab.go("Study")
    with tab.page.expect_download() as download:
        tab.reach("button", "Download the study")
    download.value.save_as(path := tmp_path / "wind.nc")
    data = engine.open_study(path).data
    expected = engine.fill_gaps(engine.make_model("vector-autoregression").fit(data), data)
    assert value == pytest.approx(expected["value"].sel(site=site, time=day).item())

    command = [Path(sys.executable).with_name("krigeboard"), "serve", path]
    with serving(command, tmp_path / "log", ROOT) as (_, address):
        later = Tab(browser, address, "Gaps")
        assert filled(later) == [value]
        assert later.faults == []
        later.page.context.close()
