"""The directory of autosaved studies: a private folder for each, with a file for each group.

A save adds files for the groups that changed and then replaces the index, so it is atomic. The
uploaded files are kept in one more such file, if there is room. Each has a random name.
One more file says whose work it is.
"""

import hashlib
import json
import os
import secrets
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import platformdirs
from filelock import FileLock

from dashboard.state.storage.ledger import TOKEN, Ledger
from dashboard.state.uploads import Uploads, pack_sources, unpack_sources
from engine import InputError, Study, Validation
from engine.errors import counted, system_reason
from engine.io.sources import Source, decoding
from engine.study.container import Group, read_groups, require, write_groups
from engine.study.groups import Part, pack, parts_of, study_of

_INDEX, _GROUP, _NAME = "index.json", "part", "the autosaved work"
_UPLOADS, _READING, _OWNER = "uploads", "reading", "owner"
_DAYS_KEPT = 30
# An allowance for what the container adds to files that do not compress.
_CONTAINER_BYTES = 1_000_000


class ConflictError(Exception):
    """Another writer has changed the folder since this one last read or wrote it."""


def new_key() -> str:
    """A new name for a folder or a file: 128 random bits in hexadecimal."""
    return secrets.token_hex(16)


def digest(text: str) -> str:
    """A name like those of `new_key`, which follows from a secret and does not give it away."""
    return hashlib.sha256(text.encode()).hexdigest()[:32]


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
    file's bytes. If the `uploads` were left out, `why_no_uploads` gives the reason. `owner` is the
    digest of the id of the browser that saved it, and is empty in work from release 0.1.
    """

    key: str
    index: Mapping[str, str] = field(default_factory=dict)
    parts: Mapping[str, Part] = field(default_factory=dict)
    sizes: Mapping[str, int] = field(default_factory=dict)
    uploads: Uploads = field(default_factory=Uploads)
    why_no_uploads: str = ""
    owner: str = ""

    @property
    def report_key(self) -> str:
        """The key of the link to its report. It takes both the study's key and its owner."""
        return digest(f"report {self.key} {self.owner}")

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
        if not TOKEN.fullmatch(key) or not os.path.isdir(self.root / key):  # noqa: PTH112
            raise not_found
        with decoding(_NAME, "a study"):
            with self.locked():
                if not (index := self._index(key)):
                    raise not_found
                contents = {name: (self.root / key / index[name]).read_bytes() for name in index}
                owner_file = self.root / key / _OWNER
                owner = owner_file.read_text(errors="replace") if owner_file.exists() else ""
                (self.root / key).touch()
            groups = {n: read_groups(Source(_NAME, data))[_GROUP] for n, data in contents.items()}
            uploads = Uploads(
                groups[_READING].record if _READING in groups else {},
                unpack_sources(groups[_UPLOADS]) if _UPLOADS in groups else (),
            )
        study = study_of(groups, _NAME)
        sizes = {index[name]: len(content) for name, content in contents.items()}
        return study, SavedStudy(key, index, parts_of(study), sizes, uploads, owner=owner)

    def write(
        self, study: Study, earlier: SavedStudy, uploads: Uploads | None = None
    ) -> SavedStudy:
        """Bring a folder up to date, provided that it still holds what it did `earlier`.

        The work comes first: the uploaded files are left out unless there is room for both.
        """
        assert TOKEN.fullmatch(earlier.key)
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
        except OSError as error:
            raise _unwritable(error) from None
        with self.room_for(earlier.key, sum(sizes.values())):
            if self._index(earlier.key) != earlier.index:
                raise ConflictError
            if not earlier.index:
                new_files[_OWNER] = earlier.owner.encode()
            self._commit(folder, new_files, index)
        return SavedStudy(earlier.key, index, parts, sizes, uploads, why_not, earlier.owner)

    @contextmanager
    def room_for(self, key: str, size: int) -> Iterator[Path]:
        """Hold the lock while the folder of a key is given `size` bytes in all."""
        try:
            with self.locked():
                self._make_room(size, self.root / key)
                try:
                    yield self.root / key
                finally:
                    Ledger(self.root).record(key)
        except OSError as error:
            raise _unwritable(error) from None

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
            with self.locked():
                self._make_room(size, folder)
        except InputError as error:
            return str(error)
        return ""

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep all other threads and processes out of the directory."""
        own = Ledger(self.root).folder
        self.root.parent.mkdir(0o700, parents=True, exist_ok=True)
        self.root.mkdir(0o700, exist_ok=True)
        own.mkdir(0o700, exist_ok=True)
        with FileLock(own / "lock", mode=0o600):
            yield

    def _index(self, key: str) -> dict[str, str]:
        path = self.root / key / _INDEX
        index: dict[str, str] = json.loads(path.read_bytes()) if path.exists() else {}
        require(all(map(TOKEN.fullmatch, index.values())), "its index names other files")
        return index

    def _make_room(self, size: int, own: Path) -> None:
        """If space is short, delete the oldest studies that nobody has opened for a long time."""
        if size > self.max_study_bytes:
            raise InputError(
                f"It takes {megabytes(size)}, and the limit is {megabytes(self.max_study_bytes)}."
            )
        cutoff = time.time() - _DAYS_KEPT * 86_400
        if not Ledger(self.root).make_room(own.name, self.max_total_bytes - size, cutoff):
            raise InputError(
                f"The autosave folder has reached its limit of {megabytes(self.max_total_bytes)}."
            )

    def _commit(
        self, folder: Path, new_files: Mapping[str, bytes], index: Mapping[str, str]
    ) -> None:
        folder.mkdir(0o700, exist_ok=True)
        draft = new_key()
        try:
            for name, content in {**new_files, draft: json.dumps(index).encode()}.items():
                (folder / name).unlink(missing_ok=True)  # left by a crash
                write_private(folder / name, content)
            (folder / draft).replace(folder / _INDEX)
        finally:
            current = self._index(folder.name)
            wanted = {_INDEX, _OWNER, *current.values()} if current else set()
            for file in folder.iterdir():
                if file.name not in wanted:
                    file.unlink()
            if not wanted:
                folder.rmdir()


def megabytes(size: int) -> str:
    """A number of bytes as text.

    >>> megabytes(1_234), megabytes(2_340_000), megabytes(5_000_000_000)
    ('0.1 MB', '2.3 MB', '5,000 MB')
    """
    decimals = 1 if size < 1e7 else 0
    return f"{max(size / 1e6, 0.1):,.{decimals}f} MB"


def _unwritable(error: OSError) -> InputError:
    return InputError(f"The server cannot write it: {system_reason(error)}.")


def _file_of(group: Group) -> bytes:
    return write_groups({_GROUP: group})


def write_private(path: Path, content: bytes) -> None:
    """Write a new file that only this user can read, and wait until it is on the disk."""
    with open(path, "xb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
