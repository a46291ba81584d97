import numpy as np
import pandas as pd
import pytest
import shapely

from tests.engine.io.test_area_targets import geojson

pytestmark = pytest.mark.browser
START = "Files"


def test_cokrige_a_sparse_variable_and_rank_two_areas(tab, de_pm10, tmp_path):
    pm10 = de_pm10["value"].isel(time=slice(10), site=slice(0, None, 2)).rename("PM10")
    table = pm10.to_dataframe().reset_index()[["site", "time", "lon", "lat", "PM10"]]
    made_up = 0.7 * table["PM10"] * np.random.default_rng(0).lognormal(0, 0.1, len(table))
    table["PM2.5"] = made_up.where(table["site"].isin(pm10["site"].values[::3]))
    table.to_csv(air := tmp_path / "air.csv", index=False)
    tab.open_files(air)
    with tab.new_data():
        tab.choose("Variable", "PM2.5")
    tab.page.get_by_role("img", name="The variable's units.").wait_for(state="attached")
    tab.go("Candidates")
    tab.page.locator(".add-cokriging").get_by_role("button").click()
    tab.pick(tab.page, "Secondary variables", "PM10")
    tab.sees("Cokriging, secondary variables PM10")
    tab.text("(automatic)").wait_for(state="hidden")
    tab.go("Diagnostics")
    tab.until(lambda: tab.plot("Cross-variogram of PM2.5 and PM10", "view.has_finished()"))

    shapes = {"West": shapely.box(8, 50, 10, 52), "East": shapely.box(10, 50, 12, 52)}
    (districts := tmp_path / "districts.geojson").write_bytes(geojson(shapes).content)
    tab.go("Areas")
    tab.page.locator("input[type=file]").last.set_input_files(districts)
    tab.sees("districts.geojson")
    tab.press("Predict")
    ranked = tab.shown_rows("areas")
    tab.until(lambda: tab.plot("Average", "view.has_finished()"))
    tab.press("CSV")
    with tab.page.expect_download() as download:
        tab.text("Save areas.csv").click()
    written = pd.read_csv(download.value.path()).sort_values("mean", ascending=False)
    assert [row[0].removesuffix(" *") for row in ranked] == written["area"].tolist()
    assert (written["standard_error"] > 0).all()
    tab.check_finish()
