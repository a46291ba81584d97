"""Autocorrelation in time, with and without gaps."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal
from statsmodels.tsa.stattools import acf, pacf

import engine
from tests.engine.explore.samples import from_array
from tests.samples import simulate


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
