from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist
from statsmodels.stats.diagnostic import acorr_ljungbox

import engine
from engine.data.dataset import with_values
from engine.explore.serial_dependence import durbin_watson_p, serial_tests
from engine.explore.spatial_dependence import moran_and_geary
from tests.samples import simulate


@pytest.fixture(scope="module")
def book(shared):
    table = pd.read_csv(shared / "data/noaa/tmax_july_1993.csv").query("date != '1993-07-14'")
    data = engine.load(table.rename(columns={"lon": "x", "lat": "y"}), coordinate_unit="km")
    fit = engine.make_model("regression", interactions=True, terms=[{"kind": "spatial"}]).fit(data)
    return engine.dependence_tests(engine.residuals(fit, data), anisotropy=1)


def test_moran_by_day_equals_the_reference(book, shared):
    expected = pd.read_csv(shared / "reference/noaa/moran_by_day.csv")
    found = book.by_time[["moran", "moran_expected", "moran_sd"]]
    np.testing.assert_allclose(found, expected[["observed", "expected", "sd"]], rtol=1e-7)
    np.testing.assert_allclose(book.by_time["moran_p"], expected["p.value"], rtol=1e-6, atol=1e-15)
    assert book.space_time_moran.p_value < 1e-15
    assert book.permutation_f.p_value == 1 / 200


def test_durbin_watson_equals_the_reference(book, shared):
    expected = pd.read_csv(shared / "reference/noaa/durbin_watson.csv", dtype={"id": str})
    found = book.by_site.loc[expected["id"]]
    np.testing.assert_allclose(found["durbin_watson"], expected["statistic"], rtol=1e-7)
    np.testing.assert_allclose(found["durbin_watson_p"], expected["p_value"], rtol=1e-5)
    assert round(100 * book.significant("durbin_watson").mean(), 1) == 21.8
    assert "30 of 30 times" in book.meaning


@given(st.integers(0, 999))
def test_moments_equal_those_over_all_permutations(seed):
    random = np.random.default_rng(seed)
    places, z = random.uniform(size=(7, 2)), random.gamma(2, size=7)
    z[2] = np.nan
    found = moran_and_geary(places, z[None]).iloc[0]
    places, z = np.delete(places, 2, 0), np.delete(z, 2) - np.nanmean(z)
    w = 1 / (cdist(places, places) + np.diag([np.inf] * 6))
    w /= w.sum(axis=1, keepdims=True)
    orders = np.array(list(permutations(z)))
    moran = np.einsum("pi,ij,pj->p", orders, w, orders) / (z @ z)
    geary = np.sum(w * (orders[:, :, None] - orders[:, None]) ** 2, axis=(1, 2)) * 5 / (12 * z @ z)
    expected = [moran[0], moran.mean(), moran.std(), geary[0], geary.std()]
    names = ["moran", "moran_expected", "moran_sd", "geary", "geary_sd"]
    np.testing.assert_allclose(found[names], expected, atol=1e-10)


@pytest.mark.parametrize("n", [4, 9, 400])
def test_durbin_watson_p_equals_simulation(n):
    z = np.random.default_rng(n).normal(size=(20_000, n))
    statistics = np.sum(np.diff(z) ** 2, axis=1) / (n * z.var(axis=1))
    for share in (0.02, 0.4, 0.9):
        limit = 4 * (share * (1 - share) / len(z)) ** 0.5
        assert durbin_watson_p(np.quantile(statistics, share), n) == pytest.approx(share, abs=limit)


def test_ljung_box_equals_statsmodels():
    data = simulate(sites=3, times=60, gaps=0)
    expected = acorr_ljungbox(data["value"].values[:, 1], [10]).iloc[0]
    np.testing.assert_allclose(serial_tests(data).iloc[1][["ljung_box", "ljung_box_p"]], expected)


@pytest.mark.slow
def test_independent_values_are_seldom_called_dependent_and_a_field_is():
    data = simulate(sites=20, times=30)
    assert engine.dependence_tests(data).permutation_f.p_value < 0.5
    alarms = []
    for seed in range(30):
        noise = np.random.default_rng(seed).normal(size=(30, 20)) + 0 * data["value"].values
        found = engine.dependence_tests(with_values(data, noise), permutations=39)
        joint = (found.space_time_moran, found.permutation_f)
        alarms.append(
            [found.significant("durbin_watson").any(), *(t.p_value <= 0.05 for t in joint)]
        )
    assert np.mean(alarms) < 0.1
    assert "Residuals are alike" in engine.dependence_tests(data).meaning


@pytest.mark.parametrize("preset", ["idw", "regression", "gam", "metric", "basis", "state-space"])
def test_any_model_has_residuals_that_do_not_vanish(preset):
    data = simulate(sites=20, times=30)
    left = engine.residuals(engine.make_model(preset).fit(data), data)["value"]
    assert (left.notnull() == data["value"].notnull()).all()
    assert 0.5 < left.std() < 1.2 * data["value"].std()
