import pandas as pd
import pytest

pytestmark = pytest.mark.browser
START = "Candidates"


def add(tab, preset):
    tab.go("Candidates")
    tab.page.locator(f".add-{preset}").get_by_role("button").click()


def add_the_book_s_terms(tab):
    tab.tick("Their interactions")
    tab.text("Further terms: add one").click()
    tab.choose("Kind of term", "Spatial basis functions")
    tab.press("Add term")
    tab.sees("Effect of B12")


def test_noaa_regression_and_its_tests(tab, shared, tmp_path):
    table = pd.read_csv(shared / "data/noaa/tmax_july_1993.csv").query("date != '1993-07-14'")
    table.to_csv(tmp_path / "july.csv", index=False)
    with tab.new_data():
        tab.upload(tmp_path / "july.csv")
    add(tab, "regression")
    add_the_book_s_terms(tab)
    tab.go("Dependence")
    tab.sees("at 30 of 30 times and from one time to the next at 29 of 133 sites")
    assert tab.shown_rows("tests")[2][2] == "21.8% of sites"
    tab.until(lambda: tab.plot("Dependence in time", "data(2).x.length") == 29)
    tab.go("Candidates")
    tab.choose("Errors", "Metric covariance (GLS)")
    tab.sees("Joint range")
    tab.press("Diagnostics")
    tab.sees("GLS ± SE")
    assert tab.shown_rows("coefficients")[3][:3] == ["time", "-1.216 ± 0.13", "< 0.001"]


def test_wren_glm(tab, shared):
    with tab.new_data():
        tab.upload(shared / "data/wren/counts.csv")
    add(tab, "glm")
    tab.sees("Added Generalised linear model")
    tab.sees("Negative binomial θ")
    tab.choose("Family", "Poisson")
    tab.sees("Generalised linear model, family")
    add_the_book_s_terms(tab)
    tab.press("Diagnostics")
    tab.sees("Pearson's χ² is 3.9 and the deviance 3.78")
    assert tab.shown_rows("coefficients")[3][:2] == ["time", "1.082 ± 0.14"]
    tab.choose("Kind", "Pearson")
    tab.until(lambda: tab.plot("Errors of", "view.model.left[0].axis_label") == "Pearson error")
