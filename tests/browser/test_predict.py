import numpy as np
import pytest
import xarray as xr
from PIL import Image

import engine

pytestmark = pytest.mark.browser
START = "Map"
CELLS = "data(0).image[0].filter(Number.isFinite).length"
HIGHEST = "data(0).image[0].reduce((most, value) => (value > most ? value : most), -1)"
WIDTH = "view.model.x_range.end - view.model.x_range.start"


def test_map_a_period_then_click_zoom_export_and_compare(tab, de_pm10, tmp_path):
    tab.choose("Where", "Germany")
    for label, value in {"Cell size": "40", "Limit": "20", "To": "2004-01-05"}.items():
        tab.enter(label, value)
    tab.press("Predict")
    tab.sees("lies after the end")
    tab.enter("To", "2005-01-05")
    tab.press("Predict")
    tab.until(lambda: tab.plot("Average", CELLS))
    fit = engine.make_model("sum-metric").fit(de_pm10)
    grid = engine.make_grid(de_pm10, 40, de_pm10["time"].values[:5], region="Germany")
    average = engine.predict(fit, de_pm10, grid, limit=20, average=True)
    layers = {
        "Uncertainty": "standard_error",
        "Times above the limit": "times_above",
        "Probability": "exceedance",
        "Average": "mean",
    }
    for title, name in layers.items():
        tab.choose("Layer", title)
        highest = float(average[name].max())
        tab.until(lambda t=title, h=highest: np.isclose(tab.plot(t, HIGHEST) or 0, h, rtol=1e-4))
    ranked = tab.shown_rows("places")
    assert {"Berlin", "DEUB004 near Freiburg"} <= {row[0] for row in ranked}
    assert (means := [float(row[2]) for row in ranked]) == sorted(means, reverse=True)

    middle = tab.pixel("Average", 1_150_000, 6_650_000)
    tab.page.mouse.click(*middle)
    tab.sees("Series at cell")
    width = tab.plot("Average", WIDTH)
    tab.page.mouse.wheel(0, -400)
    tab.until(lambda: tab.plot("Average", WIDTH) < 0.95 * width)

    tab.choose("Show", "One time")
    first = engine.predict(fit, de_pm10, grid)["mean"][0]
    tab.until(lambda: np.isclose(tab.plot("Prediction", HIGHEST) or 0, first.max(), rtol=1e-4))
    tab.press("NetCDF")
    with tab.page.expect_download() as download:
        tab.text("Save predictions.nc").click()
    download.value.save_as(tmp_path / "map.nc")
    with xr.open_dataset(tmp_path / "map.nc") as file:
        assert int(file["exceedance"].count()) == 5 * grid.sizes["site"]

    tab.press("GIF")
    with tab.page.expect_download() as download:
        tab.text("Save map.gif").click()
    with Image.open(download.value.path()) as animation:
        assert animation.n_frames == 5

    tab.choose("Compare with", "Spatial kriging")
    tab.sees("These maps are stale")
    (homes := tmp_path / "homes.csv").write_text("name,lon,lat\n<b>Home</b>,10,51\nWork,8,50\n")
    tab.page.locator("input[type=file]").last.set_input_files(homes)
    tab.sees("homes.csv")
    tab.press("Predict")
    tab.until(lambda: tab.plot("Difference", "data(0).site") == ["<b>Home</b>", "Work"])


def test_cancel_a_long_map_and_fill_the_gaps(tab):
    tab.enter("Cell size", "5")
    tab.press("Predict")
    tab.sees("Predicting…")
    tab.press("Cancel")
    tab.until(lambda: not tab.text("Predicting…").is_visible())
    tab.go("Gaps")
    has_towns = "view.model.renderers.some(renderer => renderer.glyph.type == 'Text')"
    tab.until(lambda: tab.plot("Gaps by site", has_towns))
    tab.press("Fill gaps")
    tab.sees("Filled 1,955 values")
    tab.until(lambda: tab.plot("Series at", "data(2).x.length"))
