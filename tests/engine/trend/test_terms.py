"""Terms and design matrices: the recovery of known effects, settings, and refusals."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import engine
from tests.engine.trend.samples import BARE, DATA, TERMS, planted
from tests.samples import FIELD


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


def test_a_design_does_not_depend_on_its_targets():
    fit = engine.make_model(**BARE, terms=TERMS).fit(DATA)
    some = {"time": [9, 12], "site": [5]}
    assert_allclose(fit.predict(DATA.isel(some)).mean, fit.predict(DATA).mean.isel(some))


def test_a_rank_deficient_design_names_its_terms():
    data = DATA.assign(feet=DATA["height"] * 3.28)
    with pytest.raises(engine.FitError, match=r"height.*feet.*repeat") as error:
        engine.make_model("regression", covariates=["height", "feet"]).fit(data)
    assert "time" not in str(error.value)


@pytest.mark.parametrize("kind", ["spline", "polynomial"])
def test_a_curve_replaces_the_default_line(kind):
    fit = engine.make_model("regression", terms=[{"kind": kind, "of": "time"}]).fit(DATA)
    assert {"x", "time"} & set(fit.coefficient_table().index) == {"x"}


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
