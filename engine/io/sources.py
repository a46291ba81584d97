"""Named bytes, from paths or from an upload. This is the only module that opens a user's path."""

from dataclasses import dataclass, field
from pathlib import Path

from engine.errors import InputError, listing
from engine.io.limits import check_bytes

_DATA_SUFFIXES = (".csv", ".tsv", ".txt", ".dat")


@dataclass(frozen=True)
class Source:
    """A file's content. The name is only a label, and is never opened."""

    name: str
    content: bytes = field(repr=False)


def read_path(path: Path) -> list[Source]:
    """A file, or the data files in a folder and below it."""
    try:
        files = _data_files(path) if path.is_dir() else [path]
        for file in files:
            check_bytes(file.name, file.stat().st_size)
        return [
            Source(
                file.name if file == path else file.relative_to(path).as_posix(), file.read_bytes()
            )
            for file in files
        ]
    except OSError as error:
        raise InputError(f"Cannot read '{error.filename or path}': {error.strerror}.") from None


def is_data_file(name: str) -> bool:
    """Whether to read a file met in a folder: not hidden, not a manual, of a known kind."""
    parts = name.lower().split("/")
    hidden = any(part.startswith((".", "~$", "__macosx")) for part in parts)
    manual = parts[-1].startswith(("readme", "licence", "license"))
    return parts[-1].endswith(_DATA_SUFFIXES) and not hidden and not manual


def _data_files(folder: Path) -> list[Path]:
    found = sorted(
        path
        for path in folder.rglob("*")
        if path.is_file() and is_data_file(path.relative_to(folder).as_posix())
    )
    if not found:
        raise InputError(f"The folder '{folder}' holds no {listing(_DATA_SUFFIXES, 20)} file.")
    return found
