import numpy as np
import pandas as pd
import pytest

import engine
from engine.data.bounds import Bounds, plain_bounds, stated_bounds, with_bounds, without_bounds

SPREAD, INF = np.random.default_rng(0).uniform(0.05, 0.95, 200), np.inf


def dataset(values, name="value", unit=""):
    sites = pd.DataFrame({"x": [0.0, 1], "y": [0.0, 1]})
    table = np.reshape(values, (-1, 2))
    return engine.make_dataset(table, np.arange(len(table)), sites, variable=name, units=unit)


@pytest.mark.parametrize(
    ("name", "unit", "values", "expected"),
    [
        ("cloud", "%", 100 * SPREAD, (0, 100)),
        ("cover_pct", "", 100 * SPREAD, (0, 100)),
        ("oxygen saturation", "%", 130 * SPREAD, (0, INF)),
        ("price change", "%", 9 * SPREAD, (-INF, INF)),
        ("ice_fraction", "", SPREAD, (0, 1)),
        ("cloud", "oktas", 8 * SPREAD, (0, 8)),
        ("rain_mm", "", SPREAD, (0, INF)),
        ("PM2.5", "", SPREAD, (0, INF)),
        ("windSpeed", "", SPREAD, (0, INF)),
        *(
            ("value", unit, SPREAD, (0, INF))
            for unit in ("µg/m³", "ug m-3", "ppb", "mg/L", "m s⁻¹", "knots", "mm/day")
        ),
        ("PM10", "µg/m³", SPREAD - 0.1, (-INF, INF)),
        ("log_nox", "ppb", SPREAD, (-INF, INF)),
        ("NOx", "log(ppb)", SPREAD, (-INF, INF)),
        ("rain anomaly", "mm", SPREAD, (-INF, INF)),
        ("u_wind", "m/s", SPREAD, (-INF, INF)),
        ("air", "°C", np.round(20 * SPREAD) - 1, (-INF, INF)),
        ("head", "m", SPREAD, (-INF, INF)),
        ("value", "", SPREAD, (-INF, INF)),
        ("value", "", np.round(20 * SPREAD) - 1, (0, INF)),
        ("value", "", np.round(SPREAD), (0, 1)),
        ("value", "", np.maximum(SPREAD - 0.3, 0), (0, INF)),
        ("value", "", np.clip(50 * SPREAD - 10, 0, 30), (0, 30)),
        ("value", "", 0 * SPREAD, (-INF, INF)),
    ],
)
def test_bounds_that_are_plain(name, unit, values, expected):
    assert plain_bounds(dataset(values, name, unit)) == expected


def test_a_stated_side_comes_first():
    data = dataset(100 * SPREAD, unit="%")
    stated = with_bounds(data, Bounds(upper=120))
    assert plain_bounds(stated) == (0, 120)
    assert stated_bounds(stated) == (-INF, 120)
    assert without_bounds(stated).identical(data)
