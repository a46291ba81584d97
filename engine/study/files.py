"""Saving a study as one file, and opening it again."""

import os
from contextlib import suppress
from pathlib import Path

from engine.data.checks import check_usable
from engine.errors import InputError
from engine.io.examples import EXAMPLES
from engine.io.formats.netcdf_zarr import HDF5
from engine.io.sources import Source, read_path
from engine.io.writing.atomic import replacing
from engine.study.container import is_study, read_groups, write_groups
from engine.study.groups import pack, parts_of, study_of
from engine.study.study import Study


def study_bytes(study: Study) -> bytes:
    """The content of a study's file."""
    check_usable(study.data)
    return write_groups({name: pack(part) for name, part in parts_of(study).items()})


def save_study(study: Study, path: str | Path) -> None:
    """Write a study as NetCDF. An earlier file stays whole until the new one is complete."""
    content = study_bytes(study)
    with replacing(Path(path)) as draft, draft.open("wb") as file:
        file.write(content)
        file.flush()
        if draft.is_file():
            os.fsync(file.fileno())


def open_study(source: str | Path | bytes | Source) -> Study:
    """Read a study from a path or from a file's content. Nothing is fitted, and nothing is run."""
    if isinstance(source, bytes):
        source = Source("the file", source)
    elif not isinstance(source, Source):
        if Path(source).is_dir():
            raise InputError(f"'{source}' is a folder. A study is one file, such as study.nc.")
        source = read_path(Path(source))[0]
    return study_of(read_groups(source), source.name)


def study_source(item: object) -> Source | None:
    """One of ``load``'s inputs as a file's content, if it is a study."""
    if isinstance(item, str | Path) and item not in EXAMPLES and _is_hdf5(Path(item)):
        item = read_path(Path(item))[0]
    return item if isinstance(item, Source) and is_study(item.content) else None


def _is_hdf5(path: Path) -> bool:
    with suppress(OSError):  # the reader says what is wrong with the path
        if path.is_file():
            with path.open("rb") as file:
                return file.read(len(HDF5)) == HDF5
    return False
