"""The vector autoregression: against dense algebra, by recovery, and on outages."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

import engine
from engine.errors import FitError
from engine.models.autoregression.estimation import largest_modulus, stationary
from engine.models.autoregression.smoothing import Autoregression, Smoothed
from tests.engine.models.networks import draws, hide, network, places, rmse_and_coverage
from tests.samples import simulate

XY, DISTANCE = places(12)
INNOVATION = np.exp(-DISTANCE / 80) + 0.2 * np.eye(12)
# Each site also follows the one before it, as downwind.
TRANSITION = 0.5 * np.eye(12) + 0.4 * np.eye(12, k=-1)


@pytest.fixture(scope="module")
def truth():
    values = draws(INNOVATION, 1_500)
    for time in range(1, len(values)):
        values[time] += TRANSITION @ values[time - 1]
    return network(values + np.arange(12), XY)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_gaps_get_the_moments_of_the_dense_gaussian(order):
    random, times, n = np.random.default_rng(order), 14, 4
    process = Autoregression(random.normal(0, 0.25, (n, n * order)), INNOVATION[:n, :n], 0.4)
    table, weights = random.normal(size=(times, n)), random.uniform(0.5, 2, times)
    table[random.random(table.shape) < 0.3] = table[5:8] = table[-1] = np.nan
    found, weights[0] = Smoothed(process, table, weights), 0.4
    blocks = enumerate(np.hsplit(process.filter, order + 1))
    whitening = sum(np.kron(np.eye(times, k=-lag), block) for lag, block in blocks)
    precision = whitening.T @ block_diag(*(w * process.precision for w in weights)) @ whitening
    gaps, mean = np.isnan(table).ravel(), np.nan_to_num(table).ravel()
    covariance = np.zeros(precision.shape)
    covariance[np.ix_(gaps, gaps)] = np.linalg.inv(precision[np.ix_(gaps, gaps)])
    mean -= covariance @ precision @ mean
    assert_allclose(found.values.ravel(), mean, atol=1e-9)
    assert_allclose(found.variances.ravel(), np.diag(covariance), atol=1e-9)
    second = np.pad(covariance + np.outer(mean, mean), (order * n, 0))
    stacks = [np.add.outer(n * (t + order - np.arange(order + 1)), range(n)) for t in range(times)]
    moments = sum(w * second[np.ix_(s.flat, s.flat)] for w, s in zip(weights, stacks, strict=True))
    assert_allclose(found.moments(), moments, atol=1e-8)


def test_the_coefficients_are_recovered_despite_gaps(truth):
    data = hide(truth, np.random.default_rng(1).random((1_500, 12)) < 0.15)
    process = engine.make_model("vector-autoregression", order=1).fit(data).process
    assert np.std(process.coefficients - TRANSITION) < 0.04
    assert np.diag(process.coefficients, -1).mean() == pytest.approx(0.4, abs=0.06)
    assert_allclose(process.innovation, INNOVATION, atol=0.15)


def test_outages_of_the_whole_network_are_filled(truth):
    is_out = np.arange(1_500) % 10 == 5
    data, cells = truth.isel(time=~is_out), np.tile(is_out[:, None], 12)
    fit = engine.make_model("vector-autoregression").fit(data)
    rmse, coverage = rmse_and_coverage(fit, truth, cells)
    # Given both neighbours in time, the precision is Σ⁻¹ + Aᵀ Σ⁻¹ A.
    precision = np.linalg.inv(INNOVATION)
    least = np.diag(np.linalg.inv(precision + TRANSITION.T @ precision @ TRANSITION)).mean() ** 0.5
    assert rmse == pytest.approx(least, rel=0.08)
    assert 0.92 < coverage < 0.98
    assert int(engine.fill_gaps(fit, data)["filled"].sum()) == cells.sum()


def test_forecasts_return_to_the_site_means_as_their_variance_grows(truth):
    fit = engine.make_model("vector-autoregression").fit(truth.isel(time=slice(1_300)))
    found = fit.predict(truth.isel(time=slice(1_300, None)))
    assert (np.diff(found.variance.values[:5], axis=0) > 0).all()
    assert_allclose(found.mean[-1], truth["value"][:1_300].mean("time"), atol=0.1)


def test_an_explosive_process_is_damped():
    assert largest_modulus(stationary(np.array([[0.9, 0.3]]))) == pytest.approx(1, abs=1e-3)


def test_irregular_times_are_refused():
    with pytest.raises(FitError, match="regular time steps"):
        engine.make_model("vector-autoregression").fit(simulate(irregular=True))
