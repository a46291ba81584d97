"""The directory of autosaved studies: a private folder for each, with a file for each group.

A save adds files for the groups that changed and then replaces the index, so it is atomic. The
uploaded files are kept in one more such file, if there is room. Every file has a random name.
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

from dashboard.state.uploads import Uploads, pack_sources, unpack_sources
from engine import InputError, Study, Validation
from engine.errors import counted
from engine.io.sources import Source, decoding
from engine.study.container import Group, read_groups, require, write_groups
from engine.study.groups import Part, pack, parts_of, study_of

_TOKEN = re.compile(r"[0-9a-f]{32}")
_INDEX, _GROUP, _NAME = "index.json", "part", "the autosaved work"
_UPLOADS, _READING = "uploads", "reading"
_DAYS_KEPT = 30
# An allowance for what the container adds to files that do not compress.
_CONTAINER_BYTES = 1_000_000


class ConflictError(Exception):
    """Another writer has changed the folder since this one last read or wrote it."""


def new_key() -> str:
    """A new name for a folder or a file: 128 random bits in hexadecimal."""
    return secrets.token_hex(16)


def data_home() -> Path:
    """The user's data folder, unless KRIGEBOARD_HOME names another."""
    configured = os.environ.get("KRIGEBOARD_HOME")
    return (
        Path(configured).expanduser()
        if configured
        else platformdirs.user_data_path("krigeboard", False)
    )


@dataclass(frozen=True, eq=False)
class SavedStudy:
    """A snapshot of one study's folder.

    `index` gives the file of each group, and `parts` the object that it holds. `sizes` has each
    file's bytes. If the `uploads` were left out, `why_no_uploads` gives the reason.
    """

    key: str
    index: Mapping[str, str] = field(default_factory=dict)
    parts: Mapping[str, Part] = field(default_factory=dict)
    sizes: Mapping[str, int] = field(default_factory=dict)
    uploads: Uploads = field(default_factory=Uploads)
    why_no_uploads: str = ""

    @property
    def size(self) -> int:
        """The size of the folder in bytes."""
        return sum(self.sizes.values())

    def file_of(self, part: Part) -> str | None:
        """The file that already holds this part, if any."""
        return next(
            (self.index[n] for n, own in self.parts.items() if is_same_part(own, part)), None
        )


def is_same_part(first: Part, second: Part) -> bool:
    """Whether two parts of a study are the same, judged without comparing any array."""
    if isinstance(first, Validation) and isinstance(second, Validation):
        return first.setup is second.setup and all(
            getattr(first, name) == getattr(second, name)
            for name in ("models", "refit", "results", "excluded")
        )
    return first is second or (
        isinstance(first, dict) and isinstance(second, dict) and first == second
    )


@dataclass(frozen=True)
class AutosaveDirectory:
    """The directory of all autosaved studies. Any number of threads and processes may share it."""

    root: Path = field(default_factory=lambda: data_home() / "autosave")
    max_study_bytes: int = 500_000_000
    max_total_bytes: int = 5_000_000_000
    max_uploads: int = 10_000

    def read(self, key: str) -> tuple[Study, SavedStudy]:
        """The study under a key, which may be any text from an address."""
        not_found = InputError(
            "No work is saved under this address, so this is a fresh start. If you have the "
            "study as a file, open that."
        )
        if not _TOKEN.fullmatch(key) or not os.path.isdir(self.root / key):  # noqa: PTH112
            raise not_found
        with decoding(_NAME, "a study"):
            with self._locked():
                if not (index := self._index(key)):
                    raise not_found
                contents = {name: (self.root / key / index[name]).read_bytes() for name in index}
                (self.root / key).touch()
            groups = {n: read_groups(Source(_NAME, data))[_GROUP] for n, data in contents.items()}
            uploads = Uploads(
                groups[_READING].record if _READING in groups else {},
                unpack_sources(groups[_UPLOADS]) if _UPLOADS in groups else (),
            )
        study = study_of(groups, _NAME)
        sizes = {index[name]: len(content) for name, content in contents.items()}
        return study, SavedStudy(key, index, parts_of(study), sizes, uploads)

    def write(
        self, study: Study, earlier: SavedStudy, uploads: Uploads | None = None
    ) -> SavedStudy:
        """Bring a folder up to date, provided that it still holds what it did `earlier`.

        The work comes first: the uploaded files are left out unless there is room for both.
        """
        assert _TOKEN.fullmatch(earlier.key)
        parts, folder, uploads = parts_of(study), self.root / earlier.key, uploads or Uploads()
        index = {name: earlier.file_of(part) or new_key() for name, part in parts.items()}
        if uploads.record:
            is_same = uploads.record == earlier.uploads.record
            index[_READING] = earlier.index[_READING] if is_same else new_key()
        has_same_sources = uploads.sources == earlier.uploads.sources
        if has_same_sources and index == {n: f for n, f in earlier.index.items() if n != _UPLOADS}:
            return earlier
        new_files = {
            file: _file_of(pack(parts.get(name, uploads.record)))
            for name, file in index.items()
            if file not in earlier.sizes
        }
        sizes = {f: earlier.sizes.get(f) or len(new_files[f]) for f in index.values()}
        try:
            why_not = self._why_no_uploads(uploads, sum(sizes.values()), folder)
            if uploads.sources and not why_not:
                file = earlier.index.get(_UPLOADS) if has_same_sources else None
                if file is None:
                    new_files[file := new_key()] = _file_of(pack_sources(uploads.sources))
                index[_UPLOADS], sizes[file] = file, earlier.sizes.get(file) or len(new_files[file])
            with self._locked():
                if self._index(earlier.key) != earlier.index:
                    raise ConflictError
                self._make_room(sum(sizes.values()), folder)
                self._commit(folder, new_files, index)
        except OSError as error:
            raise InputError(f"The server cannot write it: {error.strerror}.") from None
        return SavedStudy(earlier.key, index, parts, sizes, uploads, why_not)

    def _why_no_uploads(self, uploads: Uploads, work_size: int, folder: Path) -> str:
        """Why the uploaded files cannot be kept beside the work; or else make room for them."""
        if not uploads.sources:
            return ""
        if (count := len(uploads.sources)) > self.max_uploads:
            return f"There are {counted(count, 'file')}, and the limit is {self.max_uploads:,}."
        size = work_size + uploads.size + _CONTAINER_BYTES
        if size > self.max_study_bytes:
            return (
                f"They are too large: they take {megabytes(uploads.size)}, and the limit for work "
                f"and files together is {megabytes(self.max_study_bytes)}."
            )
        try:
            with self._locked():
                self._make_room(size, folder)
        except InputError as error:
            return str(error)
        return ""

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
        """If space is short, delete the oldest studies that nobody has opened for a long time."""
        if size > self.max_study_bytes:
            raise InputError(
                f"It takes {megabytes(size)}, and the limit is {megabytes(self.max_study_bytes)}."
            )
        others = {
            folder: sum(file.stat().st_size for file in folder.iterdir())
            for folder in self.root.iterdir()
            if _TOKEN.fullmatch(folder.name) and folder != own
        }
        excess = sum(others.values()) + size - self.max_total_bytes
        old = [f for f in others if f.stat().st_mtime < time.time() - _DAYS_KEPT * 86_400]
        if excess > sum(others[folder] for folder in old):
            raise InputError(
                f"The autosave folder has reached its limit of {megabytes(self.max_total_bytes)}."
            )
        for folder in sorted(old, key=lambda folder: folder.stat().st_mtime):
            if excess > 0:
                shutil.rmtree(folder)
                excess -= others[folder]

    def _commit(
        self, folder: Path, new_files: Mapping[str, bytes], index: Mapping[str, str]
    ) -> None:
        folder.mkdir(0o700, exist_ok=True)
        draft = new_key()
        try:
            for name, content in {**new_files, draft: json.dumps(index).encode()}.items():
                _write_private(folder / name, content)
            (folder / draft).replace(folder / _INDEX)
        finally:
            wanted = {_INDEX, *self._index(folder.name).values()}
            for file in folder.iterdir():
                if file.name not in wanted:
                    file.unlink()


def megabytes(size: int) -> str:
    """A number of bytes as text.

    >>> megabytes(1_234), megabytes(2_340_000), megabytes(5_000_000_000)
    ('0.1 MB', '2.3 MB', '5,000 MB')
    """
    decimals = 1 if size < 1e7 else 0
    return f"{max(size / 1e6, 0.1):,.{decimals}f} MB"


def _file_of(group: Group) -> bytes:
    return write_groups({_GROUP: group})


def _write_private(path: Path, content: bytes) -> None:
    with open(path, "xb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
