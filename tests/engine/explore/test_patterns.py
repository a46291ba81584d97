"""Anomalies, cycles and smoothers."""

import numpy as np
import pandas as pd
import pytest

import engine
from engine.explore.patterns import lowess
from tests.engine.explore.samples import from_array


def test_anomalies_and_cycles_equal_plain_grouping(de_pm10):
    value = de_pm10["value"]
    seasonal = value.groupby("time.month") - value.groupby("time.month").mean()
    for baseline, expected in {
        "site": value - value.mean("time"),
        "network": value - value.mean("site"),
        "season": seasonal,
    }.items():
        np.testing.assert_allclose(
            engine.anomalies(de_pm10, baseline)["value"], expected, atol=1e-9
        )
    by_weekday = value.groupby("time.dayofweek").mean(...)
    np.testing.assert_allclose(engine.cycle(de_pm10, "weekday")["mean"], by_weekday)
    with pytest.raises(engine.InputError, match="no cycle by 'hour'"):
        engine.cycle(de_pm10, "hour")


def test_the_daily_cycle():
    hours = pd.date_range("2020-01-01", periods=72, freq="h")
    data = from_array(np.column_stack([hours.hour, hours.hour + 2.0]), hours)
    assert engine.cycle(data, "hour")["mean"].tolist() == [*range(1, 25)]


def test_the_smoother_follows_a_line_past_an_outlier():
    x = np.arange(30.0)
    y = 2 * x + np.random.default_rng(0).normal(0, 0.1, 30) + 100 * (x == 15)
    np.testing.assert_allclose(lowess(x, y)[1], 2 * x, atol=0.2)
