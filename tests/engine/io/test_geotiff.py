"""GeoTIFF files as covariates."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
import rasterio
from rasterio import Affine

import engine
from engine.analysis.search import covariate_grids
from engine.io import limits
from engine.io.load import OpenedInputs
from engine.io.preview import previews
from engine.io.sources import Source
from engine.io.target_files import holds_covariates
from tests.engine.io.files import csv, network, says
from tests.engine.io.gis_files import geotiff, projected, zip_of

EUROPE = Affine(1, 0, -10, 0, -1, 60)
LAEA = Affine(50_000, 0, 2e6, 0, -50_000, 4.2e6)


def plane(transform, shape=(60, 60)):
    """x + 2y at the centres of cells, which bilinear interpolation gives exactly."""
    rows, columns = np.indices(shape) + 0.5
    x = transform.a * columns + transform.b * rows + transform.c
    y = transform.d * columns + transform.e * rows + transform.f
    return x + 2 * y


def survey(first, second, names=("lon", "lat")):
    ids = [f"s{number}" for number in range(len(first))]
    return pd.DataFrame({"site": ids, names[0]: first, names[1]: second, "zinc": range(len(ids))})


def setting(**attributes):
    return lambda file: [setattr(file, name, value) for name, value in attributes.items()]


@pytest.mark.parametrize(
    ("crs", "transform"),
    [
        ("EPSG:4326", EUROPE),
        ("EPSG:4326", Affine(1, 0, -10, 0, 1, 20)),
        ("EPSG:3035", LAEA),
        ("EPSG:3035", Affine(50_000, -4_000, 2e6, -4_000, -50_000, 4.2e6)),
        ("+proj=aeqd +lat_0=50 +lon_0=5 +units=us-ft", Affine(2e5, 0, -6e6, 0, -2e5, 6e6)),
    ],
)
def test_a_raster_in_any_system_is_interpolated(crs, transform):
    data = engine.load(network(), geotiff(plane(transform), transform, crs))
    x, y = projected(data["lon"], data["lat"], crs)
    np.testing.assert_allclose(
        data["height"], x + 2 * y, rtol=1e-7, atol=0.1 if "aeqd" in crs else 0
    )
    assert data["value"].attrs["long_name"] == "ozone"


def test_nodata_scale_offset_name_and_unit_are_applied():
    cells = np.array([[10, 20, 7], [30, 40, 7]], np.int16)
    prepare = setting(scales=[0.5], offsets=[100], descriptions=["altitude"], units=["metre"])
    raster = geotiff(cells, Affine(1, 0, 0, 0, -1, 52), nodata=7, prepare=prepare)
    # Between four cells, beside a gap, in a gap, at the edge and outside.
    data = engine.load(survey([1, 1.9, 2.1, 0.1, -0.1], [51, 51.5, 51.5, 51.9, 51]), raster)
    np.testing.assert_array_equal(data["altitude"], [112.5, 110, np.nan, 105, np.nan])
    assert data["altitude"].attrs["units"] == "m"
    assert says(data, "no value at site 's2' and 's4'")


@pytest.mark.parametrize("code", [-9999, -32768, -3.4e38])
def test_an_undeclared_code_is_no_value(code):
    raster = geotiff(np.array([[5, code]], np.float32), Affine(1, 0, 0, 0, -1, 52))
    data = engine.load(survey([0.9, 1.5], [51.5, 51.5]), raster)
    np.testing.assert_array_equal(data["height"], [5, np.nan])


def test_a_global_raster_closes_round_the_globe():
    raster = geotiff(np.tile([0.0, 10, 20, 30], (2, 1)), Affine(90, 0, 0, 0, -90, 90))
    data = engine.load(survey([0, -45, -90], [10, 10, 10]), raster)
    np.testing.assert_allclose(data["height"], [15, 30, 25])


def test_bands_are_covariates_and_tiles_are_joined():
    sites, ones = survey([0.5, 2.5], [51.5, 51.5]), np.ones((2, 2))
    west, east = Affine(1, 0, 0, 0, -1, 52), Affine(1, 0, 2, 0, -1, 52)
    named = setting(descriptions=["slope"])
    data = engine.load(
        sites,
        geotiff([ones, 2 * ones], Affine(2, 0, 0, 0, -2, 52), name="soil.tif"),
        geotiff(3 * ones, west, name="a.tif", prepare=named),
        geotiff(4 * ones, east, name="b.tif", prepare=named),
    )
    assert [data[name].values.tolist() for name in ("soil 1", "soil 2", "slope")] == [
        [1, 1],
        [2, 2],
        [3, 4],
    ]


@pytest.mark.parametrize(("crs", "per_metre"), [(None, 1), ("EPSG:3035", 1), ("EPSG:3035", 0.001)])
def test_sites_without_a_system_share_that_of_the_raster(crs, per_metre):
    x, y = np.array([3.1e6, 3.4e6]), np.array([2.8e6, 3e6])
    data = engine.load(survey(x * per_metre, y * per_metre, "xy"), geotiff(plane(LAEA), LAEA, crs))
    np.testing.assert_allclose(data["height"], x + 2 * y)
    assert says(data, "same coordinate system as x and y")


def test_a_raster_that_cannot_be_placed_says_so():
    assert says(
        engine.load(network(), geotiff(plane(LAEA), LAEA, None)), "names no coordinate system"
    )
    flat = survey([3.1e6, 3.4e6], [2.8e6, 3e6], "xy")
    assert says(engine.load(flat, geotiff(plane(EUROPE), EUROPE)), "Set it (--crs)")


def test_a_national_elevation_model_is_read_by_window():
    shape, transform = (30_000, 22_000), Affine(30, 0, 280_000, 0, -30, 6_110_000)
    assert shape[0] * shape[1] > limits.MAX_CELLS
    cells = [(300, 400), (29_695, 21_503)]  # the second lies on the corner of four blocks
    profile = {"crs": "EPSG:25832", "transform": transform, "tiled": True, "sparse_ok": True}
    with rasterio.MemoryFile() as memory:
        with memory.open("GTiff", shape[1], shape[0], 1, dtype="int16", **profile) as file:
            for row, column in cells:
                block = np.array([[0, 4], [8, row]], np.int16)
                file.write(block, 1, window=((row, row + 2), (column, column + 2)))
        raster = Source("dem.tif", memory.read())
    rows, columns = np.array(cells).T + 1
    x, y = 280_000 + 30 * columns, 6_110_000 - 30 * rows
    tracemalloc.start()
    data = engine.load(survey(x, y, "xy"), raster, crs="EPSG:25832")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_allclose(data["dem"], [78, 7426.75], rtol=1e-4)
    assert peak < 50e6


def test_a_map_takes_a_raster_by_the_name_of_its_file_or_band():
    data = engine.load(network().assign(Height=lambda table: table["lon"]))
    grid = engine.make_grid(data, 200, data["time"].values[:1])
    for name, band in (("height.tif", "SRTM v3"), ("srtm.tif", "height")):
        raster = geotiff(plane(EUROPE), EUROPE, name=name, prepare=setting(descriptions=[band]))
        found = engine.with_covariates(data, grid, raster)
        np.testing.assert_allclose(found["Height"], grid["lon"] + 2 * grid["lat"], rtol=1e-7)
        assert holds_covariates(raster)


def test_an_analysis_finds_the_rasters_among_its_inputs(tmp_path):
    table, raster = csv(network()), geotiff(plane(EUROPE), EUROPE)
    for source in (table, raster):
        (tmp_path / source.name).write_bytes(source.content)
    data = engine.load(tmp_path)
    assert covariate_grids(data, [table, raster]) == [raster]
    assert covariate_grids(data, [str(tmp_path)]) == [tmp_path / "height.tif"]
    assert [file.content for file in covariate_grids(data, [zip_of([table, raster])])] == [
        raster.content
    ]
    assert previews(OpenedInputs.of(tmp_path))[-1].roles == [("height", "covariate")]


@pytest.mark.filterwarnings("ignore:.*(identity|geotransform)")
@pytest.mark.parametrize(
    ("cells", "more", "words"),
    [
        ((2, 2), {"transform": None}, "does not say where its cells lie"),
        ((3, 2, 2), {}, "holds colours or classes"),
        ((2, 2), {"prepare": lambda f: f.write_colormap(1, {1: (9, 9, 9)})}, "colours or classes"),
        ((51, 2, 2), {}, "has 51 bands"),
    ],
)
def test_an_unusable_raster_is_refused_alone_and_skipped_beside_data(cells, more, words):
    raster = geotiff(np.ones(cells, np.uint8), **{"transform": EUROPE, **more})
    with pytest.raises(engine.InputError, match=words):
        engine.load(raster)
    assert says(engine.load(network(), raster), words)


def test_a_raster_alone_is_refused():
    with pytest.raises(engine.InputError, match="serves only as a covariate"):
        engine.load(geotiff(plane(EUROPE), EUROPE))


def test_half_a_raster_is_called_damaged():
    content = geotiff(plane(EUROPE), EUROPE).content
    assert says(engine.load(network(), Source("cut.tif", content[:1000])), "may be damaged")


def test_a_huge_block_is_refused(monkeypatch):
    raster = geotiff(plane(EUROPE), EUROPE, tiled=True, blockxsize=64, blockysize=64)
    monkeypatch.setattr(limits, "MAX_CELLS", 4_000)
    with pytest.raises(engine.InputError, match=r"One block of 'height\.tif'"):
        engine.load(network(), raster)


def test_a_raster_never_leads_to_another_file(tmp_path):
    other = tmp_path / "other.tif"
    other.write_bytes(geotiff(plane(EUROPE), EUROPE).content)
    virtual = f"""<VRTDataset rasterXSize="60" rasterYSize="60"><VRTRasterBand band="1">
        <SimpleSource><SourceFilename>{other}</SourceFilename></SimpleSource>
        </VRTRasterBand></VRTDataset>""".encode()
    linked = geotiff(
        plane(EUROPE),
        EUROPE,
        prepare=lambda f: f.update_tags(ns="OVERVIEWS", OVERVIEW_FILE=str(other)),
    )
    for content, words in (
        (virtual, "is not a GeoTIFF"),
        (b"II*\0" + virtual, "cannot be read as a GeoTIFF"),
        (linked.content, "names another file"),
    ):
        with pytest.raises(engine.InputError, match=words):
            engine.load(network(), Source("height.tif", content))


def test_side_car_files_are_not_read(tmp_path):
    (path := tmp_path / "height.tif").write_bytes(geotiff(np.ones((60, 60)), EUROPE).content)
    (side_car := tmp_path / "height.tif.aux.xml").write_text(
        '<PAMDataset><PAMRasterBand band="1"><Scale>9</Scale></PAMRasterBand></PAMDataset>'
    )
    data = engine.load(network(), path, side_car)
    np.testing.assert_allclose(data["height"], 1)
    assert says(data, "Skipped 'height.tif.aux.xml'")
