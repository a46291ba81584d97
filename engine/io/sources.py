"""Named bytes, from paths or from an upload."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from engine.errors import InputError, KrigeboardError, listing, system_reason
from engine.io.limits import check_bytes, check_unpacked
from engine.io.names import DATA_SUFFIXES, SHAPEFILE_PARTS

_ZARR_METADATA_FILES = (".zgroup", "zarr.json")
# The files within which a path may go on to name one layer or object.
_CONTAINER = re.compile(r".*\.(gpkg|rda|rdata|rds)", re.IGNORECASE)


class UnusableFileError(InputError):
    """A sound file holds nothing that can be used, which matters only if no other file does."""

    def __init__(self, name: str, problem: str, remedy: str) -> None:
        super().__init__(f"{listing([name])} {problem}. {remedy}")
        self.name, self.problem, self.remedy = name, problem, remedy

    def __reduce__(self) -> tuple[type["UnusableFileError"], tuple[str, str, str]]:
        return type(self), (self.name, self.problem, self.remedy)


@dataclass(frozen=True)
class Source:
    """A file that is held in memory, such as an upload, for `load` or `read_region`.

    Parameters
    ----------
    name : str
        The file's name. It is never opened as a path. It appears in messages, and may give the
        file's site, date or variable.
    content : bytes
        The file's content, from which its format is detected.
    """

    name: str
    content: bytes = field(repr=False)


def read_path(path: Path) -> list[Source]:
    """A file, with its other parts if it is a shapefile; or the data files below a folder."""
    try:
        files = _data_files(path) if path.is_dir() else _file_with_parts(path)
        sizes = {name: file.stat().st_size for name, file in files.items()}
        for name, size in sizes.items():
            check_bytes(name, size)
        check_unpacked(path.name, sum(sizes.values()))
        return [Source(name, file.read_bytes()) for name, file in files.items()]
    except OSError as error:
        raise InputError(
            f"Cannot read '{error.filename or path}': {system_reason(error)}."
        ) from None


def names_a_part(path: Path) -> bool:
    """Whether a path goes on from a file to a layer or object in it, as in "jura.rda/jura.val"."""
    return bool(_CONTAINER.fullmatch(path.parent.name)) and path.parent.is_file()


def chosen_parts(source_name: str, parts: Sequence[str]) -> dict[str, str]:
    """The layers or objects to read, by their names in messages: all, or the one in the path."""
    container, _, last = source_name.rpartition("/")
    if not _CONTAINER.fullmatch(container) or _CONTAINER.fullmatch(last):
        return {f"{source_name}/{part}" if parts[1:] else source_name: part for part in parts}
    if last not in parts:
        raise InputError(
            f"{listing([container])} has no table {listing([last])}, only {listing(parts, 20)}."
        )
    return {source_name: last}


def data_names(names: Sequence[str], container: str) -> list[str]:
    """Which files of a folder or archive to read: Zarr stores, and visible files of known kinds."""
    roots = tuple(zarr_roots(names))
    found = sorted(name for name in names if name.startswith(roots) or _is_data_file(name))
    if not found:
        raise InputError(
            f"{listing([container])} holds no file ending in {listing(DATA_SUFFIXES, 30)}."
        )
    return found


def zarr_roots(names: Sequence[str]) -> list[str]:
    """The prefix that the files of each Zarr store share."""
    metadata_files = [name for name in names if name.rpartition("/")[2] in _ZARR_METADATA_FILES]
    folders = {name[: name.rfind("/") + 1] for name in metadata_files}
    return sorted(f for f in folders if not any(f != g and f.startswith(g) for g in folders))


@contextmanager
def decoding(name: str, kind: str) -> Iterator[None]:
    """Turn whatever a format's library raises on a broken file into one sentence."""
    try:
        yield
    except KrigeboardError:
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:150].rstrip(".") or type(error).__name__
        raise InputError(
            f"{listing([name])} cannot be read as {kind}; it may be damaged ({cause})."
        ) from None


def _is_data_file(name: str) -> bool:
    parts = name.lower().split("/")
    hidden = any(part.startswith((".", "~$", "__macosx")) and part != "." for part in parts)
    is_documentation = parts[-1].startswith(("readme", "licence", "license"))
    return (
        parts[-1].endswith((*DATA_SUFFIXES, *SHAPEFILE_PARTS))
        and not hidden
        and not is_documentation
    )


def _file_with_parts(path: Path) -> dict[str, Path]:
    if names_a_part(path):
        return {f"{path.parent.name}/{path.name}": path.parent}
    files = {path.name: path}
    for suffix in SHAPEFILE_PARTS[1:] if path.suffix.lower() == ".shp" else ():
        spellings = (path.with_suffix(suffix), path.with_suffix(suffix.upper()))
        if part := next(filter(Path.is_file, spellings), None):
            files[part.name] = part
    return files


def _data_files(folder: Path) -> dict[str, Path]:
    is_store = any((folder / mark).exists() for mark in _ZARR_METADATA_FILES)
    prefix = f"{folder.resolve().name}/" if is_store else ""
    files = {
        prefix + path.relative_to(folder).as_posix(): path
        for path in folder.rglob("*")
        if path.is_file()
    }
    return {name: files[name] for name in data_names(list(files), str(folder))}
