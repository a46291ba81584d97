"""GeoJSON, GeoPackages and shapefiles as stations, places and regions."""

import json
import sqlite3
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
import shapely

import engine
from engine.io import limits
from engine.io.formats.gis.region_files import region_in
from engine.io.formats.gis.vector_files import with_shapefiles_zipped
from engine.io.sources import Source
from engine.io.target_files import holds_covariates, read_targets
from tests.engine.io.files import assert_holds, csv, network, places_of, says
from tests.engine.io.gis_files import (
    geojson,
    geojson_points,
    parts_of,
    projected,
    write_layer,
    write_points,
    zip_of,
)

TABLE = network()
PLACES, VALUES = places_of(TABLE), TABLE.drop(columns=["lon", "lat"])
NAMES = pd.DataFrame({"name": ["area"]})


def polygon(*ring, **members):
    document = {"type": "Polygon", "coordinates": [[*ring, ring[0]]], **members}
    return engine.read_region(Source("area.geojson", json.dumps(document).encode()))


def altered(path, script):
    with closing(sqlite3.connect(path)) as database:
        database.executescript(script)
    return path


def test_geojson_is_a_long_table_or_a_sites_table():
    assert_holds(engine.load(geojson_points(TABLE)), TABLE)
    assert_holds(engine.load(VALUES, geojson_points(PLACES)), TABLE)
    features = json.loads(geojson_points(PLACES).content)["features"]
    for feature in features:  # one on each line, with an id of its own and a height
        feature["id"] = feature.pop("properties")["site"]
        feature["geometry"]["coordinates"].append(120)
    lines = Source("sites", "\n".join(map(json.dumps, features)).encode())
    assert_holds(engine.load(VALUES, sites=lines), TABLE)


def test_a_geopackage_holds_stations_and_their_values(tmp_path):
    path = write_points(tmp_path / "net.gpkg", PLACES, "EPSG:3857", layer="stations")
    write_layer(path, VALUES, None, None, layer="values")
    write_layer(path, NAMES, [shapely.box(0, 45, 5, 50)], layer="district")
    data = engine.load(altered(path, "PRAGMA journal_mode = WAL; CREATE VIEW spare AS SELECT 1"))
    assert_holds(data, TABLE)
    assert says(data, "Skipped 'net.gpkg/district', which holds polygons")
    assert engine.read_region(path).shape.bounds == (0, 45, 5, 50)


def test_one_of_several_layers_is_chosen_by_its_path(tmp_path):
    path = write_points(tmp_path / "net.gpkg", TABLE, layer="ozone")
    write_points(path, PLACES, layer="towns")
    for size in (1, 2):
        write_layer(path, NAMES, [shapely.box(0, 0, size, size)], layer=f"level {size}")
    with pytest.raises(engine.InputError, match=r"'ozone' and 'towns'. Choose one"):
        engine.load(path)
    with pytest.raises(engine.InputError, match="several layers: 'level 1' and 'level 2'"):
        engine.read_region(path)
    with pytest.raises(engine.InputError, match="no table 'roads', only 'ozone'"):
        engine.load(path / "roads")
    assert_holds(engine.load(path / "ozone"), TABLE)
    assert engine.read_region(path / "level 2").shape.area == 4


def test_a_shapefile_is_read_however_it_is_given(tmp_path):
    shp = write_points(tmp_path / "stations.shp", PLACES, "EPSG:3857")
    parts = [*parts_of(shp), Source("stations.sbn", b"\0\1")]
    for files in (
        [shp],
        [tmp_path],
        parts,
        [zip_of(parts)],
        sorted(tmp_path.iterdir()),
        with_shapefiles_zipped(parts),
    ):
        assert_holds(engine.load(VALUES, *files), TABLE)


@pytest.mark.parametrize(
    ("encoding", "cpg"), [("UTF-8", None), ("CP1252", None), ("CP1250", b"1250")]
)
def test_the_text_of_a_shapefile_is_decoded(encoding, cpg, tmp_path):
    names = ["Aš", "Köln", "Sév", "Žatec"]
    shp = write_points(
        tmp_path / "a.shp", PLACES.assign(site=names, zinc=range(4)), encoding=encoding
    )
    parts = [part for part in parts_of(shp) if part.name != "a.cpg"]
    data = engine.load(*parts, *([Source("a.cpg", cpg)] if cpg else []))
    assert data["site"].values.tolist() == names


def test_a_shapefile_that_is_not_whole_is_refused(tmp_path):
    parts = {part.name: part for part in parts_of(write_points(tmp_path / "a.shp", PLACES))}
    cut = {name: Source(name, parts[name].content[:-20]) for name in ("a.shp", "a.dbf")}
    for files, words in (
        ([parts["a.dbf"]], r"\.shp is missing"),
        ([parts["a.shp"]], r"lacks its \.shx"),
        ((parts | {"a.shp": cut["a.shp"]}).values(), r"\.shp file is cut short"),
        ((parts | {"a.dbf": cut["a.dbf"]}).values(), r"\.dbf file is cut short"),
    ):
        with pytest.raises(engine.InputError, match=words):
            engine.load(*files)


def test_points_without_a_system_are_x_and_y(tmp_path):
    x, y = projected(PLACES["lon"], PLACES["lat"], "EPSG:3035")
    shp = write_points(tmp_path / "a.shp", PLACES, "EPSG:3035")
    shp.with_suffix(".prj").unlink()
    for sites in (shp, geojson_points(PLACES.assign(lon=x, lat=y))):
        data = engine.load(VALUES, sites=sites)
        np.testing.assert_allclose([data["x"], data["y"]], np.array([x, y]) / 1000)
        assert "lon" not in data.coords


def test_the_points_win_over_coordinates_among_the_attributes():
    data = engine.load(geojson_points(TABLE.assign(Longitude=1.5, Latitude=2.5, X=3, Y=4)))
    assert_holds(data, TABLE)
    assert "x" not in data.coords
    assert says(data, "not its 'Longitude', 'Latitude', 'X' and 'Y'")


def test_features_that_are_not_single_points_are_accounted_for():
    shapes = [shapely.Point(7, 50), None, shapely.box(0, 0, 1, 1), shapely.MultiPoint([(8, 51)])]
    layer = geojson(shapes, [{"site": site, "zinc": ord(site)} for site in "abcd"])
    with pytest.raises(engine.AmbiguityError, match="No coordinates are given for site 'b'"):
        engine.load(layer)
    data = engine.load(layer, unplaced="drop")
    assert (data["lon"].values.tolist(), data["value"].values.tolist()) == ([7, 8], [[97, 100]])
    assert says(data, "Skipped 1 row with a line or polygon")


def test_places_are_points_and_regions_are_polygons(tmp_path):
    data = engine.load(TABLE)
    places = pd.DataFrame({"name": ["Lyon", "Bonn"], "lon": [4.84, 7.1], "lat": [45.76, 50.73]})
    points = zip_of(parts_of(write_points(tmp_path / "a.shp", places, "EPSG:3857")))
    targets = read_targets(points, data, data["time"].values)
    assert targets["lon"].to_series().to_dict() == {"Lyon": 4.84, "Bonn": 7.1}
    assert region_in(points) is region_in(csv(places)) is None
    assert not holds_covariates(points)
    area = geojson([shapely.box(0, 45, 5, 50)])
    with pytest.raises(engine.InputError, match=r"holds polygons and no points.*--region"):
        read_targets(area, data, data["time"].values)
    assert region_in(area).shape.area == 25


def test_a_projected_region_keeps_its_edges_and_holes(tmp_path):
    shape = shapely.box(3.5e6, 2.5e6, 4.5e6, 3.5e6) - shapely.box(3.9e6, 2.9e6, 4.1e6, 3.1e6)
    region = engine.read_region(write_layer(tmp_path / "a.shp", NAMES, [shape], "EPSG:3035"))
    lon, lat = np.random.default_rng(0).uniform([-5, 44], [14, 56], (3000, 2)).T
    expected = shapely.intersects_xy(shape, *projected(lon, lat, "EPSG:3035"))
    np.testing.assert_array_equal(region.holds(lon, lat), expected)


def test_a_projected_region_may_hold_a_pole_or_the_date_line():
    def holds(box, code, lon, lat):
        layer = geojson([shapely.box(*box)], crs={"properties": {"name": f"EPSG:{code}"}})
        return engine.read_region(layer).around(180).holds(lon, lat).tolist()

    assert holds((-1e6, -1e6, 1e6, 1e6), 3413, [10, 190, 300, 10], [88, 88, 88, 70]) == [1, 1, 1, 0]
    assert holds((3e6, -2e6, 4e6, -1e6), 3832, [179, 181, 10], [-13] * 3) == [1, 1, 0]


@pytest.mark.parametrize("edge", [170, 179, 180])
@pytest.mark.parametrize("order", [1, -1])
def test_a_wide_box_is_not_its_complement(edge, order):
    region = polygon(*[(-edge, -60), (edge, -60), (edge, 70), (-edge, 70)][::order])
    assert region.shape.bounds == (-edge, -60, edge, 70)
    assert region.around(180).holds([10, 160, 200, 350], [0] * 4).all()


def test_a_ring_crosses_the_date_line_only_on_evidence():
    box = [(170, -20), (-170, -20), (-170, -10), (170, -10)]
    assert polygon(*box).shape.area == 3400
    assert polygon(*box, bbox=[170, -20, -170, -10]).shape.area == 200
    tangled = [(160, -40), (170, -10), (-170, -10), (-160, 20), (150, 20), (150, -40)]
    assert polygon(*tangled).shape.bounds == (150, -40, 200, 20)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b'{"stations": []}', "is JSON, but not GeoJSON"),
        (b'{"type": "FeatureCollection", "features": []}', "has no features"),
        (b'{"type": "FeatureCollection", "features": [{', "may be damaged"),
        (b'{"type": "LineString", "coordinates": [[0, 0], [1, 1]]}', "holds lines and no points"),
        (b"SQLite format 3\0" + bytes(200), "may be damaged"),
    ],
)
def test_a_bad_file_names_its_fault(content, words):
    with pytest.raises(engine.InputError, match=words):
        engine.load(Source("a", content))


def test_the_limit_of_cells_holds(tmp_path, monkeypatch):
    files = [
        geojson_points(TABLE),
        *(
            write_points(tmp_path / f"a.{end}", VALUES.drop(columns="date").assign(lon=1, lat=2))
            for end in ("shp", "gpkg")
        ),
    ]
    monkeypatch.setattr(limits, "MAX_CELLS", 100)
    for file in files:
        with pytest.raises(engine.InputError, match="the limit is 100"):
            engine.load(file)


@pytest.mark.parametrize("suffix", ["geojson", "gpkg", "shp"])
@pytest.mark.parametrize("read", [engine.load, engine.read_region])
def test_a_disguised_file_never_leads_to_another(suffix, read, tmp_path):
    (other := tmp_path / "other.geojson").write_bytes(geojson_points(TABLE).content)
    virtual = f"""<OGRVRTDataSource><OGRVRTLayer name="other"><SrcDataSource>{other}</SrcDataSource>
        </OGRVRTLayer></OGRVRTDataSource>"""
    with pytest.raises(engine.InputError, match=r"is not (a )?(GeoJSON|GeoPackage|shapefile)"):
        read(Source(f"a.{suffix}", virtual.encode()))


def test_a_coordinate_system_never_leads_to_another_file(tmp_path):
    system = f"+proj=utm +zone=32 +nadgrids={tmp_path / 'grid'}"
    shp, gpkg = (write_points(tmp_path / f"a.{end}", PLACES) for end in ("shp", "gpkg"))
    shp.with_suffix(".prj").write_text(system)
    altered(gpkg, f"UPDATE gpkg_spatial_ref_sys SET organization = 'own', definition = '{system}'")
    named = geojson_points(PLACES, crs={"type": "name", "properties": {"name": system}})
    for sites in (shp, gpkg, named):
        with pytest.raises(engine.InputError, match="may refer to other files"):
            engine.load(VALUES, sites=sites)
    link = {"type": "link", "properties": {"href": str(shp.with_suffix(".prj"))}}
    with pytest.raises(engine.InputError, match="a link, which is not followed"):
        engine.load(geojson_points(TABLE, crs=link))


@pytest.mark.parametrize(
    "script",
    [
        "CREATE VIEW extra AS SELECT * FROM a",
        "CREATE TABLE extra (n INTEGER, twice AS (2 * n))",
        """PRAGMA writable_schema = ON; INSERT INTO sqlite_master VALUES
        ('table', 'extra', 'extra', 0, 'CREATE VIRTUAL TABLE extra USING VirtualOGR(''{}'')')""",
    ],
)
def test_a_geopackage_never_leads_to_another_file(script, tmp_path):
    (other := tmp_path / "other.geojson").write_bytes(geojson_points(TABLE).content)
    listed = "INSERT INTO gpkg_contents (table_name, data_type) VALUES ('extra', 'attributes');"
    path = altered(write_points(tmp_path / "a.gpkg", PLACES), listed + script.format(other))
    with pytest.raises(engine.InputError, match="'extra' is a view or a virtual table"):
        engine.load(path)
