import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import engine
from engine.models.distributions import MeanOnly, Normal
from engine.validation.comparison import compare
from engine.validation.setup import Setup
from engine.validation.tasks import summary_columns
from tests.samples import CASES, simulate
from tests.validation.simulation import WORLDS

DATA = simulate(sites=16, times=40, gaps=0)
DATA["value"].attrs["units"] = "ppb"


def noise(seed):
    return norm.rvs(size=640, random_state=seed)


def made(scheme="site", data=DATA, refit=True, **models):
    """A validation in which each preset has the given errors and stated deviation."""
    setup, results = Setup(data, engine.make_folds(data, scheme)), []
    for name, (errors, sd) in models.items():
        for number, rows in setup.rows_of.items():
            y = setup.values["observed"].to_numpy()[rows]
            mean = y + errors[rows]
            found = Normal(mean, np.full(len(y), sd**2)) if sd else MeanOnly(mean)
            results.append(engine.FoldResult(name, number, found, summary_columns(found, y, 0)))
    named = {name: engine.make_model(name) for name in models}
    return engine.Validation(setup, named, refit, tuple(results))


def test_a_winner_is_named_with_its_margin():
    result = made(mean=(2 * noise(0), 2), idw=(3 * noise(1), 0), metric=(noise(2), 1))
    verdict, rmse = engine.Verdict.of(result), result.scores["rmse"]
    assert verdict.headline == "metric predicts best."
    assert f"ppb ({1 - rmse['metric'] / rmse['mean']:.1%}) below that of mean" in verdict.certainty
    assert "sites, regions and blocks of time and allowing for 3 models" in verdict.certainty
    assert "can be trusted" in verdict.intervals
    assert "idw took no part, having no finite CRPS" in result.verdict("crps")


@pytest.mark.parametrize("score", ["rmse", "mae", "crps", "interval_score", "log_score"])
def test_the_simplest_of_the_tied_is_recommended(score):
    result = made(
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
    assert made(metric=(noise(0), 1), mean=(noise(0), 1)).compare().recommended == "mean"
    assert made(idw=(0 * noise(0), 0), mean=(noise(0), 1)).compare().winner == "idw"
    assert made(idw=(0 * noise(0), 0), nearest=(0 * noise(0), 0)).compare().winner is None


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"mean": (noise(0), 1)}, "no other model to compare"),
        ({"mean": (noise(0), 0.5)}, "too narrow"),
        ({"mean": (noise(0), 2)}, "wider than needed"),
        ({"idw": (noise(0), 0)}, "idw states no uncertainty"),
        ({"mean": (noise(0) + 5 * (np.arange(640) < 40), 1)}, "does worst at site s000"),
        ({"mean": (10 - DATA["value"].values.T.ravel(), 2)}, "falls short of the highest 5%"),
        ({"mean": (noise(0) + 90 * (np.arange(640) == 9), 1)}, "The worst 1% of the misses"),
        ({"scheme": "random", "mean": (noise(0), 1)}, "Random folds flatter"),
        ({"scheme": "loo", "mean": (noise(0), 1)}, "not refitted"),
        ({"scheme": "forecast", "refit": False, "mean": (noise(0), 1)}, "up to the first origin"),
        ({"scheme": "forecast", "mean": (np.tile([1, 3], 320), 2)}, "2 steps ahead"),
        (
            {"data": DATA.isel(site=slice(4)), "mean": (noise(0), 1), "idw": (noise(1) / 9, 0)},
            "the gap may be chance",
        ),
    ],
)
def test_wording(settings, words):
    assert words in made(**settings).verdict()


def test_a_score_that_no_model_has_gives_no_ranking():
    assert "No model has a finite CRPS" in made(idw=(noise(0), 0)).verdict("crps")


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
def test_equal_models_seldom_give_a_winner(world):
    assert WORLDS[world].rate(2, 300) <= 0.1
    assert WORLDS[world].rate(5, 50) <= 0.1


@pytest.mark.parametrize("world", ["70 sites", "20 forecasts, 40 sites"])
def test_a_model_that_is_a_tenth_better_is_mostly_found(world):
    assert WORLDS[world].rate(2, 100, gain=0.1) > 0.5


def test_a_simpler_model_that_is_tied_but_far_behind_is_not_recommended():
    lasting = np.repeat(norm.rvs(size=16, random_state=5), 40)
    result = made(metric=(noise(0), 1), mean=(0.6 * noise(1) + lasting, 1))
    found = result.compare()
    assert (found.winner, found.recommended) == (None, "metric")
    assert found.table.loc["mean", "score"] > 1.1 * found.table.loc["metric", "score"]
    assert "its lead is not proven" in result.verdict()


def test_a_few_large_misses_switch_the_ranking_to_the_mae_unless_a_score_is_asked_for():
    spikes = np.arange(640) % 200 == 9
    result = made(metric=(noise(0) + 200 * spikes, 1), mean=(3 * noise(1) + 190 * spikes, 3))
    assert (result.compare().score, result.compare().recommended) == ("mae", "metric")
    assert "The models are ranked by the MAE" in result.verdict()
    assert result.compare("rmse").recommended == "mean"
    assert "Rank by MAE or CRPS as well" in result.verdict("rmse")


def test_one_wild_model_does_not_switch_the_ranking():
    wild = noise(1) + 500 * (np.arange(640) == 9)
    assert made(metric=(noise(0), 1), mean=(wild, 1)).compare().score == "rmse"


def test_the_search_chooses_by_the_mae_too():
    data = DATA.copy(deep=True)
    data["value"].values[7, 3] = 900
    fit = engine.make_model("auto").fit(data)
    assert any("chose by the MAE" in note for note in fit.notes)
    assert fit.leaderboard["mae"].dropna().is_monotonic_increasing


@pytest.mark.parametrize(
    ("source", "scheme", "warns"),
    [({}, "site-folds", True), ({"source": "grid"}, "site-folds", False), ({}, "gaps", False)],
)
def test_a_covariate_from_the_same_stations_is_pointed_out(source, scheme, warns):
    data = DATA.assign(no2=(("time", "site"), noise(3).reshape(40, 16), source))
    result = engine.cross_validate(data, [engine.make_model("regression", terms=["no2"])], scheme)
    assert ("'no2', measured at the same sites" in result.verdict()) == warns


def test_rain_gets_no_flat_map():
    data = engine.load(CASES / "rain.csv")
    result = engine.cross_validate(data, ["mean", "idw", "spatial-kriging"])
    assert result.compare().table.loc["mean", "tied"]
    assert result.compare().recommended != "mean"


@pytest.mark.parametrize("seed", range(4))
def test_pure_noise_gets_the_mean(seed):
    data = DATA.copy(deep=True)
    data["value"].values[:] = noise(seed).reshape(40, 16)
    result = engine.cross_validate(data, ["mean", "idw", "spatial-kriging"], "site-folds")
    assert result.compare().recommended == "mean"


def test_a_model_that_predicts_little_does_not_shrink_the_test_set():
    data = engine.load(CASES / "wells.csv")
    models = ["mean", "idw", "spatial-kriging", "sum-metric"]
    result = engine.cross_validate(data, models, engine.make_folds(data, "site-folds", folds=3))
    assert result.scores["n"].to_dict() == dict.fromkeys(models, 407) | {"spatial-kriging": 0}
    assert "spatial-kriging is set aside. It could predict only 76 of 407" in result.verdict()
