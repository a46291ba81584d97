"""Known parameters, intervals and errors, recovered from seeded simulation."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.signal import lfilter
from scipy.stats import lognorm

import engine
from engine.models.basis import averages
from engine.models.basis.estimation.mcmc import convergence_diagnostics
from engine.models.basis.kriging import BasisKriging
from engine.models.distributions import LogNormal
from engine.trend.splines import Smoother
from tests.samples import simulate

TRUTH = {
    **{"const.range": 30, "const.sill": 0.2, "trend.range": 50, "trend.sill": 0.1},
    **{"residual.range": 60, "residual.sill": 0.15, "residual.nugget": 0.05},
}
MODEL = engine.make_model("basis", functions=0, trend=True, field={"nugget": False}, starts=1)


def network(sites, times):
    random = np.random.default_rng(1)
    table = pd.DataFrame(
        random.uniform(0, 200, (sites, 2)), [f"{n:03}" for n in range(sites)], ["x", "y"]
    )
    return engine.make_dataset(random.normal(1, 0.3, (times, sites)), range(times), table)


def holding(data, values):
    return data.assign(value=data["value"].copy(data=values))


@pytest.mark.slow
def test_parameters_and_nominal_coverage_are_recovered():
    frame, covered, inside, errors = network(50, 40), [], [], []
    source = MODEL.replace(fixed=TRUTH).fit(frame)
    truth = source.parameter_table()["value"].astype(float)
    gaps = np.random.default_rng(0).random((40, 50)) < 0.2
    for values in source.simulate(frame, 30).values:
        fit = MODEL.replace(likelihood="reml").fit(
            holding(frame, np.where(gaps, np.nan, values)).isel(site=slice(42))
        )
        table, new = fit.parameter_table(), fit.predict(frame.isel(site=slice(42, None)))
        inside.append(truth.between(table["lower95"], table["upper95"]))
        errors.append(np.log(table["value"][list(TRUTH)].astype(float) / truth[list(TRUTH)]))
        covered.append(
            (new.quantile(0.025) < values[:, 42:]) & (values[:, 42:] < new.quantile(0.975))
        )
    assert np.mean(inside) == pytest.approx(0.95, abs=0.04)
    assert np.mean(covered) == pytest.approx(0.95, abs=0.015)
    standard_error_of_median = 1.253 * np.std(errors, axis=0) / np.sqrt(len(errors))
    assert np.all(np.abs(np.median(errors, axis=0)) < 3 * standard_error_of_median)
    assert_allclose(np.median(errors, axis=0)[-3:], 0, atol=0.05)


@pytest.mark.slow
def test_the_mspe_of_log_gaussian_averages():
    """Equation 33 is exact once the true E exp(y) stands where its estimate usually does."""
    frame, count = network(4, 6), 400_000
    fixed = {**TRUTH, "residual.nugget": 1e-9}
    fit = MODEL.replace(fixed=fixed).fit(known := frame.isel(site=[0, 1, 2]))
    target, draws = frame.isel(site=[3]), fit.simulate(frame, count).values
    units = np.eye(18).reshape(18, 6, 3)
    weights = np.array(
        [fit.with_data(holding(known, unit)).components(target)["mean"][:, 0] for unit in units]
    )
    here = fit.components(target, exponentiate=True).isel(site=0)
    kriging = BasisKriging(fit.solution, fit.terms.layout(target), np.arange(6), estimated=True)
    moments = kriging.moments()
    level = np.exp(moments.regression + moments.prior / 2)[:, 0]
    formulas = averages.average_mspe(kriging, moments, level)
    for name, formula in zip(("exp_mean", "exp_min_mspe_mean"), formulas, strict=True):
        predicted = (
            np.exp(draws[:, :, :3].reshape(count, -1) @ weights)
            * (here[name] / np.exp(here["mean"])).values
        )
        error = (predicted - np.exp(draws[:, :, 3])).mean(axis=1)
        assert np.mean(error**2) == pytest.approx(formula, rel=0.02)
        assert (abs(error.mean()) < 4 * error.std() / count**0.5) == (name == "exp_mean")


@pytest.mark.slow
def test_mcmc_samples_the_posterior_that_integration_gives():
    frame = network(12, 10)
    data = holding(frame, MODEL.replace(fixed=TRUTH).fit(frame).simulate(frame).values[0])
    fit = MODEL.replace(fixed={k: v for k, v in TRUTH.items() if k != "residual.sill"}).fit(data)
    grid = np.linspace(-5, 1, 300)
    heights = np.array([fit.log_likelihood("reml", {"residual.sill": np.exp(g)}) for g in grid])
    weights = np.exp(heights - heights.max())
    mean = np.average(grid, weights=weights)
    chains = fit.mcmc(2_500, chains=2)
    logs = np.log(chains.settled[:, :, chains.names.index("residual.sill")])
    spread = np.average((grid - mean) ** 2, weights=weights) ** 0.5
    assert (logs.mean(), logs.std()) == pytest.approx((mean, spread), abs=0.12 * spread)
    assert chains.summary().loc["residual.sill", "r_hat"] < 1.02


def test_effective_size_and_r_hat():
    draws = lfilter([1], [1, -0.8], np.random.default_rng(0).normal(size=(4, 20_000)))
    r_hat, size = convergence_diagnostics(draws)
    assert (r_hat, size) == (pytest.approx(1, abs=0.005), pytest.approx(80_000 / 9, rel=0.1))
    assert convergence_diagnostics(draws + 2 * np.arange(4)[:, None])[0] > 1.5


def test_a_campaign_of_short_visits():
    frame, random = network(60, 80), np.random.default_rng(3)
    seasons = MODEL.replace(
        trend=False,
        harmonics=1,
        period=26,
        fixed={
            **{
                f"{f}.{k}": v
                for f in ("const", "sin1", "cos1")
                for k, v in (("range", 80), ("sill", 0.3))
            },
            **{k: v for k, v in TRUTH.items() if "residual" in k},
        },
    )
    values = seasons.fit(frame).simulate(frame).values[0]
    seen = (random.random(values.shape) < 0.03) | (np.arange(60) < 6)
    data = holding(frame, np.where(seen, values, np.nan))
    found = engine.make_model("basis").fit(data).predict(data)
    assert np.mean(((found.mean - values) ** 2 / found.variance).values[~seen]) == pytest.approx(
        1, abs=0.35
    )


def test_the_spline_finds_a_curve_in_noise():
    random = np.random.default_rng(0)
    times = np.sort(random.uniform(0, 10, 500))
    noisy = np.sin(times)[:, None] + random.normal(0, 0.3, (500, 1))
    assert np.std(Smoother.at(times).smooth(noisy)(times)[:, 0] - np.sin(times)) < 0.07


@pytest.mark.parametrize("value", [-3.0, 0.5, 9.0])
def test_the_log_normal_s_crps_equals_its_integral(value):
    law, found = lognorm(0.7, -2, np.e), LogNormal(np.array([1.0]), np.array([0.49]), shift=2)
    area = (
        quad(lambda t: law.cdf(t) ** 2, -9, value)[0]
        + quad(lambda t: law.sf(t) ** 2, value, 900, points=[10, 50])[0]
    )
    assert found.crps(np.array([value])).item() == pytest.approx(area, rel=1e-6)
    assert (found.mean.item(), found.variance.item()) == pytest.approx(law.stats())


def test_autocorrelated_residuals_are_warned_of():
    frame, noise = network(8, 600), np.random.default_rng(0).normal(size=(600, 8))
    for memory, warned in ((0, False), (0.6, True)):
        fit = MODEL.fit(holding(frame, lfilter([1], [1, -memory], noise, axis=0)))
        assert any("autocorrelated" in note for note in fit.notes) == warned


def test_a_split_covariate_has_two_effects_whichever_times_are_asked_for():
    data, random = simulate(sites=30, times=20), np.random.default_rng(0)
    level, swing = random.normal(0, 9, 30), random.normal(0, 9, (20, 30))
    swing -= swing.mean(axis=0)
    data = holding(data, data["value"].values + 2 * level - swing).assign(
        m=(("time", "site"), level + swing)
    )
    fit = MODEL.replace(covariates=["m"], split_covariates=True).fit(data.isel(site=slice(29)))
    effects = fit.parameter_table()["value"][["const.coefficient.m (site mean)", "coefficient.m"]]
    assert_allclose(effects.astype(float), [2, -1], atol=0.1)
    assert_allclose(
        fit.predict(data).mean[:3, :5], fit.predict(data.isel(time=slice(3), site=slice(5))).mean
    )
    with pytest.raises(engine.InputError, match="New sites need 'm' at all"):
        fit.predict(data.isel(time=[0]))


def test_units_and_the_choice_of_basis_sites_do_what_they_should():
    data = simulate(sites=15, times=40)
    model = engine.make_model("basis", basis_sites=data["site"].values[:8].tolist())
    plain, scaled = (
        model.fit(holding(data, data["value"].values * k)).predict(data).mean / k for k in (1, 1e3)
    )
    assert_allclose(scaled, plain, atol=0.01)
    alone = engine.make_model("basis").empirical_fields(data.isel(site=slice(8)))
    assert_allclose(model.empirical_fields(data)["functions"], alone["functions"])


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"fields": {"V9": {}}}, "no temporal function 'V9'"),
        ({"fixed": {"range": 3}}, "no parameter 'range' to fix"),
        ({"field": {"covariates": ["time"]}}, "changes over time"),
        ({"trend": True, "covariates": ["time"]}, "repeat one another"),
        ({"harmonics": 1}, "harmonics need a period"),
        ({"own_functions": ["height"]}, "no numeric covariate by time"),
        ({"transform": "log", "shift": -9}, "Add a shift"),
        ({"basis_sites": ["nowhere"]}, "None of the basis sites"),
    ],
)
def test_impossible_settings_say_why(settings, words):
    with pytest.raises(engine.KrigeboardError, match=words):
        engine.make_model("basis", **settings).fit(simulate())


def test_many_sites_are_thinned_for_the_search_only(monkeypatch):
    monkeypatch.setattr("engine.models.basis.estimation.preparation._MAX_SEARCHED_WEIGHTS", 40)
    data = simulate(sites=30)
    fit = MODEL.fit(data)
    assert any("come from 20 sites" in note for note in fit.notes)
    found = {name: fit.parameter_table()["value"][name] for name in TRUTH}
    assert_allclose(fit.predict(data).mean, MODEL.replace(fixed=found).fit(data).predict(data).mean)


@pytest.mark.parametrize("scheme", ["gaps", "random", "times", "site-folds"])
def test_many_large_patterns_of_gaps_are_refused_beforehand(scheme):
    complete = network(2_000, 100)
    gappy = complete["value"].where(np.random.default_rng(0).random((100, 2_000)) > 0.02)
    for data, refused in (
        (complete, scheme in ("gaps", "random")),
        (holding(complete, gappy), True),
    ):
        why = engine.plan_validation(data, ["mean", "basis"], scheme).excluded.get("basis", "")
        assert ("100 patterns of gaps" in why) == refused
