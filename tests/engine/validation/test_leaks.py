"""Garbage in the hidden values changes no prediction, for any model under any scheme."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

import engine
from engine.data.dataset import values_of, with_values
from engine.folds.scheme import SCHEMES
from tests.samples import simulate

DATA = simulate(sites=12, times=20, gaps=0.1)
DATA["region"] = ("site", np.arange(12.0) % 4)
PREDICTED = ["mean", "variance", "lower95", "upper95"]
SETTINGS = {"blocks": {"buffer": 40}, "own": {"groups": "region"}, "forecast": {"horizon": 2}}
QUICK = {"stack": {"members": ["idw", "regression"]}}
REGRESSIONS = ("mean", "regression", "site-regression", "glm")
PLAIN = [preset for preset in engine.MODELS if preset != "auto"]
# Words of the reason, for each (preset, scheme) that is refused. Every other pair must run.
REFUSALS = {
    **{("glmm", scheme): "for counts" for scheme in SCHEMES},  # see its own tests
    ("site-regression", "site"): "own record",
    ("site-regression", "site-folds"): "own record",
    ("site-regression", "blocks"): "own record",
    ("site-regression", "holdout"): "own record",
    ("site-regression", "own"): "own record",
    ("spatial-kriging", "times"): "same time",
    ("spatial-kriging", "forecast"): "same time",
    ("occurrence-amount", "times"): "same time",
    ("occurrence-amount", "forecast"): "same time",
    ("anomalies", "loo"): "no quick way",
    ("empirical-covariance", "loo"): "no quick way",
    ("vector-autoregression", "loo"): "no quick way",
    ("occurrence-amount", "loo"): "no quick way",
    ("cokriging", "loo"): "no quick way",
    ("basis", "loo"): "no quick way",
    ("stack", "loo"): "fitted anew",
    ("auto", "loo"): "fitted anew",
}
# These fit in milliseconds. `make quick` tries the others under the scheme "gaps" alone.
CHEAP = (*REGRESSIONS, "nearest", "idw", "kernel", "spatial-kriging")


def cases(presets, schemes):
    """The (preset, scheme) pairs that are not refused."""
    return [
        pytest.param(
            preset, scheme, marks=() if preset in CHEAP or scheme == "gaps" else pytest.mark.slow
        )
        for preset in presets
        for scheme in schemes
        if (preset, scheme) not in REFUSALS
    ]


def poisoned(data, cells, are_amounts=False):
    values = values_of(data)
    garbage = np.random.default_rng(0).normal(0, 1e6, values.shape)
    garbage = np.abs(garbage) if are_amounts else garbage
    return with_values(data, np.where(cells, values * garbage, values))


@cache
def one_fold(scheme):
    data = DATA
    if scheme == "holdout":
        cells = np.zeros(values_of(data).shape, bool)
        cells[:, 3], cells[10:14, 5] = True, True
        parts = (with_values(data, np.where(c, np.nan, values_of(data))) for c in (cells, ~cells))
        data = engine.add_holdout(*parts)
    return data, engine.make_folds(data, scheme, **SETTINGS.get(scheme, {}))[0]


def quick(preset):
    """A stack's members have tests of their own, so two of them will do."""
    return engine.make_model(preset, **QUICK.get(preset, {}))


def at_the_same_penalties(fit, data):
    points = fit.observations.points
    x, y = fit.predictors.matrix(data, points), values_of(data)[points.row, points.site]
    solution = replace(fit.solution, coefficients=fit.solution.inverse @ x.T @ y)
    return replace(fit.with_data(data), solution=solution)


def assert_no_leak(model, data, fold):
    clean, garbage = (
        engine.cross_validate(version, model, [fold])
        for version in (data, poisoned(data, ~fold.seen(data), model.preset == "occurrence-amount"))
    )
    assert clean.problems == []
    clean, garbage = clean.predictions, garbage.predictions
    assert np.isfinite(clean["mean"]).all()
    assert (clean["observed"] != garbage["observed"]).all()
    pd.testing.assert_frame_equal(clean[PREDICTED], garbage[PREDICTED], check_exact=True)


@pytest.mark.parametrize(("preset", "scheme"), REFUSALS)
def test_a_model_that_does_not_apply_is_refused(preset, scheme):
    data, fold = one_fold(scheme)
    plan = engine.plan_validation(data, [quick(preset), "mean"], [fold])
    assert list(plan.models) == ["mean"]
    assert REFUSALS[preset, scheme] in plan.excluded[preset]


@pytest.mark.parametrize(("preset", "scheme"), cases(PLAIN, [s for s in SCHEMES if s != "loo"]))
def test_hidden_values_change_no_prediction(preset, scheme):
    assert_no_leak(quick(preset), *one_fold(scheme))


@pytest.mark.parametrize("scheme", ["site-folds", "forecast"])
@pytest.mark.slow
def test_the_search_sees_no_hidden_value(scheme):
    data = simulate(sites=5, times=8, gaps=0).drop_vars("height")
    assert_no_leak(engine.make_model("auto"), data, engine.make_folds(data, scheme)[0])


@pytest.mark.parametrize(("preset", "scheme"), cases(PLAIN, ["forecast"]))
def test_forecasts_without_refitting_see_nothing_after_the_origin(preset, scheme):
    model, folds = quick(preset), engine.make_folds(DATA, scheme, folds=2)
    clean = engine.cross_validate(DATA, model, folds, refit=False).predictions
    assert np.isfinite(clean["mean"]).all()
    for fold in folds:
        future = np.arange(DATA.sizes["time"])[:, None] > fold.origin
        garbage = engine.cross_validate(
            poisoned(DATA, future), model, folds, refit=False
        ).predictions
        rows = clean["fold"] <= fold.number
        pd.testing.assert_frame_equal(
            clean[PREDICTED][rows], garbage[PREDICTED][rows], check_exact=True
        )


@pytest.mark.parametrize(("preset", "scheme"), cases(engine.MODELS, ["loo"]))
def test_at_fixed_parameters_a_value_left_out_does_not_predict_itself(preset, scheme):
    """For a GLM or GAM the closed form is exact only in the Gaussian family."""
    family = {"family": "gaussian"} if preset in ("glm", "gam") else {}
    model, scheme = engine.make_model(preset, **family), engine.Scheme(name=scheme)
    fit, observed = model.aimed_at(scheme).fit(DATA), ~np.isnan(values_of(DATA))
    clean = fit.predict_left_out(DATA).mean.values
    run = engine.cross_validate(DATA, model, scheme)
    assert np.isfinite(clean[observed]).all()
    np.testing.assert_allclose(run.predictions["mean"], clean.T[observed.T])
    for cell in map(tuple, np.argwhere(observed)[5::100]):
        values = values_of(DATA).copy()
        values[cell] += 1_000
        garbage = with_values(DATA, values)
        # A regression's closed form takes the value out of coefficients that were fitted to it.
        again = fit.with_data(garbage) if preset not in REGRESSIONS else model.fit(garbage)
        if preset == "gam":
            again = at_the_same_penalties(fit, garbage)
        found = again.predict_left_out(garbage).mean.values
        assert found[cell] == pytest.approx(clean[cell], rel=1e-8)
