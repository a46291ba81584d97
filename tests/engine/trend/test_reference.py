"""Against R: stats, nlme, leaps and gstat."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import engine
from tests.engine.trend import book

NAMES = {"x": "lon", "y": "lat", "time": "day", "Intercept": "(Intercept)"}


def in_r(label):
    return ":".join(NAMES.get(part, part) for part in label.split(" × "))


@pytest.fixture(scope="module")
def july(shared):
    return book.noaa(shared)


@pytest.fixture(scope="module")
def data(july):
    return book.without_14_july(july)


@pytest.fixture(scope="module")
def summary(shared):
    return json.loads((shared / "reference/noaa/summary.json").read_text())


def reference(shared, name, **options):
    return pd.read_csv(shared / "reference/noaa" / name, **options)


@pytest.mark.slow
def test_ols_and_gls_side_by_side(shared, data):
    expected = reference(shared, "regression.csv", index_col="term")
    table = book.regression(covariance=book.CORRELATION).fit(data).coefficient_table()
    columns = ["ols_estimate", "ols_standard_error", "estimate", "standard_error"]
    assert len(table) == len(expected)
    assert_allclose(table.rename(in_r).loc[expected.index, columns], expected, rtol=1e-5)


def test_ols_from_the_plain_file(shared, summary):
    data = book.without_14_july(engine.load(shared / "data/noaa/tmax_july_1993.csv"))
    fit, expected = book.regression().fit(data), reference(shared, "regression.csv", index_col=0)
    table = fit.coefficient_table().rename(in_r).loc[expected.index]
    assert_allclose(table[["estimate", "standard_error"]], expected[["ols", "ols_se"]], rtol=1e-5)
    found = fit.parameter_table().loc[["error_sd", "r2"], "value"].astype(float)
    assert_allclose(found, [summary["ols"]["sigma"], summary["ols"]["r2"]], rtol=1e-7)


def test_gaussian_basis(shared, data):
    terms = book.regression().fit(data).coefficients.design.terms
    (basis,) = (term for term in terms if term.kind == "spatial")
    assert_allclose(basis.centres, reference(shared, "gaussian_basis.csv"), rtol=1e-9)


def test_predictions(shared, data):
    expected = reference(shared, "predictions.csv")
    places = expected[["lon", "lat"]].set_axis(["x", "y"], axis=1)
    days, row = np.unique(expected["day"], return_inverse=True)
    targets = engine.make_targets(data, places, [f"1993-07-{day:02}" for day in days])
    cells = row, np.arange(len(places))
    idw = engine.make_model("idw", power=5, anisotropy=1, neighbours="all").fit(data)
    ols = book.regression().fit(data).predict(targets)
    assert_allclose(idw.predict(targets).mean.values[cells], expected["idw_power_5"], rtol=1e-5)
    assert_allclose(ols.mean.values[cells], expected["ols"], rtol=1e-5)
    assert_allclose(ols.variance.values[cells] ** 0.5, expected["ols_prediction_se"], rtol=1e-5)


@pytest.mark.parametrize(
    ("key", "settings"),
    [
        ("idw_power_5", {"preset": "idw", "power": 5}),
        ("gaussian_theta_0.5", {"preset": "kernel", "bandwidth": 0.5**0.5}),
        ("gaussian_theta_0.6", {"preset": "kernel", "bandwidth": 0.6**0.5}),
    ],
)
def test_leave_one_out_mse(july, summary, key, settings):
    fit = engine.make_model(**settings, anisotropy=1, neighbours="all").fit(july)
    errors = fit.predict_left_out(july).mean - july["value"]
    assert float((errors**2).mean()) == pytest.approx(summary["loocv_mse"][key], rel=1e-8)


@pytest.mark.parametrize(
    ("key", "terms"),
    [("forward_aic_over_all_18_terms", [book.BASIS]), ("forward_aic_without_basis_terms", [])],
)
def test_forward_by_aic(data, summary, key, terms):
    steps = book.regression(selection="forward", most_terms=4, terms=terms).fit(data).steps
    entered = [in_r(change.removeprefix("+ ")) for change in steps["change"][1:]]
    # R lists a model's main effects before its interactions, each in the order that they entered.
    assert sorted(entered, key=lambda term: ":" in term) == summary[key]


@pytest.mark.parametrize(
    ("key", "method"), [("forward_rss", "forward"), ("best_subset", "best-subset")]
)
def test_selection_by_rss(data, summary, key, method):
    steps = book.regression(selection=method, criterion="rss", most_terms=4).fit(data).steps
    found = [set(map(in_r, terms)) for terms in steps["terms"][1:]]
    assert found == [set(terms) for terms in summary[key]]


def test_the_book_s_residual_standard_errors(data):
    by_aic = book.regression(selection="forward", most_terms=4, terms=[]).fit(data).steps
    by_rss = book.regression(selection="forward", criterion="rss", most_terms=4).fit(data).steps
    assert_allclose(by_aic["error_sd"], [7.726, 4.710, 4.669, 4.626, 4.625], atol=5e-4)
    assert_allclose(by_rss["error_sd"], [7.726, 4.710, 4.661, 4.607, 4.470], atol=5e-4)


def test_the_fitted_mean_s_error_leaves_out_the_noise(data):
    fit = book.regression().fit(data)
    found, prediction = fit.linear_predictor(data), fit.predict(data)
    assert_allclose(found["mean"], prediction.mean)
    assert_allclose(found["standard_error"] ** 2 + fit.error_variance, prediction.variance)


def test_the_lasso_is_optimal_on_nearly_collinear_terms(data):
    fit = book.regression(selection="lasso").fit(data)
    x = fit.coefficients.design.matrix(data, fit.observations.points)
    for penalty, beta in zip(fit.path.penalties, fit.path.coefficients, strict=True):
        subgradient = (fit.observations.values - x @ beta) @ x[:, 1:] / len(x) / penalty
        active = np.abs(beta[1:]) > 1e-12
        assert np.abs(subgradient).max() < 1 + 1e-5
        assert_allclose(subgradient[active], np.sign(beta[1:][active]), atol=1e-5)


@pytest.fixture(scope="module")
def sst(shared):
    return book.sst(shared)


@pytest.mark.parametrize("lag", [0, 6])
def test_every_pixel(shared, sst, lag):
    past = sst.sel(time=slice(None, "1997-04"))
    fit = engine.make_model("site-regression", lags=[lag]).fit(past)
    assert len(fit.observations.values) == 2_261 * 328
    expected = pd.read_csv(shared / "reference/sst/pixel_regression.csv")
    expected = expected[expected["lag_months"] == lag].set_index(["lon", "lat"])
    pixels = pd.MultiIndex.from_arrays([sst["lon"].values % 360, sst["lat"].values])
    october = sst.sel(time=slice("1997-10", "1997-10"))
    found = fit.site_coefficients()
    for targets in (october, october.drop_vars("soi")):
        forecast = fit.predict(targets)
        table = np.column_stack(
            [
                found["estimate"],
                found["standard_error"][:, 1],
                forecast.mean[0],
                forecast.variance[0] ** 0.5,
            ]
        )
        assert np.isfinite(table).all()
        assert_allclose(
            pd.DataFrame(table, pixels).loc[expected.index], expected.iloc[:, 1:], rtol=1e-5
        )
