"""The intervals of period averages, at sites that the fit has never seen."""

import numpy as np
import pytest

import engine
from benchmarks.averages import split, standardised_errors, uneven_sites
from tests.samples import part

pytestmark = pytest.mark.slow
JOINT = part("exponential", 16, 150, 5)
TINY = part("exponential", 0.1, 100)
TOO_LITTLE_LASTING = engine.SumMetric(space=TINY, time=TINY, joint=JOINT, anisotropy=70)


@pytest.fixture(scope="module")
def network():
    return split(uneven_sites(sites=130, days=90), 90, seed=0)


@pytest.mark.parametrize(
    "model",
    [
        engine.make_model("metric", neighbours=15),
        engine.make_model("sum-metric", covariance=TOO_LITTLE_LASTING, neighbours=15),
        engine.make_model("gam"),
        engine.make_model("mean"),
        engine.make_model("stack", members=["mean", "idw"]),
    ],
    ids=lambda model: model.preset,
)
def test_averages_hold_at_sites_that_differ_in_level(network, model):
    data, hidden = network
    fit = model.fit(data)
    months = [standardised_errors(fit, data, month) for _, month in hidden.groupby("time.month")]
    for scores in (standardised_errors(fit, data, hidden), np.concatenate(months)):
        assert 0.88 <= np.mean(np.abs(scores) <= 1.96) <= 0.99


def test_the_notes_say_why_the_covariance_is_overruled(network):
    data, hidden = network
    fit = engine.make_model("sum-metric", covariance=TOO_LITTLE_LASTING, neighbours=10).fit(data)
    notes = engine.predict(fit, data, hidden.isel(site=[0]), average=True).attrs["notes"]
    assert "at 40 held-out sites" in notes
    assert "times as large as the model's covariance implies" in notes
    at_station = engine.predict(fit, data, data.isel(site=[0]), average=True).attrs["notes"]
    assert "held-out" not in at_station


def test_a_place_gets_the_same_error_alone_as_in_a_map(network):
    data, hidden = network
    model = engine.make_model("spatial-kriging")
    alone, among = (
        engine.predict(model.fit(data), data, places, average=True)["standard_error"][0]
        for places in (hidden.isel(site=[0]), hidden)
    )
    assert float(alone) == pytest.approx(float(among))


def test_a_fitted_surface_forgets_the_held_out_sites(network):
    data, hidden = network
    model, some = engine.make_model("gam"), data.isel(site=slice(30))
    found, expected = model.fit(data).for_other_sites(some), model.fit(some)
    np.testing.assert_allclose(found.predict(hidden).mean, expected.predict(hidden).mean)
