"""What a verdict says."""

import numpy as np
import pytest

import engine
from tests.engine.validation.samples import DATA, noise, validation_with


def test_a_winner_is_named_with_its_margin():
    result = validation_with(mean=(2 * noise(0), 2), idw=(3 * noise(1), 0), metric=(noise(2), 1))
    verdict, rmse = engine.Verdict.of(result), result.scores["rmse"]
    assert verdict.headline == "metric predicts best."
    assert f"ppb ({1 - rmse['metric'] / rmse['mean']:.1%}) below that of mean" in verdict.certainty
    assert "sites, regions and blocks of time and allowing for 3 models" in verdict.certainty
    assert "can be trusted" in verdict.intervals
    assert "idw took no part, having no finite CRPS" in result.verdict("crps")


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
        ({"scheme": "random", "mean": (noise(0), 1)}, "Random folds are optimistic"),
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
    assert words in validation_with(**settings).verdict()


def test_a_score_that_no_model_has_gives_no_ranking():
    assert "No model has a finite CRPS" in validation_with(idw=(noise(0), 0)).verdict("crps")


@pytest.mark.parametrize(
    ("source", "scheme", "warns"),
    [({}, "site-folds", True), ({"source": "grid"}, "site-folds", False), ({}, "gaps", False)],
)
def test_a_covariate_from_the_same_stations_is_pointed_out(source, scheme, warns):
    data = DATA.assign(no2=(("time", "site"), noise(3).reshape(40, 16), source))
    result = engine.cross_validate(data, [engine.make_model("regression", terms=["no2"])], scheme)
    assert ("'no2', measured at the same sites" in result.verdict()) == warns


def persistence_errors():
    setup = validation_with("forecast").setup
    return setup.references["persistence"].to_numpy() - setup.values["observed"].to_numpy()


@pytest.mark.parametrize(
    ("factors", "words"),
    [
        ((0.5, 0.5), "mean forecasts better than persistence"),
        ((2, 2), "mean forecasts worse than persistence"),
        ((1, 1), "their RMSE is the same"),
        ((1.1, 0.1), "Up to 1 step ahead, persistence has the lower RMSE."),
        (np.repeat([0.5, 1.3], 32), "though that gap may be chance"),
    ],
)
def test_a_forecast_is_compared_with_persistence(factors, words):
    errors = persistence_errors()
    result = validation_with("forecast", mean=(errors * np.resize(factors, len(errors)), 1))
    assert words in engine.Verdict.of(result).persistence
    assert words in result.verdict("crps")


def test_persistence_is_scored_on_the_same_values_and_only_for_forecasts():
    errors = persistence_errors()
    halved = np.where(np.arange(len(errors)) % 3, errors / 2, np.nan)
    rmse = np.sqrt(np.nanmean(halved**2))
    verdict = engine.Verdict.of(validation_with("forecast", idw=(halved, 0)))
    assert verdict.persistence.endswith(f"is {rmse:.3g} ppb against {2 * rmse:.3g} ppb.")
    assert "persistence" not in validation_with("gaps", mean=(noise(0), 1)).verdict()
