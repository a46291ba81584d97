"""Saving a study as one file, and opening it again."""

from contextlib import suppress
from pathlib import Path

from engine.data.dataset import check_usable
from engine.errors import InputError
from engine.io.examples import EXAMPLES
from engine.io.formats.netcdf_zarr import HDF5
from engine.io.sources import Source, read_path
from engine.io.writing.atomic import atomic_write
from engine.study.container import is_study, read_groups, write_groups
from engine.study.groups import pack, parts_of, study_of
from engine.study.study import Study


def study_bytes(study: Study) -> bytes:
    """The content of a study's file."""
    check_usable(study.data)
    return write_groups({name: pack(part) for name, part in parts_of(study).items()})


def save_study(study: Study, path: str | Path) -> None:
    """Save a study as one NetCDF file.

    An earlier file of that name stays intact until the new one is complete. Of a user's own model,
    the settings and results are saved, but no code.

    Parameters
    ----------
    study : Study
        The study, such as `Analysis.study`.
    path : str or pathlib.Path
        The file to write, usually ending in `.nc`.

    Raises
    ------
    InputError
        If the file cannot be written, the study is too large to open again, its validation is of
        other data, or it has edits but no original data.

    Examples
    --------
    >>> import engine
    >>> import tempfile
    >>> from pathlib import Path
    >>> data = engine.load("midwest-ozone").isel(site=slice(5), time=slice(3))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = Path(folder, "study.nc")
    ...     engine.save_study(engine.Study(data), path)
    ...     engine.open_study(path).data.identical(data)
    True
    """
    content = study_bytes(study)
    with atomic_write(Path(path)) as draft:
        draft.write_bytes(content)


def open_study(source: str | Path | bytes | Source) -> Study:
    """Open a saved study. Nothing is fitted, and no code from the file is run.

    Parameters
    ----------
    source : str, pathlib.Path or bytes
        The path of a file from `save_study` or the dashboard, or that file's content.

    Returns
    -------
    Study
        The study as it was saved. The results of a user's own model can always be read. To fit
        that model again, add its class to `MODELS` before opening the study.

    Raises
    ------
    InputError
        If the file is not a study, is damaged or too large, or has a newer format.

    Examples
    --------
    >>> import engine
    >>> import tempfile
    >>> from pathlib import Path
    >>> data = engine.load("midwest-ozone").isel(site=slice(5), time=slice(3))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = Path(folder, "study.nc")
    ...     engine.save_study(engine.Study(data, source="Five sites"), path)
    ...     study = engine.open_study(path)
    >>> study.source, study.data.sizes["site"]
    ('Five sites', 5)
    """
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
