"""Weighted least-squares fits to a sample variogram."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import minimize, nnls

import engine
from engine.covariance.least_squares.variable_projection import non_negative_least_squares
from tests.conftest import ROOT
from tests.engine.covariance import plain
from tests.engine.covariance.plain import exact_variogram
from tests.samples import PAPER, part

PUBLISHED = {
    "separable": 6.82,
    "product-sum": 6.91,
    "metric": 10.05,
    "sum-metric": 3.31,
    "simple-sum-metric": 3.31,
}


@pytest.fixture(scope="module")
def automatic_fits(sample):
    return {family: engine.fit_variogram(sample, family) for family in PUBLISHED}


@pytest.mark.parametrize("family", PUBLISHED)
def test_reaches_the_published_optimum(sample, automatic_fits, family):
    fit = automatic_fits[family]
    bins = sample.to_frame()
    h, u = bins["distance_km"], bins["time_lag"]
    residual = bins["gamma"] - fit.covariance.variogram(h, u)
    by_hand = np.mean(bins["pairs"] / (h**2 + (117.32 * u) ** 2) * residual**2)
    assert fit.converged
    assert fit.weighted_mse == pytest.approx(by_hand, rel=1e-4)
    assert fit.weighted_mse <= PUBLISHED[family]


def test_the_paper_s_spatial_and_metric_parameters(sample):
    spatial = engine.fit_variogram(sample, "spatial", space="exponential").covariance.space
    found = [spatial.sill, spatial.range, spatial.nugget]
    assert_allclose(found, [66.5, 224, 13.5], rtol=0.01)
    metric = engine.fit_variogram(sample, "metric", joint="matern", fixed={"joint.smoothness": 0.6})
    joint = metric.covariance.joint
    found = [joint.sill, joint.range, joint.nugget, metric.covariance.anisotropy]
    assert_allclose(found, [123.4, 453, 17.4, 189], rtol=0.01)


@pytest.mark.parametrize("family", PUBLISHED)
def test_the_paper_s_models_are_recovered_with_automatic_shapes(sample, family):
    exact = exact_variogram(sample, PAPER[family])
    fitted = engine.fit_variogram(exact, family).covariance
    assert_allclose(exact_variogram(sample, fitted).gamma, exact.gamma, rtol=2e-3)


@pytest.mark.parametrize(
    ("truth", "options"),
    [
        (plain.GNEITING, {}),
        (engine.Porcu(sill=9, nugget=1, space_scale=90, time_scale=2, interaction=0.8), {}),
        (engine.IacoCesare(sill=9, nugget=1, space_scale=200, time_scale=3, decay=1.5), {}),
        (engine.Metric(joint=part("cauchy", 9, 150, 1, 0.7), anisotropy=90), {"joint": "cauchy"}),
        (engine.Metric(joint=part("cubic", 9, 450, 1), anisotropy=90), {"joint": "cubic"}),
        (
            engine.Metric(joint=part("powered-exponential", 9, 150, 1, 1.3), anisotropy=90),
            {"joint": "powered-exponential"},
        ),
        (
            engine.Metric(
                joint=part("spherical", 9, 600, 1).replace(
                    nested=[{"shape": "spherical", "sill": 4, "range": 80}]
                ),
                anisotropy=90,
            ),
            {"joint": "spherical", "structures": {"joint": 2}},
        ),
        (
            plain.SEPARABLE.replace(
                space=part("exponential", 0.5, 400, 0.1).replace(
                    nested=[{"shape": "exponential", "sill": 0.4, "range": 25}]
                )
            ),
            {"space": "exponential", "time": "exponential", "structures": {"space": 2}},
        ),
    ],
)
def test_a_model_is_recovered_from_its_exact_variogram(sample, truth, options):
    target = exact_variogram(sample, truth)
    fitted = engine.fit_variogram(target, truth.family, **options).covariance
    assert_allclose(exact_variogram(sample, fitted).gamma, target.gamma, rtol=1e-3)


def test_recovers_parameters_from_simulated_fields():
    truth = engine.Metric(joint=part("exponential", 4, 30, 1), anisotropy=20)
    estimates = []
    random = np.random.default_rng(0)
    for data in plain.drawn(truth, sites=50, times=60, count=5):
        with_gaps = data.assign(value=data["value"].where(random.random((60, 50)) >= 0.2))
        sample = engine.sample_variogram(with_gaps)
        found = engine.fit_variogram(sample, "metric", joint="exponential").covariance
        estimates.append([found.variance, found.joint.range, found.anisotropy, found.joint.nugget])
    assert_allclose(np.median(estimates, axis=0), [5, 30, 20, 1], rtol=0.2)


def test_a_general_optimiser_finds_nothing_better(sample):
    def cost(logs):
        sill, range_, nugget, anisotropy = np.exp(logs)
        model = engine.Metric(
            joint=part("exponential", sill, range_, nugget), anisotropy=anisotropy
        )
        return engine.weighted_mse(sample, model)

    general = minimize(cost, np.log([100, 300, 10, 150]), method="Nelder-Mead", tol=1e-9)
    fit = engine.fit_variogram(sample, "metric", joint="exponential")
    assert fit.weighted_mse == pytest.approx(general.fun, rel=1e-6)


@pytest.mark.parametrize("scheme", [1, 2, 3, 4, 6, 7, 8, 9, 10, 11, 12, 13])
def test_each_weighting_scheme_reaches_the_minimum_of_its_formula(sample, scheme):
    u, n, h, gamma = sample.to_frame().to_numpy().T

    def cost(logs):
        sill, range_, nugget, speed = np.exp(logs)
        model = nugget + sill * (1 - np.exp(-np.hypot(h, speed * u) / range_))
        both, space, time = (
            h**2 + (117.32219 * u) ** 2,
            np.maximum(h, h[h > 0].min()) ** 2,
            np.maximum(u, 1) ** 2,
        )
        weights = [
            n,
            n / model**2,
            n,
            n / model**2,
            np.nan,
            1,
            n / both,
            n / space,
            n / time,
            model**-2,
            1 / both,
            1 / space,
            1 / time,
        ]
        return np.log(np.mean(weights[scheme - 1] * (gamma - model) ** 2))

    best = minimize(cost, np.log([100, 300, 10, 150]), method="Nelder-Mead", tol=1e-9)
    fit = engine.fit_variogram(sample, "metric", joint="exponential", weights=scheme)
    assert fit.weighted_mse == pytest.approx(np.exp(best.fun), rel=1e-4)


@given(st.integers(0, 9999), st.integers(1, 6))
def test_non_negative_least_squares_equals_scipy(seed, size):
    random = np.random.default_rng(seed)
    a, b = random.normal(size=(20, size)), random.normal(size=20)
    assert_allclose(non_negative_least_squares(a.T @ a, a.T @ b), nnls(a, b)[0], atol=1e-9)


@pytest.fixture(scope="module")
def rescaled_sample(tmp_path_factory):
    """The same data in km and in a unit 1,000 times as small, with their rows in another order."""
    source, folder = ROOT / "data" / "de-pm10", tmp_path_factory.mktemp("rescaled")
    sites, rows = pd.read_csv(source / "sites.csv"), pd.read_csv(source / "observations.csv")
    sites = sites.assign(x=sites["x"] / 1000, y=sites["y"] / 1000)[::-1]
    rows = rows.assign(PM10=rows["PM10"] * 1000).sample(frac=1, random_state=1)
    sites.to_csv(folder / "sites.csv", index=False)
    rows.to_csv(folder / "rows.csv", index=False)
    return engine.sample_variogram(engine.load(folder))


@pytest.mark.parametrize("family", PUBLISHED)
def test_units_and_row_order_do_not_matter(automatic_fits, rescaled_sample, family):
    scaled = engine.fit_variogram(rescaled_sample, family)
    h, u = np.meshgrid([0, 5, 50, 300], [0, 1, 4])
    expected = automatic_fits[family].covariance.variogram(h, u)
    assert_allclose(scaled.covariance.variogram(h, u) / 1e6, expected, rtol=1e-3)


def test_fixed_and_bounded_parameters(sample):
    fit = engine.fit_variogram(
        sample,
        "metric",
        joint="exponential",
        fixed={"anisotropy": 100},
        bounds={"joint.range": (10, 50)},
    )
    assert (fit.covariance.anisotropy, fit.covariance.joint.range) == (100, 50)
    assert "At a bound: joint range = 50" in " ".join(fit.notes)


def test_too_few_bins_are_explained(de_pm10):
    with pytest.raises(engine.FitError, match="Raise the cutoff"):
        engine.fit_variogram(engine.sample_variogram(de_pm10, cutoff=1), "metric")
    with pytest.raises(engine.FitError, match="apart in time"):
        engine.fit_variogram(engine.sample_variogram(de_pm10, max_lag=0), "metric")


def test_the_automatic_shape_is_never_smooth_without_a_nugget(sample):
    truth = engine.Metric(
        joint=engine.Component(shape="gaussian", sill=9, range=200), anisotropy=90
    )
    exact = exact_variogram(sample, truth)
    joint = engine.fit_variogram(exact, "metric").covariance.joint
    assert joint.shape != "gaussian"
    assert (joint.smoothness or 0) <= 0.5
    assert "very smooth" in " ".join(engine.fit_variogram(exact, "metric", joint="gaussian").notes)


def test_sum_metric_fills_gaps_in_a_small_urban_network(shared):
    data = engine.load(shared / "data/agency/epa_daily_pm25_houston_2023.csv")
    folds = engine.make_folds(data, "gaps")[5:6]
    rmse = engine.cross_validate(data, ["sum-metric", "mean"], folds).scores["rmse"]
    assert rmse["sum-metric"] < 0.6 * rmse["mean"]
