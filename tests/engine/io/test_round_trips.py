"""A data set written in any layout, dialect and format reads back equal."""

import gzip
import io
import tempfile
import zipfile
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import engine
from engine.io.sources import Source
from tests.engine.io.files import assert_holds, csv, cube_of, network, places_of, wide_of

# Each network reaches the 13th of the month, which settles the order of day and month.
networks = st.builds(
    network,
    seed=st.integers(0, 999),
    sites=st.integers(2, 5),
    times=st.integers(4, 6),
    start=st.just("2020-03-10"),
    freq=st.sampled_from(["D", "7D"]),
)
DATES = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d %b %Y", "%Y%m%d", "%Y-%m-%dT%H:%M:%SZ"]


def one_table(table):
    return {"ozone": table}


def with_sites_table(table):
    return {"ozone": table[["site", "date", "ozone"]], "sites": places_of(table)}


def column_per_site(table):
    return {"ozone": wide_of(table).reset_index(), "sites": places_of(table)}


def column_per_time(table):
    return {"ozone": places_of(table).join(wide_of(table).T, on="site")}


def parameter_column(table):
    return {"data": table.rename(columns={"ozone": "value"}).assign(parameter="ozone")}


def file_per_site(table):
    files = {site: rows[["date", "ozone"]] for site, rows in table.groupby("site")}
    return {**files, "sites": places_of(table)}


def file_per_day(table):
    return {f"ozone_{day:%Y%m%d}": rows.drop(columns="date") for day, rows in table.groupby("date")}


LAYOUTS = [
    *[one_table, with_sites_table, column_per_site, column_per_time],
    *[parameter_column, file_per_site, file_per_day],
]


@st.composite
def dialects(draw):
    separator, decimal = draw(st.sampled_from([",.", ";,", ";.", "\t.", "\t,", "|."]))
    date, case = draw(st.sampled_from(DATES)), draw(st.sampled_from([str, str.upper, str.title]))
    missing = draw(st.sampled_from(["", "NA", "No data", "-999", "-9999"]))
    encoding = draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    ending, padding = draw(st.sampled_from(["\n", "\r\n", "\r"])), draw(st.sampled_from(["", " "]))
    title = draw(st.sampled_from([[], ["Ozone in Köln", ""]]))
    footer = draw(st.sampled_from([[], ["", "Source: the agency"]]))

    def text(cell):
        if isinstance(cell, pd.Timestamp):
            return cell.strftime(date)
        if isinstance(cell, float):
            return missing if pd.isna(cell) else repr(cell).replace(".", decimal)
        return cell

    def write(name, table):
        rows = [[case(text(label)) for label in table], *table.astype(object).map(text).to_numpy()]
        lines = [separator.join(padding + cell + padding for cell in row) for row in rows]
        lines.insert(2, "")
        return Source(f"{name}.csv", ending.join([*title, *lines, *footer]).encode(encoding))

    return write


@pytest.mark.slow
@pytest.mark.parametrize("layout", LAYOUTS)
@settings(max_examples=12)
@given(table=networks, write=dialects(), seed=st.integers(0, 9))
def test_text_in_any_layout_dialect_and_row_order(layout, table, write, seed):
    parts = layout(table).items()
    files = [write(name, part.sample(frac=1, random_state=seed)) for name, part in parts]
    assert_holds(engine.load(*files), table)


def as_xlsx(name, table):
    table.to_excel(buffer := io.BytesIO(), index=False, startrow=2, startcol=1)
    return Source(f"{name}.xlsx", buffer.getvalue())


def as_parquet(name, table):
    return Source(f"{name}.parquet", table.rename(columns=str).to_parquet())


def as_gzip(name, table):
    return Source(f"{name}.csv.gz", gzip.compress(csv(table).content))


@pytest.mark.slow
@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("write", [as_xlsx, as_parquet, as_gzip])
@settings(max_examples=2)
@given(table=networks)
def test_other_formats_in_any_layout(layout, write, table):
    assert_holds(engine.load(*(write(*part) for part in layout(table).items())), table)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_folder_a_zip_and_a_workbook_hold_many_tables(layout, tmp_path):
    table = network(sites=3, times=4)
    (folder := tmp_path / "files").mkdir()
    (folder / "README.txt").write_text("Not data.")
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        archive.writestr("__MACOSX/._ozone.csv", b"\0\5")
        with pd.ExcelWriter(tmp_path / "all.xlsx") as book:
            pd.DataFrame({"About": ["Made by", "us"]}).to_excel(
                book, sheet_name="Notes", index=False
            )
            for name, part in layout(table).items():
                part.to_csv(folder / f"{name}.csv", index=False)
                archive.write(folder / f"{name}.csv", f"export/{name}.csv")
                part.to_excel(book, sheet_name=name, index=False)
    for path in (folder, tmp_path / "all.zip", tmp_path / "all.xlsx"):
        assert_holds(engine.load(path), table)


def contiguous_ragged(table):
    places = places_of(table)
    return xr.Dataset(
        {
            "ozone": ("obs", table["ozone"]),
            "when": ("obs", table["date"], {"standard_name": "time"}),
            "count": ("station", table.groupby("site").size(), {"sample_dimension": "obs"}),
            "label": ("station", places["site"].to_numpy("S3"), {"cf_role": "timeseries_id"}),
            "a": ("station", places["lon"], {"units": "degrees_east"}),
            "b": ("station", places["lat"], {"units": "degrees_north"}),
        }
    )


def indexed_ragged(table):
    index = ("obs", pd.factorize(table["site"])[0], {"instance_dimension": "station"})
    return contiguous_ragged(table).drop_vars("count").assign(index=index)


def times_per_site(table):
    cube = cube_of(table).rename(time="obs")
    return cube.assign(time=cube["obs"].where(cube["ozone"].notnull())).drop_vars("obs")


CUBES = [cube_of, lambda t: cube_of(t).transpose("site", "time"), contiguous_ragged]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::FutureWarning")
@pytest.mark.parametrize("shape", [*CUBES, indexed_ragged, times_per_site])
@settings(max_examples=2)
@given(table=networks)
def test_labelled_arrays_in_any_container(shape, table):
    cube = shape(table)
    assert_holds(engine.load(cube), table)
    for library in ("scipy", "h5netcdf"):
        assert_holds(engine.load(Source("a.nc", bytes(cube.to_netcdf(engine=library)))), table)
    for version in (2, 3):
        with tempfile.TemporaryDirectory() as folder:
            cube.to_zarr(store := Path(folder) / "a.zarr", zarr_format=version)
            with zipfile.ZipFile(Path(folder) / "a.zip", "w") as archive:
                for file in store.rglob("*"):
                    archive.write(file, file.relative_to(store))
            assert_holds(engine.load(store), table)
            assert_holds(engine.load(Path(folder) / "a.zip"), table)


def test_pandas_objects_keep_their_index():
    table = network()
    sites = places_of(table).set_index("site")
    assert_holds(engine.load(table), table)
    assert_holds(engine.load(table.set_index(["site", "date"])["ozone"], sites=sites), table)
    assert_holds(engine.load(wide_of(table), sites=sites.rename_axis(None)), table)
    assert_holds(engine.load(table.astype({"ozone": "float32", "site": "category"})), table)
    assert_holds(engine.load(cube_of(table)["ozone"]), table)


def test_a_loaded_data_set_loads_again(de_pm10):
    again = engine.load(Source("a.nc", bytes(de_pm10.to_netcdf(engine="h5netcdf"))))
    xr.testing.assert_allclose(again, de_pm10)
    assert again["value"].attrs == de_pm10["value"].attrs
