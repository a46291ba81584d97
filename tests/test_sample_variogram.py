import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import engine
from tests.samples import REFERENCE, long_form, separations, simulate


def test_equals_gstat(de_pm10):
    expected = pd.read_csv(REFERENCE / "variogram.csv").query("pairs > 0")
    found = engine.sample_variogram(de_pm10).to_frame()
    assert found["pairs"].tolist() == expected["pairs"].tolist()
    assert found["time_lag"].tolist() == expected["time_lag_days"].tolist()
    np.testing.assert_allclose(found["gamma"], expected["gamma"], rtol=0, atol=1e-9)
    np.testing.assert_allclose(
        found["distance_km"], expected["mean_distance_km"], rtol=0, atol=1e-9
    )


def test_linear_anisotropy_equals_gstat(de_pm10):
    estimate = engine.linear_anisotropy(engine.sample_variogram(de_pm10))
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
    np.testing.assert_allclose(found["gamma"], expected["half"].mean(), atol=1e-9)
    np.testing.assert_allclose(found["distance_km"], expected["h"].mean(), atol=1e-9)


def test_a_large_offset_costs_no_precision():
    data = simulate()
    shifted = data.assign(value=data["value"] + 1e8)
    np.testing.assert_allclose(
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
    whole, part = engine.sample_variogram(data), engine.sample_variogram(data, most_sites=40)
    np.testing.assert_array_equal(whole.edges, part.edges)
    assert part.pairs.sum() / whole.pairs.sum() == pytest.approx(4 / 9, rel=0.15)
    assert np.nanmean(part.gamma) == pytest.approx(np.nanmean(whole.gamma), rel=0.1)
    assert "40 sites" in engine.make_model("metric", bins={"most_sites": 40}).fit(data).notes[0]
