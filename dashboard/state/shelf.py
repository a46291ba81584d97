"""Where autosaved studies lie: a private folder for each, with a file for each of its groups.

A save adds files for the groups that changed and then replaces the index, so it is whole or absent.
"""

import json
import os
import re
import secrets
import shutil
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import platformdirs
from filelock import FileLock

from engine import InputError, Study, Validation
from engine.io.sources import Source, decoding
from engine.study.container import read_groups, require, write_groups
from engine.study.groups import Part, pack, parts_of, study_of

_TOKEN = re.compile(r"[0-9a-f]{32}")
_INDEX, _GROUP, _NAME = "index.json", "part", "the autosaved work"
_DAYS_KEPT = 30


class ConflictError(Exception):
    """The folder is no longer as this writer left or found it."""


def new_key() -> str:
    """128 random bits."""
    return secrets.token_hex(16)


def home() -> Path:
    """The user's data folder, unless KRIGEBOARD_HOME names another."""
    given = os.environ.get("KRIGEBOARD_HOME")
    return Path(given).expanduser() if given else platformdirs.user_data_path("krigeboard", False)


@dataclass(frozen=True, eq=False)
class Saved:
    """What one folder held at some moment: each group's file, and the part that is in it."""

    key: str
    index: Mapping[str, str] = field(default_factory=dict)
    parts: Mapping[str, Part] = field(default_factory=dict)
    size: int = 0

    def file_of(self, part: Part) -> str | None:
        """The file that holds this part already."""
        return next((self.index[n] for n, own in self.parts.items() if is_same(own, part)), None)


def is_same(first: Part, second: Part) -> bool:
    """Without looking at any array."""
    if isinstance(first, Validation) and isinstance(second, Validation):
        return first.setup is second.setup and all(
            getattr(first, name) == getattr(second, name)
            for name in ("models", "refit", "results", "excluded")
        )
    return first is second or (
        isinstance(first, dict) and isinstance(second, dict) and first == second
    )


@dataclass(frozen=True)
class Shelf:
    """Any number of threads and processes may share one."""

    root: Path = field(default_factory=lambda: home() / "autosave")
    most_each: int = 500_000_000
    most_in_all: int = 5_000_000_000

    def read(self, key: str) -> tuple[Study, Saved]:
        """The study under a key, which may be any text from an address."""
        absent = InputError(
            "No work is saved under this address, so this is a fresh start. If you have the "
            "study as a file, open that."
        )
        if not _TOKEN.fullmatch(key) or not os.path.isdir(self.root / key):  # noqa: PTH112
            raise absent
        with decoding(_NAME, "a study"):
            with self._locked():
                if not (index := self._index(key)):
                    raise absent
                contents = {name: (self.root / key / index[name]).read_bytes() for name in index}
                (self.root / key).touch()
            groups = {n: read_groups(Source(_NAME, data))[_GROUP] for n, data in contents.items()}
        study = study_of(groups, _NAME)
        return study, Saved(key, index, parts_of(study), sum(map(len, contents.values())))

    def write(self, study: Study, earlier: Saved) -> Saved:
        """Bring a folder up to date, provided that it still holds what it did `earlier`."""
        assert _TOKEN.fullmatch(earlier.key)
        parts, folder = parts_of(study), self.root / earlier.key
        index = {name: earlier.file_of(part) or new_key() for name, part in parts.items()}
        if index == earlier.index:
            return earlier
        fresh = {
            file: write_groups({_GROUP: pack(parts[name])})
            for name, file in index.items()
            if file not in earlier.index.values()
        }
        try:
            with self._locked():
                if self._index(earlier.key) != earlier.index:
                    raise ConflictError
                size = sum(
                    len(fresh[file]) if file in fresh else (folder / file).stat().st_size
                    for file in set(index.values())
                )
                self._make_room(size, folder)
                self._commit(folder, fresh, index)
        except OSError as error:
            raise InputError(f"The server cannot write it: {error.strerror}.") from None
        return Saved(earlier.key, index, parts, size)

    @contextmanager
    def _locked(self) -> Iterator[None]:
        self.root.parent.mkdir(0o700, parents=True, exist_ok=True)
        self.root.mkdir(0o700, exist_ok=True)
        with FileLock(self.root / "lock", mode=0o600):
            yield

    def _index(self, key: str) -> dict[str, str]:
        path = self.root / key / _INDEX
        index: dict[str, str] = json.loads(path.read_bytes()) if path.exists() else {}
        require(all(map(_TOKEN.fullmatch, index.values())), "its index names other files")
        return index

    def _make_room(self, size: int, own: Path) -> None:
        """Only work that nobody has opened for a long time gives way, and only when it must."""
        if size > self.most_each:
            raise InputError(
                f"It takes {megabytes(size)}, and the limit is {megabytes(self.most_each)}."
            )
        others = {
            folder: sum(file.stat().st_size for file in folder.iterdir())
            for folder in self.root.iterdir()
            if _TOKEN.fullmatch(folder.name) and folder != own
        }
        excess = sum(others.values()) + size - self.most_in_all
        old = [f for f in others if f.stat().st_mtime < time.time() - _DAYS_KEPT * 86_400]
        if excess > sum(others[folder] for folder in old):
            raise InputError(
                f"The autosave folder has reached its limit of {megabytes(self.most_in_all)}."
            )
        for folder in sorted(old, key=lambda folder: folder.stat().st_mtime):
            if excess > 0:
                shutil.rmtree(folder)
                excess -= others[folder]

    def _commit(self, folder: Path, fresh: Mapping[str, bytes], index: Mapping[str, str]) -> None:
        folder.mkdir(0o700, exist_ok=True)
        draft = new_key()
        try:
            for name, content in {**fresh, draft: json.dumps(index).encode()}.items():
                _write_private(folder / name, content)
            (folder / draft).replace(folder / _INDEX)
        finally:
            wanted = {_INDEX, *self._index(folder.name).values()}
            for file in folder.iterdir():
                if file.name not in wanted:
                    file.unlink()


def megabytes(size: int) -> str:
    """A size in words.

    >>> megabytes(1_234), megabytes(2_340_000), megabytes(5_000_000_000)
    ('0.1 MB', '2.3 MB', '5,000 MB')
    """
    return f"{max(size / 1e6, 0.1):,.{int(size < 1e7)}f} MB"


def _write_private(path: Path, content: bytes) -> None:
    with open(path, "xb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
