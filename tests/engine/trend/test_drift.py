"""Forecasts by trends: `gam` allows for a drift in time, and the others warn of it."""

import numpy as np
import pytest

import engine
from tests.engine.trend.test_cycles import network, wave


@pytest.mark.parametrize("preset", ["regression", "glm", "site-regression"])
def test_a_trend_that_misses_a_season_warns_of_its_forecasts(preset):
    seasonal, steady = (network(wave(200, 300, height), memory=0) for height in (40, 0))
    model = engine.make_model(preset)
    assert any("To forecast, use gam" in note for note in model.fit(seasonal).notes)
    assert not model.fit(steady).notes


def test_gam_forecasts_a_daily_cycle_and_a_trend():
    data = network(wave(240, 24, 15) + 0.1 * np.arange(240), "h")
    folds = engine.make_folds(data, "forecast", folds=3, horizon=24)
    scores = engine.cross_validate(data, "gam", folds).scores.loc["gam"]
    assert scores["rmse"] < 2.2  # the noise alone has 1.6
    assert scores["coverage95"] > 0.85


@pytest.mark.slow
@pytest.mark.parametrize("memory", [0.8, 1.0])
def test_gam_intervals_widen_beyond_the_record_and_hold(memory):
    model, inside = engine.make_model("gam", family="gaussian"), []
    for seed in range(20):
        data = network(np.zeros(110), memory=memory, seed=seed, gaps=0)
        fit, future = model.fit(data.isel(time=slice(100))), data.isel(time=slice(100, None))
        forecast = fit.predict(future)
        assert np.all(forecast.variance[-1] > forecast.variance[0])
        inside.append(abs(future["value"] - forecast.mean) < 1.96 * forecast.variance**0.5)
    assert 0.88 < np.mean(inside) < 0.99


def test_gam_leaves_the_line_in_time_to_a_polynomial():
    data = network(0.2 * np.arange(100))
    model = engine.make_model("gam", terms=[{"kind": "polynomial", "of": "time"}])
    assert "time" not in model.fit(data).coefficient_table().index
