"""Coefficients and their intervals: by OLS, by GLS, and site by site."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import engine
from engine.data.dataset import with_values
from engine.models.regression import errors
from tests.engine.trend.samples import DATA, SMALL, planted
from tests.samples import FIELD, long_form, simulate


def test_ols_table_and_intervals():
    fit, table = engine.make_model("regression", covariates=["height"]).fit(SMALL), long_form(SMALL)
    x, y = table.assign(one=1)[["one", "x", "y", "step", "height"]].to_numpy(float), table["value"]
    beta, (rss,), *_ = np.linalg.lstsq(x, y)
    freedom, inverse = len(y) - 5, np.linalg.inv(x.T @ x)
    error, found = np.sqrt(np.diag(inverse) * rss / freedom), fit.coefficient_table()
    assert_allclose(found["p_value"], 2 * stats.t.sf(np.abs(beta / error), freedom), rtol=1e-7)
    assert_allclose(found["vif"][1:], np.diag(np.linalg.inv(np.corrcoef(x[:, 1:].T))))
    scale = np.sqrt(rss / freedom * (1 + np.sum(x @ inverse * x, axis=1)))
    upper = fit.predict(SMALL).quantile(0.975).values[SMALL["value"].notnull().values]
    assert_allclose(np.sort(upper), np.sort(stats.t.ppf(0.975, freedom, x @ beta, scale)))


def test_gls_intervals_cover_where_those_of_ols_do_not():
    model, hits = engine.make_model("regression", covariates=[], covariance=FIELD), []
    for seed in range(30):
        table = model.fit(simulate(sites=10, times=12, seed=seed)).coefficient_table()[1:]
        hits.append(table[["p_value", "ols_p_value"]] > 0.05)
    gls, ols = pd.concat(hits).mean()
    assert gls > 0.88
    assert ols < 0.8


def test_gls_with_a_fitted_covariance():
    data = simulate(sites=25, times=40)
    fit = engine.make_model("regression", errors="metric").fit(data)
    known = engine.make_model("regression", covariance=FIELD).fit(data)
    errors = [f.coefficient_table()["standard_error"] for f in (fit, known)]
    assert_allclose(*errors, rtol=0.35)


def test_vecchia_gls_is_near_the_exact_one(monkeypatch):
    data, model = simulate(sites=20, times=25), engine.make_model("regression", covariance=FIELD)
    exact = model.fit(data).coefficient_table()
    monkeypatch.setattr(errors, "_MAX_EXACT", 0)
    fit = model.fit(data)
    near = fit.coefficient_table()
    assert any("Vecchia" in note for note in fit.notes)
    assert ((near["estimate"] - exact["estimate"]).abs() < 0.1 * exact["standard_error"]).all()
    assert_allclose(near["standard_error"], exact["standard_error"], rtol=0.05)


def test_persistence_recovers_an_autoregression():
    data = planted(lambda d: 0, 1, times=200)
    values = data["value"].values.copy()
    for row in range(1, len(values)):
        values[row] += 0.7 * values[row - 1]
    data = with_values(data, values)
    fit = engine.make_model("site-regression", persistence=True).fit(data.isel(time=slice(195)))
    assert np.median(fit.fading) == pytest.approx(0.7, abs=0.05)
    variance = fit.predict(data.isel(time=slice(195, None))).variance.mean("site").values
    assert_allclose(variance, (1 - 0.49 ** np.arange(1, 6)) / 0.51, rtol=0.1)


def test_a_site_with_no_data_is_not_predicted():
    fit = engine.make_model("site-regression", terms=["time"]).fit(DATA.isel(site=slice(1, None)))
    prediction = fit.predict(DATA)
    assert list(prediction.mean.isnull().any("time")) == [True] + [False] * 13
    assert "cannot predict at a site with no data" in prediction.problems[0]
