"""Labelled arrays as various tools write them."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pyproj import CRS

import engine
from engine.io.sources import Source
from tests.engine.io.files import assert_holds, cube_of, network, says

GRID = xr.Dataset(
    {"t2m": (("time", "lat", "lon"), np.arange(48.0).reshape(6, 4, 2) + 270)},
    {"time": pd.date_range("2020-03-05", periods=6), "lat": [50.0, 51, 52, 53], "lon": [4.0, 5]},
)


def test_tiles_of_a_grid_are_joined():
    data = engine.load(GRID.isel(lat=[0, 1]), GRID.isel(lat=[2, 3]))
    xr.testing.assert_equal(data, engine.load(GRID))


def test_x_and_y_in_a_geographic_system_are_degrees():
    raster = GRID.rename(lon="x", lat="y").assign(spatial_ref=((), 0, CRS(4326).to_cf()))
    xr.testing.assert_equal(engine.load(raster), engine.load(GRID))


@pytest.mark.parametrize(
    ("entries", "units"),
    [
        ((43_893 + np.arange(6) / 24).astype(np.float32), "days since 1900-01-01"),
        (20_200_305 + np.arange(6) / 24, "day as %Y%m%d.%f"),
    ],
)
def test_hours_as_fractions_of_days(entries, units):
    data = engine.load(GRID.assign_coords(time=("time", entries, {"units": units})))
    np.testing.assert_array_equal(data["time"], pd.date_range("2020-03-05", periods=6, freq="h"))


@pytest.mark.parametrize(
    ("limits", "kept"), [([272.0, 400.0], 46), (np.int16([544, 800]), 46), ([0.0, 1.0], 48)]
)
def test_the_valid_range_of_packed_values(limits, kept):
    cube = GRID.assign(t2m=GRID["t2m"].assign_attrs(valid_range=limits))
    packing = {"t2m": {"dtype": "int16", "scale_factor": 0.5, "_FillValue": -1}}
    data = engine.load(Source("a.nc", bytes(cube.to_netcdf(engine="h5netcdf", encoding=packing))))
    assert data["value"].count() == kept
    assert says(data, "valid range")


def test_a_quality_flag_is_not_the_variable():
    cube = cube_of(network())
    assert_holds(engine.load(cube.assign(ozone_qc=cube["ozone"].fillna(0) // 10)), network())
