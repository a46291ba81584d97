"""The basis-function model with idle functions, other data and unusual targets."""

import numpy as np
import pandas as pd
import pytest

import engine
from tests.samples import simulate

DATA = simulate(sites=10, times=22)
MODEL = engine.make_model("basis", functions=1, starts=1)


@pytest.fixture(scope="module")
def fit():
    return MODEL.fit(DATA)


def test_a_sine_that_vanishes_at_whole_steps_is_left_out():
    fit = MODEL.replace(functions=0, harmonics=2, period=4).fit(DATA)
    targets = engine.make_targets(DATA, pd.DataFrame({"x": [50.0], "y": [50.0]}), [3.5, 400])
    assert list(fit.temporal_functions(targets)) == ["const", "sin1", "cos1", "cos2"]
    assert any("'sin2'" in note for note in fit.notes)
    assert np.abs(fit.predict(targets).mean - 10).max() < 5


@pytest.mark.parametrize(("trend", "names"), [(False, ["const", "V1"]), (True, ["const", "trend"])])
def test_smooth_functions_that_are_the_same_line_are_left_out(trend, names):
    data, model = simulate(sites=5, times=22), MODEL.replace(functions=2, trend=trend)
    assert list(model.fit(data).temporal_functions(data)) == names
    assert model.empirical_fields(data)["beta"].size == 5 * len(names)


def test_the_table_follows_other_data(fit):
    raised = fit.with_data(DATA.assign(value=DATA["value"] + 5))
    change = raised.parameter_table()["value"] - fit.parameter_table()["value"]
    assert change.pop("const.intercept") == pytest.approx(5)
    assert np.abs(change).max() < 1e-8
    assert raised.log_likelihood("full") == pytest.approx(raised.log_likelihood("profile"))


def test_targets_may_be_empty(fit):
    nowhere = DATA.isel(site=slice(0))
    assert fit.predict(nowhere).mean.shape == fit.simulate(nowhere).shape[1:] == (22, 0)


def test_nonsense_is_refused(fit):
    for method in (fit.components, fit.beta_fields, fit.temporal_functions, fit.simulate):
        with pytest.raises(engine.InputError, match="dimension"):
            method(DATA.isel(time=0))
    with pytest.raises(engine.InputError, match="seed"):
        fit.simulate(DATA, seed=-1)
    with pytest.raises(engine.InputError, match="above 0"):
        fit.log_likelihood(parameters={"V1.range": -1})
