"""Safe file output: writes are atomic, and text never becomes a spreadsheet formula."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from engine.errors import InputError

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
    if path.is_dir() or not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
        raise InputError(f"Cannot write '{path}': give a file's name in a folder you can write to.")


@contextmanager
def atomic_write(path: Path) -> Iterator[Path]:
    """A temporary path beside `path`, which replaces it if the block ends without an error."""
    is_device = path.exists() and not path.is_file()
    temporary = path if is_device else path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        yield temporary
        if not is_device:
            temporary.replace(path)
    except OSError as error:
        raise InputError(f"Cannot write '{path}': {error.strerror}.") from None
    finally:
        if not is_device:
            temporary.unlink(missing_ok=True)


def _escape_formulas(texts: pd.Series) -> pd.Series:
    return texts.mask(texts.str.contains(_FORMULA, na=False), "'" + texts)
