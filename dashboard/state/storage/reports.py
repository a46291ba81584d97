"""Reports that are shared by a link. Each is a finished page in a folder of its own.

The folder holds nothing else, and its name says nothing of the study's key.
"""

import os
import shutil
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path

from dashboard.state.autosave_directory import AutosaveDirectory, new_key, write_private
from dashboard.state.storage.ledger import TOKEN
from engine import InputError

_NOT_FOUND = (
    "There is no report at this address. The link may be incomplete, or it may have been withdrawn."
)


@dataclass(frozen=True)
class SharedReports:
    """The reports in an autosave directory, under its limits. A key may be any text."""

    directory: AutosaveDirectory = field(default_factory=AutosaveDirectory)

    def publish(self, key: str, markup: str) -> None:
        """Put a report under a key, in place of any earlier one."""
        path, content = self._path(key), markup.encode()
        with self.directory.room_for(key, len(content)) as folder:
            folder.mkdir(0o700, exist_ok=True)
            draft = folder / new_key()
            try:
                write_private(draft, content)
                draft.replace(path)
            finally:
                draft.unlink(missing_ok=True)

    def read(self, key: str) -> str:
        """The report under a key. Reading it counts as use."""
        path = self._path(key)
        try:
            content = path.read_bytes()
            os.utime(path.parent)
        except OSError:
            raise InputError(_NOT_FOUND) from None
        return content.decode(errors="replace")

    def published_at(self, key: str) -> datetime | None:
        """When the report under a key was written; None if there is none."""
        with suppress(InputError, OSError):
            return datetime.fromtimestamp(self._path(key).stat().st_mtime, UTC)
        return None

    def withdraw(self, key: str) -> None:
        """Delete the report under a key, if there is one."""
        with self.directory.locked():
            if (path := self._path(key)).exists():
                shutil.rmtree(path.parent)

    def _path(self, key: str) -> Path:
        if not TOKEN.fullmatch(key):
            raise InputError(_NOT_FOUND)
        return self.directory.root / key / "report.html"
