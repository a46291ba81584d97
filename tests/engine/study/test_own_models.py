"""A study keeps the results of a user's own model, whose code it cannot hold."""

import numpy as np
import pandas as pd
import pytest

import engine
from engine.models.distributions import Counts, Gamma, Normal, Tabulated
from tests.engine.own_model import Median
from tests.samples import simulate

OWN = Median(inflation=1.1)


@pytest.fixture(scope="module")
def study():
    data = simulate(sites=10, times=12)
    blend = engine.make_model("stack", members=[OWN, "mean"])
    models = {"median": OWN, "mean": engine.make_model("mean"), "stack": blend}
    folds = engine.make_folds(data, "site-folds", folds=3)
    validation = engine.cross_validate(data, list(models.values()), folds)
    return engine.Study(data=data, models=models, validation=validation)


def reopened(study, path):
    engine.save_study(study, path)
    return engine.open_study(path)


def test_its_scores_and_verdict_open_without_its_class(study, tmp_path):
    before, after = study.validation, reopened(study, tmp_path / "a.nc").validation
    assert before.problems == []
    pd.testing.assert_frame_equal(after.scores, before.scores)
    pd.testing.assert_frame_equal(after.predictions, before.predictions)
    pd.testing.assert_frame_equal(after.intervals(0.8), before.intervals(0.8))
    limit = study.data["value"].quantile(0.8).item()
    pd.testing.assert_frame_equal(after.exceedance(limit), before.exceedance(limit), atol=1e-3)
    assert after.verdict() == before.verdict()


def test_without_its_class_it_says_how_to_fit_it(study, tmp_path):
    opened = reopened(study, tmp_path / "a.nc")
    model = opened.models["median"]
    assert (model.title, model.complexity) == ("Median", 1)
    assert model.to_settings() == OWN.to_settings()
    assert model == opened.validation.models["median"]
    with pytest.raises(engine.InputError, match=r"add its class to engine\.MODELS"):
        model.fit(study.data)


def test_with_its_class_it_comes_back_whole_even_after_another_save(study, tmp_path, monkeypatch):
    engine.save_study(reopened(study, tmp_path / "a.nc"), tmp_path / "b.nc")
    monkeypatch.setitem(engine.MODELS, "median", Median)
    assert engine.open_study(tmp_path / "b.nc").models == study.models


def test_a_table_of_a_normal_distribution_is_exact():
    exact = Normal(np.array([1.0, -3, 50, np.nan]), np.array([4.0, 0.25, 9, np.nan]))
    table, values = Tabulated.of(exact), np.array([0.3, -6, 51, 0])
    np.testing.assert_allclose(table.cdf(values), exact.cdf(values))
    np.testing.assert_allclose(table.quantile(0.333), exact.quantile(0.333))
    np.testing.assert_allclose(table.log_density(values), exact.log_density(values))
    np.testing.assert_allclose(table.crps(values), exact.crps(values), rtol=1e-3)


@pytest.mark.parametrize(
    ("exact", "error"),
    [
        (Gamma(np.full(60, 9.0), np.full(60, 2.0)), 1e-3),
        (Counts(np.full(60, 6.0), np.full(60, 3.0)), 0.0125),
    ],
    ids=["gamma", "counts"],
)
def test_a_table_follows_a_skewed_distribution(exact, error):
    table, values = Tabulated.of(exact), np.arange(-1, 29, 0.5)
    assert table.is_discrete == exact.is_discrete
    np.testing.assert_allclose(table.cdf(values), exact.cdf(values), atol=error)
    np.testing.assert_allclose(table.quantile(0.975), exact.quantile(0.975))
