import json

import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
import xarray as xr
from pyproj import Geod, Transformer

import engine
from engine.io.formats.gis.feature_names import feature_names
from engine.io.sources import Source

WEST, EAST = shapely.box(8, 50, 9, 51), shapely.box(9, 50, 10, 51)


@pytest.fixture(scope="module")
def data():
    sites = pd.DataFrame({"lon": [8.0, 9, 10, 9], "lat": [50.0, 51, 50, 50.4]}, list("abcd"))
    return engine.make_dataset([[1, 2, 3, 4], [2, 3, 4, 5]], ["2020-01-01", "2020-01-02"], sites)


def geojson(shapes, **members):
    features = [
        {
            "type": "Feature",
            "properties": {"name": name},
            "geometry": shape and shape.__geo_interface__,
        }
        for name, shape in shapes.items()
    ]
    document = {"type": "FeatureCollection", "features": features, **members}
    return Source("areas.geojson", json.dumps(document).encode())


def centre(targets, area):
    inside = targets.isel(site=targets["area_number"].values == area)
    return [float((inside[name] * inside["area_weight"]).sum()) for name in ("lon", "lat")]


@pytest.mark.parametrize(
    "shape",
    [
        WEST - shapely.box(8.1, 50.1, 8.7, 50.9),
        shapely.MultiPolygon([shapely.box(8, 50, 8.1, 50.1), shapely.box(30, 50, 30.05, 50.1)]),
        shapely.box(9, 50, 9.00001, 50.00001),
        shapely.LineString([(8, 50), (10, 51)]).buffer(0.001),
    ],
    ids=["hole", "far islands", "tiny", "sliver"],
)
def test_the_points_lie_within_any_shape_and_have_its_size_and_centre(data, shape):
    targets = engine.make_areas(data, geojson({"one": shape}))
    assert shapely.dwithin(shape, shapely.points(targets["lon"], targets["lat"]), 1e-4).all()
    assert targets.sizes["site"] < 800
    area = Geod(a=6371008.8, f=0).geometry_area_perimeter(shapely.orient_polygons(shape))[0]
    assert targets.attrs["areas"][0][2] == pytest.approx(area / 1e6, rel=0.01)
    assert centre(targets, 0) == pytest.approx(shape.centroid.coords[0], abs=0.01)


def test_areas_in_another_system_and_features_without_an_area(data):
    project = Transformer.from_crs(4326, 25832, always_xy=True).transform
    shape = shapely.transform(shapely.segmentize(WEST, 0.1), project, interleaved=False)
    file = geojson({"empty": None, "west": shape}, crs={"properties": {"name": "EPSG:25832"}})
    targets = engine.make_areas(data, file)
    assert [record[0] for record in targets.attrs["areas"]] == ["west"]
    assert centre(targets, 0) == pytest.approx([8.5, 50.5], abs=0.005)
    assert "1 feature without an area" in targets.attrs["warnings"][0]


@pytest.mark.parametrize(
    ("columns", "names"),
    [
        ({"NAME_0": ["DE", "DE"], "NAME_1": ["Hessen", "Bayern"]}, ["Hessen", "Bayern"]),
        ({"name": ["Lake", "Lake"], "GEOID": [17097, 18089]}, ["Lake (17097)", "Lake (18089)"]),
        ({"name": ["Lake", "Lake", None]}, ["Lake (#1)", "Lake (#2)", "Area #3"]),
        ({"size": [1.5, 2.5], "id": [7.0, 8.0]}, ["7", "8"]),
        ({"size": [1.5, 2.5]}, ["Area #1", "Area #2"]),
    ],
)
def test_each_feature_gets_a_name_of_its_own(columns, names):
    assert feature_names(pd.DataFrame(columns), range(len(names)))[0] == names


def population():
    """All people of the west live in one cell, and the east has none."""
    lon, lat = 8.05 + 0.1 * np.arange(20), 50.95 - 0.1 * np.arange(10)
    grid = xr.DataArray(np.zeros((10, 20)), {"lat": lat, "lon": lon}, name="people")
    grid[2, 9], grid[:5, 10:], grid[9, 0] = 500, np.nan, -200
    return grid


@pytest.mark.parametrize("kind", ["array", "GeoTIFF"])
def test_weights_move_the_points_to_the_people(data, kind, tmp_path):
    weights = population()
    if kind == "GeoTIFF":
        layout = {"transform": rasterio.Affine(0.1, 0, 8, 0, -0.1, 51), "crs": "EPSG:4326"}
        weights = tmp_path / "people.tif"
        with rasterio.open(weights, "w", "GTiff", 20, 10, 1, dtype="float64", **layout) as file:
            file.write(population().values, 1)
    targets = engine.make_areas(data, geojson({"west": WEST, "east": EAST}), weights=weights)
    assert centre(targets, 0) == pytest.approx([8.95, 50.75], abs=0.01)
    assert centre(targets, 1) == pytest.approx([9.5, 50.5], abs=0.01)
    result = engine.predict_areas(engine.make_model("mean").fit(data), data, targets)
    assert result["weighted"].values.tolist() == [True, False]
    assert result.attrs["weights"] == "people"
    assert "plain mean is given: 'east'" in result.attrs["notes"]


def test_unusable_files_are_refused(data):
    with pytest.raises(engine.InputError, match="zero or missing in every area"):
        engine.make_areas(data, geojson({"east": EAST}), weights=population())
    with pytest.raises(engine.InputError, match="holds no polygon"):
        engine.make_areas(data, geojson({"point": shapely.Point(9, 50)}))
    with pytest.raises(engine.InputError, match="no attribute 'code'"):
        engine.make_areas(data, geojson({"west": WEST}), name_column="code")
    two = xr.Dataset({"men": population(), "women": population()})
    with pytest.raises(engine.InputError, match="'men' and 'women'"):
        engine.make_areas(data, geojson({"west": WEST}), weights=two)
