"""The data check."""

import numpy as np
import pytest

import engine
from engine.analysis.request import AnalysisRequest
from engine.data.site_names import site_names
from tests.engine.analysis.samples import network, with_value

DATA = network(days=60)
NAMES = ("site", np.array([f"Place {at}" for at in range(30)], object))


def checks(data):
    return {check.kind: check for check in engine.check_data(data)}


@pytest.mark.parametrize("name", ["de-pm10", "irish-wind", "midwest-ozone", "synthetic-counts"])
def test_sound_data_have_no_findings(name):
    assert checks(engine.load(name)) == {}


def test_a_missing_unit_is_offered_the_likely_ones():
    found = checks(network(name="Tmax", units=""))["units"]
    assert [remedy.units for remedy in found.remedies] == ["°C", "°F"]


@pytest.mark.parametrize("value", [2_500, -999])
def test_a_wild_value_is_named_by_site_and_time_and_can_be_left_out(value):
    data = with_value(DATA.assign({"Site Name": NAMES}), 4, 7, value)
    found = checks(data)
    assert f"{value:,} µg/m³ at Place 7 on 2021-03-05" in found["wild_values"].message
    assert "Place 7 alone makes" in found["dominant_values"].message
    mended = found["wild_values"].remedies[0].edit.apply(data)
    assert (mended["value"].count(), checks(mended)) == (data["value"].count() - 1, {})


def test_a_frequent_code_for_missing_values_is_wild_too():
    coded = with_value(DATA, np.arange(60), np.arange(60) % 30, -99)
    assert checks(coded)["wild_values"].message.startswith("60 values")


def test_an_episode_at_all_sites_is_not_wild():
    assert "wild_values" not in checks(with_value(DATA, 9, slice(None), 900))


def test_rain_is_neither_wild_nor_dominated():
    random = np.random.default_rng(0)
    rain = random.gamma(0.8, 8, (60, 30)) * (random.random((60, 1)) < 0.15)
    assert checks(with_value(DATA, slice(None), slice(None), rain)) == {}


@pytest.mark.parametrize("rows", [slice(50, None), slice(20, 30)])
def test_a_collapse_is_left_out_of_the_default_period(rows):
    data = with_value(DATA, rows, slice(3, None), np.nan)
    found, kept = checks(data)["network_collapse"], np.delete(DATA["time"].values, rows)
    assert "For 10 days" in found.message
    assert "only 3 of the 30 sites" in found.message
    np.testing.assert_array_equal(AnalysisRequest().times(data), kept)
    np.testing.assert_array_equal(found.remedies[0].edit.apply(data)["time"], kept)
    assert len(AnalysisRequest(start="2021-03").times(data)) == 60


def test_california(shared):
    data = engine.load(shared / "data/agency/epa_daily_pm10_california_2019.csv")
    found = checks(data)
    assert "3,956 µg/m³ at Mono Shore on 2019-05-15" in found["wild_values"].message
    assert "2019-10-31 there are 3, which average 73.6" in found["network_collapse"].message
    assert AnalysisRequest().times(data).max() < np.datetime64("2019-10-01")


def test_names_must_be_the_sites_own():
    counties = ("site", np.array(["North", "South"] * 15, object))
    assert site_names(DATA.assign(county_name=counties)).tolist() == DATA["site"].values.tolist()
    given = np.array(["Twin", "Twin", "", *NAMES[1][3:]], object)
    found = site_names(DATA.assign(county_name=counties, name=("site", given)))
    assert found.tolist()[:4] == ["Twin (s00)", "Twin (s01)", "s02", "Place 3"]
