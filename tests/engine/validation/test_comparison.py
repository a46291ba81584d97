"""Which model is recommended, and how often a winner is named by chance."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import engine
from engine.validation.comparison import compare
from tests.engine.validation.samples import DATA, noise, validation_with
from tests.engine.validation.simulation import WORLDS
from tests.samples import CASES


@pytest.mark.parametrize("score", ["rmse", "mae", "crps", "interval_score", "log_score"])
def test_the_simplest_of_the_tied_is_recommended(score):
    result = validation_with(
        metric=(noise(0), 1), regression=(noise(0)[::-1] * 1.01, 1), mean=(3 * noise(1), 3)
    )
    assert result.compare(score).recommended == "regression"
    assert result.compare(score).table["score"].to_dict() == pytest.approx(
        result.scores[score].to_dict()
    )
    assert "no clear winner" in result.verdict(score)
    assert (
        "regression is within 2% of metric and is the simpler, so it is recommended"
        in result.verdict(score)
    )


def test_identical_and_perfect_models():
    assert validation_with(metric=(noise(0), 1), mean=(noise(0), 1)).compare().recommended == "mean"
    assert validation_with(idw=(0 * noise(0), 0), mean=(noise(0), 1)).compare().winner == "idw"
    assert (
        validation_with(idw=(0 * noise(0), 0), nearest=(0 * noise(0), 0)).compare().winner is None
    )


def test_more_models_widen_the_intervals():
    losses = pd.DataFrame({name: (noise(at) * (1 + at)) ** 2 for at, name in enumerate("abcde")})
    two, five = (
        compare(losses[names], {"sites": np.arange(640) // 20}, "rmse", 0.95, names).table.loc["b"]
        for names in (list("ab"), list("abcde"))
    )
    assert five["lower"] < two["lower"] < two["difference"] < two["upper"] < five["upper"]


@pytest.mark.parametrize(
    "world", ["8 sites, skewed", "25 sites", "70 sites, skewed", "20 forecasts, 40 sites, skewed"]
)
@pytest.mark.slow
def test_equal_models_seldom_give_a_winner(world):
    assert WORLDS[world].rate(2, 300) <= 0.1
    assert WORLDS[world].rate(5, 50) <= 0.1


@pytest.mark.parametrize("world", ["70 sites", "20 forecasts, 40 sites"])
def test_a_model_that_is_a_tenth_better_is_mostly_found(world):
    assert WORLDS[world].rate(2, 100, gain=0.1) > 0.5


def test_a_simpler_model_that_is_tied_but_far_behind_is_not_recommended():
    lasting = np.repeat(norm.rvs(size=16, random_state=5), 40)
    result = validation_with(metric=(noise(0), 1), mean=(0.6 * noise(1) + lasting, 1))
    found = result.compare()
    assert (found.winner, found.recommended) == (None, "metric")
    assert found.table.loc["mean", "score"] > 1.1 * found.table.loc["metric", "score"]
    assert "its lead is not proven" in result.verdict()


def test_a_few_large_misses_switch_the_ranking_to_the_mae_unless_a_score_is_asked_for():
    spikes = np.arange(640) % 200 == 9
    result = validation_with(
        metric=(noise(0) + 200 * spikes, 1), mean=(3 * noise(1) + 190 * spikes, 3)
    )
    assert (result.compare().score, result.compare().recommended) == ("mae", "metric")
    assert "The models are ranked by the MAE" in result.verdict()
    assert result.compare("rmse").recommended == "mean"
    assert "Rank by MAE or CRPS as well" in result.verdict("rmse")


def test_a_simpler_model_with_far_worse_probabilities_is_not_recommended():
    errors = noise(0)
    nearly = errors * 1.002 + 0.05 * noise(1)
    assert validation_with(metric=(errors, 1), mean=(nearly, 1)).compare().recommended == "mean"
    assert validation_with(metric=(errors, 1), mean=(nearly, 4)).compare().recommended == "metric"


def test_one_wild_model_does_not_switch_the_ranking():
    wild = noise(1) + 500 * (np.arange(640) == 9)
    assert validation_with(metric=(noise(0), 1), mean=(wild, 1)).compare().score == "rmse"


@pytest.mark.slow
def test_the_search_chooses_by_the_mae_too():
    data = DATA.copy(deep=True)
    data["value"].values[5:9, 3] = 900  # too long an episode to be left out as wild
    fit = engine.make_model("auto").fit(data)
    assert any("chose by the MAE" in note for note in fit.notes)
    assert fit.leaderboard["mae"].dropna().is_monotonic_increasing


@pytest.mark.slow
def test_rain_gets_no_flat_map():
    data = engine.load(CASES / "rain.csv")
    result = engine.cross_validate(data, ["mean", "idw", "spatial-kriging"])
    assert result.compare().table.loc["mean", "tied"]
    assert result.compare().recommended != "mean"
    verdict = engine.Verdict.of(result)
    assert "mean" not in verdict.headline
    assert "over mean (25%) is large, but too uneven" in verdict.certainty
    assert (
        "By the MAE, in which large misses count less, it clearly beats mean." in verdict.certainty
    )


@pytest.mark.parametrize("seed", range(4))
def test_pure_noise_gets_the_mean(seed):
    data = DATA.copy(deep=True)
    data["value"].values[:] = noise(seed).reshape(40, 16)
    result = engine.cross_validate(data, ["mean", "idw", "spatial-kriging"], "site-folds")
    assert result.compare().recommended == "mean"


@pytest.mark.slow
def test_a_model_that_predicts_little_does_not_shrink_the_test_set():
    data = engine.load(CASES / "wells.csv")
    models = ["mean", "idw", "spatial-kriging", "sum-metric"]
    result = engine.cross_validate(data, models, engine.make_folds(data, "site-folds", folds=3))
    assert result.scores["n"].to_dict() == dict.fromkeys(models, 407) | {"spatial-kriging": 0}
    assert "spatial-kriging is set aside. It could predict only 76 of 407" in result.verdict()
