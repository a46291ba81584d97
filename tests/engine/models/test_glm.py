import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import engine
from engine.errors import FitError, InputError
from engine.folds.scheme import Scheme

BOOK = {"interactions": True, "terms": [{"kind": "spatial"}]}


def build(draw, sites=20, times=15, seed=0):
    """`draw` takes a generator, and the site covariates and time, each on (time, site)."""
    random = np.random.default_rng(seed)
    table = pd.DataFrame(random.random((sites, 4)), columns=["x", "y", "height", "noise"])
    table = table.assign(
        x=table.x * 100, y=table.y * 100, effort=random.integers(3, 30, sites) * 1.0
    )
    table.index = [f"s{number:03}" for number in range(sites)]
    cells = {name: np.tile(column, (times, 1)) for name, column in table.items()}
    cells["time"] = np.tile(np.arange(times)[:, None], sites)
    values = draw(random, cells).astype(float)
    values[random.random(values.shape) < 0.1] = np.nan
    return engine.make_dataset(values, np.arange(times), table, coordinate_unit="km")


def link(cells):
    return cells["height"] - cells["x"] / 100 + cells["time"] / 30


def poisson(random, cells):
    return random.poisson(cells["effort"] * np.exp(link(cells)))


def spread(random, cells):
    return random.negative_binomial(3, 3 / (3 + cells["effort"] * np.exp(link(cells))))


def amounts(random, cells):
    return random.gamma(2, np.exp(link(cells)))


def gaussian(random, cells):
    return random.normal(link(cells))


def successes(random, cells):
    return random.binomial(cells["effort"].astype(int), 1 / (1 + np.exp(-link(cells))))


def presence(random, cells):
    return random.binomial(1, 1 / (1 + np.exp(-link(cells))))


def rows(data):
    """In the engine's order: by site, then by time."""
    return data.to_dataframe(["site", "time"]).dropna(subset="value").reset_index()


def flat(array):
    values = array.transpose("site", "time").values.ravel()
    return values[~np.isnan(values)]


def test_wren_references(shared):
    data = engine.load(shared / "data/wren/counts.csv")
    summary = json.loads((shared / "reference/wren/summary.json").read_text())
    reference = pd.read_csv(shared / "reference/wren/glm.csv")
    plain, quasi, mixed = (
        engine.make_model("glm", family=family, **BOOK).fit(data)
        for family in ("poisson", "quasi-poisson", "negative-binomial")
    )
    assert len(plain.observations.values) == summary["n"]
    assert plain.solution.freedom == summary["df_residual"]
    assert plain.solution.deviance == pytest.approx(summary["deviance"], 1e-9)
    assert plain.criteria["aic"] == pytest.approx(summary["aic"], 1e-9)
    assert_allclose(plain.coefficient_table()["estimate"], reference["poisson"], 1e-6)
    # R takes its standard errors and dispersion from the weights of the last round but one.
    assert_allclose(plain.coefficient_table()["standard_error"], reference["poisson_se"], 1e-6)
    assert quasi.solution.family.dispersion == pytest.approx(
        summary["quasi_poisson_dispersion"], 1e-6
    )
    assert mixed.solution.family.size == pytest.approx(summary["negative_binomial_theta"], 1e-6)
    assert mixed.criteria["aic"] == pytest.approx(summary["negative_binomial_aic"], 1e-9)
    assert_allclose(mixed.coefficient_table()["estimate"], reference["negative_binomial"], 1e-6)
    assert "Try the negative binomial" in plain.notes[-1]


@pytest.mark.parametrize(
    ("draw", "family", "settings"),
    [
        (gaussian, "gaussian", {}),
        (poisson, "poisson", {}),
        (poisson, "poisson", {"exposure": "effort"}),
        (spread, "quasi-poisson", {"exposure": "effort"}),
        (spread, "negative-binomial", {"exposure": "effort"}),
        (amounts, "gamma", {}),
        (amounts, "gamma", {"exposure": "effort"}),
        (successes, "binomial", {"trials": "effort"}),
        (successes, "binomial", {"trials": 40}),
        (presence, "binomial", {}),
    ],
)
def test_families_equal_statsmodels(draw, family, settings):
    table = rows(data := build(draw))
    fit = engine.make_model("glm", family=family, covariates=["height"], **settings).fit(data)
    x, y = (
        sm.add_constant(table[["x", "y", "time", "height"]]).to_numpy(float),
        table["value"].values,
    )
    offset = np.log(table["effort"].values) if "exposure" in settings else None
    trials = (
        table["effort"].values if settings.get("trials") == "effort" else settings.get("trials", 1)
    )
    kind = {
        "gaussian": sm.families.Gaussian(),
        "gamma": sm.families.Gamma(sm.families.links.Log()),
        "binomial": sm.families.Binomial(),
        "negative-binomial": sm.families.NegativeBinomial(alpha=1 / fit.solution.family.size),
    }.get(family, sm.families.Poisson())
    response = np.column_stack([y, trials - y]) if family == "binomial" else y
    has_dispersion = family in ("gaussian", "gamma", "quasi-poisson")
    reference = sm.GLM(response, x, kind, offset=offset).fit(
        scale="X2" if has_dispersion else None, use_t=has_dispersion, tol=1e-13
    )
    found = fit.coefficient_table()
    assert_allclose(found["estimate"], reference.params, 1e-5)
    assert_allclose(found["standard_error"], reference.bse, 1e-5)
    assert_allclose(found["p_value"], reference.pvalues, atol=1e-6)
    assert_allclose(flat(fit.residuals(data)["value"]), reference.resid_deviance, atol=1e-5)
    assert_allclose(
        flat(fit.residuals(data, "pearson")["value"]), reference.resid_pearson, atol=1e-5
    )
    assert_allclose(
        flat(fit.predict(data, data["value"].notnull()).mean), reference.mu * trials, 1e-5
    )
    linear, expected = (
        fit.linear_predictor(data).where(data["value"].notnull()),
        reference.model.exog,
    )
    assert_allclose(flat(linear["mean"]), expected @ reference.params, atol=1e-5)
    spread = np.sum(expected @ reference.cov_params() * expected, axis=1) ** 0.5
    assert_allclose(flat(linear["standard_error"]), spread, 1e-4)
    assert fit.dispersion_check().pearson_ratio == pytest.approx(
        reference.pearson_chi2 / reference.df_resid
    )
    if family != "quasi-poisson":
        scale = reference.deviance / len(y) if has_dispersion else 1.0
        assert fit.objective == pytest.approx(reference.model.loglike(reference.params, scale))
    if family == "negative-binomial":
        joint = sm.NegativeBinomial(y, x, offset=offset).fit(
            [*reference.params, 0.3], "newton", disp=0
        )
        assert fit.solution.family.size == pytest.approx(1 / joint.params[-1], 1e-5)


@pytest.mark.parametrize(
    ("draw", "settings", "family"),
    [
        (gaussian, {}, "gaussian"),
        (amounts, {}, "gamma"),
        (poisson, {"exposure": "effort"}, "poisson"),
        (spread, {"exposure": "effort"}, "negative-binomial"),
        (successes, {"trials": "effort"}, "binomial"),
        (presence, {}, "binomial"),
    ],
)
@pytest.mark.parametrize("preset", ["glm", "gam"])
def test_the_automatic_family_is_the_true_one(preset, draw, settings, family):
    fit = engine.make_model(preset, **settings).fit(data := build(draw))
    assert (fit.solution.family.name, fit.converged) == (family, True)
    assert fit.predict(data).distribution.is_discrete == (family not in ("gaussian", "gamma"))
    assert any("effort" in label for label in fit.coefficients.design.labels) == (not settings)


@pytest.mark.parametrize(
    ("draw", "family", "rtol"), [(gaussian, "gaussian", 1e-8), (poisson, "poisson", 1e-3)]
)
def test_leaving_out_is_refitting(draw, family, rtol):
    model, data = engine.make_model("glm", family=family), build(draw)
    left_out = model.fit(data).predict_left_out(data).mean.values
    for cell in map(tuple, np.argwhere(~np.isnan(left_out))[::70]):
        rest = data.copy(deep=True)
        rest["value"].values[cell] = np.nan
        assert left_out[cell] == pytest.approx(
            model.fit(rest).predict(data).mean.values[cell], rtol
        )


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_gam_finds_a_curve_and_shrinks_a_useless_one(family):
    def draw(random, cells):
        linear = 1.5 + np.sin(2 * np.pi * cells["height"])
        return (
            random.normal(linear, 0.5) if family == "gaussian" else random.poisson(np.exp(linear))
        )

    model, results = engine.make_model("gam", family=family, covariates=["height", "noise"]), []
    for data in (build(draw, 60, 20, seed) for seed in range(6)):
        fit = model.fit(data)
        curve, useless = map(fit.partial_effects(data).get, ["spline of height", "spline of noise"])
        truth = np.sin(2 * np.pi * curve.index) - np.sin(2 * np.pi * rows(data)["height"]).mean()
        miss = np.abs(curve["effect"] - truth)
        assert miss.mean() < 0.05
        assert fit.smooths["spline of height"] > 4
        covered = np.mean(miss < 2 * curve["standard_error"])
        results.append([covered, fit.smooths["spline of noise"], useless["effect"].abs().max()])
    # A band's coverage holds on average over data sets, not in each.
    covered, size, height = np.mean(results, axis=0)
    assert covered > 0.9
    assert size < 1.5
    assert height < 0.05


def test_gam_penalty_maximises_the_restricted_likelihood():
    data = build(lambda random, cells: random.normal(np.sin(cells["time"] / 3)), 6, 30)
    settings = {"coordinates": False, "site_effects": False, "covariates": []}
    model = engine.make_model("gam", family="gaussian", **settings)
    fit = model.fit(data)
    points, y = fit.observations.points, fit.observations.values
    x, penalty = (
        fit.predictors.matrix(data, points),
        model._penalties(fit.predictors, data, points)[1][0].penalty,
    )

    def cost(strength):
        inverse = np.linalg.inv(
            np.eye(len(y)) + x[:, 1:] @ np.linalg.solve(strength * penalty, x[:, 1:].T)
        )
        rest = y - inverse.sum(axis=0) @ y / inverse.sum()
        squares = (len(y) - 1) * np.log(rest @ inverse @ rest)
        return squares + np.log(inverse.sum()) - np.linalg.slogdet(inverse)[1]

    below, found, above = (cost(fit.solution.strengths[0] * factor) for factor in (0.95, 1, 1.05))
    assert found < min(below, above)


@pytest.mark.parametrize("family", ["gaussian", "negative-binomial"])
def test_gam_intervals_hold_at_new_sites(family):
    def draw(random, cells):
        linear = 3 + link(cells) + random.normal(0, 0.5, cells["x"].shape[1])
        if family == "gaussian":
            return random.normal(linear, 0.3)
        return random.negative_binomial(10, 10 / (10 + np.exp(linear)))

    data = build(draw, 500, 8)
    fit = engine.make_model("gam", family=family, covariates=["height"]).fit(
        data.isel(site=slice(120))
    )
    new = data.isel(site=slice(120, None))
    prediction, values = fit.predict(new), new["value"]
    inside = (prediction.quantile(0.025) <= values) & (values <= prediction.quantile(0.975))
    assert float(inside.sum() / values.count()) == pytest.approx(0.95, abs=0.025)
    assert fit.site_variance**0.5 == pytest.approx(0.5, abs=0.08)


def test_partial_effects_leave_out_interactions():
    product = {"kind": "product", "of": [{"kind": "spatial"}, {"kind": "spline", "of": "time"}]}
    fit = engine.make_model("gam", family="gaussian", terms=[product], covariates=[]).fit(
        data := build(gaussian)
    )
    assert set(fit.partial_effects(data)) == {"spatial basis", "spline of time"}


@pytest.mark.parametrize(
    ("draw", "settings", "message"),
    [
        (gaussian, {"family": "poisson"}, "Poisson family needs values that are counts"),
        (amounts, {"family": "negative-binomial"}, "whole numbers"),
        (presence, {"family": "gamma"}, "above 0"),
        (poisson, {"family": "binomial"}, "number of trials"),
        (poisson, {"trials": 2}, "number of trials"),
        (poisson, {"family": "poisson", "trials": 900}, "Only the binomial"),
        (poisson, {"family": "gaussian", "exposure": "effort"}, "logarithmic link"),
        (poisson, {"exposure": "people"}, "'people' is needed"),
        (presence, {"trials": "noise"}, "whole numbers of trials"),
        (lambda random, cells: 0 * cells["x"], {}, "All values are equal"),
    ],
)
def test_unsuited_values_are_refused(draw, settings, message):
    with pytest.raises((InputError, FitError), match=message):
        engine.make_model("glm", **settings).fit(build(draw))


def test_an_unsuited_family_objects_before_fitting():
    assert "counts" in engine.make_model("gam", family="poisson").objection(
        build(gaussian), Scheme()
    )


def test_a_missing_exposure_is_named():
    model, data = engine.make_model("glm", exposure="effort"), build(poisson)
    holed = data.assign(effort=data["effort"].where(data["site"] != "s001", 0))
    prediction = model.fit(data).predict(holed)
    assert prediction.mean.isnull().any("time").values.nonzero()[0].tolist() == [1]
    assert "'effort' is missing or not above 0" in prediction.problems[0]
    with pytest.raises(FitError, match="'effort' is missing"):
        model.fit(holed)


def test_separation_is_reported():
    fit = engine.make_model("glm").fit(build(lambda random, cells: cells["height"] > 0.5))
    assert any("grow without limit" in note for note in fit.notes)


def test_rare_counts_stay_counts():
    data = build(lambda random, cells: random.poisson(0.08 + 0 * cells["x"]), 60, 20)
    assert engine.make_model("glm").fit(data).predict(data).distribution.is_discrete
    assert data["value"].max() > 1
