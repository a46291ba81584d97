"""Each summary of pairs against a loop over all of them."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import engine
from tests.samples import long_form, simulate


def all_pairs(data):
    rows = (
        long_form(data)
        .sort_values("step", kind="stable")[["x", "y", "step", "value"]]
        .to_numpy(float)
    )
    pairs = pd.DataFrame(
        [b - a for a, b in combinations(rows, 2)], columns=["east", "north", "lag", "change"]
    )
    return pairs.assign(h=np.hypot(pairs["east"], pairs["north"]), gamma=pairs["change"] ** 2 / 2)


@settings(max_examples=20)
@given(st.integers(0, 999), st.booleans(), st.booleans(), st.sampled_from([None, 0, 60, 135]))
def test_own_edges_directions_and_the_robust_estimator(seed, irregular, robust, direction):
    data, edges, lag_edges = (
        simulate(sites=8, times=10, seed=seed, irregular=irregular),
        (30, 70, 150),
        (0, 1.2, 4),
    )
    pairs = all_pairs(data).query("h <= 150 and lag <= 4")
    if direction is not None:
        cosine = pairs["east"] * np.sin(np.radians(direction)) + pairs["north"] * np.cos(
            np.radians(direction)
        )
        pairs = pairs[cosine.abs() >= pairs["h"] * np.cos(np.radians(22.5))]
    bins = pairs.assign(root=pairs["change"].abs() ** 0.5).groupby(
        [np.searchsorted(lag_edges, pairs["lag"]), np.searchsorted([0, *edges], pairs["h"])]
    )
    n, means = bins.size(), bins.mean()
    sample = engine.sample_variogram(
        data, edges=edges, lag_edges=lag_edges, robust=robust, direction=direction
    )
    gamma = means["root"] ** 4 / (0.914 + 0.988 / n) if robust else means["gamma"]
    found = [
        array[sample.pairs > 0]
        for array in (sample.pairs, sample.distance, sample.lag, sample.gamma)
    ]
    assert_allclose(found, [n, means["h"], means["lag"], gamma], atol=1e-8)


@pytest.mark.parametrize("lag", [0, 2])
@pytest.mark.parametrize("irregular", [False, True])
def test_map_and_cloud(lag, irregular):
    data = simulate(sites=8, times=10, irregular=irregular)
    pairs = all_pairs(data).query(f"{lag - 0.5} < lag <= {lag + 0.5}")
    cloud = engine.variogram_cloud(data, lag)
    assert_allclose(
        cloud.sort_values("gamma")[["distance_km", "gamma"]],
        pairs.sort_values("gamma")[["h", "gamma"]],
    )
    row = engine.variogram_cloud(data, lag, count=5).iloc[4]
    ends = [
        data["value"].sel(site=row[f"{p}site"], time=row[f"{p}time"]).item() for p in ("", "other_")
    ]
    assert row["gamma"] == pytest.approx(np.ptp(ends) ** 2 / 2)
    if lag == 0:
        pairs = pd.concat([pairs, pairs.assign(east=-pairs["east"], north=-pairs["north"])])
    expected = pairs.groupby([(pairs[name] / 70).round() for name in ("north", "east")])[
        "gamma"
    ].mean()
    found = engine.variogram_map(data, lag, cutoff=210, cells=3)["gamma"].values
    assert_allclose(found[~np.isnan(found)], expected)


def test_cross_correlations():
    data = simulate(times=40)
    table, row = data["value"].to_pandas(), engine.cross_correlations(data, 2).iloc[17]
    a, b = table[row["site"]], table[row["other_site"]]
    assert [row["correlation"], row["reverse"]] == pytest.approx(
        [a.corr(b.shift(-2)), b.corr(a.shift(-2))]
    )
    assert row["east"] == pytest.approx(
        data["x"].sel(site=row["other_site"]) - data["x"].sel(site=row["site"])
    )


def test_a_variogram_of_residuals_is_labelled_so(de_pm10):
    model = engine.make_model("metric", covariates=["altitude"], transform="sqrt")
    table = de_pm10.to_dataframe().dropna()
    roots = (
        np.sqrt(de_pm10["value"])
        - np.polyfit(table["altitude"], table["value"] ** 0.5, 1)[0] * de_pm10["altitude"]
    )
    sample = model.fit(de_pm10).sample
    assert sample.label == "residuals of √PM10"
    assert_allclose(sample.gamma, engine.sample_variogram(de_pm10.assign(value=roots)).gamma)


def test_irish_weather_travels_east():
    wind = engine.load("irish-wind")
    pairs = engine.cross_correlations(wind, 1).query("east > 100")
    assert (pairs["correlation"] > pairs["reverse"]).mean() > 0.95
    year = engine.make_model("gneiting", estimator="pairwise", drift=True, transform="sqrt").fit(
        wind.sel(time="1961")
    )
    assert year.covariance.geometry.velocity_east > 100
    for preset in ("gneiting", "separable"):
        geometry = (
            engine.make_model(preset, estimator="pairwise", drift=True)
            .fit(wind)
            .covariance.geometry
        )
        assert geometry.velocity_east > max(100, abs(geometry.velocity_north))
