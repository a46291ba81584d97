"""The AR(1) residual field: against the plain N × N formulas, and by recovery from simulation."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import engine
from engine.models.basis.averages import relative_mspe
from tests.engine.models.basis.test_dense import cases, dense

PHI = "residual.autocorrelation"


def autoregressive(model, phi=None):
    fixed = model.fixed if phi is None else {**model.fixed, PHI: phi}
    return model.replace(residual=model.residual.replace(autoregressive=True), fixed=fixed)


@st.composite
def uneven_cases(draw):
    """The dense cases at uneven times, with empty times before, within and after the record."""
    data, model = draw(cases())
    random = np.random.default_rng(draw(st.integers(0, 999)))
    values = data["value"].values.copy()
    values[[1, 2]] = values[0] + random.normal(size=(2, 7))
    values[2, : draw(st.integers(0, 3))] = values[[0, 4]] = np.nan
    data = data.assign(value=data["value"].copy(data=values))
    data = data.assign_coords(time=np.cumsum(random.choice([0.3, 1, 1, 1, 2.5], 9)))
    return data, autoregressive(model, draw(st.sampled_from([0.05, 0.5, 0.95])))


def dense_covariances(data, model, steps):
    """Over all cells: the design, and the covariances of the values and of the targets.

    The last are those of the smooth targets with the values and with one another, and of the noise
    that a new measurement adds.
    """
    design, fields, nugget = dense(data.assign_coords(time=range(9)), model)
    at_once = dense(data.assign_coords(time=np.zeros(9)), model)[1]
    time, site = np.indices((9, 7)).reshape(2, -1)
    residual = np.tile((at_once - fields)[:7, 7:14], (9, 9))
    in_time = model.fixed[PHI] ** np.abs(steps[time, None] - steps[time])
    smooth = at_once - residual + in_time * residual
    nuggets = in_time * (site[:, None] == site) * nugget
    o = data["value"].notnull().values.ravel()
    own = ~o & (site < 6)
    carried = own[:, None] * (nuggets[:, o] @ np.linalg.solve(nuggets[np.ix_(o, o)], nuggets[o]))
    noise = (nuggets - carried) * (own[:, None] == own)
    return design, smooth + nuggets, smooth + carried, smooth + carried * own, noise


@pytest.mark.slow
@settings(max_examples=20)
@given(uneven_cases(), st.sampled_from(["estimated", "known"]))
def test_likelihoods_predictions_and_averages(case, coefficients):
    data, model = case
    fit = model.replace(coefficients=coefficients).fit(data)
    design, total, cross, prior, noise = dense_covariances(data, model, fit.terms.frame.steps(data))
    values = data["value"].values.ravel()
    o = ~np.isnan(values)
    inverse = np.linalg.inv(total[np.ix_(o, o)])
    information = design[o].T @ inverse @ design[o]
    b = np.linalg.solve(information, design[o].T @ inverse @ values[o])
    rest = values[o] - design[o] @ b
    profile = (np.linalg.slogdet(inverse)[1] - rest @ inverse @ rest) / 2
    assert fit.objective == pytest.approx(profile, abs=1e-6)
    restricted = profile - np.linalg.slogdet(information)[1] / 2
    assert fit.log_likelihood("reml") == pytest.approx(restricted, abs=1e-6)

    weights = cross[:, o] @ inverse
    gap = (design - weights @ design[o]) * (coefficients == "estimated")
    error = prior - weights @ cross[:, o].T + gap @ np.linalg.solve(information, gap.T)
    mean = design @ b + weights @ rest
    found = fit.predict(data)
    assert_allclose(found.mean.values.ravel(), mean, atol=1e-6)
    assert_allclose(found.variance.values.ravel(), np.diag(error + noise), atol=1e-6)

    def by_site(matrix):
        return np.einsum("asbs->s", matrix.reshape(9, 7, 9, 7)) / 81

    averages = fit.long_term_averages(
        data.isel(time=[3, 8, 0, 1, 7, 2, 6, 4, 5]), exponentiate=True
    )
    assert_allclose(averages["variance"], by_site(error), atol=1e-6)
    assert_allclose(averages["variance_new"], by_site(error + noise), atol=1e-6)
    lagrange = np.diag(gap @ np.linalg.solve(information, design.T))
    expected = np.exp(mean + np.diag(error) / 2 - lagrange)
    mspe = np.outer(expected, expected) * np.exp(prior) * relative_mspe(error)
    assert_allclose(averages["exp_min_mspe"], by_site(mspe), rtol=1e-5)
    single = fit.components(data, exponentiate=True)["exp_min_mspe"]
    assert_allclose(single.values.ravel(), np.diag(mspe), rtol=1e-5)


@settings(max_examples=8)
@given(uneven_cases(), st.booleans())
def test_the_gradient_equals_differences(case, reml):
    fit = case[1].fit(case[0])
    theta = fit.estimate.theta
    above, below = (
        [fit.sample.at(theta + step).log_likelihood(reml) for step in size * np.eye(len(theta))]
        for size in (1e-5, -1e-5)
    )
    gradient = fit.sample.at(theta, for_gradient=True).gradient(reml)
    assert_allclose(gradient, np.subtract(above, below) / 2e-5, atol=1e-5)


@settings(max_examples=3)
@given(cases())
def test_zero_gives_the_independent_model_and_is_the_limit(case):
    data, model = case
    plain, zero, tiny = (
        m.fit(data) for m in (model, autoregressive(model, 0), autoregressive(model, 1e-10))
    )
    assert zero.objective == plain.objective == tiny.log_likelihood(parameters={PHI: 0})
    assert tiny.objective == pytest.approx(plain.objective, abs=1e-7)
    for result in (
        lambda fit: fit.components(data).to_array(),
        lambda fit: fit.long_term_averages(data),
        lambda fit: fit.simulate(data),
    ):
        assert_array_equal(result(zero), result(plain))
        assert_allclose(result(tiny), result(plain), atol=1e-7)


TRUTH = {
    "const.range": 30,
    "const.sill": 0.5,
    "residual.range": 25,
    "residual.sill": 1.0,
    "residual.nugget": 0.3,
}
PLAIN = engine.make_model("basis", functions=0, field={"nugget": False}, starts=1)
ESTIMATED = autoregressive(PLAIN)


def simulated(phi, seed=0, missing=0.2, times=200, sites=12):
    """A record with gaps at uneven times, and all of its values, drawn without the engine."""
    random = np.random.default_rng(seed)
    xy = random.uniform(0, 60, (sites, 2))
    h = np.linalg.norm(xy[:, None] - xy, axis=2)
    steps = np.cumsum(random.choice([1, 1, 1, 1, 2, 5], times))
    in_time = np.linalg.cholesky(phi ** np.abs(steps[:, None] - steps))
    in_space = np.linalg.cholesky(np.exp(-h / 25) + 0.3 * np.eye(sites))
    values = in_time @ random.normal(size=(times, sites)) @ in_space.T
    values += random.multivariate_normal(np.full(sites, 5), 0.5 * np.exp(-h / 30))
    seen = np.where(random.random(values.shape) < missing, np.nan, values)
    places = pd.DataFrame(xy, [f"{site:02}" for site in range(sites)], ["x", "y"])
    return engine.make_dataset(seen, steps, places), values


@pytest.mark.slow
@pytest.mark.parametrize(("phi", "likelihood"), [(0.3, "profile"), (0.8, "reml")])
def test_the_coefficient_is_recovered_with_an_honest_standard_error(phi, likelihood):
    model = ESTIMATED.replace(likelihood=likelihood)
    rows = pd.DataFrame(
        [model.fit(simulated(phi, seed)[0]).parameter_table().loc[PHI] for seed in range(10)]
    )
    errors = (rows["value"].astype(float) - phi) / rows["standard_error"]
    assert rows["standard_error"].max() < 0.04
    assert abs(errors.mean()) < 3 / np.sqrt(10)
    assert 0.5 < errors.std() < 1.6


def test_gaps_are_filled_better_and_their_intervals_hold():
    data, values = simulated(0.8)
    gaps = data["value"].isnull().values
    plain, fit = PLAIN.fit(data), ESTIMATED.fit(data)
    before, after = ((f.predict(data).mean.values - values)[gaps] for f in (plain, fit))
    assert after.std() < 0.75 * before.std()
    assert np.std(after / np.sqrt(fit.predict(data).variance.values[gaps])) == pytest.approx(1, 0.1)
    assert any("correlated in time" in note for note in plain.notes)
    assert not any("autocorrelated" in note for note in fit.notes)


def test_simulations_have_the_autocorrelation_at_uneven_unordered_times():
    data = simulated(0.6, times=30)[0]
    fixed = {**TRUTH, "const.sill": 1e-8}
    fit = autoregressive(PLAIN.replace(fixed=fixed), 0.6).fit(data)
    times = np.array([3, 1, 1.5, 7, 2])
    draws = fit.simulate(data.reindex(time=times), 20_000)
    expected = 1.3 * 0.6 ** np.abs(times[:, None] - times)
    assert_allclose(np.cov(draws.values[:, :, 0].T), expected, atol=0.05)


@pytest.mark.slow
def test_mcmc_agrees_with_the_estimate():
    fit = ESTIMATED.replace(fixed=TRUTH).fit(simulated(0.6, times=60)[0])
    row, posterior = fit.parameter_table().loc[PHI], fit.mcmc(600, 1).summary().loc[PHI]
    assert posterior["mean"] == pytest.approx(row["value"], abs=row["standard_error"] / 2)
    assert posterior["sd"] == pytest.approx(row["standard_error"], rel=0.3)


def test_no_gaps_reversed_times_and_other_data():
    data = simulated(0.6, missing=0, times=20)[0]
    model = autoregressive(PLAIN.replace(fixed=TRUTH), 0.6)
    fit, fewer = model.fit(data), data.isel(site=slice(1, None), time=slice(5, None))
    assert model.fit(data.isel(time=slice(None, None, -1))).objective == pytest.approx(
        fit.objective
    )
    assert_allclose(
        fit.with_data(fewer).components(data)["mean"], model.fit(fewer).predict(data).mean
    )
    assert np.isfinite(fit.long_term_averages(data, exponentiate=True)).all(axis=None)
    assert np.isfinite(fit.beta_fields(data)["variance"]).all()
    assert np.isfinite(fit.with_data(data.isel(time=[3])).predict(data).variance).all()


def test_independent_residuals_give_a_coefficient_near_zero():
    fit = ESTIMATED.fit(simulated(0.0)[0])
    assert fit.converged
    assert fit.parameter_table().loc[PHI, "value"] < 0.06


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (autoregressive(PLAIN, 1), "at least 0 and below 1"),
        (autoregressive(PLAIN, -0.2), "at least 0 and below 1"),
        (PLAIN.replace(fixed={PHI: 0.5}), "residual.autoregressive"),
    ],
)
def test_a_wrong_coefficient_is_refused(model, message):
    with pytest.raises(engine.InputError, match=message):
        model.fit(simulated(0.5, times=20)[0])


def test_too_many_gaps_are_refused_before_any_work(monkeypatch):
    monkeypatch.setattr("engine.models.basis.estimation.autoregressive.MAX_ENTRIES", 100)
    data = simulated(0.5, times=20)[0]
    assert "missing values" in ESTIMATED.objection(data, engine.Scheme())
    with pytest.raises(engine.FitError, match="missing values"):
        ESTIMATED.fit(data)
    assert autoregressive(PLAIN, 0).fit(data).objective == pytest.approx(PLAIN.fit(data).objective)
