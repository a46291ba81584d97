import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
from pyproj import CRS
from typer.testing import CliRunner

import engine
from dashboard.cli import app
from tests.engine.mapping.test_targets import network
from tests.samples import PAPER, simulate

DAYS = ["2005-06-01", "2005-06-02", "2005-06-03"]


@pytest.fixture(scope="module")
def job(de_pm10):
    fit = engine.make_model("metric", covariance=PAPER["metric"]).fit(de_pm10)
    arguments = fit, de_pm10, engine.make_grid(de_pm10, 50, DAYS, region="Germany")
    return arguments, engine.predict(*arguments, limit=15)


def test_netcdf_holds_the_grid_with_its_system(job, tmp_path):
    arguments, expected = job
    engine.write_predictions(*arguments, tmp_path / "a.nc", limit=15, name="Métrique")
    with xr.open_dataset(tmp_path / "a.nc") as file:
        assert CRS.from_cf(file[file["mean"].attrs["grid_mapping"]].attrs).to_epsg() == 32632
        assert file["x"].attrs == {
            "axis": "X",
            "standard_name": "projection_x_coordinate",
            "units": "m",
        }
        assert file["mean"].attrs["units"] == "ug/m3"
        assert (file["time"] == expected["time"]).all()
        cells = file.sel(x=1000 * expected["x"].variable, y=1000 * expected["y"].variable)
        for name in ("mean", "standard_error", "exceedance", "extrapolated", "lon"):
            np.testing.assert_allclose(cells[name], expected[name], rtol=1e-6, atol=1e-12)
        assert file["mean"].count() == expected["mean"].size
    assert engine.load(tmp_path / "a.nc", variable="mean").sizes == expected.sizes


def test_geotiff_has_each_value_in_its_place(job, tmp_path):
    arguments, expected = job
    engine.write_predictions(*arguments, tmp_path / "a.tif", limit=15)
    with rasterio.open(tmp_path / "a.tif") as file:
        assert (file.crs.to_epsg(), file.res, file.count) == (32632, (50_000, 50_000), 10)
        assert file.descriptions[4] == "standard_error 2005-06-02"
        bands = np.array(list(file.sample(1000 * np.column_stack([expected["x"], expected["y"]]))))
    names = ["mean", "standard_error", "exceedance", "extrapolated"]
    np.testing.assert_allclose(
        bands.T, np.vstack([expected[n] for n in names]), rtol=1e-6, atol=1e-12
    )
    assert [path.name for path in tmp_path.iterdir()] == ["a.tif"]


def test_an_average_has_its_bounds(job, tmp_path):
    engine.write_predictions(*job[0], tmp_path / "a.nc", average=True)
    with xr.open_dataset(tmp_path / "a.nc") as file:
        assert file["mean"].attrs["cell_methods"] == "time: mean"
        assert file["time_bounds"].dt.day.values.tolist() == [[1, 4]]
        assert float(file["mean"].mean()) == pytest.approx(float(job[1]["mean"].mean()))


@pytest.mark.parametrize("ending", ["nc", "tif", "csv"])
@pytest.mark.parametrize(
    "data",
    [simulate(), network([179, -179, 179.5], [-18, -17, -16], calendar="360_day")],
    ids=["plain", "date line"],
)
def test_unusual_axes_are_written(data, ending, tmp_path):
    fit, grid = engine.make_model("idw").fit(data), engine.make_grid(data, 30)
    engine.write_predictions(fit, data, grid, path := tmp_path / f"a.{ending}")
    if ending == "tif":
        with rasterio.open(path) as file:
            assert np.isfinite(file.read(1)).sum() == grid.sizes["site"]
    elif ending == "nc":
        back = engine.load(path, variable="mean")
        assert back.attrs["calendar"] == data.attrs["calendar"]
        assert (back["time"].values == data["time"].values).all()
    else:
        assert len(pd.read_csv(path)) == grid.sizes["site"] * grid.sizes["time"]


@pytest.mark.parametrize("share", [0.1, 0.85])
def test_stopping_leaves_the_earlier_file(job, tmp_path, share):
    def stop(done):
        if done >= share:
            raise KeyboardInterrupt

    (path := tmp_path / "a.nc").write_text("earlier")
    with pytest.raises(KeyboardInterrupt):
        engine.write_predictions(*job[0], path, progress=stop)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier"]


def run(*arguments):
    return CliRunner().invoke(app, ["predict", "de-pm10", *map(str, arguments)])


@pytest.mark.slow
def test_the_command_predicts_at_places(tmp_path):
    (homes := tmp_path / "homes.csv").write_text("name,lon,lat\n=1+1,10,51\nKöln,7,50.9\n", "utf-8")
    common = ["--model", "mean", "--at", homes, "--start", "2005-12-31", "--end", "2006-01-01"]
    result = run(*common, "-o", tmp_path / "a.csv")
    assert "2 places at 2 times" in result.stdout
    assert "Extrapolation in time" in result.stderr
    table = pd.read_csv(tmp_path / "a.csv")
    assert table["site"].tolist() == ["'=1+1", "Köln"] * 2
    assert table["time"].tolist() == ["2005-12-31"] * 2 + ["2006-01-01"] * 2
    assert run(*common, "-o", tmp_path / "a.nc").exit_code == 0
    with xr.open_dataset(tmp_path / "a.nc") as file:
        assert file["site_id"].values.tolist() == ["=1+1", "Köln"]
    assert "only a grid" in run(*common, "-o", tmp_path / "a.tif").stderr
    assert "input files" in run(*common, "-o", homes).stderr


def test_the_command_fills_gaps(tmp_path):
    assert run("--model", "mean", "--fill-gaps", "-o", tmp_path / "a.csv").exit_code == 0
    table = pd.read_csv(tmp_path / "a.csv")
    assert table["filled"].value_counts().to_dict() == {0: 23_230, 1: 69 * 365 - 23_230}


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("", "one of --grid"),
        ("--grid 0", "above 0"),
        ("--grid nan", "above 0"),
        ("--grid 0.01", "larger cells"),
        ("--grid 9000", "smaller"),
        ("--grid 50 --region Germny", "'Germany'"),
        ("--grid 50 --region none.geojson", "Cannot read"),
        ("--grid 50 --start 2005-03-01 --end 2005-02-01", "after the end"),
        ("--grid 50 --limit inf", "finite"),
        ("--at none.csv", "no file"),
        ("--grid 50 -o a.png", "must end in"),
    ],
)
def test_bad_input_gets_one_message(arguments, words, tmp_path):
    result = run("--model", "mean", "-o", tmp_path / "a.nc", *arguments.split())
    assert (result.exit_code, result.stderr.count("Error:")) == (2, 1)
    assert words in result.stderr
    assert not list(tmp_path.iterdir())
