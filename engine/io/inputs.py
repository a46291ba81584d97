"""Opens inputs of every kind as tables, cubes or rasters, detecting a file's format by content."""

import io
import zipfile
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeAlias

import pandas as pd
import xarray as xr

from engine.errors import InputError, listing
from engine.io.cf.cubes import Cube
from engine.io.examples import EXAMPLES
from engine.io.formats.archives import ZIP, unpack
from engine.io.formats.dataframes import from_frame, read_parquet
from engine.io.formats.delimited import read_delimited
from engine.io.formats.gis.geotiff import TIFF, GeoTiff, open_geotiff
from engine.io.formats.gis.layers import point_table
from engine.io.formats.gis.shapefiles import Shapefile, with_parts_joined
from engine.io.formats.gis.vector_files import read_layers
from engine.io.formats.netcdf_zarr import CLASSIC, HDF5, open_netcdf, open_zarr
from engine.io.formats.preambles import with_preamble
from engine.io.formats.r_tables import is_r_data, read_r_tables
from engine.io.formats.workbooks import read_workbook
from engine.io.options import ReadOptions
from engine.io.raw_table import NoRowsError, RawTable
from engine.io.sources import Source, UnusableFileError, names_a_part, read_path, zarr_roots
from engine.io.tables.roles import guess_roles
from engine.resources import resource

Input: TypeAlias = str | Path | Source | pd.DataFrame | pd.Series | xr.Dataset | xr.DataArray
"""What `load` reads: the path of a file or folder, the name of a bundled example, a `Source` (a
file's name and bytes), or a pandas or xarray object."""

_XLS_SIGNATURE = b"\xd0\xcf\x11\xe0"
_TIFF_SUFFIXES = (".tif", ".tiff")
# A file with such a name is never read as text.
_PROMISED_FORMATS = {
    **dict.fromkeys(_TIFF_SUFFIXES, "a GeoTIFF"),
    **dict.fromkeys((".rds", ".rda", ".rdata"), "R data"),
    ".geojson": "GeoJSON",
    ".gpkg": "a GeoPackage",
}
_SIDE_CAR_SUFFIXES = (".aux.xml", ".ovr", ".msk", ".tfw", ".vrt")


@dataclass(frozen=True)
class SkippedFile:
    """A file or layer that holds nothing to use, and the warning that says so."""

    note: str


OpenedItem: TypeAlias = RawTable | Cube | GeoTiff | SkippedFile


def open_inputs(inputs: Sequence[Input], encoding: str | None) -> list[OpenedItem]:
    """The tables, cubes and rasters in all inputs."""
    opened: list[OpenedItem] = []
    sources: list[Source] = []
    for number, item in enumerate(inputs, start=1):
        name = "value" if len(inputs) == 1 else f"table {number}"
        if isinstance(item, pd.DataFrame | pd.Series):
            opened.append(from_frame(name, item))
        elif isinstance(item, xr.DataArray):
            opened.append(Cube("the array", item.to_dataset(name=item.name or "value")))
        elif isinstance(item, xr.Dataset):
            opened.append(Cube("the data set", item))
        else:
            sources += _sources(item)
    files = unpack(sources)
    for root in zarr_roots([file.name for file in files]):
        members = [file for file in files if file.name.startswith(root)]
        files = [file for file in files if not file.name.startswith(root)]
        opened.append(Cube(root.rstrip("/"), open_zarr(root, members)))
    return _open_all(files, encoding, opened)


def geotiffs_in(item: Input) -> list[Input]:
    """The GeoTIFF files that an input is or holds."""
    if isinstance(item, str) and item not in EXAMPLES:
        item = Path(item)
    if isinstance(item, Path) and item.is_dir():
        files = sorted(path for path in item.rglob("*") if path.is_file())
        return [found for path in files for found in geotiffs_in(path)]
    if not isinstance(item, Source | Path):
        return []
    if item.name.lower().endswith(".zip"):
        with suppress(zipfile.BadZipFile, OSError, InputError):
            with zipfile.ZipFile(
                io.BytesIO(item.content) if isinstance(item, Source) else item
            ) as archive:
                names = [name.lower() for name in archive.namelist()]
            if any(name.endswith(_TIFF_SUFFIXES) for name in names):
                return [file for file in unpack(_sources(item)) if file.content.startswith(TIFF)]
    return [item] if item.name.lower().endswith(_TIFF_SUFFIXES) else []


def _open_all(
    files: Sequence[Source], encoding: str | None, others: Sequence[OpenedItem]
) -> list[OpenedItem]:
    """Open each file. One that holds nothing to use is skipped with a note, if another does."""
    opened = list(others)
    empty: dict[str, NoRowsError] = {}
    unusable: list[UnusableFileError] = []
    for file in with_parts_joined(files):
        try:
            opened += _open(file, encoding, unusable)
        except UnusableFileError as error:
            unusable.append(error)
        except NoRowsError as error:
            if file.name.lower().endswith((".xlsx", ".xlsm", ".xls")):
                raise  # its other sheets may hold data
            empty[file.name] = error
    if unusable and not opened:
        raise unusable[0]
    opened += [SkippedFile(f"Skipped {listing([e.name])}, which {e.problem}.") for e in unusable]
    if not empty:
        return opened
    for position, table in enumerate(opened):
        if isinstance(table, RawTable):
            note = f"Skipped {listing(empty)}: no rows of data."
            opened[position] = replace(table, notes=(*table.notes, note))
            return opened
    raise next(iter(empty.values()))


def _open(
    file: Source | Shapefile, encoding: str | None, unusable: list[UnusableFileError]
) -> Sequence[OpenedItem]:
    """What a file holds. Its layers without points are added to `unusable`."""
    layers = read_layers(file, encoding)
    if isinstance(file, Source) and not layers:
        return _open_without_layers(file, encoding)
    tables = []
    for layer in layers:
        try:
            tables.append(point_table(layer))
        except UnusableFileError as error:
            unusable.append(error)
        except NoRowsError:
            unusable.append(UnusableFileError(layer.name, "has no features", "Export it again."))
    return _read_together(file.name, tables)


def _read_together(file_name: str, tables: list[RawTable]) -> list[RawTable]:
    """The tables in one file, unless they are different sets of places to choose from."""
    if len(tables) < 2:
        return tables
    names = [table.files[0] for table in tables]
    holds = f"{listing([file_name])} holds {listing((n.rpartition('/')[2] for n in names), 12)}"
    placed = [
        t for t in tables if guess_roles(t, ReadOptions(), is_sites_table=True).has_coordinates
    ]
    if len({frozenset(table.frame.columns) for table in placed}) > 1:
        raise InputError(
            f"{holds}. Choose one with a path such as {placed[0].name}, or save it alone."
        )
    note = (
        f"{holds}, which were read together. For one alone, give a path such as {tables[0].name}."
    )
    return [replace(tables[0], notes=(*tables[0].notes, note)), *tables[1:]]


def _open_without_layers(file: Source, encoding: str | None) -> Sequence[OpenedItem]:
    if file.name.lower().endswith(_SIDE_CAR_SUFFIXES):
        raise UnusableFileError(
            file.name, "only describes other files", "Save all the data in one GeoTIFF."
        )
    if file.content.startswith(TIFF):
        return [open_geotiff(file)]
    if is_r_data(file.content):
        return _read_together(file.name, read_r_tables(file))
    start = file.content[:4]
    if start == HDF5 or (start[:3] == CLASSIC and start[3:] in b"\x01\x02\x05"):
        return [Cube(file.name, open_netcdf(file))]
    if start == b"PAR1" and (file.content.endswith(b"PAR1") or b"\0" in file.content[:200]):
        return [read_parquet(file)]
    if start in (ZIP, _XLS_SIGNATURE):
        return [with_preamble(table) for table in read_workbook(file)]
    for suffix, promised in _PROMISED_FORMATS.items():
        if file.name.lower().endswith(suffix):
            raise InputError(f"{listing([file.name])} is not {promised}, despite its name.")
    return [with_preamble(read_delimited(file, encoding))]


def _sources(item: object) -> list[Source]:
    if isinstance(item, Source):
        return [item]
    if not isinstance(item, str | Path):
        raise InputError(
            f"A {type(item).__name__} cannot be read. Give paths, or pandas or xarray objects, "
            "each as an argument of its own."
        )
    if isinstance(item, str) and item in EXAMPLES:
        return read_path(resource(f"data/{item}"))
    if not (Path(item).exists() or names_a_part(Path(item))):
        raise InputError(
            f"There is no file or folder '{item}'. The examples are {listing(EXAMPLES)}."
        )
    return read_path(Path(item))
