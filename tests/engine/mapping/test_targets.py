"""Grids, places, periods and covariates as the targets of a prediction."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import engine
from engine.data.dataset import step_of
from engine.data.time.steps import format_times
from engine.geography.regions import countries_of
from engine.io.sources import Source
from engine.io.target_files import read_targets
from engine.mapping.times import times_between
from tests.samples import simulate


def network(lon, lat, times=("2020-01-01", "2020-01-02"), **more):
    values = np.random.default_rng(0).normal(10, 1, (len(times), len(lon)))
    return engine.make_dataset(values, list(times), pd.DataFrame({"lon": lon, "lat": lat}), **more)


def box(west, south, east, north):
    return [[west, south], [east, south], [east, north], [west, north], [west, south]]


def geojson(*rings, **more):
    return Source(
        "area.geojson", json.dumps({"type": "Polygon", "coordinates": rings, **more}).encode()
    )


def heights(name="altitude"):
    lon, lat = np.arange(4.0, 17), np.arange(46.0, 57)
    return xr.Dataset(
        {name: (("lat", "lon"), 10 * lon + 0 * lat[:, None])}, {"lon": lon, "lat": lat}
    )


def test_germany_has_its_area(de_pm10):
    grid = engine.make_grid(de_pm10, 10, region="germany")
    assert grid.sizes["site"] == pytest.approx(3_576, rel=0.01)
    assert countries_of(de_pm10)[0] == "Germany"
    assert engine.make_grid(de_pm10, 50, region="France")["lon"].min() > -6


def test_a_grid_in_degrees_has_cells_of_the_size_asked_for():
    ireland = network([-9, -7, -8], [52, 53, 54.5])
    assert engine.make_grid(ireland, 10, region="Ireland").sizes["site"] == pytest.approx(
        700, rel=0.05
    )


def test_grids_stay_whole_across_the_date_line():
    fiji = network([177.5, 178.5, -179.9, 179], [-18, -17.5, -16.8, -16.5])
    for region in ("sites", "Fiji", engine.read_region(geojson(box(179, -18, -179, -16)))):
        lon = engine.make_grid(fiji, 5, region=region)["lon"]
        assert 174 < lon.min() < 180 < lon.max() < 183


def test_a_hole_is_left_out_and_other_systems_are_understood(de_pm10):
    region = engine.read_region(geojson(box(8, 49, 12, 53), box(9, 50, 11, 52)))
    grid = engine.make_grid(de_pm10, 10, region=region)
    assert not ((abs(grid["lon"] - 10) < 0.99) & (abs(grid["lat"] - 51) < 0.99)).any()
    crs = {"properties": {"name": "urn:ogc:def:crs:EPSG::32632"}}
    square = engine.read_region(geojson(box(5e5, 56e5, 6e5, 57e5), crs=crs))
    assert engine.make_grid(de_pm10, 10, region=square).sizes["site"] == 100


@pytest.mark.parametrize(
    "content", [b"", b"[1]", b'{"type": "Point", "coordinates": [1, 2]}', b'{"type": "Polygon"}']
)
def test_a_file_without_an_area_is_refused(content):
    with pytest.raises(engine.InputError, match=r"area\.geojson"):
        engine.read_region(Source("area.geojson", content))


def test_both_pairs_without_a_system_are_related_by_the_sites(de_pm10):
    loose = engine.make_grid(de_pm10.assign_attrs(crs=""), 50)
    exact = engine.make_targets(
        de_pm10, loose[["lon", "lat"]].to_dataframe()[["lon", "lat"]], "2005"
    )
    np.testing.assert_allclose(loose["x"], exact["x"], atol=0.05)


def test_cells_never_pass_for_stations():
    data = simulate()
    grid = engine.make_grid(data, 40)
    named = data.assign_coords(site=grid["site"].values[:12])
    assert not set(engine.make_grid(named, 40)["site"].values) & set(named["site"].values)
    with pytest.raises(engine.InputError, match="--crs"):
        engine.make_grid(data, 40, region="Germany")


def test_periods_follow_the_calendar(de_pm10):
    assert len(times_between(de_pm10, "2005-12", "2006-01")) == 62
    model = network([1, 2, 3], [4, 6, 5], calendar="360_day")
    february = times_between(model, "2020-02", "2020-02-30")
    assert format_times(february, step_of(model))[[0, -1]].tolist() == ["2020-02-01", "2020-02-30"]
    assert times_between(simulate(), "18", "21").tolist() == [18, 19, 20, 21]
    for start, end in [("2005-02-30", None), ("soon", None), ("2006", None), ("1005", "9005")]:
        with pytest.raises(engine.InputError):
            times_between(de_pm10, start, end)


def test_a_missing_covariate_is_named_and_can_be_supplied(de_pm10):
    fit = engine.make_model("regression", terms=["altitude"]).fit(de_pm10)
    with pytest.raises(engine.InputError, match=r"'altitude'.*column.*NetCDF"):
        engine.predict(fit, de_pm10, engine.make_grid(de_pm10, 100))
    grid = engine.make_grid(de_pm10, 100, "2005-03-01")
    supplied = engine.with_covariates(de_pm10, grid, heights())
    np.testing.assert_allclose(supplied["altitude"], 10 * grid["lon"])
    assert engine.predict(fit, de_pm10, supplied)["mean"].notnull().all()
    with pytest.raises(engine.InputError, match=r"'elevation'.*'altitude'"):
        engine.with_covariates(de_pm10, grid, heights("elevation"))


def test_places_bring_covariates_and_extrapolation_is_marked(de_pm10):
    text = "Name;Lon;Lat;Altitude (m)\nHome;10,0;51,0;300\nPeak;10,1;51,0;2900\nSea;3;55;9\n"
    targets = read_targets(Source("homes.csv", text.encode()), de_pm10, de_pm10["time"].values[:2])
    fit = engine.make_model("regression", terms=["altitude"]).fit(de_pm10)
    found = engine.predict(fit, de_pm10, targets)
    assert found["extrapolated"].to_series().to_dict() == {"Home": False, "Peak": True, "Sea": True}


def test_covariates_by_time_come_from_the_data_or_a_table():
    data = engine.load("synthetic-grid")
    fit = engine.make_model("regression", terms=["oscillation"]).fit(data)
    assert (
        engine.predict(fit, data, engine.make_grid(data, 900), average=True)["mean"].notnull().all()
    )
    future = engine.make_grid(data, 900, times_between(data, "2090-01", "2090-02"))
    with pytest.raises(engine.InputError, match=r"'oscillation'.*times"):
        engine.predict(fit, data, future)
    table = pd.DataFrame({"date": future["time"].values, "oscillation": [1.0, 2.0]})
    assert engine.with_covariates(data, future, table)["oscillation"].values.tolist() == [1, 2]


def test_a_long_list_of_places_gives_covariates_that_change():
    data = network([1, 2, 3], [4, 6, 5], covariates={"wind": (("time", "site"), np.eye(2, 3))})
    text = "site,lon,lat,date,wind\n" + "".join(
        f"{site},2,{lat},2020-01-0{day},{lat * day}\n"
        for site, lat in (("a", 5), ("b", 4))
        for day in (1, 2)
    )
    targets = read_targets(Source("places.csv", text.encode()), data, data["time"].values)
    assert targets["wind"].values.tolist() == [[5, 4], [10, 8]]
