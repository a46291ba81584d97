"""Recovery of known effects, properties, and refusals."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import engine
from engine.data.dataset import with_values
from engine.folds.scheme import Scheme
from tests.samples import FIELD, simulate

DATA = simulate(sites=14, times=16)
TERMS = [
    "height",
    {"kind": "polynomial", "of": "x", "degree": 2},
    {"kind": "spline", "of": "time", "size": 4},
    {"kind": "harmonics", "period": 4, "count": 2},
    {"kind": "product", "of": ["y", {"kind": "harmonics", "period": 7, "count": 1}]},
]
BARE = {"preset": "regression", "coordinates": False, "time": False, "covariates": []}


def planted(effect, noise=0.5, sites=30, times=60):
    """Daily data whose mean is a function of the data set's own variables."""
    random = np.random.default_rng(1)
    table = pd.DataFrame(random.uniform(0, 200, (sites, 3)), columns=["x", "y", "height"])
    table["kind"] = np.resize(["rural", "town", "road"], sites)
    data = engine.make_dataset(
        np.zeros((times, sites)),
        pd.date_range("2020-01-01", periods=times),
        table,
        coordinate_unit="km",
        covariates={"index": (("time",), random.normal(size=times))},
    )
    mean = (data["value"] + effect(data.assign(day=("time", np.arange(times))))).values
    return with_values(data, mean + noise * random.normal(size=mean.shape))


def test_each_kind_of_term_is_recovered():
    data = planted(
        lambda d: (
            3
            + 2 * d["index"].shift(time=2, fill_value=0)
            + 1.5 * (d["kind"] == "town")
            + np.sin(2 * np.pi * d["day"] / 7)
            + 0.01 * d["x"] * d["index"]
        )
    )
    terms = [
        {"of": "index", "lag": 2},
        "kind",
        {"kind": "harmonics", "period": 7, "count": 1},
        {"kind": "product", "of": ["x", "index"]},
    ]
    fit = engine.make_model(**BARE, terms=terms).fit(data)
    table = fit.coefficient_table()
    assert (
        np.abs(table["estimate"] - [3, 2, 0, 1.5, 0, 1, 0.01]) < 3 * table["standard_error"]
    ).all()
    assert "60 values" in fit.notes[0]


@pytest.mark.parametrize("shape", ["gaussian", "bisquare"])
def test_a_spatial_basis_follows_a_surface(shape):
    data = planted(lambda d: np.sin(d["x"] / 50) * np.cos(d["y"] / 60), 0.1, sites=150, times=3)
    model = engine.make_model(**BARE, terms=[{"kind": "spatial", "shape": shape, "resolutions": 2}])
    assert model.fit(data).error_variance ** 0.5 == pytest.approx(0.1, rel=0.15)


@pytest.mark.parametrize("method", ["forward", "backward", "mixed", "best-subset"])
def test_bic_finds_the_true_terms(method):
    data = planted(lambda d: 0.01 * d["x"] + d["index"])
    model = engine.make_model("regression", interactions=True, selection=method, criterion="bic")
    assert list(model.fit(data).coefficient_table().index) == ["Intercept", "x", "index"]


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


@settings(max_examples=10)
@given(st.floats(-1e3, 1e3), st.floats(1e-3, 1e3), st.sampled_from(["none", "ridge", "lasso"]))
def test_predictions_follow_a_change_of_units(shift, scale, selection):
    model = engine.make_model(**BARE, terms=TERMS, selection=selection)
    other = with_values(DATA, shift + scale * DATA["value"].values)
    found = (model.fit(other).predict(DATA).mean - shift) / scale
    assert_allclose(found, model.fit(DATA).predict(DATA).mean, rtol=1e-6)


@settings(max_examples=15)
@given(st.sampled_from(["gaussian", "tricube"]), st.floats(1e-3, 1e5), st.floats(1e-2, 1e4))
def test_a_weighted_mean_stays_within_the_values(kernel, bandwidth, anisotropy):
    model = engine.make_model("kernel", kernel=kernel, bandwidth=bandwidth, anisotropy=anisotropy)
    mean, values = model.fit(DATA).predict(DATA).mean.values, DATA["value"]
    assert np.all((mean > float(values.min()) - 1e-9) & (mean < float(values.max()) + 1e-9))


def test_a_design_does_not_depend_on_its_targets():
    fit = engine.make_model(**BARE, terms=TERMS).fit(DATA)
    some = {"time": [9, 12], "site": [5]}
    assert_allclose(fit.predict(DATA.isel(some)).mean, fit.predict(DATA).mean.isel(some))


def test_a_rank_deficient_design_names_its_terms():
    data = DATA.assign(feet=DATA["height"] * 3.28)
    with pytest.raises(engine.FitError, match=r"height.*feet.*repeat") as error:
        engine.make_model("regression", covariates=["height", "feet"]).fit(data)
    assert "time" not in str(error.value)


@pytest.mark.parametrize("method", ["forward", "backward", "best-subset"])
def test_selection_drops_a_repeated_term(method):
    data = planted(lambda d: 0.01 * d["height"])
    model = engine.make_model("regression", selection=method, criterion="bic")
    kept = model.fit(data.assign(feet=data["height"] * 3.28)).coefficient_table().index[1:]
    assert list(kept) in (["height"], ["feet"])


@pytest.mark.parametrize("kind", ["spline", "polynomial"])
def test_a_curve_replaces_the_default_line(kind):
    fit = engine.make_model("regression", terms=[{"kind": kind, "of": "time"}]).fit(DATA)
    assert {"x", "time"} & set(fit.coefficient_table().index) == {"x"}


def test_a_site_with_no_data_is_not_predicted():
    fit = engine.make_model("site-regression", terms=["time"]).fit(DATA.isel(site=slice(1, None)))
    prediction = fit.predict(DATA)
    assert list(prediction.mean.isnull().any("time")) == [True] + [False] * 13
    assert "cannot predict at a site with no data" in prediction.problems[0]


def test_a_new_or_missing_category_is_not_predicted():
    data = planted(lambda d: 0)
    places = pd.DataFrame({"x": 1.0, "y": 2.0, "kind": ["town", "port", None]})
    fit = engine.make_model(**BARE, terms=["kind"]).fit(data)
    prediction = fit.predict(engine.make_targets(data, places, ["2020-01-05"]))
    assert list(prediction.mean.isnull()[0]) == [False, True, True]
    assert "category" in prediction.problems[0]


def test_a_lagged_category_may_come_with_the_targets():
    data = DATA.assign(wind=("time", np.resize(np.array(["east", "west"], object), 16)))
    fit = engine.make_model(**BARE, terms=[{"of": "wind", "lag": 1}]).fit(data)
    targets = data.assign(wind=data["wind"].astype(str))
    assert_allclose(fit.predict(targets).mean, fit.predict(data).mean)


def test_text_is_only_a_name():
    name = "__import__('os').getcwd()"
    model = engine.make_model(**BARE, terms=[name])
    with pytest.raises(engine.InputError, match="is needed"):
        model.fit(DATA)
    assert model.fit(DATA.rename(height=name)).coefficient_table().index[1] == name


@pytest.mark.parametrize(
    "settings",
    [
        {**BARE, "terms": [*TERMS, {"kind": "spatial"}], "covariance": FIELD},
        {"preset": "metric", "terms": TERMS, "trend_model": {"preset": "idw", "power": 2}},
        {"preset": "site-regression", "lags": [0, 6], "terms": [{"of": "index", "lag": 3}]},
    ],
)
def test_settings_survive_json(settings):
    model = engine.make_model(**settings)
    assert engine.make_model(**json.loads(json.dumps(model.to_settings()))) == model


def test_terms_are_read_from_toml(tmp_path):
    (tmp_path / "model.toml").write_text(
        'preset = "regression"\n'
        'terms = ["height", {kind = "product", of = ["y", {kind = "spline", of = "time"}]}]\n'
    )
    terms = ["height", {"kind": "product", "of": ["y", {"kind": "spline", "of": "time"}]}]
    assert engine.read_model(tmp_path / "model.toml").terms == (
        engine.make_model("regression", terms=terms).terms
    )


@pytest.mark.parametrize(
    "settings",
    [
        {"terms": [{"kind": "formula", "of": "x"}]},
        {"terms": [{"of": "x", "lag": -1}]},
        {"selection": "forward", "criterion": "rss"},
        {"selection": "lasso", "errors": "metric"},
    ],
)
def test_impossible_settings_are_refused(settings):
    with pytest.raises(engine.InputError):
        engine.make_model("regression", **settings)


def test_selection_is_repeated_in_each_fold():
    model = engine.make_model("regression", interactions=True, selection="forward")
    results = engine.cross_validate(DATA, model).results
    assert len({tuple(row.name for row in result.parameters) for result in results}) > 1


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
