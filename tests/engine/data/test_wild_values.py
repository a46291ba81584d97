"""Wild values are found, and the natural tail of skewed data is not."""

import numpy as np
import pandas as pd
import pytest

import engine
from engine.data.angles import LOWEST_DEGREE
from engine.data.dataset import NO_TIME, values_of
from engine.data.wild_values import neighbours_median, wild_values, wild_values_note


def dataset(values):
    places = np.random.default_rng(0).uniform(0, 100, (values.shape[1], 2))
    sites = pd.DataFrame(places, [f"s{at:03}" for at in range(len(places))], ["x", "y"])
    times = pd.date_range("2021-03-01", periods=len(values)) if len(values) > 1 else [NO_TIME]
    return engine.make_dataset(values, times, sites, units="ppb")


def near_twenty(shape=(40, 25)):
    return np.random.default_rng(1).normal(20, 4, shape)


def found(values):
    return np.argwhere(wild_values(dataset(values))).tolist()


@pytest.mark.parametrize("wild", [2_500, -999, 200])
@pytest.mark.parametrize("row", [0, 17, 39])
def test_a_wild_value_is_found_among_gaps(wild, row):
    values = np.where(np.random.default_rng(2).random((40, 25)) < 0.3, np.nan, near_twenty())
    values[row, 3] = wild
    assert found(values) == [[row, 3]]


@pytest.mark.parametrize("sites", [8, 30, 150])
def test_a_survey_names_no_time(sites):
    values = near_twenty((1, sites))
    values[0, 3] = 2_500
    data = dataset(values)
    assert wild_values_note(data, wild_values(data)).endswith("typical: 2,500 ppb at s003.")


def test_wild_values_of_many_sizes_do_not_hide_each_other():
    values, at = near_twenty(), np.arange(5)
    values[5 * at, at] = [150, 400, 1_000, 2_500, 9_999]
    data = dataset(values)
    assert wild_values_note(data, wild_values(data)).endswith(
        "9,999 ppb at s004 on 2021-03-21, 2,500 ppb at s003 on 2021-03-16, 1,000 ppb at s002 on "
        "2021-03-11 and 2 more."
    )


def test_a_short_run_is_wild():
    values = near_twenty()
    values[10:13, 3] = 9_999
    assert found(values) == [[10, 3], [11, 3], [12, 3]]


def test_an_episode_and_a_site_that_is_always_high_are_not_wild():
    episode, hot_spot = near_twenty(), near_twenty()
    episode[9] = 900
    hot_spot[:, 3] = 2_000 * np.random.default_rng(3).lognormal(0, 0.5, 40)
    assert found(episode) == found(hot_spot) == []


def test_a_direction_just_west_of_north_is_not_wild():
    values = near_twenty()
    values[4, 3] = 359
    data = dataset(values)
    data["value"].attrs[LOWEST_DEGREE] = 0
    assert not wild_values(data).any()


@pytest.mark.parametrize(
    "draw",
    [
        lambda random, shape: random.lognormal(0, 1.5, shape),
        lambda random, shape: random.standard_t(3, shape),
        lambda random, shape: random.gamma(0.5, 8, shape) * (random.random(shape) < 0.2),
        lambda random, shape: random.negative_binomial(0.5, 0.1, shape),
    ],
)
def test_heavy_tails_have_next_to_no_wild_values(draw):
    samples = (draw(np.random.default_rng(seed), (100, 50)) for seed in range(20))
    assert sum(len(found(values)) for values in samples) <= 1


@pytest.mark.parametrize("name", ["de-pm10", "midwest-ozone", "synthetic-counts"])
def test_the_examples_have_none(name):
    data = engine.load(name)
    assert wild_values_note(data, wild_values(data)) == ""


def test_the_neighbours_median_is_that_of_the_eight_nearest_sites():
    data = dataset(np.where(near_twenty() > 24, np.nan, near_twenty()))
    nearest = np.argsort(np.hypot(data["x"] - data["x"][3], data["y"] - data["y"][3]).values)[1:9]
    expected = np.nanmedian(values_of(data)[:, nearest], axis=1)
    np.testing.assert_allclose(neighbours_median(data)[:, 3], expected)
