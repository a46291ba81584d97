"""Forecasts of the smooth functions outside the record."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import toeplitz
from scipy.ndimage import gaussian_filter1d

import engine
from engine.models.basis.extrapolation import FunctionForecast

FIXED = {f"{field}.nugget": 0.1 for field in ("const", "V1", "residual")}
HELD = engine.make_model(
    "basis", functions=1, field={"shape": "iid"}, residual={"shape": "iid"}, fixed=FIXED
)
FORECAST = HELD.replace(extrapolation="forecast")


def wandering(times):
    """Six sites that follow one smooth stationary series."""
    random = np.random.default_rng(0)
    shared = 6 * gaussian_filter1d(random.normal(size=times), 3)
    values = np.outer(shared, random.normal(1, 0.3, 6)) + random.normal(0, 0.1**0.5, (times, 6))
    places = pd.DataFrame(random.uniform(0, 50, (6, 2)), columns=["x", "y"])
    return engine.make_dataset(values, range(times), places)


def test_the_forecast_is_the_normal_conditional_on_the_nearer_end():
    record = np.random.default_rng(0).normal(size=(8, 1)).cumsum(axis=0)
    forecast = FunctionForecast.of(np.arange(8.0), record)
    centred = record[:, 0] - record.mean()
    prior = toeplitz(np.pad(np.correlate(centred, centred, "full")[7:] / 8, (0, 4)))
    gain = prior[0] / prior[0, 0]
    expected = np.zeros((24, 24))
    expected[:12, :12] = expected[12:, 12:] = prior - np.outer(gain, prior[0])
    steps = np.append(7.0 + np.arange(12), -np.arange(12))
    held = np.repeat(record[[-1, 0]], 12, axis=0)
    mean = record.mean() + np.outer(centred[[-1, 0]], gain).ravel()
    assert_allclose(forecast.mean(steps, held)[:, 0], mean)
    assert_allclose(forecast.covariance(steps, steps, np.ones(1)), expected, atol=1e-12)
    assert_allclose(forecast.variance(steps)[:, 0], np.diag(expected), atol=1e-12)
    draws = forecast.draw_errors(steps, 20_000, np.random.default_rng(1))[:, :, 0]
    assert_allclose(np.cov(draws.T), expected, atol=0.05 * prior[0, 0])


def test_only_times_outside_the_record_change_and_autoregression_turns_it_on():
    data = wandering(60)
    past = data.isel(time=slice(50))
    held, forecast = (model.fit(past).predict(data) for model in (HELD, FORECAST))
    assert_array_equal(forecast.mean[:50], held.mean[:50])
    assert_array_equal(forecast.variance[:50], held.variance[:50])
    assert (forecast.variance[50:] > held.variance[50:]).all()
    autoregressive = HELD.replace(residual={"autoregressive": True})
    assert autoregressive.forecasts_functions
    assert not autoregressive.replace(extrapolation="hold").forecasts_functions
    assert not autoregressive.replace(fixed={"residual.autocorrelation": 0}).forecasts_functions


def test_averages_and_simulations_carry_the_forecast_errors():
    data = wandering(60)
    fit, future = FORECAST.fit(data.isel(time=slice(50))), data.isel(time=slice(50, None))
    one = future.isel(time=[4])
    single, averaged = (f(one, exponentiate=True) for f in (fit.components, fit.long_term_averages))
    for name in ("variance", "exp_mspe"):
        assert_allclose(averaged[name], single[name][0])
    # At a new site, with independent fields, the data tell only the coefficients.
    new = future.assign_coords(site=list("uvwxyz"))
    fit = FORECAST.replace(coefficients="known").fit(data.isel(time=slice(50)))
    draws = fit.simulate(new, 10_000)
    assert_allclose(draws.var("draw"), fit.predict(new).variance, rtol=0.1)
    assert_allclose(
        draws.mean("time").var("draw"), fit.long_term_averages(new)["variance_new"], rtol=0.1
    )


@pytest.mark.slow
def test_forecast_intervals_hold_where_held_functions_fail():
    models = [HELD.replace(name="held"), FORECAST.replace(name="forecast")]
    result = engine.cross_validate(wandering(300), models, engine.Scheme(name="forecast", folds=20))
    held, forecast = (engine.score(result.predictions_by_model[m.name]) for m in models)
    assert held["coverage95"] < 0.7
    assert 0.88 < forecast["coverage95"] < 0.99
    assert forecast["rmse"] < held["rmse"]
