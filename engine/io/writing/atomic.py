"""Safe file output: writes are atomic, and text never becomes a spreadsheet formula."""

import os
import secrets
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import pandas as pd

from engine.errors import InputError, system_reason

_FORMULA = r"^(?:[=@\t\r]|[-+](?![0-9., -]*$))"


def csv_text(table: pd.DataFrame) -> str:
    """A table as CSV. Text that a spreadsheet would evaluate gets a leading apostrophe."""
    safe = table.copy()
    for name, column in table.items():
        if pd.api.types.is_string_dtype(column):
            safe[name] = _escape_formulas(column)
    safe.columns = pd.Index(_escape_formulas(pd.Series(table.columns, dtype="str")))
    return safe.to_csv(index=False, lineterminator="\n")


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write `csv_text` to a file, in UTF-8."""
    with atomic_write(path) as temporary:
        temporary.write_text(csv_text(table), encoding="utf-8")


def check_writable(path: Path, inputs: Iterable[str | Path] = ()) -> None:
    """Find out before long work whether its result can be saved, and not over one of its inputs."""
    for item in (Path(name) for name in inputs if name and path.exists()):
        if item.is_file() and path.samefile(item):
            raise InputError(f"'{path}' is one of the input files. Choose another name for it.")
        if item.is_dir() and item.resolve() in path.resolve().parents:
            raise InputError(
                f"'{path}' is a file of the input folder. Choose another place for it."
            )
    folder = folder_of(path)
    if path.is_dir() or not folder.is_dir() or not os.access(folder, os.W_OK):
        raise InputError(f"Cannot write '{path}': give a file's name in a folder you can write to.")


def folder_of(path: Path) -> Path:
    """The folder that takes the bytes which are written to `path`, after any symbolic links."""
    return Path(tempfile.gettempdir()) if _is_device(path) else _target(path).parent


@contextmanager
def atomic_write(path: Path) -> Iterator[Path]:
    """A temporary path, whose content replaces that of `path` if the block ends without an error.

    A symbolic link stays, and its target is replaced. An earlier file passes on its permissions.
    """
    try:
        if _is_device(path):
            with tempfile.TemporaryDirectory() as folder:  # some formats need a file to seek in
                yield (temporary := Path(folder, path.name))
                with temporary.open("rb") as source, path.open("wb") as device:
                    shutil.copyfileobj(source, device)
            return
        target = _target(path)
        temporary = target.with_name(f".{target.name[:50]}.{secrets.token_hex(4)}.part")
        try:
            temporary.touch(target.stat().st_mode & 0o777 | 0o600 if target.exists() else 0o666)
            yield temporary
            with temporary.open("r+b") as file:
                os.fsync(file.fileno())  # a network disk may only now say that it is full
            with suppress(OSError):
                shutil.copymode(target, temporary)
            temporary.replace(target)
        finally:
            with suppress(OSError):  # it has been renamed, or could not be made
                temporary.unlink()
    except OSError as error:
        raise InputError(f"Cannot write '{path}': {system_reason(error)}.") from None


def _is_device(path: Path) -> bool:
    return path.exists() and not path.is_file() and not path.is_dir()


def _target(path: Path) -> Path:
    return Path(os.path.realpath(path))


def _escape_formulas(texts: pd.Series) -> pd.Series:
    return texts.mask(texts.str.contains(_FORMULA, na=False), "'" + texts)
