"""The likelihoods, against CompRandFld and their dense forms, and the tests based on them."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import chi2, norm

import engine
from engine.covariance.estimate import EstimationProblem
from engine.covariance.estimators import ESTIMATORS
from engine.covariance.likelihood.exact import KroneckerLikelihood
from engine.covariance.parameters import parameter_values
from tests.engine.covariance import plain
from tests.samples import PAPER, long_form, part, separations, simulate

LIKELIHOODS = list(ESTIMATORS)[1:]
NAMES = {
    "scale_s": "space_scale",
    "scale_t": "time_scale",
    "power_s": "space_power",
    "power_t": "time_power",
    "sep": "interaction",
    "power2": "decay",
}
COVARIANCES = st.sampled_from(
    [
        plain.GNEITING.replace(geometry=plain.GEOMETRY),
        plain.SEPARABLE,
        PAPER["sum-metric"],
        PAPER["spatial-kriging"],
    ]
)


@pytest.fixture(scope="module")
def january(shared, de_pm10):
    reference = json.loads((shared / "reference/de_pm10/pairwise_likelihood.json").read_text())
    return de_pm10.sel(site=reference["sites"], time="2005-01"), reference["fits"]


def objective_of(model, data, covariance):
    fit = model.replace(covariance=covariance).fit(data)
    return EstimationProblem(
        model, model.residuals(data), fit.observations.points, fit.columns, fit.compass
    )._likelihood(covariance)


@pytest.mark.parametrize("name", ["gneiting_unit_powers", "gneiting", "porcu", "iaco_cesare"])
def test_pairwise_likelihood_equals_comprandfld(january, name):
    data, reference = january[0], january[1][name]
    fixed, estimates = (
        {NAMES.get(k, k): v for k, v in reference[key].items()} for key in ("fixed", "estimates")
    )
    preset = name.removesuffix("_unit_powers").replace("_", "-")
    model = engine.make_model(
        preset, estimator="pairwise", max_distance=300, known_mean=fixed.pop("mean")
    )
    assert model.replace(covariance=fixed | estimates).fit(data).objective == pytest.approx(
        reference["pairwise_loglik"], rel=1e-9
    )
    assert model.replace(fixed=fixed).fit(data).objective >= reference["pairwise_loglik"]


def test_the_separable_exponential_model_equals_comprandfld(january):
    """Its nugget is a joint one, which the separable family lacks; so the formula is given here."""
    data, reference = january[0], january[1]["exp_exp"]
    p, model = (
        reference["estimates"],
        engine.make_model("gneiting", estimator="pairwise", max_distance=300),
    )
    objective = objective_of(model, data, plain.GNEITING)
    h, u = objective.separations.distance, objective.separations.lag
    table = p["sill"] * np.exp(-h / p["scale_s"] - u / p["scale_t"]) + p["nugget"] * (h + u == 0)
    assert objective.evaluate(table)[0] == pytest.approx(reference["pairwise_loglik"], rel=1e-9)


@pytest.mark.slow
@settings(max_examples=15)
@given(COVARIANCES, st.integers(0, 99), st.booleans(), st.sampled_from([0, 0.3]))
def test_every_likelihood_equals_its_dense_form(covariance, seed, irregular, gaps):
    data = simulate(sites=6, times=9, seed=seed, irregular=irregular, gaps=gaps)
    table = long_form(data)
    sigma, (h, u), z = (
        plain.matrix(covariance, table, table),
        separations(table, table),
        table["value"].to_numpy(),
    )
    design = np.column_stack(
        [np.ones(len(z)), (table["height"] - table["height"].mean()) / table["height"].std(ddof=0)]
    )
    taper, rest = (
        plain.wendland(h / 120) * plain.wendland(u / 2.5),
        z - design @ np.linalg.lstsq(design, z)[0],
    )
    i, j = np.nonzero(np.triu((h <= 120) & (u <= 1.5 * (covariance.family != "spatial")), 1))
    v, c = sigma[0, 0], sigma[i, j]
    given_j, given_i = (
        norm.logpdf(rest[a], c / v * rest[b], np.sqrt(v - c**2 / v)).sum()
        for a, b in ((i, j), (j, i))
    )
    expected = {
        "ml": plain.log_likelihood(sigma, design, z),
        "reml": plain.log_likelihood(sigma, design, z, reml=True),
        "vecchia": plain.log_likelihood(sigma, design, z),
        "tapered": plain.log_likelihood(sigma * taper, design, z),
        "pairwise": given_j + norm.logpdf(rest[j], 0, v**0.5).sum(),
        "conditional": given_j + given_i,
        "difference": norm.logpdf(rest[i] - rest[j], 0, np.sqrt(2 * (v - c))).sum(),
    }
    options = {
        "covariates": ["height"],
        "max_distance": 120,
        "max_lag": 1.5,
        "vecchia_neighbours": 60,
    }
    found = {
        name: plain.given(covariance, estimator=name, **options).fit(data).objective
        for name in expected
    }
    assert found == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("gaps", [0, 0.3])
@pytest.mark.parametrize("estimator", LIKELIHOODS)
def test_derivatives_equal_differences(estimator, gaps):
    model = plain.given(
        plain.SEPARABLE,
        estimator=estimator,
        covariates=["height"],
        vecchia_neighbours=8,
        max_distance=150,
    )
    objective = objective_of(model, simulate(sites=6, times=12, gaps=gaps), plain.SEPARABLE)
    assert isinstance(objective, KroneckerLikelihood) == (estimator in ("ml", "reml") and not gaps)
    table = objective.separations.covariances(plain.SEPARABLE)
    direction = np.random.default_rng(0).normal(size=len(table))
    above, below = (objective.evaluate(table + step * direction)[0] for step in (1e-6, -1e-6))
    assert objective.evaluate(table)[1] @ direction == pytest.approx(
        (above - below) / 2e-6, rel=1e-5
    )


def test_vecchia_with_few_neighbours_is_near_the_exact_fit():
    data = simulate(sites=25, times=30)
    exact, near = (
        engine.make_model("metric", joint_shape="exponential", estimator=e).fit(data)
        for e in ("ml", "vecchia")
    )
    table = exact.parameter_table().dropna()
    assert np.all(
        np.abs(near.parameter_table().dropna()["value"] - table["value"])
        < 0.3 * table["standard_error"]
    )
    assert exact.criteria["aic"] == pytest.approx(2 * 5 - 2 * exact.objective)


@pytest.mark.slow
def test_vecchia_recovers_from_a_variogram_fit_that_picks_poor_neighbours(de_pm10):
    data = de_pm10.isel(time=slice(14))
    exact = engine.make_model("metric", joint_shape="exponential", estimator="ml")
    found = exact.replace(estimator="vecchia").fit(data).covariance
    shortfall = exact.fit(data).objective - exact.replace(covariance=found).fit(data).objective
    assert 2 * shortfall < chi2.ppf(0.95, 4)  # within the exact fit's confidence region


@pytest.mark.slow
def test_vecchia_s_search_does_not_exploit_its_neighbours(de_pm10):
    """Neighbours that suit one anisotropy alone lead to an endless range without a nugget.

    That takes a long record: 120 days of these data do not show it.
    """
    model = engine.make_model("metric", estimator="vecchia", vecchia_neighbours=10)
    fit = model.replace(joint_shape="exponential").fit(de_pm10)
    again = model.replace(covariance=fit.covariance).fit(de_pm10)
    assert 300 < fit.covariance.joint.range < 900
    assert again.objective == pytest.approx(fit.objective, abs=100)


@pytest.mark.slow
def test_sandwich_errors_and_wald_tests_hold_in_simulation():
    truth = engine.Metric(joint=part("exponential", 4, 60, 1), anisotropy=50)
    model = engine.make_model(
        "metric", joint_shape="exponential", estimator="pairwise", max_distance=90, max_lag=2
    )
    fits = [model.fit(data) for data in plain.drawn(truth, sites=20, times=150, count=100)]
    values = np.array([list(parameter_values(fit.covariance).values()) for fit in fits])
    errors = np.array(
        [
            np.sqrt(np.diag(fit.estimate.uncertainty))
            for fit in fits
            if len(fit.estimate.uncertainty) == 4
        ]
    )
    assert_allclose(values.mean(axis=0), list(parameter_values(truth).values()), rtol=0.08)
    assert_allclose(errors.mean(axis=0), values.std(axis=0), rtol=0.2)
    assert np.mean([fit.wald_test({"anisotropy": 50}).p_value < 0.05 for fit in fits]) < 0.13
    assert np.mean([fit.wald_test({"anisotropy": 25}).p_value < 0.05 for fit in fits]) > 0.9


def test_clic_and_wald_between_nested_fits():
    data, model = (
        plain.drawn(plain.GNEITING.replace(nugget=2, space_power=2), sites=25, times=100)[0],
        engine.make_model("gneiting", estimator="pairwise", fixed={"space_power": 2}),
    )
    full, simple = (
        model.fit(data),
        model.replace(fixed={"space_power": 2, "nugget": 0.01}).fit(data),
    )
    assert full.criteria["clic"] < simple.criteria["clic"]
    assert full.wald_test(simple) == full.wald_test({"nugget": 0.01})
    assert full.wald_test(simple).p_value < 0.001
    with pytest.raises(engine.InputError, match="more parameters fixed"):
        simple.wald_test(full)
