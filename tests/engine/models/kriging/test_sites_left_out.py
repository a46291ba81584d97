"""The quick way to leave sites out, against a fit that is rebuilt without them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import engine
from engine.validation.tasks import run_fold

SETTINGS = [
    {},
    {"neighbours": 7},
    {"transform": "sqrt", "covariates": ["lat"]},
    {"terms": ["lat", "time"]},
]


@pytest.fixture(scope="module")
def data():
    whole = engine.load("de-pm10").isel(time=slice(15), site=slice(20))
    return whole.isel(site=np.flatnonzero(whole["value"].count("time")))


@pytest.mark.parametrize("settings", SETTINGS)
@pytest.mark.parametrize("scheme", [{"name": "site"}, {"name": "blocks", "buffer": 60, "folds": 4}])
def test_it_equals_the_rebuilt_fit(data, settings, scheme, monkeypatch):
    fit = engine.make_model("sum-metric", **settings).fit(data)
    for fold in engine.make_folds(data, engine.Scheme(**scheme))[:3]:
        plain = fit.with_data(fold.training(data)).predict(*fold.targets(data)).distribution
        with monkeypatch.context() as patch:
            patch.delattr(engine.KrigingFit, "with_data")
            patch.delattr(engine.Fit, "with_data")
            quick = run_fold("model", fit, data, fold).columns
        assert np.isfinite(plain.mean).all()
        assert_allclose(quick["mean"], plain.mean, rtol=1e-8)
        assert_allclose(quick["variance"], plain.variance, rtol=1e-8)


@pytest.mark.parametrize("settings", [{"neighbourhood": "octant"}, {"trend_model": "mean"}])
def test_other_settings_have_no_quick_way(data, settings):
    fit = engine.make_model("sum-metric", **settings).fit(data)
    hidden = np.arange(data.sizes["site"]) == 0
    assert fit.predict_without(hidden, *engine.make_folds(data, "site")[0].targets(data)) is None
