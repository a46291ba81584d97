"""The official limits that apply to a data set."""

import pytest

import engine
from engine.analysis.standards import default_standard
from tests.engine.analysis.samples import network


@pytest.mark.parametrize(
    ("name", "units", "limits"),
    [
        ("PM10", "µg/m³", [50, 45]),
        ("Daily Mean PM2.5 Concentration", "ug/m3", [15]),
        ("pm10_mean", "mg m-3", [0.05, 0.045]),
        ("NO2", "ppb", [13.1]),
        ("Daily Max 8-hour Ozone Concentration", "ppm", [0.0601, 0.0501]),
        ("log PM10", "µg/m³", []),
        ("PM10", "", []),
        ("PM100", "µg/m³", []),
        ("CO2", "ppm", []),
        ("Daily Max 1-hour NO2", "ppb", []),
    ],
)
def test_limits_follow_the_pollutant_and_its_unit(name, units, limits):
    assert [s.limit for s in engine.standards_for(network(name=name, units=units))] == limits


def test_limits_follow_the_step_and_the_place(de_pm10):
    assert [s.limit for s in engine.standards_for(de_pm10)] == [50, 45, 40, 15]
    assert default_standard(de_pm10).name == "EU limit"
    assert default_standard(network(box=(-100, 30, -95, 35))).name == "WHO guideline"
    assert default_standard(engine.Aggregate(step="month").apply(de_pm10)) is None
    assert default_standard(engine.load("midwest-ozone")) is None  # perhaps no 8-hour maximum
