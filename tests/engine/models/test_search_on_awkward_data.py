"""`auto` on cycles, outages, zeros, bounds and a wild value."""

import numpy as np
import pandas as pd
import pytest

import engine
from engine.data.dataset import values_of, with_values
from engine.folds.tuning import copied_gap_folds
from engine.models.ensembles.calibration import VarianceModel
from tests.engine.models.networks import draws, hide, network, places, rmse_and_coverage

XY, DISTANCE = places(30)
FIELD = draws(np.exp(-DISTANCE / 150) + 0.05 * np.eye(30), 168, memory=0.7)


def search(data, **settings):
    """A search that stops after its first model, which is one that suits the question."""
    return engine.make_model("auto", budget=1e-9, **settings).fit(data)


def split(data):
    return data.isel(site=slice(15)), data.isel(site=slice(15, None))


def test_a_daily_cycle_is_found_and_forecast():
    cycle = 15 * np.sin(2 * np.pi * np.arange(168) / 24)[:, None]
    sites = pd.DataFrame(XY[:6], columns=["x", "y"])
    hours = pd.date_range("2021-03-01", periods=168, freq="h")
    data = engine.make_dataset(50 + cycle + FIELD[:, :6], hours, sites)
    past, future = data.isel(time=slice(144)), data.isel(time=slice(144, None))
    model = engine.make_model("auto", budget=1e-9).for_targets(past, future)
    assert model.scheme.name == "forecast"
    assert rmse_and_coverage(model.fit(past), future)[0] < 1.5


def test_a_wild_value_is_named_and_does_no_harm():
    known, new = split(network(20 + FIELD[:40], XY))
    values = values_of(known).copy()
    values[12, 3] = 2_500
    wild = with_values(known, values)
    fit = search(wild)
    assert any("2,500" in note and "s003" in note for note in fit.notes)
    clean = search(known).predict(new)
    for found in (fit.predict(new), fit.with_data(wild).predict(new)):
        assert float(found.variance.median() / clean.variance.median()) == pytest.approx(1, abs=0.2)
        assert float(abs(found.mean - clean.mean).max()) < 1


def test_percentages_stay_within_their_bounds():
    known, new = split(network(np.clip(60 + 45 * FIELD[:80], 0, 100), XY, units="%"))
    fit = search(known)
    found, unbounded = fit.predict(new), fit.members[0].predict(new)
    assert 0 <= found.quantile(0.001).min() < found.quantile(0.999).max() <= 100
    assert (found.cdf(100) == 1).all()
    assert unbounded.mean.max() > 100
    np.testing.assert_allclose(found.mean, unbounded.mean.clip(0, 100), atol=0.11)


def test_rain_gets_the_right_share_of_dry_days():
    known, new = split(network(8 * np.maximum(FIELD - 0.5, 0) ** 1.5, XY, units="mm"))
    fit = search(known)
    dry = float((new["value"] == 0).mean())
    assert float(fit.predict(new).cdf(0).mean()) == pytest.approx(dry, abs=0.03)


def test_inner_gaps_copy_the_outages_of_the_data():
    is_out = np.arange(168) % 21 < 3
    data = network(FIELD, XY).isel(time=~is_out)
    folds = copied_gap_folds(data, 5)
    assert folds
    for fold in folds:
        per_time = fold.held_out(data).sum(axis=1)
        assert set(per_time) == {0, 30}
        assert per_time.sum() <= 0.1 * data["value"].size
    assert copied_gap_folds(network(FIELD, XY), 5) == []
    assert copied_gap_folds(hide(data, FIELD[~is_out] < 0.5), 5) == []


def test_calm_held_out_values_do_not_narrow_a_forecast():
    random = np.random.default_rng(0)
    mean, variance, origins = np.zeros(2_000), np.ones(2_000), np.arange(2_000) // 100
    calm, rough = random.normal(0, 0.7, 2_000), random.normal(0, 2, 2_000)

    def scale(errors, **options):
        return VarianceModel.learn(
            mean, variance, errors, errors, clusters=origins, **options
        ).scale

    assert scale(calm) == pytest.approx(0.49, abs=0.1)
    assert scale(calm, is_forecast=True) == pytest.approx(1, abs=0.03)
    assert scale(rough, is_forecast=True) == pytest.approx(4, rel=0.15)
