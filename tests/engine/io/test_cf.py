"""Bounds, quality flags, projections and surveys under the CF conventions."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pyproj import Geod

import engine
from engine.data.space.geometry import Sites
from tests.engine.io.files import cube_of, network, says

TABLE = network()


def flagged(entries, **attributes):
    cube = cube_of(TABLE).fillna(1.0)
    flags = np.zeros(cube["ozone"].shape, "i1")
    flags[1, : len(entries)] = entries
    cube["ozone"].attrs["ancillary_variables"] = "quality"
    return cube.assign(quality=(cube["ozone"].dims, flags, attributes))


def test_bits_of_a_mask_mark_failed_checks():
    cube = flagged(
        [1, 2, 3, 4], flag_masks=[1, 2, 4], flag_meanings="edited range_failed no_failure"
    )
    assert np.isnan(engine.load(cube)["value"][1]).values.tolist() == [False, True, True, False]


def test_suspect_values_are_kept_until_they_are_named():
    cube = flagged([3], flag_values=[0, 3], flag_meanings="pass suspect")
    assert says(engine.load(cube), "Kept 1 value of 'ozone' flagged 'suspect'")
    data = engine.load(cube, invalid=["suspect"])
    assert np.isnan(data["value"][1, 0])
    assert not says(data, "no effect")


@pytest.mark.parametrize(("before", "after", "start"), [(1, 0, "03-04"), (0, 1, "03-05")])
def test_only_times_at_the_ends_of_their_bounds_move(before, after, start):
    cube = cube_of(TABLE)
    days = np.array([-before, after], "timedelta64[D]")
    cube["time_bnds"] = ("time", "nv"), cube["time"].values[:, None] + days
    assert engine.summarise(engine.load(cube))["start"] == f"2020-{start}"


def test_web_mercator_gives_true_distances_and_still_takes_places_in_x_and_y():
    data = engine.load(TABLE, crs="EPSG:3857")
    lon, lat, sites = data["lon"].values, data["lat"].values, Sites.of(data)
    true_km = Geod(ellps="WGS84").inv(lon[0], lat[0], lon[1], lat[1])[2] / 1000
    assert sites.distances(sites)[0, 1] == pytest.approx(true_km, rel=0.005)
    place = pd.DataFrame({"x": data["x"].values[:1], "y": data["y"].values[:1]})
    targets = engine.make_targets(data, place, data["time"][:1])
    found = engine.make_model("nearest").fit(data).predict(targets)
    assert found.mean.item() == data["value"][0, 0]


@pytest.mark.parametrize("dimensions", [("station",), ("lat", "lon")])
def test_arrays_without_a_time_are_a_survey(dimensions):
    values = np.arange(9.0).reshape([9] if len(dimensions) == 1 else [3, 3])
    axis = np.arange(len(values), dtype=float)
    coordinates = {"lon": (dimensions[-1], axis), "lat": (dimensions[0], 50 + axis)}
    data = engine.load(xr.Dataset({"zinc": (dimensions, values)}, coordinates))
    assert data["value"].attrs["long_name"] == "zinc"
    assert sorted(data["value"].values[0]) == list(range(9))
