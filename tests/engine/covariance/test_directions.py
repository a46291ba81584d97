"""The variogram map, the cloud and the cross-correlations."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import engine
from tests.engine.covariance.plain import all_pairs
from tests.samples import simulate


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


def test_irish_wind_correlates_more_with_later_wind_to_the_east():
    pairs = engine.cross_correlations(engine.load("irish-wind"), 1).query("east > 100")
    assert (pairs["correlation"] > pairs["reverse"]).mean() > 0.95
