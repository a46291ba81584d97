import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats
from statsmodels.tsa.stattools import acf, pacf

import engine
from engine import Transform
from engine.explore.distribution import Shape
from engine.explore.patterns import smooth
from tests.samples import simulate


def from_array(values, times=None):
    count = values.shape[1]
    sites = pd.DataFrame({"x": range(count), "y": 0}, [f"{n:03}" for n in range(count)])
    return engine.make_dataset(values, np.arange(len(values)) if times is None else times, sites)


def test_without_gaps_acf_and_pacf_are_the_usual_ones():
    data = simulate(sites=3, times=60, gaps=0)
    result, first = engine.autocorrelation(data, 10).isel(site=0), data["value"].values[:, 0]
    np.testing.assert_allclose(result["acf"], acf(first, nlags=10), atol=1e-12)
    np.testing.assert_allclose(result["pacf"], pacf(first, 10, method="ldb"), atol=1e-12)


@given(st.integers(0, 999))
def test_acf_pairs_only_values_that_lie_a_lag_apart(seed):
    data = simulate(sites=2, times=40, gaps=0.4, seed=seed)
    series = data["value"].to_pandas().iloc[:, 0].dropna()
    z = series - series.mean()
    products = [z[t] * z[t + 2] for t in z.index if t + 2 in z.index]
    expected = sum(products) / (len(products) + 2) / np.mean(z**2) if products[2:] else np.nan
    np.testing.assert_allclose(engine.autocorrelation(data, 2)["acf"][2, 0], expected)


def test_an_autoregression_is_recovered_through_gaps():
    random = np.random.default_rng(1)
    values = signal.lfilter([1], [1, -0.7], random.normal(size=(12_000, 50)), axis=0)
    values[random.random(values.shape) < 0.4] = np.nan
    values[::5] = np.nan
    result = engine.autocorrelation(from_array(values), 3).mean("site")
    np.testing.assert_allclose(result["acf"], 0.7 ** np.arange(4), atol=0.02)
    np.testing.assert_allclose(result["pacf"], [1, 0.7, 0, 0], atol=0.03)


@pytest.mark.parametrize("shape", [(40, 9), (260, 230)])
def test_eofs_are_the_eigenvectors_of_the_covariance(shape):
    values = np.random.default_rng(0).normal(size=shape).cumsum(axis=1)
    result = engine.eofs(from_array(values), 3)
    variances, vectors = np.linalg.eigh(np.cov(values.T, bias=True))
    np.testing.assert_allclose(result["share"], variances[:-4:-1] / variances.sum())
    expected = np.abs(vectors * np.sqrt(variances))[:, :-4:-1].T
    np.testing.assert_allclose(np.abs(result["pattern"]), expected, atol=1e-8)


def test_eofs_are_recovered_through_gaps():
    random, place = np.random.default_rng(2), np.arange(40) * 2 * np.pi / 40
    patterns = np.array([3 + np.sin(place), 2 * np.cos(place)])
    values = random.normal(size=(1000, 2)) @ patterns + random.normal(0, 0.5, (1000, 40))
    values[random.random(values.shape) < 0.3] = np.nan
    values[:500, :10] = np.nan
    result = engine.eofs(from_array(values), 2)
    assert result.attrs["converged"]
    np.testing.assert_allclose(np.abs(result["pattern"]), np.abs(patterns), atol=0.3)
    np.testing.assert_allclose(result["share"], np.array([9.5, 2]) / 11.75, atol=0.03)


def test_anomalies_and_cycles_equal_plain_grouping(de_pm10):
    value = de_pm10["value"]
    seasonal = value.groupby("time.month") - value.groupby("time.month").mean()
    for baseline, expected in {
        "site": value - value.mean("time"),
        "network": value - value.mean("site"),
        "season": seasonal,
    }.items():
        np.testing.assert_allclose(
            engine.anomalies(de_pm10, baseline)["value"], expected, atol=1e-9
        )
    by_weekday = value.groupby("time.dayofweek").mean(...)
    np.testing.assert_allclose(engine.cycle(de_pm10, "weekday")["mean"], by_weekday)
    with pytest.raises(engine.InputError, match="no cycle by 'hour'"):
        engine.cycle(de_pm10, "hour")


def test_the_daily_cycle():
    hours = pd.date_range("2020-01-01", periods=72, freq="h")
    data = from_array(np.column_stack([hours.hour, hours.hour + 2.0]), hours)
    assert engine.cycle(data, "hour")["mean"].tolist() == [*range(1, 25)]


def test_the_smoother_follows_a_line_past_an_outlier():
    x = np.arange(30.0)
    y = 2 * x + np.random.default_rng(0).normal(0, 0.1, 30) + 100 * (x == 15)
    np.testing.assert_allclose(smooth(x, y)[1], 2 * x, atol=0.2)


def test_box_cox_finds_the_likeliest_power():
    values = np.random.default_rng(0).normal(10, 2, 5000) ** 2
    power = Transform(kind="box-cox").fit(values).power
    assert power == pytest.approx(stats.boxcox(values)[1], abs=1e-4)
    assert power == pytest.approx(0.5, abs=0.1)


@given(st.sampled_from(["log", "sqrt", "box-cox"]), st.floats(1e-6, 1e6), st.integers(0, 99))
def test_the_shift_on_offer_works(kind, scale, seed):
    values = np.append(np.random.default_rng(seed).normal(size=20) * scale, [-scale, np.nan])
    with pytest.raises(engine.InputError, match="Add a shift"):
        Transform(kind=kind).apply(values)
    shift = Transform(kind=kind).shift_needed(values)
    assert np.isfinite(Transform(kind=kind, shift=shift).apply(values)).sum() == 21


def test_the_shape_counts_every_value_and_keeps_the_tails():
    values = np.random.default_rng(0).poisson(3, 20_000).astype(float)
    shape = Shape.of(values)
    assert shape.counts.tolist() == np.bincount(values.astype(int)).tolist()
    assert shape.quantiles[[0, -1]].tolist() == [0, values.max()]
    assert shape.skewness == pytest.approx(stats.skew(values))
