"""The sample variogram, against gstat and against a loop over all pairs."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import engine
from tests.engine.covariance.plain import all_pairs
from tests.samples import REFERENCE, long_form, separations, simulate


def test_equals_gstat(sample):
    expected = pd.read_csv(REFERENCE / "variogram.csv").query("pairs > 0")
    found = sample.to_frame()
    assert found["pairs"].tolist() == expected["pairs"].tolist()
    assert found["time_lag"].tolist() == expected["time_lag_days"].tolist()
    assert_allclose(found["gamma"], expected["gamma"], rtol=0, atol=1e-9)
    assert_allclose(found["distance_km"], expected["mean_distance_km"], rtol=0, atol=1e-9)


def test_linear_anisotropy_equals_gstat(sample):
    estimate = engine.linear_anisotropy(sample)
    assert estimate == pytest.approx(117.32, abs=0.005)


@given(st.integers(0, 999), st.booleans(), st.floats(0, 0.7), st.floats(5, 90))
def test_equals_a_loop_over_all_pairs(seed, irregular, gaps, width):
    data = simulate(sites=7, times=9, gaps=gaps, seed=seed, irregular=irregular)
    sample = engine.sample_variogram(data, width=width, cutoff=150, max_lag=3)
    rows = long_form(data)
    once = np.triu_indices(len(rows), 1)
    h, u = (matrix[once] for matrix in separations(rows, rows))
    values = rows["value"].to_numpy()
    pairs = pd.DataFrame(
        {
            "lag": np.ceil(u.round(9) - 0.5),
            "bin": np.ceil(h / width),
            "h": h,
            "half": (values[:, None] - values)[once] ** 2 / 2,
        }
    )
    expected = pairs.query("lag <= 3 and h <= 150").groupby(["lag", "bin"])
    found = sample.to_frame()
    assert found["pairs"].tolist() == expected.size().tolist()
    assert_allclose(found["gamma"], expected["half"].mean(), atol=1e-9)
    assert_allclose(found["distance_km"], expected["h"].mean(), atol=1e-9)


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


def test_a_large_offset_costs_no_precision():
    data = simulate()
    shifted = data.assign(value=data["value"] + 1e8)
    assert_allclose(
        engine.sample_variogram(shifted).gamma, engine.sample_variogram(data).gamma, rtol=1e-6
    )


@pytest.mark.parametrize(
    ("bins", "words"),
    [({"width": -1}, "'width'"), ({"width": 1e-6}, "1,000 bins"), ({"max_lag": -1}, "'max_lag'")],
)
def test_bad_bins_are_named(bins, words):
    with pytest.raises(engine.InputError, match=words):
        engine.sample_variogram(simulate(), **bins)


def test_many_sites_are_sampled_in_the_bins_of_all():
    data = simulate(sites=60, times=30)
    whole, thinned = engine.sample_variogram(data), engine.sample_variogram(data, most_sites=40)
    np.testing.assert_array_equal(whole.edges, thinned.edges)
    assert thinned.pairs.sum() / whole.pairs.sum() == pytest.approx(4 / 9, rel=0.15)
    assert np.nanmean(thinned.gamma) == pytest.approx(np.nanmean(whole.gamma), rel=0.1)
    assert "40 sites" in engine.make_model("metric", bins={"most_sites": 40}).fit(data).notes[0]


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
