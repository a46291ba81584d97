import pytest

import engine

pytestmark = pytest.mark.browser
MAP, RANGE = "PM10, ", "[view.model.x_range.start, view.model.x_range.end]"


def test_four_views_fit_one_screen_and_follow_the_controls(tab):
    for title in (MAP, "Hovmöller", "Time series", "Variogram"):
        box = tab.plot(title, "view.el.getBoundingClientRect().toJSON()")
        assert box["bottom"] <= 900
        assert box["right"] <= 1440
        assert box["height"] > 200
    assert tab.plot(MAP, "data(1).x.length") == 69
    assert tab.plot(MAP, "data(0).x.length") > 1000  # outlines

    tab.lasso(*tab.site_pixel(MAP, "DEHE046"), reach=45)
    tab.until(lambda: tab.legend("Time series")[-1].startswith("Mean of"))
    tab.page.get_by_role("slider").press("End")
    tab.sees("PM10, 2005-12-31")
    tab.press("Play")
    tab.sees("PM10, 2005-01-")
    tab.press("Pause")
    tab.choose("Order sites by", "mean")
    label = "view.model.left[0].axis_label"
    tab.until(lambda: tab.plot("Hovmöller", label) == "Sites by mean (µg/m³)")


def test_views_follow_each_other_and_keep_their_zoom(tab, de_pm10):
    whole = tab.plot(MAP, RANGE)
    tab.page.mouse.move(*tab.site_pixel(MAP, "DEBY109"))
    tab.page.mouse.wheel(0, -200)
    tab.until(lambda: tab.plot(MAP, RANGE) != whole)
    site = tab.site_pixel(MAP, "DEBY109")  # once the map has come to rest
    zoomed = tab.plot(MAP, RANGE)

    tab.page.mouse.click(*site)
    tab.until(lambda: tab.legend("Time series")[1:] == ["DEBY109"])
    tab.until(lambda: tab.plot("Variogram", "data(2).x.length") == 6)  # its own six lags

    northmost = de_pm10["site"].values[de_pm10["lat"].values.argmax()]
    tab.page.mouse.click(*tab.pixel("Hovmöller", "Date.UTC(2005, 6, 1)", 68.5))
    tab.sees("PM10, 2005-07-01")
    tab.until(lambda: tab.legend("Time series")[1:] == [northmost])
    shown = tab.plot(MAP, "Array.from(data(1).color)")
    expected = de_pm10["value"].sel(time="2005-07-01").values
    assert shown == pytest.approx(expected.tolist(), nan_ok=True)
    assert tab.plot(MAP, RANGE) == pytest.approx(zoomed)


def test_the_further_views_share_the_selection(tab, de_pm10):
    tab.page.mouse.click(*tab.site_pixel(MAP, "DEBY109"))
    tab.until(lambda: tab.legend("Time series")[1:] == ["DEBY109"])
    own = de_pm10.sel(site=["DEBY109"])

    tab.go("Coverage")
    tab.until(lambda: tab.legend("Sites with a value") == ["DEBY109"])
    tab.go("Autocorrelation")
    tab.until(lambda: tab.legend("Autocorrelation") == ["DEBY109"])
    expected = engine.autocorrelation(own)["acf"].values[1:, 0]
    assert tab.plot("Autocorrelation", "Array.from(data(1).top)") == pytest.approx(expected.clip(0))

    tab.go("Patterns")
    tab.until(lambda: tab.legend("Seasonal cycle") == ["All sites", "DEBY109"])
    tab.page.mouse.click(*tab.site_pixel("Means and covariates", "DEBW031"))
    tab.until(lambda: tab.legend("Weekly cycle")[-1] == "DEBW031")

    tab.go("Maps")
    tab.choose("One map for", "month")
    tab.until(lambda: tab.plot("Maps over time", "data(5).text[11]") == "2005-12")
    tab.page.mouse.click(*tab.pixel("Maps over time", "data(5).x[2] + 1e5", "data(5).y[2] - 1e5"))
    tab.go("EOFs")
    tab.sees(f"EOF 1: {engine.eofs(de_pm10, 6)['share'].values[0]:.1%}")
    tab.go("Overview")
    tab.sees("PM10, 2005-03-01")
    tab.choose("Show", "Anomalies from seasonal means")
    tab.sees("PM10 anomaly, 2005-03-01")


def test_a_log_of_zeros_is_explained_and_offered_a_shift(open_tab):
    tab = open_tab("Distribution")
    tab.choose("Transform", "Logarithm")
    tab.sees("rules out 6 values")
    tab.press("Add 2")
    label = "view.model.below[0].axis_label"
    tab.until(lambda: tab.plot("Histogram", label) == "Logarithm of PM10 (µg/m³) + 2")
