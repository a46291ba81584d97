"""Estimation from data to covariance, by each estimator."""

import numpy as np
import pandas as pd
import pytest

import engine
from engine.covariance.estimators import ESTIMATORS
from tests.engine.covariance import plain
from tests.samples import FIELD, simulate


def _slow_except(estimators, quick):
    return [e if e == quick else pytest.param(e, marks=pytest.mark.slow) for e in estimators]


@pytest.fixture(scope="module")
def small():
    """A small data set with gaps, and folds that hold out each of its sites once."""
    data = simulate(sites=14, times=12)
    return data, engine.make_folds(data, "site-folds", folds=4)


@pytest.mark.parametrize("estimator", _slow_except(ESTIMATORS, "least-squares"))
@pytest.mark.parametrize(
    "preset", [p for p, kind in engine.MODELS.items() if "neighbourhood" in kind.model_fields]
)
def test_every_family_with_every_estimator_gaps_a_trend_and_a_transform(small, preset, estimator):
    data, folds = small
    model = engine.make_model(
        preset,
        estimator=estimator,
        covariates=["height"],
        transform="sqrt",
        bins={"cutoff": 150},
        vecchia_neighbours=10,
    )
    scores = engine.cross_validate(data, model, folds, refit=False).scores
    assert scores["failed"].item() == 0
    assert scores["rmse"].item() < 1.3 * data["value"].std()


@pytest.mark.parametrize(
    "estimator", ["least-squares", "pairwise", pytest.param("vecchia", marks=pytest.mark.slow)]
)
def test_white_noise_has_no_spatial_structure(estimator):
    data = simulate(sites=30, times=2, gaps=0).reindex(time=np.arange(300.0))
    data["value"][:] = np.random.default_rng(0).normal(size=(300, 30))
    notes = engine.make_model("metric", estimator=estimator, vecchia_neighbours=10).fit(data).notes
    assert "no spatial structure" in " ".join(notes)


@pytest.fixture(scope="module")
def drifting_fields():
    truth = FIELD.replace(geometry=plain.GEOMETRY, anisotropy=10)
    return plain.drawn(truth, sites=45, times=70, count=3)


@pytest.mark.slow
@pytest.mark.parametrize("estimator", ["least-squares", "pairwise", "vecchia"])
def test_directions_drift_and_altitude_are_recovered(drifting_fields, estimator):
    model = engine.make_model(
        "metric",
        joint_shape="exponential",
        estimator=estimator,
        directional=True,
        drift=True,
        altitude="height",
        max_distance=120,
        bins={"cutoff": 120, "max_lag": 3},
    )
    sets = drifting_fields[:1] if estimator == "vecchia" else drifting_fields
    found = pd.DataFrame(dict(model.fit(data).covariance.geometry) for data in sets).median()
    assert found.angle == pytest.approx(30, abs=12)
    assert (found.ratio, found.altitude_scale) == pytest.approx((2, 0.05), rel=0.35)
    assert (found.velocity_east, found.velocity_north) == pytest.approx((40, -15), abs=8)


@pytest.mark.slow
def test_irish_weather_travels_east():
    wind = engine.load("irish-wind")
    year = engine.make_model("gneiting", estimator="pairwise", drift=True, transform="sqrt").fit(
        wind.sel(time="1961")
    )
    assert year.covariance.geometry.velocity_east > 100
    shapes = {"space_shape": "exponential", "time_shape": "exponential"}
    for preset, settings in (("gneiting", {}), ("separable", shapes)):
        model = engine.make_model(preset, estimator="pairwise", drift=True, **settings)
        geometry = model.fit(wind).covariance.geometry
        assert geometry.velocity_east > max(100, abs(geometry.velocity_north))
