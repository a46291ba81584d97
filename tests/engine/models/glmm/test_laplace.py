"""Laplace's approximation, against plain dense algebra and against quadrature."""

import numpy as np
import pytest
from scipy import optimize, stats
from scipy.special import expit

from engine.data.dataset import values_of
from engine.models.glm.families import Family
from engine.models.glmm import blocks
from engine.models.glmm.estimation import MarginalLikelihood, starting_values
from engine.models.glmm.field import between, field_covariance
from engine.models.glmm.laplace import LatentPrior, Mode
from engine.models.glmm.likelihood import CountLikelihood
from tests.engine.models.glmm.samples import counts, model
from tests.samples import long_form, separations

FAMILIES = ["poisson", "negative-binomial", "binomial"]


def log_probabilities(family, y, linear, effort, theta):
    if family == "binomial":
        return stats.binom.logpmf(y, effort, expit(linear))
    if family == "poisson":
        return stats.poisson.logpmf(y, effort * np.exp(linear))
    return stats.nbinom.logpmf(y, theta, theta / (theta + effort * np.exp(linear)))


def dense_covariance(values, first, second):
    h, u = separations(first, second)
    joint = values["sill"] * np.exp(-np.hypot(h, values["anisotropy"] * u) / values["range"])
    lasting = values["space.sill"] * np.exp(-h / values["space.range"])
    shared = values["time.sill"] * np.exp(-u / values["time.range"])
    return joint + lasting + values["space.nugget"] * (h == 0) + shared


def dense_laplace(family, table, values):
    """The log-likelihood, and the mode and covariance of (β, u), by numerical derivatives."""
    k = dense_covariance(values, table, table) + values.get("nugget", 0) * np.eye(len(table))
    cover = (table["cover"] - table["cover"].mean()) / table["cover"].std(ddof=0)
    z = np.column_stack([np.ones(len(k)), cover, np.eye(len(k))])
    precision = np.pad(np.linalg.inv(k), (2, 0))
    precision[1, 1] = 0.01

    def logs(linear):
        y, effort = table["value"].to_numpy(), table["effort"].to_numpy()
        return log_probabilities(family, y, linear, effort, values.get("theta"))

    def derivatives(b, h=1e-3):
        low, middle, high = (logs(z @ b + shift) for shift in (-h, 0, h))
        hessian = z.T * (2 * middle - low - high) / h**2 @ z + precision
        return precision @ b - z.T @ (high - low) / (2 * h), hessian

    b = optimize.root(derivatives, np.zeros(len(precision)), jac=True, tol=1e-10).x
    hessian = derivatives(b)[1]
    determinants = np.linalg.slogdet(k)[1] + np.linalg.slogdet(hessian)[1]
    return logs(z @ b).sum() - (b @ precision @ b + determinants) / 2, b, np.linalg.inv(hessian)


def problem(fit, data):
    points, values = fit.observations.points, fit.observations.values
    likelihood = CountLikelihood.of(fit.family, fit.predictors.response(data, points, values))
    return points, fit.predictors.matrix(data, points), likelihood


@pytest.fixture(scope="module", params=FAMILIES)
def fitted(request):
    data = counts(request.param, sites=8, times=5)
    return request.param, data, model(request.param, field="sum-metric").fit(data)


def test_the_likelihood_is_that_of_dense_algebra(fitted):
    family, data, fit = fitted
    expected = dense_laplace(family, long_form(data), fit.estimate.values)[0]
    assert fit.objective == pytest.approx(expected, abs=1e-4)


def test_predictions_are_near_those_of_the_dense_mode(fitted):
    """They differ by the move from the mode to the mean, which is small for these counts."""
    family, data, fit = fitted
    table, values = long_form(data), fit.estimate.values
    _, mode, covariance = dense_laplace(family, table, values)
    new = counts(family, sites=5, times=7, seed=1, gaps=0)
    new = new.assign_coords(site=[f"new {name}" for name in new["site"].values])
    targets = long_form(new).sort_values(["site", "time"])
    k = dense_covariance(values, targets, table)
    own = dense_covariance(values, table, table) + values.get("nugget", 0) * np.eye(len(table))
    weights = np.linalg.solve(own, k.T).T
    cover = (targets["cover"] - table["cover"].mean()) / table["cover"].std(ddof=0)
    z = np.column_stack([np.ones(len(k)), cover, weights])
    variance = dense_covariance(values, targets, targets).diagonal() + values.get("nugget", 0)
    variance = variance - np.sum(weights * k, axis=1) + np.sum(z @ covariance * z, axis=1)
    offset = 0 if family == "binomial" else np.log(targets["effort"])
    found = fit.predict(new).distribution
    np.testing.assert_allclose(found.location, z @ mode + offset, atol=0.08)
    np.testing.assert_allclose(found.squared_scale, variance, rtol=0.03)


@pytest.mark.parametrize("exact", [1_000, 10])
def test_the_gradient_is_that_of_differences(fitted, exact, monkeypatch):
    monkeypatch.setattr(blocks, "MAX_EXACT", exact)
    monkeypatch.setattr(blocks, "BLOCK_SIZE", 15)
    parts = problem(fitted[2], fitted[1])
    marginal, values = MarginalLikelihood(*parts), starting_values(*parts, is_sum_metric=True)
    assert (len(marginal.points) > 1) == (exact == 10)
    expected = []
    for name, value in values.items():
        up, down = (marginal.mode(values | {name: value * np.exp(h)}) for h in (0.005, -0.005))
        expected.append((up.log_likelihood - down.log_likelihood) / 0.01)
    np.testing.assert_allclose(marginal.evaluate(values)[1], expected, atol=1e-3)


@pytest.mark.parametrize("family", FAMILIES)
def test_three_counts_against_quadrature(family):
    k = 0.5 * np.array([[1, 0.6, 0.2], [0.6, 1, 0.4], [0.2, 0.4, 1]])
    y, effort = np.array([0.0, 2, 5]), np.array([2.0, 3, 6])
    nodes, weights = np.polynomial.hermite_e.hermegauss(30)
    grid = np.stack(np.meshgrid(nodes, nodes, nodes), -1).reshape(-1, 3) @ np.linalg.cholesky(k).T
    mass = np.einsum("i,j,k", *[weights / weights.sum()] * 3).ravel()
    mass = mass * np.exp(log_probabilities(family, y, grid, effort, 4).sum(axis=1))
    mean = np.average(grid, axis=0, weights=mass)
    offset = np.zeros(3) if family == "binomial" else np.log(effort)
    kind = Family(family, 4) if family == "negative-binomial" else Family(family)
    mode = Mode.find(LatentPrior([k], np.empty((3, 0))), CountLikelihood(kind, y, effort, offset))
    assert mode.log_likelihood == pytest.approx(np.log(mass.sum()), abs=0.02)
    moved = mode.at_mean()
    np.testing.assert_allclose(moved.linear, mean, atol=0.005)
    assert np.abs(moved.linear - mean).max() < np.abs(mode.linear - mean).max() / 3
    variances = np.average((grid - mean) ** 2, axis=0, weights=mass)
    # A Gaussian lacks the posterior's long lower tail, so its variances are a little too small.
    np.testing.assert_allclose(moved.curvature.variances, variances, rtol=0.04)


def test_a_count_left_out_is_predicted_as_without_it(fitted):
    _, data, fit = fitted
    left_out, observed = fit.predict_left_out(data), ~np.isnan(values_of(data))
    for cell in map(tuple, np.argwhere(observed)[::6]):
        without = data.copy(deep=True)
        without["value"].values[cell] = np.nan
        expected = fit.with_data(without).predict(data)
        error = np.sqrt(expected.variance.values[cell])
        assert abs(left_out.mean.values[cell] - expected.mean.values[cell]) < 0.2 * error


def test_the_table_of_covariances_changes_nothing(fitted):
    _, data, fit = fitted
    table, points = long_form(data).sort_values(["site", "time"]), fit.observations.points
    for rows in (slice(None), slice(None, None, 7)):
        some, values = points.take(rows), fit.estimate.values
        expected = dense_covariance(values, table[rows], table[rows])
        np.testing.assert_allclose(between(field_covariance(values), some, some), expected)
