import numpy as np
import pandas as pd
import pytest
import xarray as xr

import engine
from engine.analysis.brief import Brief
from engine.analysis.places import towns_in_outline
from engine.analysis.search import missed_covariates, search_for
from engine.geography.elevation import station_heights
from engine.geography.regions import is_on_land
from engine.mapping.areas import default_region
from engine.models.ensembles.auto import Auto, usual_covariates
from tests.analysis.samples import network

HILLS = network(lapse=8)


def with_altitude(data, scatter=30.0, unit=1.0):
    heights = engine.elevation_at(data["lon"], data["lat"])
    own = heights + scatter * np.random.default_rng(1).normal(size=len(heights))
    return data.assign(altitude=("site", unit * own))


@pytest.mark.parametrize(
    ("lon", "lat", "metres"),
    [
        (-104.99, 39.74, 1_609),
        (-68.19, -16.51, 4_061),
        (4.9, 52.37, 0),
        (0, -90, 2_835),
        (-30, 0, 0),
    ],
)
def test_known_heights(lon, lat, metres):
    """Denver, El Alto's airport, Amsterdam, the South Pole and the Atlantic."""
    assert engine.elevation_at(lon, lat) == pytest.approx(metres, abs=20 + 0.05 * metres)


def test_the_grid_is_in_register_with_the_stations(de_pm10):
    def misfit(east, north):
        heights = engine.elevation_at(de_pm10["lon"] + east / 12, de_pm10["lat"] + north / 12)
        return np.std(heights - de_pm10["altitude"].values)

    assert misfit(0, 0) < min(misfit(*shift) for shift in [(1, 0), (-1, 0), (0, 1), (0, -1)])


def test_elevation_goes_round_the_globe():
    lon = np.linspace(-180, 180, 500)
    np.testing.assert_allclose(engine.elevation_at(lon, 66.5), engine.elevation_at(lon + 360, 66.5))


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


def test_only_the_search_tries_elevation_by_itself():
    assert usual_covariates(HILLS) == [engine.ELEVATION]
    assert usual_covariates(network(box=(-40, 10, -30, 20))) == []
    assert engine.ELEVATION in engine.make_model("auto").fit(HILLS).models[0].covariates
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


def test_the_search_for_a_map_keeps_to_what_the_map_has():
    data = with_altitude(HILLS).assign(
        traffic=("site", np.arange(30.0)), wind=("time", np.arange(12.0) % 5)
    )
    assert search_for(data, Brief(), Auto()).covariates == ("wind", engine.ELEVATION)
    assert search_for(data, Brief("gaps"), Auto()).covariates is None
    axes = {"lat": np.arange(45.0, 52), "lon": np.arange(8.0, 16)}
    grid = xr.Dataset({"traffic": (("lat", "lon"), np.ones((7, 8)))}, axes)
    assert "traffic" in search_for(data, Brief(covariates=(grid,)), Auto()).covariates
    targets = engine.make_grid(data, 60)
    assert engine.predict(*engine.fit_for_targets(Auto(), data, targets))["mean"].notnull().all()


@pytest.mark.parametrize(("scatter", "is_said"), [(0.0, False), (400.0, True)])
def test_the_gain_of_the_stations_own_heights_is_said_if_it_is_clear(scatter, is_said):
    data = with_altitude(network(), scatter)
    data["value"].values -= 0.008 * data["altitude"].values
    planned = engine.plan_validation(data, [search_for(data, Brief(), Auto())], "site-folds")
    assert any("finer" in check.message for check in missed_covariates(planned)) == is_said


def test_the_default_region(de_pm10):
    assert default_region(de_pm10) == "Germany"
    assert default_region(engine.load("irish-wind")) == "Ireland"
    assert default_region(network(box=(-40, 10, -30, 20))) == "sites"
    grid = Brief().grid(network(box=(-85, 31, -81.3, 34)))
    assert 5_000 <= grid.sizes["site"] < 6_200
    assert is_on_land(grid["lon"].values, grid["lat"].values).all()


@pytest.mark.parametrize(
    "box", [(-180, -60, 180, 70), (0, -80, 360, 80), (-180, 66, 180, 84), (-180, -85, 180, -65)]
)
def test_global_and_polar_grids(box):
    data = network(box=box, days=3)
    grid = engine.make_grid(data, 500)
    found = engine.predict(engine.make_model("idw").fit(data), data, grid, average=True)
    assert found["mean"].notnull().all()
    assert -180 <= grid["lon"].min() < grid["lon"].max() <= 360
    assert np.ptp(grid["lon"].values) > 320
    if box[1] > 0:
        assert grid["lat"].max() > 86
        assert not found["extrapolated"][grid["lat"].values > 85].any()


def test_a_grid_may_reach_past_the_date_line_to_the_west():
    places = pd.DataFrame({"lon": [-179.9, -150, -160], "lat": [52, 60, 70]})
    data = engine.make_dataset(np.eye(3), range(3), places)
    assert engine.make_grid(data, 50)["lon"].min() < -180


def test_a_country_s_towns_include_its_ports_and_not_its_neighbours(de_pm10):
    def names(data, region):
        return set(towns_in_outline(engine.make_grid(data, 8, region=region), data)["name"])

    assert {"Berlin", "Kiel", "Aachen"} <= (german := names(de_pm10, "Germany"))
    assert not german & {"Venlo", "Salzburg", "Basel", "Strasbourg"}
    assert {"Split", "Zadar", "Dubrovnik"} <= names(network(box=(14, 43, 18, 46)), "Croatia")
