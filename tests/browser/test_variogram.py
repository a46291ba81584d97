import pytest

pytestmark = pytest.mark.browser
START = "Fit"


def test_fit_adjust_and_nominate(tab):
    tab.go("Variogram")
    tab.sees("Joint range")
    tab.choose("Covariance family", "Metric")
    tab.sees("Weighted MSE: 10.05")
    curve = "data(0).ys[0][60]"
    fitted = tab.plot("Curves", curve)
    tab.text("Adjust by hand").click()
    tab.page.get_by_role("slider", name="Joint range").press("Home")
    tab.sees("Weighted MSE by hand")
    tab.until(lambda: tab.plot("Curves", curve) > 1.5 * fitted)
    tab.press("Add as a candidate")
    tab.sees("Metric kriging by hand")

    tab.enter("Longest time lag", "2")
    tab.until(lambda: len(tab.legend("Curves")) == 3)
    tab.enter("Cutoff", "-5")
    tab.sees("'Cutoff (km)' cannot be '-5'")

    tab.until(lambda: tab.plot("Wireframe", "view.has_finished()"))
    drawn = "view.renderer_views.get(view.model.renderers[0]).glyph.sx0[20]"
    x, y = tab.pixel("Wireframe", 0, 0)
    before = tab.plot("Wireframe", drawn)
    tab.page.mouse.move(x, y)
    tab.page.mouse.down()
    tab.page.mouse.move(x + 80, y, steps=5)
    tab.page.mouse.up()
    tab.until(lambda: abs(tab.plot("Wireframe", drawn) - before) > 5)


def test_rank_test_and_look_at_pairs(tab):
    tab.go("Variogram")
    tab.go("Compare")
    tab.sees("1 day is like 117 km")
    tab.press("Fit all families")
    tab.until(lambda: len(tab.rows("families")) == 8)
    assert tab.shown_rows("families")[-1][:2] == ["Metric", "10.05"]
    tab.page.locator(".families tbody tr").last.click()
    tab.until(lambda: tab.legend("In time")[3:] == ["Metric"])
    tab.press("Fill the table")
    assert tab.shown_rows("shapes")[0][:3] == ["Separable", "9.875", "6.817"]

    tab.go("Fit")
    tab.choose("Covariance family", "Gneiting")
    tab.choose("Estimator", "Pairwise likelihood")
    tab.sees("CLIC")
    tab.text("Test a nested model").click()
    tab.enter("Simpler model", "nugget = 0")
    tab.sees("The data speak against the simpler model")
    tab.press("Trend")
    tab.choose("Transform", "Square root")
    tab.sees("Curves by time lag: √PM10")
    bar = "view.model.right.find(panel => panel.color_mapper).title"
    tab.until(lambda: tab.plot("Sample", bar) == "(√µg/m³)²")

    tab.go("Directions")
    top = "data(0).y.indexOf(Math.max(...data(0).y))"
    site = tab.until(lambda: tab.plot("Cloud", f"data(0).site[{top}]"))
    tab.page.mouse.click(*tab.pixel("Cloud", f"data(0).x[{top}]", f"data(0).y[{top}]"))
    tab.sees(f"'{site}'")
