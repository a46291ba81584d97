from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize, nnls

import engine
from engine.covariance.least_squares.variable_projection import non_negative_fit
from tests.conftest import ROOT
from tests.samples import PAPER, part, simulate

PUBLISHED = {
    "separable": 6.82,
    "product-sum": 6.91,
    "metric": 10.05,
    "sum-metric": 3.31,
    "simple-sum-metric": 3.31,
}


@pytest.fixture(scope="module")
def sample(de_pm10):
    return engine.sample_variogram(de_pm10)


@pytest.mark.parametrize("family", PUBLISHED)
def test_reaches_the_published_optimum(sample, family):
    fit = engine.fit_variogram(sample, family)
    bins = sample.to_frame()
    h, u = bins["distance_km"], bins["time_lag"]
    residual = bins["gamma"] - fit.covariance.variogram(h, u)
    by_hand = np.mean(bins["pairs"] / (h**2 + (117.32 * u) ** 2) * residual**2)
    assert fit.converged
    assert fit.weighted_mse == pytest.approx(by_hand, rel=1e-4)
    assert fit.weighted_mse <= PUBLISHED[family]


@pytest.mark.parametrize("family", PUBLISHED)
def test_recovers_a_model_from_its_exact_variogram(sample, family):
    truth = PAPER[family].variogram(np.nan_to_num(sample.distance), np.nan_to_num(sample.lag))
    exact = replace(sample, gamma=np.where(sample.pairs > 0, truth, np.nan))
    fitted = engine.fit_variogram(exact, family).covariance
    filled = sample.pairs > 0
    found = fitted.variogram(sample.distance[filled], sample.lag[filled])
    np.testing.assert_allclose(found, truth[filled], rtol=2e-3)


def test_recovers_parameters_from_simulated_fields():
    truth = engine.Metric(joint=part("exponential", 4, 30, 1), anisotropy=20)
    estimates = []
    for seed in range(5):
        sample = engine.sample_variogram(simulate(truth, sites=50, times=60, seed=seed))
        found = engine.fit_variogram(sample, "metric", joint="exponential").covariance
        estimates.append([found.variance, found.joint.range, found.anisotropy, found.joint.nugget])
    np.testing.assert_allclose(np.median(estimates, axis=0), [5, 30, 20, 1], rtol=0.2)


def test_a_general_optimiser_finds_nothing_better(sample):
    def cost(logs):
        sill, range_, nugget, anisotropy = np.exp(logs)
        model = engine.Metric(
            joint=part("exponential", sill, range_, nugget), anisotropy=anisotropy
        )
        return engine.weighted_mse(sample, model)

    plain = minimize(cost, np.log([100, 300, 10, 150]), method="Nelder-Mead", tol=1e-9)
    fit = engine.fit_variogram(sample, "metric", joint="exponential")
    assert fit.weighted_mse == pytest.approx(plain.fun, rel=1e-6)


@given(st.integers(0, 9999), st.integers(1, 6))
def test_non_negative_fit_equals_scipy(seed, size):
    random = np.random.default_rng(seed)
    a, b = random.normal(size=(20, size)), random.normal(size=20)
    np.testing.assert_allclose(non_negative_fit(a.T @ a, a.T @ b), nnls(a, b)[0], atol=1e-9)


@pytest.mark.parametrize("family", PUBLISHED)
def test_units_and_row_order_do_not_matter(sample, family, tmp_path):
    folder = ROOT / "data" / "de-pm10"
    sites, rows = pd.read_csv(folder / "sites.csv"), pd.read_csv(folder / "observations.csv")
    sites.assign(x=sites["x"] / 1000, y=sites["y"] / 1000)[::-1].to_csv(
        tmp_path / "sites.csv", index=False
    )
    rows.assign(PM10=rows["PM10"] * 1000).sample(frac=1, random_state=1).to_csv(
        tmp_path / "rows.csv", index=False
    )
    scaled = engine.fit_variogram(engine.sample_variogram(engine.load(tmp_path)), family)
    h, u = np.meshgrid([0, 5, 50, 300], [0, 1, 4])
    expected = engine.fit_variogram(sample, family).covariance.variogram(h, u)
    np.testing.assert_allclose(scaled.covariance.variogram(h, u) / 1e6, expected, rtol=1e-3)


def test_too_few_bins_are_explained(de_pm10):
    with pytest.raises(engine.FitError, match="Raise the cutoff"):
        engine.fit_variogram(engine.sample_variogram(de_pm10, cutoff=1), "metric")
    with pytest.raises(engine.FitError, match="apart in time"):
        engine.fit_variogram(engine.sample_variogram(de_pm10, max_lag=0), "metric")


def test_the_paper_s_spatial_and_metric_parameters(sample):
    spatial = engine.fit_variogram(sample, "spatial", space="exponential").covariance.space
    found = [spatial.sill, spatial.range, spatial.nugget]
    np.testing.assert_allclose(found, [66.5, 224, 13.5], rtol=0.01)
    metric = engine.fit_variogram(sample, "metric", joint="matern", fixed={"joint.smoothness": 0.6})
    joint = metric.covariance.joint
    found = [joint.sill, joint.range, joint.nugget, metric.covariance.anisotropy]
    np.testing.assert_allclose(found, [123.4, 453, 17.4, 189], rtol=0.01)


def test_the_automatic_shape_is_never_smooth_without_a_nugget(sample):
    truth = engine.Metric(
        joint=engine.Component(shape="gaussian", sill=9, range=200), anisotropy=90
    )
    gamma = truth.variogram(np.nan_to_num(sample.distance), np.nan_to_num(sample.lag))
    exact = replace(sample, gamma=np.where(sample.pairs > 0, gamma, np.nan))
    joint = engine.fit_variogram(exact, "metric").covariance.joint
    assert joint.shape != "gaussian"
    assert (joint.smoothness or 0) <= 0.5
    assert "very smooth" in " ".join(engine.fit_variogram(exact, "metric", joint="gaussian").notes)


def test_sum_metric_fills_gaps_in_a_small_urban_network(shared):
    data = engine.load(shared / "data/agency/epa_daily_pm25_houston_2023.csv")
    folds = engine.make_folds(data, "gaps")[5:6]
    rmse = engine.cross_validate(data, ["sum-metric", "mean"], folds).scores["rmse"]
    assert rmse["sum-metric"] < 0.6 * rmse["mean"]
