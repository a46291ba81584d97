import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from scipy.optimize import approx_fprime
from scipy.stats import multivariate_normal

import engine
from engine.errors import FitError, InputError
from engine.models.state_space import estimation
from engine.models.state_space.tridiagonal import BlockTridiagonal, entry_positions

ERRORS = {"sill": 0.6, "range": 40, "nugget": 0.3, "coefficients": [10, 2]}
ONE = {"transition": [[0.8]], "innovation": [[0.5]], "first_mean": [1], **ERRORS}
TWO = {
    "transition": [[0.8, 0.2], [-0.3, 0.5]],
    "innovation": [[0.5, 0.1], [0.1, 0.4]],
    "first_mean": [1, -1],
    **ERRORS,
}
LOADINGS = ["one", "tilt"]


def simulate(truth, sites=8, times=25, gaps=0.2, seed=0, memory=0.0):
    random, p = np.random.default_rng(seed), len(truth["first_mean"])
    table = pd.DataFrame(
        random.uniform(0, 100, (sites, 2)), [f"s{n:03}" for n in range(sites)], ["x", "y"]
    )
    table = table.assign(height=random.random(sites), one=1.0, tilt=random.normal(size=sites))
    xy, states = table[["x", "y"]].to_numpy(), [truth["first_mean"] + random.normal(size=p)]
    for shock in random.multivariate_normal(
        np.zeros(p), truth["innovation"], times, method="cholesky"
    ):
        states.append(np.array(truth["transition"]) @ states[-1] + shock)
    near = np.exp(-np.linalg.norm(xy[:, None] - xy, axis=2) / truth["range"])
    errors = truth["sill"] * near + truth["nugget"] * np.eye(sites)
    values = random.multivariate_normal(np.zeros(sites), errors, times, method="cholesky")
    for time in range(1, times):
        values[time] = memory * values[time - 1] + (1 - memory**2) ** 0.5 * values[time]
    values += 10 + 2 * table["height"].to_numpy()
    values += np.array(states[1:]) @ table[LOADINGS[:p]].to_numpy().T
    values[random.random(values.shape) < gaps] = np.nan
    return engine.make_dataset(values, np.arange(times), table, coordinate_unit="km")


def model(p=1, **settings):
    """Stem's model, unless an autocorrelation is set."""
    own = {"covariates": ["height"], "first_variance": 1, "loadings": LOADINGS[:p]}
    return engine.make_model("state-space", **own | {"autocorrelation": 0} | settings)


def dense(fit, data):
    """For all cells, time by time: the design, the effect of the first mean, and the covariance."""
    dynamics, times = fit.posterior.dynamics, data.sizes["time"]
    k = fit.layout.loadings.at(
        data, fit.observations.frame.points(data, data["value"].values > 0).sites
    )
    p, power = k.shape[1], np.linalg.matrix_power
    shocks = np.block(
        [
            [power(dynamics.transition, max(t - s, 0)) * (s <= t) for s in range(times + 1)]
            for t in range(1, times + 1)
        ]
    )
    effect = np.kron(np.eye(times), k) @ shocks
    xy = np.column_stack([data["x"], data["y"]])
    near = np.exp(-np.linalg.norm(xy[:, None] - xy, axis=2) / dynamics.range)
    covariance = effect @ block_diag(np.eye(p), *[dynamics.innovation] * times) @ effect.T
    memory = dynamics.autocorrelation ** np.abs(np.subtract.outer(*[np.arange(times)] * 2))
    covariance += np.kron(memory, dynamics.sill * near + dynamics.nugget * np.eye(len(xy)))
    return (
        np.tile(np.column_stack([np.ones(len(xy)), data["height"]]), (times, 1)),
        effect[:, :p],
        covariance,
    )


CASES = {
    "given": (ONE, model(given=ONE)),
    "given, coupled": (TWO, model(2, given=TWO)),
    "estimated": (ONE, model()),
    "estimated, coupled": (TWO, model(2, coupled=True)),
    "estimated, patterns": (TWO, model(loadings=[], dimension=3)),
    "autoregressive, given": (ONE, model(given=ONE, autocorrelation=0.7)),
    "autoregressive, given, coupled": (TWO, model(2, given=TWO, autocorrelation=0.9)),
    "autoregressive": (ONE, model(autocorrelation=None)),
    "autoregressive, patterns": (TWO, model(loadings=[], dimension=3, autocorrelation=None)),
}


@pytest.mark.parametrize("name", CASES)
def test_everything_equals_one_dense_gaussian(name):
    """With gaps, an empty time, two sites in one place, two new sites and five forecasts."""
    truth, chosen = CASES[name]
    whole = simulate(truth, 10, 30, memory=0.0 if chosen.autocorrelation == 0 else 0.6)
    whole = whole.assign_coords(
        {n: ("site", whole[n].values[[0, 0, *range(2, 9), 3]]) for n in "xy"}
    )
    values = whole["value"].values
    values[[7, 12, 13]], values[25:], values[:, 8:] = np.nan, np.nan, np.nan
    data = whole.isel(site=slice(8), time=[t for t in range(25) if t != 12])
    fit = chosen.fit(data)
    x, first, covariance = dense(fit, whole)
    seen, found = ~np.isnan(values.ravel()), fit.parameter_table()["value"]
    mean = x @ found.iloc[:2].to_numpy(float) + first @ found.filter(like="first_mean").to_numpy(
        float
    )
    z, among = values.ravel()[seen], np.ix_(seen, seen)
    assert fit.objective == pytest.approx(
        multivariate_normal(mean[seen], covariance[among]).logpdf(z), 1e-10
    )

    if chosen.given:
        x = x[:, :0]
    else:  # universal kriging, with the first mean's wide prior
        mean, covariance = 0 * mean, covariance + 100 * first @ first.T
    system = np.block([[covariance[among], x[seen]], [x[seen].T, np.zeros((x.shape[1],) * 2)]])
    inverse, right = np.linalg.inv(system), np.vstack([covariance[seen], x.T])
    weighted = inverse[:, : len(z)] @ (z - mean[seen])
    prediction = fit.predict(whole)
    assert_allclose(prediction.mean.values.ravel(), mean + weighted @ right, 1e-8)
    variance = np.diag(covariance) - np.sum(right * (inverse @ right), axis=0)
    assert_allclose(prediction.variance.values.ravel(), variance, atol=1e-8)

    left_out, own = fit.predict_left_out(data), np.diag(inverse)[: len(z)]
    used = data["value"].notnull().values
    assert_allclose(left_out.mean.values[used], z - weighted[: len(z)] / own, 1e-8)
    assert_allclose(left_out.variance.values[used], 1 / own, 1e-8)
    assert_allclose(fit.predict_left_out(data.isel(site=[2])).mean, left_out.mean[:, [2]])
    assert_allclose(fit.with_data(data).predict(whole).mean, prediction.mean)


def test_block_tridiagonal_systems_are_solved_as_dense_ones():
    sizes, random = np.array([1, 30, 14, 2, 25]), np.random.default_rng(0)
    block = np.repeat(np.arange(5), sizes)
    noise = random.normal(size=(72, 72)) * (abs(block[:, None] - block) < 2)
    matrix, right = noise + noise.T + 40 * np.eye(72), random.normal(size=(72, 3))
    on, below = (entry_positions(sizes, is_below)[1:] for is_below in (False, True))
    system = BlockTridiagonal(sizes, matrix[on], matrix[below])
    solution, inverse, log_determinant = system.solve(right)
    assert_allclose(solution, np.linalg.solve(matrix, right))
    assert_allclose(inverse.diagonal, np.linalg.inv(matrix)[on])
    assert_allclose(inverse.below, np.linalg.inv(matrix)[below])
    assert log_determinant == pytest.approx(np.linalg.slogdet(matrix)[1])
    with pytest.raises(np.linalg.LinAlgError):
        BlockTridiagonal(sizes, -matrix[on], matrix[below]).solve(right)


@pytest.mark.parametrize("autocorrelation", [0, 0.5, None])
@pytest.mark.parametrize(("p", "coupled"), [(1, False), (2, False), (2, True)])
def test_gradients_equal_differences(p, coupled, autocorrelation, monkeypatch):
    minimize, checked = estimation.minimize, set()

    def checking(cost, x, **options):
        at = x + np.random.default_rng(0).normal(0, 0.1, len(x))
        up, down = (approx_fprime(at, lambda x: cost(x)[0], step) for step in (1e-5, -1e-5))
        assert_allclose(cost(at)[1], (up + down) / 2, atol=1e-7)
        checked.add(len(x))
        return minimize(cost, x, **options)

    monkeypatch.setattr(estimation, "minimize", checking)
    data = simulate(TWO, memory=0.0 if autocorrelation == 0 else 0.6).drop_isel(time=[5, 9, 10, 11])
    model(p, coupled=coupled, autocorrelation=autocorrelation).fit(data)
    assert len(checked) == 2


@pytest.fixture(scope="module")
def piemonte(shared):
    data = engine.load(shared / "data/piemonte_pm10/observations.csv", variable="log_pm10")
    reference = json.loads((shared / "reference/piemonte_pm10/estimates.json").read_text())
    return data, reference, model(covariates=["emissions", "altitude_km"], loadings=[])


def test_likelihood_at_stems_estimates(piemonte):
    data, reference, chosen = piemonte
    stem = reference["stem_em"]["estimates"]
    given = {
        "coefficients": stem["beta"],
        "transition": [[stem["G"]]],
        "innovation": [[stem["Sigmaeta"]]],
        "first_mean": [stem["m0"]],
        "sill": stem["sigma2omega"],
        "range": 1 / stem["theta"],
        "nugget": stem["sigma2eps"],
    }
    assert chosen.replace(given=given).fit(data).objective == pytest.approx(-3893.5558, abs=1e-4)


@pytest.mark.parametrize("estimator", ["direct", "em"])
def test_both_estimators_reach_the_maximum(piemonte, estimator):
    data, reference, chosen = piemonte
    fit, best = (
        chosen.replace(estimator=estimator).fit(data),
        reference["maximum_by_direct_optimisation"]["estimates"],
    )
    assert fit.converged
    assert fit.objective >= -3813.13
    assert np.all(np.diff(fit.trace) >= 0)
    found = fit.parameter_table()["value"].drop("first_mean").to_numpy(float)
    rest = [best["G"], best["Sigmaeta"], best["sigma2omega"], 1 / best["theta"], best["sigma2eps"]]
    assert_allclose(found, [*best["beta"], *rest], 0.01)


@pytest.mark.parametrize(("memory", "autocorrelation"), [(0.0, 0), (0.5, None)])
def test_em_climbs_with_gaps_and_coupling(memory, autocorrelation):
    data = simulate(TWO, 10, 80, memory=memory)
    chosen = model(2, coupled=True, autocorrelation=autocorrelation)
    by_em, direct = (chosen.replace(estimator=name).fit(data) for name in ("em", "direct"))
    assert np.all(np.diff(by_em.trace) >= 0)
    assert by_em.objective == pytest.approx(direct.objective, abs=0.01)


def test_coupled_parameters_are_recovered():
    found = model(2, coupled=True).fit(simulate(TWO, 20, 1_000)).posterior.dynamics
    assert_allclose(found.transition, TWO["transition"], atol=0.07)
    assert_allclose(found.innovation, TWO["innovation"], atol=0.08)
    assert_allclose([found.sill, found.range, found.nugget], [0.6, 40, 0.3], 0.15)


@pytest.mark.parametrize("memory", [0.0, 0.7])
def test_the_errors_autocorrelation_is_recovered(memory):
    fit = model(autocorrelation=None).fit(simulate(ONE, 20, 600, memory=memory))
    found = fit.parameter_table()["value"]
    assert fit.converged
    assert found["autocorrelation"] == pytest.approx(memory, abs=0.02)
    names = ["transition", "sill", "range", "nugget"]
    assert_allclose(found[names].to_numpy(float), [0.8, 0.6, 40, 0.3], 0.2)
    assert fit.bootstrap(2)["autocorrelation"].mean() == pytest.approx(memory, abs=0.03)


def test_a_vanishing_autocorrelation_gives_stems_model():
    """Also for data that begin later than those fitted, and for targets before all of them."""
    data = simulate(TWO)
    targets = data.assign_coords(time=2 * data["time"] - 7)
    without, slight = (
        model(2, given=TWO, autocorrelation=value)
        .fit(data)
        .with_data(data.drop_isel(time=[0, 1, 9]))
        for value in (None, 1e-12)
    )
    for moment in ("mean", "variance"):
        first, second = (getattr(fit.predict(targets), moment) for fit in (without, slight))
        assert_allclose(first, second, atol=1e-9)
        assert_allclose(without.states()[moment], slight.states()[moment], atol=1e-9)
    assert_allclose(*(fit.trend(data, fit.observations.points) for fit in (without, slight)))
    assert "autocorrelation" not in without.parameter_table().index


def test_too_many_gaps_for_autoregressive_errors_are_reported(monkeypatch):
    monkeypatch.setattr("engine.models.state_space.model._MAX_UNKNOWN_PAIRS", 50)
    assert "too many gaps" in model(autocorrelation=None).fit(simulate(ONE)).notes[0]
    with pytest.raises(FitError, match="Set the autocorrelation to 0"):
        model(autocorrelation=0.5).fit(simulate(ONE))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["midwest-ozone", "de-pm10"])
def test_the_preset_forecasts_better_than_persistence(name):
    data = engine.load(name)
    folds = engine.make_folds(data, "forecast", horizon=1)
    validation = engine.cross_validate(data, "state-space", folds, refit=False)
    assert validation.skill().loc["state-space", "persistence"] > 0
    assert 0.9 < validation.scores.loc["state-space", "coverage95"] < 0.98


@pytest.mark.slow
def test_bootstrap_errors_are_the_spread_between_data_sets():
    names = ["transition", "innovation", "sill", "nugget"]
    fits = [model().fit(simulate(ONE, 15, 120, 0.05, seed)) for seed in range(30)]
    between = pd.DataFrame([{row.name: row.value for row in fit.parameters} for fit in fits])
    fit = model(given=ONE).fit(simulate(ONE, 15, 120, 0.05))
    draws = fit.bootstrap(30)
    # The logarithm of a ratio of two such spreads has a standard deviation of 0.19.
    assert np.abs(np.log(draws[names].std() / between[names].std())).max() < 0.5
    exact = fits[0].parameter_table()["standard_error"]["coefficient.height"]
    assert abs(np.log(draws["coefficient.height"].std() / exact)) < 0.4
    assert draws[:2].equals(fit.bootstrap(2))


def test_forecast_intervals_grow_and_new_sites_are_covered():
    data = simulate(ONE, 50, 200)
    fit = model().fit(data.isel(site=slice(25), time=slice(190)))
    variance = fit.predict(data.isel(time=slice(190, None))).variance.values
    assert np.all(np.diff(variance, axis=0) > 0)
    new = data.isel(site=slice(25, None), time=slice(190))
    prediction = fit.predict(new)
    inside = abs(new["value"] - prediction.mean) < 1.96 * prediction.variance**0.5
    assert float(inside.sum() / new["value"].count()) == pytest.approx(0.95, abs=0.015)
    assert fit.states()["mean"].shape == (190, 1)


def test_targets_that_cannot_be_predicted_are_named():
    fit = model(2).fit(data := simulate(TWO))
    targets = data.isel(time=[0, 1, 2]).assign_coords(time=[-3, 2.5, 40])
    prediction = fit.predict(targets.assign(tilt=data["tilt"].where(data["site"] != "s000")))
    assert_allclose(prediction.mean.isnull(), np.add.outer([0, 1, 0], np.arange(8) == 0) > 0)
    assert len(prediction.problems) == 2
    assert not np.isnan(fit.trend(data, fit.observations.points)).any()


@pytest.mark.parametrize(
    ("settings", "edit", "message"),
    [
        ({}, lambda d: d.assign_coords(time=d["time"] + d["time"] % 3 / 7), "regular step"),
        ({}, lambda d: d.isel(time=slice(3)), "four times"),
        ({}, lambda d: d.assign(value=d["value"] * 0 + 3), "values that vary"),
        ({"loadings": [], "dimension": 8}, None, "9 separate sites"),
        ({"loadings": ["depth"]}, None, "'depth' is needed"),
        ({"loadings": ["one", "tilt"]}, lambda d: d.assign(tilt=2 * d["one"]), "repeat"),
        ({"given": TWO}, None, "matrices of 1 × 1"),
        ({"given": ONE | {"innovation": [[-1]]}}, None, "positive definite"),
        ({"transform": "log"}, lambda d: d.assign(value=d["value"] - 11), "shift"),
    ],
)
def test_unsuited_data_and_settings_are_refused(settings, edit, message):
    data = simulate(ONE)
    with pytest.raises((InputError, FitError), match=message):
        model(**settings).fit(edit(data) if edit else data)
