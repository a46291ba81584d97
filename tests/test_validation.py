import threading
from concurrent.futures import ProcessPoolExecutor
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


def test_scores_pool_all_predictions():
    result = engine.cross_validate(simulate(gaps=0.5), "regression")
    table, scores = result.predictions, result.scores.iloc[0]
    error = table["mean"] - table["observed"]
    expected = {
        "rmse": (error**2).mean() ** 0.5,
        "mae": error.abs().mean(),
        "bias": error.mean(),
        "correlation": table["mean"].corr(table["observed"]),
        "r2": 1 - (error**2).mean() / table["observed"].var(ddof=0),
        "coverage95": (error.abs() <= 1.959964 * table["variance"] ** 0.5).mean(),
    }
    assert scores[list(expected)].to_dict() == pytest.approx(expected)


def test_a_failed_fold_is_counted_and_stops_nothing():
    data = simulate()
    result = engine.cross_validate(data, [NeedsFirstSite(name="fussy"), "idw"])
    lost = int(data["value"].sel(site="s000").count())
    assert result.complete
    assert result.scores.loc["fussy", ["failed", "failed_folds"]].tolist() == [lost, 1]
    assert result.scores.loc["idw", "failed"] == 0
    assert result.problems == ["fussy, in 1 fold: It cannot do without s000."]
    assert f"fussy could not predict {lost} values" in result.verdict()


def test_without_refit_parameters_come_from_all_values_and_the_verdict_says_so():
    data = simulate()
    once, each = (engine.cross_validate(data, "mean", refit=refit) for refit in (False, True))
    np.testing.assert_allclose(once.predictions["mean"], data["value"].mean())
    assert each.predictions["mean"].nunique() == 12
    assert "estimated once" in once.verdict()
    assert "estimated once" not in each.verdict()


def test_cancel_ends_the_stream_and_partial_results_get_no_verdict():
    cancel, results = threading.Event(), []
    for result in engine.stream_validation(simulate(sites=30), "idw", cancel=cancel):
        results.append(result)
        cancel.set()
    assert len(results) == 1
    assert "partial" in engine.Validation(("idw",), 30, results=tuple(results)).verdict()


def test_a_process_pool_gives_the_same_predictions():
    data = simulate()
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        remote = engine.cross_validate(data, ["idw", "metric"], executor=pool)
    local = engine.cross_validate(data, ["idw", "metric"])
    pd.testing.assert_frame_equal(remote.predictions, local.predictions)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"scheme": "sight"}, "no scheme 'sight'"),
        ({"scheme": "site-folds", "folds": 99}, "from 2 to 12"),
        ({"folds": 3}, "one fold per site"),
    ],
)
def test_bad_schemes_are_explained(arguments, words):
    with pytest.raises(engine.InputError, match=words):
        engine.make_folds(simulate(), **arguments)
