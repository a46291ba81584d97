"""Files that are too large or damaged, or that lead elsewhere."""

import gzip
import io
import json
import zipfile

import h5py
import openpyxl
import pytest

import engine
from engine.io import limits
from engine.io.sources import Source
from tests.engine.io.files import csv, cube_of, network


def zipped(name, content):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name, content)
    return buffer.getvalue()


def test_a_large_file_is_refused_unread(tmp_path):
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(limits.MAX_FILE_BYTES + 1)
    with pytest.raises(engine.InputError, match="limit for a file is 1 GB"):
        engine.load(tmp_path)


@pytest.mark.parametrize("pack", [gzip.compress, lambda content: zipped("a.csv", content)])
def test_the_unpacked_size_is_limited(pack, monkeypatch):
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 10_000)
    with pytest.raises(engine.InputError, match="unpacked files pass the limit"):
        engine.load(Source("a", pack(b"0" * 10_001)))


def test_a_huge_declared_array_is_refused_before_it_is_read():
    import h5netcdf

    with h5netcdf.File(buffer := io.BytesIO(), "w") as file:
        file.dimensions = {"time": 10_000, "lat": 10_000, "lon": 10_000}
        for name in file.dimensions:
            file.create_variable(name, (name,), float)
        file.create_variable("t2m", ("time", "lat", "lon"), float, chunks=(1, 10, 10))
    with pytest.raises(engine.InputError, match="1,000,000,000,000 cells; the limit"):
        engine.load(Source("a.nc", buffer.getvalue()))


def test_a_stray_spreadsheet_cell_is_named():
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1000000"] = 1
    book.save(buffer := io.BytesIO())
    with pytest.raises(engine.InputError, match="column XFD and row 1,000,000"):
        engine.load(Source("a.xlsx", buffer.getvalue()))


@pytest.mark.parametrize("kind", ["link", "storage"])
def test_netcdf_never_leads_to_another_file(kind, tmp_path):
    with h5py.File(buffer := io.BytesIO(), "w") as file:
        if kind == "link":
            file["value"] = h5py.ExternalLink(str(tmp_path / "other.nc"), "/value")
        else:
            file.create_dataset("value", (4,), "u1", external=[(str(tmp_path / "other"), 0, 4)])
    with pytest.raises(engine.InputError, match="link to data elsewhere"):
        engine.load(Source("a.nc", buffer.getvalue()))


def test_zarr_is_never_unpickled():
    array = json.dumps({"zarr_format": 2, "dtype": "|O", "filters": [{"id": "pickle"}]}).encode()
    with pytest.raises(engine.InputError, match="encoded with 'pickle'"):
        engine.load(Source("a.zarr/.zgroup", b"{}"), Source("a.zarr/value/.zarray", array))


def test_names_in_an_archive_are_only_labels(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = engine.load(Source("a.zip", zipped(f"{tmp_path}/a.csv", csv(network()).content)))
    assert data.sizes["site"] == 4
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    "write",
    [
        lambda table: table.to_parquet(),
        lambda table: gzip.compress(csv(table).content),
        lambda table: zipped("a.csv", csv(table).content),
        lambda table: bytes(cube_of(table).to_netcdf(engine="scipy")),
        lambda table: bytes(cube_of(table).to_netcdf(engine="h5netcdf")),
    ],
)
def test_half_a_download_is_called_damaged(write):
    content = write(network())
    with pytest.raises(engine.InputError, match=r"'cut' .* damaged"):
        engine.load(Source("cut", content[: len(content) // 2]))


@pytest.mark.parametrize("text", ["+init={}:1", "+proj=utm +zone=32 +nadgrids={}"])
def test_a_coordinate_system_never_names_a_file(text, tmp_path):
    with pytest.raises(engine.InputError, match="other files"):
        engine.load(network(), crs=text.format(tmp_path / "grid"))
