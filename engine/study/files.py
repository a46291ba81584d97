"""Saving a study as one file, and opening it again."""

import os
from pathlib import Path

from engine.errors import InputError
from engine.io.export import replacing
from engine.io.sources import Source, read_path
from engine.study.container import read_groups, write_groups
from engine.study.groups import pack, parts_of, study_of
from engine.study.study import Study


def study_bytes(study: Study) -> bytes:
    """The content of a study's file."""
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
