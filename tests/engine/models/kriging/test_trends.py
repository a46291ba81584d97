"""Terms and other models as the trend of kriging."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import engine
from engine.folds.scheme import Scheme
from tests.engine.trend.samples import BARE, DATA, TERMS, planted
from tests.samples import FIELD


@pytest.mark.parametrize("preset", ["mean", "nearest", "idw", "kernel", "regression", "glm", "gam"])
def test_any_model_can_be_the_trend_of_kriging(preset):
    model = engine.make_model("metric", covariance=FIELD, trend_model=preset)
    fit, seen = model.fit(DATA), DATA["value"].notnull().values
    mean = fit.predict(DATA).mean.values
    assert np.isfinite(mean).all()
    assert_allclose(mean[seen], DATA["value"].values[seen])


@pytest.mark.parametrize(
    "trend",
    [{**BARE, "terms": [{"of": "index", "lag": 2}]}, {"preset": "site-regression", "lags": [2]}],
)
def test_a_trend_model_may_look_back(trend):
    data = planted(lambda d: d["index"].shift(time=2, fill_value=0), sites=8, times=20)
    fit = engine.make_model("metric", covariance=FIELD, trend_model=trend).fit(data)
    assert "16 values" in fit.notes[0]
    assert_allclose(fit.with_data(data).predict(data).mean[2:], data["value"][2:])


def test_an_interpolating_trend_cannot_leave_one_out():
    model = engine.make_model("metric", covariance=FIELD, trend_model="nearest")
    assert "Use gaps" in model.objection(DATA, Scheme(name="loo"))
    with pytest.raises(engine.InputError, match="Use gaps"):
        model.fit(DATA).predict_left_out(DATA)


def test_kriging_on_terms_is_kriging_on_their_regression():
    first, second = (
        engine.make_model("metric", covariance=FIELD, **trend).fit(DATA).predict(DATA)
        for trend in ({"terms": TERMS}, {"trend_model": {**BARE, "terms": TERMS}})
    )
    assert_allclose(first.mean, second.mean)
