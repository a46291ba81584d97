"""Cycles and trends are found where they were planted, and seldom in noise."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import engine
from engine.data.dataset import values_of
from engine.trend.cycles import find_time_terms
from engine.trend.red_noise import RedNoiseRegression
from engine.trend.terms import Harmonics, Linear
from tests.samples import survey

TREND = Linear(of="time")


def network(signal, frequency="D", memory=0.6, seed=0, gaps=0.1, sites=6, observed=True):
    """Sites at different levels that share a signal and AR(1) noise. No frequency means numbers."""
    random, count = np.random.default_rng(seed), len(signal)
    common = signal + lfilter([1], [1, -memory], random.normal(size=count))
    values = common[:, None] + 10 * np.arange(sites) + random.normal(size=(count, sites))
    values[(random.random(values.shape) < gaps) | ~np.array(observed)] = np.nan
    times = pd.date_range("2001", periods=count, freq=frequency) if frequency else np.arange(count)
    table = pd.DataFrame(random.uniform(0, 100, (sites, 2)), columns=["x", "y"])
    return engine.make_dataset(values, times, table)


def wave(count, period, height=4.0):
    return height * np.sin(2 * np.pi * np.arange(count) / period + 1)


@pytest.mark.parametrize(
    ("signal", "frequency", "expected"),
    [
        (wave(120, 24), "h", [Harmonics(period=24, count=1)]),
        (wave(480, 24) + wave(480, 8, 2), "h", [Harmonics(period=24, count=3)]),
        (wave(600, 144), "10min", [Harmonics(period=144, count=1)]),
        (
            wave(1000, 24) + wave(1000, 168),
            "h",
            [Harmonics(period=24, count=1), Harmonics(period=168, count=1)],
        ),
        (4.0 * (np.arange(140) % 7 > 4), "D", [Harmonics(period=7, count=3)]),
        (wave(1100, 365.24), "D", [Harmonics(count=1)]),
        (wave(96, 12) + 0.2 * np.arange(96), "MS", [Harmonics(count=1), TREND]),
        (0.8 * np.arange(40), "YS", [TREND]),
        (wave(200, 24), None, [Harmonics(period=24, count=1)]),
    ],
)
def test_planted_terms_are_found(signal, frequency, expected):
    assert list(find_time_terms(network(signal, frequency))) == expected


def test_a_period_that_is_not_whole_comes_from_the_periodogram():
    (cycle,) = find_time_terms(network(wave(400, 12.42), None))
    assert cycle.period == pytest.approx(12.42, abs=0.03)


def test_sites_with_dates_of_their_own_show_a_yearly_cycle():
    data = network(wave(1500, 365.24), gaps=0.97, sites=10)
    assert find_time_terms(data) == (Harmonics(count=1),)


def test_one_wild_value_does_not_hide_a_cycle():
    data = network(wave(240, 24), "h")
    data["value"][50, 2] = 1e5
    assert find_time_terms(data) == (Harmonics(period=24, count=1),)


@pytest.mark.slow
@pytest.mark.parametrize("frequency", ["h", "MS", None])
def test_red_noise_and_random_walks_seldom_give_a_term(frequency):
    found = [
        find_time_terms(network(np.zeros(120), frequency, memory, seed))
        for memory in (0.0, 0.9, 1.0)
        for seed in range(10)
    ]
    assert sum(map(bool, found)) <= 2


@pytest.mark.parametrize("length", [50, 120])
def test_sites_that_start_and_stop_at_different_levels_give_no_trend(length):
    since_start = np.arange(300)[:, None] - 50 * np.arange(6)
    data = network(np.zeros(300), observed=(since_start >= 0) & (since_start < length))
    assert find_time_terms(data) == ()


def test_the_terms_can_be_fitted_to_part_of_a_cycle_and_forecast():
    signal = wave(480, 24, 10) + wave(480, 6, 3) + 0.05 * np.arange(480)
    data = network(signal, "h", gaps=0, observed=(np.arange(480) % 24 < 9)[:, None])
    past, future = data.isel(time=slice(-9)), data.isel(time=slice(-9, None))
    model = engine.MODELS["regression"](terms=find_time_terms(past), time=False, coordinates=False)
    errors = model.fit(past).predict(future).mean - values_of(future)
    assert np.abs(errors.mean(axis=1)).max() < 4


def test_data_without_change_in_time_have_no_terms():
    data = network(np.zeros(60))
    assert find_time_terms(survey()) == find_time_terms(data.isel(time=slice(5))) == ()
    assert find_time_terms(data.assign(value=0 * data["value"] + 0.1)) == ()


def test_the_red_noise_likelihood_is_the_dense_one():
    random = np.random.default_rng(0)
    times, weights = np.sort(random.uniform(0, 50, 30)), random.uniform(1, 5, 30)
    values, columns = random.normal(size=30), random.normal(size=(30, 2))
    regression = RedNoiseRegression.of(times, values, weights, columns)
    range_, usual = 30 * np.ptp(times), np.median(np.diff(times))
    covariance = np.exp(-np.abs(times[:, None] - times) / range_)
    covariance += np.diag(80 * (1 - np.exp(-2 * usual / range_)) * weights.mean() / weights)
    expected = columns.T @ np.linalg.solve(covariance, columns)
    np.testing.assert_allclose(regression.products[-1, :2, :2], expected, rtol=1e-7)
    assert regression.log_determinants[-1] == pytest.approx(np.linalg.slogdet(covariance)[1])
