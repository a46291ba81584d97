"""Spatial kriging from one inverse for each place, against a system for each target."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import engine
from engine.models.kriging.same_time import SameTimeKriging

COVARIANCE = engine.Spatial(
    space=engine.Component(shape="exponential", sill=3, range=40, nugget=0.4)
)


def network(missing, sites=30, times=12):
    random = np.random.default_rng(3)
    values = random.normal(10, 2, (times, sites))
    values[random.random(values.shape) < missing] = np.nan
    values[4, :24] = np.nan  # a time at which the fitted sites have no value
    values[7, 3:] = np.nan
    table = pd.DataFrame(random.uniform(0, 100, (sites, 2)), columns=["x", "y"])
    table.index = [f"s{number:02}" for number in range(sites)]
    days = pd.date_range("2020", periods=times)
    data = engine.make_dataset(values, days, table, coordinate_unit="km")
    return data.assign(
        height=("site", random.normal(size=sites)),
        wind=(("time", "site"), random.normal(size=values.shape)),
    )


def both_ways(fit, data, targets, monkeypatch):
    """Each is the mean and the standard error from `Fit.predict`, and then from a map."""

    def predict():
        single, whole = fit.predict(targets), engine.predict(fit, data, targets)
        return np.array(
            [single.mean, np.sqrt(single.variance), whole["mean"], whole["standard_error"]]
        )

    quick = predict()
    monkeypatch.setattr(SameTimeKriging, "suits", staticmethod(lambda _: False))
    return quick, predict()


@pytest.mark.parametrize("missing", [0, 0.15, 0.6])
@pytest.mark.parametrize(
    "settings",
    [
        {"neighbours": 8},
        {"neighbours": 50},
        {"neighbours": 8, "covariates": ["height"]},
        {"neighbours": 8, "covariates": ["height", "wind"]},
        {"neighbours": 8, "covariates": ["height"], "trend": "global"},
    ],
)
def test_the_results_equal_those_of_separate_systems(missing, settings, monkeypatch):
    whole = network(missing)
    data = whole.isel(site=slice(24))
    fit = engine.make_model("spatial-kriging", covariance=COVARIANCE, **settings).fit(data)
    quick, plain = both_ways(fit, data, whole, monkeypatch)
    assert np.isnan(plain[:, 4]).all()
    assert np.isfinite(plain[:, :4]).all()
    np.testing.assert_allclose(quick, plain, rtol=1e-8, atol=1e-6)


def test_an_ordinary_record_needs_no_separate_system():
    data = network(0.15).isel(time=slice(4))
    fit = engine.make_model("spatial-kriging", covariance=COVARIANCE, neighbours=8).fit(data)
    points = fit.observations.frame.points(data, np.ones(data["value"].shape, bool))
    points = replace(points, sites=fit.known.points.sites)
    mean, variance = SameTimeKriging(fit.known, 8).krige(points, np.ones((len(points), 1)))
    measured = points.pick(data["value"].variable)
    assert np.isfinite(mean).all()
    assert (variance[np.isnan(measured)] > 0).all()
    np.testing.assert_allclose(mean[~np.isnan(measured)], fit.known.columns[:, 0])


def test_a_nearly_singular_covariance_is_left_to_separate_systems(monkeypatch):
    whole = network(0.1)
    data = whole.isel(site=slice(24))
    smooth = engine.Spatial(space=engine.Component(shape="gaussian", sill=3, range=150))
    fit = engine.make_model("spatial-kriging", covariance=smooth, neighbours=12).fit(data)
    quick, plain = both_ways(fit, data, whole, monkeypatch)
    np.testing.assert_allclose(quick, plain, rtol=1e-6, atol=1e-4)
