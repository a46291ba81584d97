import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pyproj import CRS, Transformer
from scipy.interpolate import RegularGridInterpolator

import engine
from engine.data.points import ReferenceFrame
from engine.data.space.lattice import Lattice
from engine.io.sources import Source
from tests.engine.io.files import network, says

DAYS = pd.date_range("2020-03-05", periods=16)


def grid(lon=None, lat=None, time=DAYS):
    lon = np.arange(-8, 16, 2.0) if lon is None else lon
    lat = np.arange(58, 38, -2.0) if lat is None else lat
    values = np.random.default_rng(0).normal(size=(len(time), len(lat), len(lon)))
    coords = {"time": time, "lat": lat, "lon": lon}
    return xr.Dataset({"ctm": (tuple(coords), values, {"units": "ppb"})}, coords)


def saved(cube, name="grid.nc"):
    return Source(name, bytes(cube.to_netcdf(engine="h5netcdf")))


def test_a_grid_has_its_cells_as_sites_across_files():
    cube = grid().assign(height=lambda cube: cube["lat"] * cube["lon"])
    cube["ctm"][:, 0, 0] = np.nan
    data = engine.load(saved(cube.isel(time=slice(9, None))), saved(cube.isel(time=slice(9))))
    assert data.sizes == {"time": 16, "site": 119}
    np.testing.assert_array_equal(data["value"], cube["ctm"].sel(lon=data["lon"], lat=data["lat"]))
    np.testing.assert_array_equal(data["height"], data["lon"] * data["lat"])
    lattice = Lattice.find(data["lon"].values, data["lat"].values)
    assert lattice.sites.shape == (12, 10)
    assert lattice.site_at(data["lon"].values + 0.9, data["lat"].values).tolist() == [*range(119)]


def test_stations_are_no_lattice(de_pm10):
    assert Lattice.find(de_pm10["lon"].values, de_pm10["lat"].values) is None


def test_a_file_for_each_day():
    cube = grid()
    data = engine.load(*(saved(cube.isel(time=day), f"{day}.nc") for day in range(3)))
    xr.testing.assert_equal(data, engine.load(cube.isel(time=slice(3))))


@pytest.mark.parametrize("calendar", ["noleap", "360_day"])
def test_model_calendars_count_their_own_days(calendar):
    days = xr.date_range("2000-01-20", periods=400, calendar=calendar, use_cftime=True)
    cube = grid(time=days)
    for data in (engine.load(saved(cube)), engine.load(cube)):
        assert ReferenceFrame.of(data).steps(data).tolist() == [*range(400)]
        assert engine.summarise(data)["end"] == days[-1].strftime("%Y-%m-%d")
    expected = cube["ctm"].sel(time="2000-02").mean("time").sel(lon=data["lon"], lat=data["lat"])
    monthly = engine.Aggregate(step="month").apply(data)
    np.testing.assert_allclose(monthly["value"][0], expected)
    february = engine.Subset(start="2000-02", end="2000-02").apply(data)
    assert february.sizes["time"] == (28 if calendar == "noleap" else 30)


@pytest.mark.parametrize(
    ("counts", "attrs"),
    [
        ([0.5, 1.5, 2.5], {"units": "months since 1960-01-01", "calendar": "360"}),
        ([15, 45, 75], {"units": "days since 1960-1-1", "calendar": "360_day"}),
        ([29, 59, 89], {"units": "days since 1960-1-1", "calendar": "360_day"}),
        ([15.5, 45, 74.5], {"units": "days since 1960-1-1", "calendar": "365_day"}),
    ],
)
def test_months_are_months_in_every_calendar(counts, attrs):
    cube = grid(time=counts)
    cube["time"].attrs = attrs
    summary = engine.summarise(engine.load(saved(cube)))
    assert (summary["step"], summary["start"][:7]) == ("1 month", "1960-01")


def test_levels_are_asked_for():
    cube = xr.concat([grid(), grid() + 1], pd.Index([850, 500], name="pressure"))
    with pytest.raises(engine.AmbiguityError, match=r"--level\) to '850' or '500'"):
        engine.load(cube)
    xr.testing.assert_equal(engine.load(cube, level="500"), engine.load(grid() + 1))


def test_packed_values_and_fill_values():
    cube = grid().round(2).where(lambda cube: cube["ctm"] < 2)
    cube["ctm"].encoding = {"dtype": "int16", "scale_factor": 0.01, "_FillValue": -32768}
    xr.testing.assert_allclose(engine.load(saved(cube)), engine.load(cube))


def test_a_gridded_covariate_is_bilinear_at_the_sites():
    cube = grid(lat=np.array([58, 52, 51, 47, 40.0]))
    data = engine.load(network(), saved(cube))
    plain = RegularGridInterpolator(
        (cube["lat"], cube["lon"]), cube["ctm"].values.transpose(1, 2, 0)
    )
    np.testing.assert_allclose(data["ctm"].T, plain((data["lat"], data["lon"])), atol=1e-8)
    assert engine.load(network(), cube, variable="ctm").sizes["site"] == 60


def test_a_global_grid_closes_at_its_seam_and_noon_stamps_match_days():
    cube = grid(lon=np.arange(0, 360, 10.0), time=DAYS + pd.Timedelta("12h"))
    table = network()
    table.loc[table["site"] == "007", ["lon", "lat"]] = -2.5, 50
    expected = cube["ctm"].sel(lat=50, lon=[350, 0]).values @ [0.25, 0.75]
    np.testing.assert_allclose(engine.load(table, cube)["ctm"][:, 0], expected, atol=1e-8)


@pytest.mark.parametrize("described_by", ["system", "degrees"])
def test_projected_and_curved_grids_reproduce_a_plane(described_by):
    x, y = np.arange(2.8e6, 5e6, 2e4), np.arange(1.9e6, 3.9e6, 2e4)
    east, north = np.meshgrid(x, y)
    cube = xr.Dataset({"height": (("y", "x"), (east + 2 * north) / 1e6)})
    if described_by == "system":
        cube = cube.assign(x=x, y=y, crs=((), 0, CRS(3035).to_cf()))
    else:
        lon, lat = Transformer.from_crs(3035, 4326, always_xy=True).transform(east, north)
        cube = cube.assign_coords(lon=(("y", "x"), lon), lat=(("y", "x"), lat))
    data = engine.load(network(), saved(cube))
    east, north = Transformer.from_crs(4326, 3035, always_xy=True).transform(
        data["lon"], data["lat"]
    )
    np.testing.assert_allclose(data["height"], (east + 2 * north) / 1e6, atol=1e-4)


def test_a_site_off_the_grid_is_reported_and_not_filled():
    table = network()
    table.loc[table["site"] == "008", "lon"] = 30
    data = engine.load(table, grid())
    assert data["ctm"].isnull().all("time").values.tolist() == [False, True, False, False]
    assert says(data, "no value at site '008'")
