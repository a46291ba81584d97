from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import engine
from tests.geostatistics import plain
from tests.samples import part, simulate

_ = np.nan
TABLE_2 = [
    [9.87, 6.82, 10.42, 7.50, _],
    [10.09, 6.91, 10.64, 7.59, _],
    [10.25, _, _, 10.59, 10.05],
    [4.10, 3.60, 3.89, 3.32, _],
    [3.74, 3.73, 3.31, 3.36, _],
    [4.10, 3.60, 3.94, 3.32, _],
    [3.74, 3.98, 3.31, 3.56, _],
]


@pytest.fixture(scope="module")
def sample(de_pm10):
    return engine.sample_variogram(de_pm10)


def exact(sample, covariance):
    gamma = covariance.variogram(np.nan_to_num(sample.distance), np.nan_to_num(sample.lag))
    return replace(sample, gamma=np.where(sample.pairs > 0, gamma, np.nan))


def test_table_2(sample):
    found = engine.shape_table(sample).to_numpy().round(2)
    assert np.all((found <= TABLE_2) | (np.isnan(found) & np.isnan(TABLE_2)))


def test_the_four_anisotropy_estimates(sample):
    found = engine.anisotropy_estimates(sample)
    assert [found[name] for name in ("linear", "range", "metric")] == pytest.approx(
        [117.32, 92.8, 187.0], abs=0.1
    )
    metric = engine.Metric(joint=part("exponential", 90, 400, 10), anisotropy=150)
    found = engine.anisotropy_estimates(exact(sample, metric))
    assert [found[name] for name in ("range", "variogram", "metric")] == pytest.approx(
        [150] * 3, rel=0.005
    )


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
            _,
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
    target = exact(sample, truth)
    fitted = engine.fit_variogram(target, truth.family, **options).covariance
    assert_allclose(exact(sample, fitted).gamma, target.gamma, rtol=1e-3)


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


@pytest.mark.parametrize("estimator", ["least-squares", "pairwise", "vecchia"])
def test_white_noise_has_no_spatial_structure(estimator):
    data = simulate(sites=30, times=2, gaps=0).reindex(time=np.arange(300.0))
    data["value"][:] = np.random.default_rng(0).normal(size=(300, 30))
    notes = engine.make_model("metric", estimator=estimator, vecchia_neighbours=10).fit(data).notes
    assert "no spatial structure" in " ".join(notes)
