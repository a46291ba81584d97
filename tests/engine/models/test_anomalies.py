"""The presets `anomalies` and `empirical-covariance`: against dense algebra, and by recovery."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import approx_fprime

import engine
from engine.data.dataset import values_of, with_values
from engine.data.measurement_errors import ERROR_COLUMN
from engine.errors import FitError
from engine.models.anomalies.field import AnomalyField
from engine.models.anomalies.kernel import _Pairs, _Terms
from engine.models.anomalies.residual_series import ResidualMemory
from engine.models.anomalies.time_interpolation import TimeInterpolation
from tests.engine.models.networks import draws, hide, network, places, rmse_and_coverage
from tests.samples import simulate

SMALL = simulate(sites=9, times=12, gaps=0.3)
XY, DISTANCE = places(70)
FIELD = 4 * np.exp(-DISTANCE / 60)


def fitted(data, preset="anomalies", **settings):
    return engine.make_model(preset, **settings).fit(data)


def test_the_kernels_gradient_is_that_of_finite_differences():
    field = fitted(SMALL, covariates=["height"]).field
    kernel, features = field.parameters.anomalies, field.table.features
    weights = np.random.default_rng(0).normal(size=(9, 9))
    weights += weights.T
    expected = approx_fprime(
        kernel.logs, lambda logs: np.vdot(weights, replace(kernel, logs=logs)(features, features))
    )
    found = _Terms(kernel, _Pairs(features, features)).gradient(weights)
    assert_allclose(found, expected, rtol=1e-4, atol=1e-5)
    assert_allclose(kernel.variances(features), np.diag(kernel(features, features)))


def test_the_mean_is_that_of_one_dense_gaussian_process():
    fit = fitted(SMALL.isel(site=slice(7)))
    parameters, table = replace(fit.field.parameters, redundancy=1.0), fit.field.table
    every = fit.observations.frame.points(SMALL, np.ones((12, 9), bool))
    cells = fit.detrending.targets(SMALL, every)
    sites = cells.features
    joint = np.kron(np.ones((12, 12)), parameters.means(sites, sites))
    joint += np.kron(np.eye(12), parameters.anomaly_covariance(sites, sites))
    values = np.pad(table.values, ((0, 0), (0, 2)), constant_values=np.nan).ravel()
    known = ~np.isnan(values)
    expected = joint[:, known] @ np.linalg.solve(joint[np.ix_(known, known)], values[known])
    found = AnomalyField(parameters, table).predict(cells.steps, sites)[0]
    assert_allclose(found.ravel(), expected, atol=1e-7)


def test_empty_times_are_filled_by_kriging_in_time():
    known, steps = np.array([0.0, 1, 4, 5]), np.array([-2, 1, 2, 3.5, 7])
    values, in_time = (
        np.array([[1.0], [-2], [0.5], [3]]),
        TimeInterpolation.between(known, steps, 0.8),
    )
    cross = 0.8 ** np.abs(known[:, None] - steps)
    weights = np.linalg.solve(0.8 ** np.abs(known[:, None] - known), cross)
    assert_allclose(in_time.mean(values[in_time.rows]), weights.T @ values, atol=1e-12)
    variance = in_time.variance(np.zeros((len(in_time.rows), 1)), np.ones(1))
    assert_allclose(variance[:, 0], 1 - np.sum(weights * cross, axis=0), atol=1e-12)


def test_residuals_are_kriged_as_by_dense_algebra():
    random, memory = (
        np.random.default_rng(0),
        ResidualMemory(np.array([0.5, 0.3]), np.array([2.0, 30])),
    )
    steps, series = np.cumsum(random.uniform(0.5, 3, 25)), random.normal(size=25)
    series[[0, 7, 8, 9, 24]] = np.nan
    lags = np.abs(steps[:, None] - steps)
    covariance = 0.5 * np.exp(-lags / 2) + 0.3 * np.exp(-lags / 30) + 0.2 * np.eye(25)
    mean, variance = memory.krige(series[:, None], steps)
    for time in range(25):
        others = ~np.isnan(series) & (np.arange(25) != time)
        weights = np.linalg.solve(covariance[np.ix_(others, others)], covariance[others, time])
        assert mean[time, 0] == pytest.approx(weights @ series[others])
        assert variance[time, 0] == pytest.approx(1 - weights @ covariance[others, time])


def test_the_memory_of_residuals_is_recovered():
    residuals = 0.6**0.5 * draws(np.eye(60), 500, memory=0.9) + 0.4**0.5 * draws(np.eye(60), 500, 1)
    memory = ResidualMemory.learn(residuals, np.arange(500.0))
    lags = np.array([[1], [5], [20]])
    assert_allclose(
        np.exp(-lags / memory.ranges) @ memory.shares, 0.6 * 0.9 ** lags[:, 0], atol=0.03
    )


def test_the_covariance_and_a_noisy_site_are_recovered_despite_gaps():
    nuggets = np.append(6.0, np.full(39, 0.5))
    values = 20 + draws(FIELD[:40, :40] + np.diag(nuggets), 400) + draws(np.eye(40), 1, 1)
    data = hide(network(values, XY[:40]), np.random.default_rng(2).random(values.shape) < 0.25)
    field = fitted(data).field
    assert_allclose(field.rows.covariance[1:, 1:], FIELD[1:40, 1:40] + 0.5 * np.eye(39), atol=0.9)
    assert field.parameters.nuggets[0] == pytest.approx(6, rel=0.2)
    # The common nugget trades off against short ranges, so judge what they add up to.
    precision = np.linalg.inv(FIELD[:40, :40] + np.diag(nuggets))
    assert np.median(np.diag(field.rows.precision) / np.diag(precision)) == pytest.approx(
        1, abs=0.1
    )


def test_new_sites_get_the_covariates_effects_and_honest_intervals():
    random = np.random.default_rng(3)
    height, weather = random.uniform(0, 900, 70), random.normal(size=(120, 70))
    values = 20 - height / 100 + 2 * weather + draws(FIELD + 0.3 * np.eye(70), 120, memory=0.6)
    data = network(values + 0.5 * random.normal(size=70), XY, height=height)
    data = data.assign(weather=(("time", "site"), weather))
    known, new = data.isel(site=slice(35)), data.isel(site=slice(35, None))
    fit = fitted(known, covariates=["height", "weather"])
    assert fit.parameter_table()["value"]["coefficient.weather"] == pytest.approx(2, abs=0.08)
    rmse, coverage = rmse_and_coverage(fit, new)
    assert rmse < 0.5 * rmse_and_coverage(fitted(known, covariates=[]), new)[0]
    assert 0.92 < coverage < 0.98
    lacking = fit.predict(new.assign(height=new["height"].where(new["site"] != "s035")))
    assert lacking.mean.isnull().sum() == 120
    assert "'height' is missing" in lacking.problems[0]


def test_known_errors_are_not_part_of_the_nugget():
    errors = np.tile([0.1, 3.0], 20)
    data = network(draws(FIELD[:40, :40] + np.diag(0.2 + errors**2), 200), XY[:40], sd=errors)
    fit = fitted(data.assign_attrs({ERROR_COLUMN: "sd"}))
    assert fit.field.parameters.anomalies.scalars["nugget"] == pytest.approx(0.2, abs=0.15)


def test_gaps_are_filled_from_a_distant_twin_and_the_sites_own_record():
    twins = np.eye(30) + 0.95 * np.eye(30, k=15) + 0.95 * np.eye(30, k=-15)
    values = draws(FIELD[:30, :30] + 2 * twins, 600) + 0.7 * draws(np.eye(30), 600, 1, memory=0.97)
    truth = network(values, XY[:30])
    gaps = engine.make_folds(truth, "gaps", gap_length=3)[0].held_out(truth)
    data = hide(truth, gaps)
    rmse, coverage = rmse_and_coverage(fitted(data, "empirical-covariance"), truth, gaps)
    # The error of a value given all other sites at its time, under the true covariance.
    precision = np.linalg.inv(FIELD[:30, :30] + 2 * twins + 0.49 * np.eye(30))
    assert rmse < 1.05 * np.mean(1 / np.diag(precision)) ** 0.5
    assert rmse < 0.9 * rmse_and_coverage(fitted(data), truth, gaps)[0]
    assert 0.93 < coverage < 0.97


@pytest.mark.parametrize("preset", ["anomalies", "empirical-covariance", "vector-autoregression"])
def test_results_follow_the_unit_and_keep_the_values(preset):
    plain = fitted(SMALL, preset).predict(SMALL)
    scaled = fitted(with_values(SMALL, 1e-9 * values_of(SMALL) + 1e-6), preset).predict(SMALL)
    assert_allclose((scaled.mean - 1e-6) * 1e9, plain.mean, atol=0.02)
    observed = SMALL["value"].notnull().values
    assert_allclose(plain.mean.values[observed], values_of(SMALL)[observed], atol=1e-6)


def test_what_cannot_be_fitted_is_said():
    in_turn = np.where(np.arange(12)[:, None] % 3 == np.arange(3), np.arange(12.0)[:, None], np.nan)
    with pytest.raises(FitError, match="measure at the same times"):
        fitted(network(in_turn, XY[:3]))
    with pytest.raises(FitError, match="3 values or more"):
        fitted(SMALL.isel(time=slice(2)))
    with pytest.raises(FitError, match="do not change over time"):
        fitted(with_values(SMALL, np.tile(np.arange(9.0), (12, 1))))
