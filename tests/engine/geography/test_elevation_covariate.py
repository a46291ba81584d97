"""Terrain elevation and stations' own heights, as covariates of models and maps."""

import numpy as np
import pytest
import xarray as xr

import engine
from engine.analysis.request import AnalysisRequest
from engine.analysis.search import missed_covariates, search_for
from engine.geography.elevation import station_heights
from engine.models.ensembles.auto import Auto, default_covariates
from tests.engine.analysis.samples import network

HILLS = network(lapse=8)
# Enough for the automatic search, which fits dozens of models.
FEW_HILLS = network(sites=16, days=3, lapse=8)


def with_altitude(data, scatter=30.0, unit=1.0):
    heights = engine.elevation_at(data["lon"], data["lat"])
    own = heights + scatter * np.random.default_rng(1).normal(size=len(heights))
    return data.assign(altitude=("site", unit * own))


def test_a_lapse_rate_is_recovered_and_mapped():
    fit = engine.make_model("regression", covariates=[engine.ELEVATION]).fit(HILLS)
    (slope,) = fit.parameter_table().filter(like=engine.ELEVATION, axis=0)["value"]
    assert slope == pytest.approx(-0.008, rel=0.15)
    found = engine.predict(fit, HILLS, engine.make_grid(HILLS, 20), average=True)
    heights = engine.elevation_at(found["lon"], found["lat"])
    assert np.corrcoef(found["mean"], heights)[0, 1] < -0.9
    assert found["extrapolated"][
        heights > engine.elevation_at(HILLS["lon"], HILLS["lat"]).max() + 50
    ].all()


@pytest.mark.slow
def test_only_the_search_tries_elevation_by_itself():
    assert default_covariates(HILLS) == [engine.ELEVATION]
    assert default_covariates(network(box=(-40, 10, -30, 20))) == []
    assert engine.ELEVATION in engine.make_model("auto").fit(FEW_HILLS).models[0].covariates
    labels = engine.make_model("regression").fit(HILLS).parameter_table()["label"]
    assert not labels.str.contains(engine.ELEVATION).any()


@pytest.mark.parametrize("unit", [1, 0.001, 3.281])
def test_a_model_of_station_heights_is_fitted_again_to_the_grid_s(unit):
    data, grid = with_altitude(HILLS, unit=unit), engine.make_grid(HILLS, 40)
    own, bundled = (
        engine.make_model("spatial-kriging", covariates=[name])
        for name in ("altitude", engine.ELEVATION)
    )
    found = engine.predict(*engine.fit_for_targets(own, data, grid))
    np.testing.assert_allclose(
        found["mean"], engine.predict(bundled.fit(data), data, grid)["mean"], 1e-5
    )
    assert "fitted again to the heights of the bundled" in found.attrs["notes"]
    assert engine.fit_for_targets(engine.make_model("idw"), data, grid)[1] is data


def test_an_inlet_s_height_is_not_the_station_s():
    inlets = ("site", np.random.default_rng(0).uniform(2, 10, 30))
    data = with_altitude(HILLS).rename(altitude="height_m").assign(inlet_height=inlets)
    assert station_heights(data) == ["height_m"]


@pytest.mark.slow
def test_the_search_for_a_map_keeps_to_what_the_map_has():
    data = with_altitude(FEW_HILLS).assign(
        traffic=("site", np.arange(16.0)), wind=("time", [2.0, 0.0, 3.0])
    )
    assert search_for(data, AnalysisRequest(), Auto()).covariates == ("wind", engine.ELEVATION)
    assert search_for(data, AnalysisRequest("gaps"), Auto()).covariates is None
    axes = {"lat": np.arange(45.0, 52), "lon": np.arange(8.0, 16)}
    grid = xr.Dataset({"traffic": (("lat", "lon"), np.ones((7, 8)))}, axes)
    assert "traffic" in search_for(data, AnalysisRequest(covariates=(grid,)), Auto()).covariates
    targets = engine.make_grid(data, 60)
    assert engine.predict(*engine.fit_for_targets(Auto(), data, targets))["mean"].notnull().all()


@pytest.mark.parametrize(("scatter", "is_said"), [(0.0, False), (400.0, True)])
def test_the_gain_of_the_stations_own_heights_is_said_if_it_is_clear(scatter, is_said):
    data = with_altitude(network(), scatter)
    data["value"].values -= 0.008 * data["altitude"].values
    planned = engine.plan_validation(
        data, [search_for(data, AnalysisRequest(), Auto())], "site-folds"
    )
    assert any("finer" in check.message for check in missed_covariates(planned)) == is_said
