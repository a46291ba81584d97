"""Named bytes, from paths or from an upload."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from engine.errors import InputError, KrigeboardError, listing
from engine.io.limits import check_bytes, check_unpacked
from engine.io.names import DATA_SUFFIXES

_ZARR_MARKS = (".zgroup", "zarr.json")


@dataclass(frozen=True)
class Source:
    """A file's content. The name is only a label, and is never opened."""

    name: str
    content: bytes = field(repr=False)


def read_path(path: Path) -> list[Source]:
    """A file, or the data files in a folder and below it."""
    try:
        files = _data_files(path) if path.is_dir() else {path.name: path}
        sizes = {name: file.stat().st_size for name, file in files.items()}
        for name, size in sizes.items():
            check_bytes(name, size)
        check_unpacked(path.name, sum(sizes.values()))
        return [Source(name, file.read_bytes()) for name, file in files.items()]
    except OSError as error:
        raise InputError(f"Cannot read '{error.filename or path}': {error.strerror}.") from None


def data_names(names: Sequence[str], container: str) -> list[str]:
    """Which files of a folder or archive to read: Zarr stores, and visible files of known kinds."""
    roots = tuple(zarr_roots(names))
    found = sorted(name for name in names if name.startswith(roots) or _is_data_file(name))
    if not found:
        raise InputError(
            f"{listing([container])} holds no file ending in {listing(DATA_SUFFIXES, 20)}."
        )
    return found


def zarr_roots(names: Sequence[str]) -> list[str]:
    """The prefix that the files of each Zarr store share."""
    marks = [name for name in names if name.rpartition("/")[2] in _ZARR_MARKS]
    folders = {name[: name.rfind("/") + 1] for name in marks}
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
    manual = parts[-1].startswith(("readme", "licence", "license"))
    return parts[-1].endswith(DATA_SUFFIXES) and not hidden and not manual


def _data_files(folder: Path) -> dict[str, Path]:
    is_store = any((folder / mark).exists() for mark in _ZARR_MARKS)
    prefix = f"{folder.resolve().name}/" if is_store else ""
    files = {
        prefix + path.relative_to(folder).as_posix(): path
        for path in folder.rglob("*")
        if path.is_file()
    }
    return {name: files[name] for name in data_names(list(files), str(folder))}
