"""Inputs of every kind, opened as tables or cubes. A file's kind is told by its content."""

from collections.abc import Sequence
from dataclasses import replace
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
from engine.io.formats.netcdf_zarr import CLASSIC, HDF5, open_netcdf, open_zarr
from engine.io.formats.preambles import with_preamble
from engine.io.formats.workbooks import read_workbook
from engine.io.raw_table import NoRowsError, Table
from engine.io.sources import Source, read_path, zarr_roots
from engine.resources import resource

Input: TypeAlias = str | Path | Source | pd.DataFrame | pd.Series | xr.Dataset | xr.DataArray
_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"


def open_inputs(inputs: Sequence[Input], encoding: str | None) -> list[Table | Cube]:
    """The tables and cubes in all inputs."""
    documents: list[Table | Cube] = []
    sources: list[Source] = []
    for number, item in enumerate(inputs, start=1):
        name = "value" if len(inputs) == 1 else f"table {number}"
        if isinstance(item, pd.DataFrame | pd.Series):
            documents.append(from_frame(name, item))
        elif isinstance(item, xr.DataArray):
            documents.append(Cube("the array", item.to_dataset(name=item.name or "value")))
        elif isinstance(item, xr.Dataset):
            documents.append(Cube("the data set", item))
        else:
            sources += _sources(item)
    files = unpack(sources)
    for root in zarr_roots([file.name for file in files]):
        members = [file for file in files if file.name.startswith(root)]
        files = [file for file in files if not file.name.startswith(root)]
        documents.append(Cube(root.rstrip("/"), open_zarr(root, members)))
    return documents + _open_all(files, encoding)


def _open_all(files: Sequence[Source], encoding: str | None) -> list[Table | Cube]:
    """Files without rows are passed over with a note, if there is a table beside them."""
    documents: list[Table | Cube] = []
    empty: dict[str, NoRowsError] = {}
    for file in files:
        try:
            documents += _open(file, encoding)
        except NoRowsError as error:
            if file.name.lower().endswith((".xlsx", ".xlsm", ".xls")):
                raise  # its other sheets may hold data
            empty[file.name] = error
    if not empty:
        return documents
    for at, table in enumerate(documents):
        if isinstance(table, Table):
            note = f"Skipped {listing(empty)}: no rows of data."
            documents[at] = replace(table, notes=(*table.notes, note))
            return documents
    raise next(iter(empty.values()))


def _open(file: Source, encoding: str | None) -> Sequence[Table | Cube]:
    start = file.content[:4]
    if start == HDF5 or (start[:3] == CLASSIC and start[3:] in b"\x01\x02\x05"):
        return [Cube(file.name, open_netcdf(file))]
    if start == b"PAR1" and (file.content.endswith(b"PAR1") or b"\0" in file.content[:200]):
        return [read_parquet(file)]
    if start in (ZIP, _OLD_WORKBOOK):
        return [with_preamble(table) for table in read_workbook(file)]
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
    if not Path(item).exists():
        raise InputError(
            f"There is no file or folder '{item}'. The examples are {listing(EXAMPLES)}."
        )
    return read_path(Path(item))
