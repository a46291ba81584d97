"""Garbage in the hidden values changes no prediction, for any model under any scheme."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import engine
from engine.data.dataset import values_of, with_values
from engine.folds.scheme import SCHEMES
from tests.samples import simulate

DATA = simulate(sites=12, times=20, gaps=0.1)
DATA["region"] = ("site", np.arange(12.0) % 4)
STATED = ["mean", "variance", "lower95", "upper95"]
SETTINGS = {"blocks": {"buffer": 40}, "own": {"groups": "region"}, "forecast": {"horizon": 2}}
QUICK = {"stack": {"members": ["idw", "regression"]}}
REGRESSIONS = ("mean", "regression", "site-regression", "glm")
PLAIN = [preset for preset in engine.MODELS if preset != "auto"]


def spoilt(data, cells):
    values = values_of(data)
    garbage = np.random.default_rng(0).normal(0, 1e6, values.shape)
    return with_values(data, np.where(cells, values * garbage, values))


def one_fold(scheme):
    data = DATA
    if scheme == "holdout":
        cells = np.zeros(values_of(data).shape, bool)
        cells[:, 3], cells[10:14, 5] = True, True
        parts = (with_values(data, np.where(c, np.nan, values_of(data))) for c in (cells, ~cells))
        data = engine.add_holdout(*parts)
    return data, engine.make_folds(data, scheme, **SETTINGS.get(scheme, {}))[0]


def objects(model, data, folds):
    return bool(engine.plan_validation(data, [model, "mean"], folds).excluded)


def quick(preset):
    """A stack's members have tests of their own, so two of them will do."""
    return engine.make_model(preset, **QUICK.get(preset, {}))


def at_the_same_penalties(fit, data):
    points = fit.observations.points
    x, y = fit.predictors.matrix(data, points), values_of(data)[points.row, points.site]
    solution = replace(fit.solution, coefficients=fit.solution.inverse @ x.T @ y)
    return replace(fit.with_data(data), solution=solution)


def assert_no_leak(model, data, fold):
    if objects(model, data, [fold]):
        return
    clean, garbage = (
        engine.cross_validate(version, model, [fold])
        for version in (data, spoilt(data, ~fold.seen(data)))
    )
    assert clean.problems == []
    clean, garbage = clean.predictions, garbage.predictions
    assert np.isfinite(clean["mean"]).all()
    assert (clean["observed"] != garbage["observed"]).all()
    pd.testing.assert_frame_equal(clean[STATED], garbage[STATED], check_exact=True)


@pytest.mark.parametrize("scheme", [name for name in SCHEMES if name != "loo"])
@pytest.mark.parametrize("preset", PLAIN)
def test_hidden_values_change_no_prediction(preset, scheme):
    assert_no_leak(quick(preset), *one_fold(scheme))


@pytest.mark.parametrize("scheme", ["site-folds", "forecast"])
def test_the_search_sees_no_hidden_value(scheme):
    data = simulate(sites=5, times=8, gaps=0).drop_vars("height")
    assert_no_leak(engine.make_model("auto"), data, engine.make_folds(data, scheme)[0])


@pytest.mark.parametrize("preset", PLAIN)
def test_forecasts_without_refitting_see_nothing_after_the_origin(preset):
    model, folds = quick(preset), engine.make_folds(DATA, "forecast", folds=2)
    if objects(model, DATA, folds):
        return
    clean = engine.cross_validate(DATA, model, folds, refit=False).predictions
    assert np.isfinite(clean["mean"]).all()
    for fold in folds:
        future = np.arange(DATA.sizes["time"])[:, None] > fold.origin
        garbage = engine.cross_validate(spoilt(DATA, future), model, folds, refit=False).predictions
        rows = clean["fold"] <= fold.number
        pd.testing.assert_frame_equal(clean[STATED][rows], garbage[STATED][rows], check_exact=True)


@pytest.mark.parametrize("preset", engine.MODELS)
def test_at_fixed_parameters_a_value_left_out_does_not_predict_itself(preset):
    """For a GLM or GAM the closed form is exact only in the Gaussian family."""
    family = {"family": "gaussian"} if preset in ("glm", "gam") else {}
    model, scheme = engine.make_model(preset, **family), engine.Scheme(name="loo")
    if objects(model, DATA, scheme):
        return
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
