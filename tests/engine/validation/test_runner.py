"""The runner: failures, cancelling, resuming and pools."""

import threading
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import engine
from engine.models.regression.model import Mean
from tests.samples import simulate


class NeedsFirstSite(Mean):
    def fit(self, data):
        if "s000" not in data["site"]:
            raise engine.FitError("It cannot do without s000.")
        return super().fit(data)


@given(st.integers(0, 99), st.integers(2, 10))
def test_folds_part_the_sites_and_keep_close_ones_together(seed, count):
    data = simulate(times=4, gaps=0)
    data["x"].values[5], data["y"].values[5] = data["x"].values[2] + 0.05, data["y"].values[2]
    folds, again = (engine.make_folds(data, "site-folds", folds=count, seed=seed) for _ in range(2))
    assert len(folds) == count
    assert sorted(np.concatenate([fold.sites for fold in folds])) == list(range(12))
    assert all((2 in fold.sites) == (5 in fold.sites) for fold in folds)
    assert [fold.sites.tolist() for fold in folds] == [fold.sites.tolist() for fold in again]


def test_a_failed_fold_is_counted_and_stops_nothing():
    data = simulate()
    result = engine.cross_validate(data, [NeedsFirstSite(name="fussy"), "idw"])
    lost = int(data["value"].sel(site="s000").count())
    assert result.complete
    assert result.scores.loc["fussy", ["failed", "failed_folds"]].tolist() == [lost, 1]
    assert result.scores.loc["idw", "failed"] == 0
    assert result.problems == ["fussy, in 1 fold: It cannot do without s000."]
    assert result.scores["n"].tolist() == [int(data["value"].count()) - lost] * 2
    others = result.predictions.query("model == 'idw' and site != 's000'")
    assert result.scores.loc["idw", "bias"] == pytest.approx(
        (others["mean"] - others["observed"]).mean()
    )
    assert np.isfinite(result.intervals(0.5).loc["fussy"]).all()
    assert "values that every model predicted" in result.verdict()
    assert f"fussy could not predict {lost} values" in result.verdict()


def test_without_refit_parameters_come_from_all_values_and_the_verdict_says_so():
    data = simulate()
    once, each = (engine.cross_validate(data, "mean", refit=refit) for refit in (False, True))
    np.testing.assert_allclose(once.predictions["mean"], data["value"].mean())
    assert each.predictions["mean"].nunique() == 12
    assert "estimated once" in once.verdict()
    assert "estimated once" not in each.verdict()


def test_a_cancelled_run_gets_no_verdict_and_resumes():
    data, models = simulate(), ["mean", "idw"]
    cancel, results, rest = threading.Event(), [], []
    plan = engine.plan_validation(data, models)
    for result in engine.stream_validation(plan, cancel=cancel):
        results.append(result)
        if len(results) == 5:
            cancel.set()
    partial = replace(plan, results=tuple(results))
    assert not partial.complete
    assert partial.verdict() == "These results are partial, so there is no verdict."
    resumed = engine.cross_validate(data, models, resume=partial, on_result=rest.append)
    whole = engine.cross_validate(data, models)
    assert (len(results), len(rest)) == (5, 19)
    pd.testing.assert_frame_equal(resumed.predictions, whole.predictions, check_exact=True)
    assert resumed.verdict() == whole.verdict()


def test_only_what_is_new_is_run():
    data = simulate()
    first = engine.cross_validate(data, ["mean", "nearest"])

    def run(data, models, *folds, **options):
        ran = []
        engine.cross_validate(data, models, *folds, resume=first, on_result=ran.append, **options)
        return {result.model for result in ran}

    assert run(data, ["nearest", "regression", "mean"]) == {"regression"}
    assert run(data.copy(deep=True), engine.make_model("mean", name="renamed")) == set()
    assert run(data, engine.make_model("regression", name="mean")) == {"mean"}
    assert run(data, "mean", "gaps") == run(data, "mean", refit=False) == {"mean"}
    assert run(simulate(seed=1), "mean") == {"mean"}


def test_a_model_that_cannot_answer_says_so_before_the_run():
    plan = engine.plan_validation(simulate(), ["mean", "site-regression"])
    assert list(plan.models) == ["mean"]
    assert "own record" in plan.excluded["site-regression"]
    with pytest.raises(engine.InputError, match="spatial-kriging does not apply"):
        engine.plan_validation(simulate(), "spatial-kriging", "forecast")


@pytest.mark.slow
def test_a_process_pool_gives_the_same_predictions():
    data = simulate()
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        remote = engine.cross_validate(data, ["idw", "metric"], executor=pool)
    local = engine.cross_validate(data, ["idw", "metric"])
    pd.testing.assert_frame_equal(remote.predictions, local.predictions)
