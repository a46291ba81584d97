import pandas as pd
import pytest

pytestmark = pytest.mark.browser
START = "Network design"


def test_choose_places_and_download_both_rankings(tab):
    tab.enter("New sites", "3")
    tab.enter("Cell size", "40")
    tab.press("Choose places")
    tab.sees("3 new sites would lower the mean prediction variance")
    tab.until(lambda: tab.plot("Sites on the map", "view.has_finished()"))
    with tab.page.expect_download() as download:
        tab.press("Both rankings (CSV)")
    assert (pd.read_csv(download.value.path())["kind"] == "new").sum() == 3
    tab.enter("New sites", "4")
    tab.sees("This design is stale")
