"""Slips that a script can make, each of which would otherwise give a wrong result in silence."""

import numpy as np
import pandas as pd
import pytest

import engine
from engine.io.writing.atomic import check_writable
from tests.samples import simulate

DATA = simulate()
SITES = pd.DataFrame({"x": [0.0, 10, 30], "y": [0.0, 20, 5]}, index=list("abc"))
VALUES = np.random.default_rng(0).normal(size=(4, 3))


def test_an_output_never_replaces_a_file_of_an_input_folder(tmp_path):
    (tmp_path / "a.csv").write_text("site,time,value")
    with pytest.raises(engine.InputError, match="input folder"):
        check_writable(tmp_path / "a.csv", [tmp_path])
    check_writable(tmp_path / "new.csv", [tmp_path])
    check_writable(tmp_path / "a.csv", ["", "de-pm10"])


@pytest.mark.parametrize("name", ["fold", "CV_group", "block id"])
def test_a_column_of_folds_is_no_automatic_covariate(name):
    data = DATA.assign({name: ("site", np.arange(DATA.sizes["site"]) % 3.0)})
    assert name not in engine.make_model("regression").covariates_of(data)
    assert name in engine.make_model("regression", covariates=[name]).covariates_of(data)


def test_folds_of_other_data_are_refused():
    for scheme, part in (("site", {"site": slice(5)}), ("gaps", {"time": slice(9)})):
        with pytest.raises(engine.InputError, match="same data"):
            engine.cross_validate(DATA.isel(part), ["mean"], engine.make_folds(DATA, scheme))


@pytest.mark.parametrize(
    ("slip", "words"),
    [
        (lambda: engine.Scheme(folds=0), "'folds' cannot be 0"),
        (lambda: engine.Metric(joint={"range": -1}, anisotropy=1), "'joint\\."),
        (lambda: engine.make_folds(DATA, engine.Scheme(name="gaps", horizon=3)), "no use for"),
        (lambda: engine.Transform(kind="box-cox").undo(np.ones(2)), "Fit it first"),
        (lambda: engine.cross_validate(DATA, ["mean"]).verdict("r2"), "cannot be ranked by 'r2'"),
        (lambda: engine.cross_validate(DATA, ["mean"]).estimates("men"), "no model 'men'"),
        (
            lambda: engine.fit_variogram(
                engine.sample_variogram(DATA), "metric", structures={"joined": 2}
            ),
            "no component 'joined'",
        ),
        (
            lambda: engine.make_dataset(VALUES, range(4), SITES, covariates={"w": ("time", [1])}),
            r"needs \(4,\)",
        ),
    ],
)
def test_a_slip_is_named(slip, words):
    with pytest.raises(engine.InputError, match=words):
        slip()


def test_whole_numbers_and_text_become_covariates():
    given = {"wind": ("time", [1, 2, 4, 3]), "kind": ("site", ["town", None, "farm"])}
    data = engine.make_dataset(VALUES, range(4), SITES, covariates=given)
    assert data["kind"].values.tolist() == ["town", "", "farm"]
    assert engine.make_model("regression").covariates_of(data) == ["wind"]


def test_tuning_says_when_its_folds_are_random():
    data = engine.make_dataset(VALUES[:2], range(2), SITES)
    fit = engine.make_model("idw").aimed_at(engine.Scheme(name="forecast")).fit(data)
    assert "random values" in " ".join(fit.notes)
    assert not engine.make_model("idw").fit(DATA).notes


def test_an_hour_stamped_at_its_end_has_the_weekday_that_it_lies_in():
    times = pd.date_range("2024-01-01 01:00", periods=24 * 14, freq="h")
    is_sunday = (times - pd.Timedelta("1s")).day_of_week == 6
    data = engine.make_dataset(np.outer(1 + 5.0 * is_sunday, np.ones(3)), times, SITES)
    terms = [{"kind": "category", "of": "weekday"}]
    model = engine.make_model("regression", terms=terms, coordinates=False, time=False)
    data = data.assign_attrs(time_stamp="end")
    np.testing.assert_allclose(model.fit(data).predict(data).mean, data["value"], atol=1e-9)


def test_targets_are_in_the_data_sets_own_km(de_pm10):
    places = de_pm10[["x", "y"]].to_dataframe()[["x", "y"]][:3]
    targets = engine.make_targets(de_pm10, places, ["2005-02-02", "2005-02-01"])
    np.testing.assert_allclose(targets["lon"], de_pm10["lon"][:3], atol=1e-3)
    assert targets["time"].dt.day.values.tolist() == [2, 1]


def test_kriging_says_beforehand_that_a_network_is_too_small():
    planned = engine.plan_validation(DATA.isel(site=slice(3)), ["mean", "metric"])
    assert "too few" in planned.excluded["metric"]
    assert not engine.plan_validation(DATA, ["mean", "metric"]).excluded


def test_kriging_says_beforehand_that_it_cannot_do_without_one_of_few_sites():
    """Only a and b are near enough for the variogram, so two of the four folds would fail."""
    sites = pd.DataFrame({"x": [0.0, 10, 100, 0], "y": [0.0, 0, 0, 100]}, index=list("abcd"))
    values = np.random.default_rng(0).normal(size=(30, 4))
    data = engine.make_dataset(values, np.arange(30), sites, coordinate_unit="km")
    assert "too few" in engine.plan_validation(data, ["mean", "metric"], "site").excluded["metric"]
    gaps = engine.cross_validate(data, ["mean", "metric"], "gaps")
    assert gaps.scores.loc["metric", "failed"] == 0
