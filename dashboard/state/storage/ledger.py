"""The size and age of each folder of the autosave directory, so that a save need not scan them.

The folders are the truth, and the ledger is only an index of them. It is made again if it is
missing or damaged, or if somebody else has added or deleted a folder. No folder is deleted on its
word alone. The caller holds the directory's lock.
"""

import os
import re
import shutil
import sqlite3
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

TOKEN = re.compile(r"[0-9a-f]{32}")
# When space is short, this many of the oldest folders are measured again.
_RECHECKED = 20
_SCHEMA = """
PRAGMA synchronous = OFF;
CREATE TABLE IF NOT EXISTS folders (name TEXT PRIMARY KEY, size INTEGER, used_at REAL);
CREATE INDEX IF NOT EXISTS by_age ON folders (used_at);
CREATE TABLE IF NOT EXISTS root (id INTEGER PRIMARY KEY, size INTEGER, changed_at INTEGER);
INSERT OR IGNORE INTO root VALUES (0, 0, NULL);
CREATE TRIGGER IF NOT EXISTS added AFTER INSERT ON folders
    BEGIN UPDATE root SET size = size + new.size; END;
CREATE TRIGGER IF NOT EXISTS removed AFTER DELETE ON folders
    BEGIN UPDATE root SET size = size - old.size; END;
"""


@dataclass(frozen=True)
class Ledger:
    """The ledger of the folders in `root`."""

    root: Path

    @property
    def folder(self) -> Path:
        """Where its own files lie. In `root`, their coming and going would pass for a change."""
        return self.root / "ledger"

    def make_room(self, own: str, others_limit: int, cutoff: float) -> bool:
        """Bring the folders other than `own` within a limit in bytes, if that can be done.

        It deletes the oldest of those last used before the time `cutoff`, or else none.
        """
        return self._transaction(partial(self._make_room, own, others_limit, cutoff))

    def record(self, name: str) -> None:
        """Note the size of a folder that was written after `make_room`."""
        with suppress(OSError):  # the folder is safe, and will be measured at its next save
            self._transaction(lambda database: self._measure(database, name) is not None)

    def _transaction(self, work: Callable[[sqlite3.Connection], bool]) -> bool:
        path = self.folder / "folders.sqlite"

        def attempt() -> bool:
            os.close(os.open(path, os.O_CREAT | os.O_WRONLY, 0o600))
            with closing(sqlite3.connect(path)) as database, database:
                database.executescript(_SCHEMA)
                if database.execute("SELECT changed_at FROM root").fetchone() == (None,):
                    self._rebuild(database)
                outcome = work(database)
                database.execute("UPDATE root SET changed_at = ?", [self.root.stat().st_mtime_ns])
                return outcome

        with suppress(sqlite3.DatabaseError):
            return attempt()
        path.unlink(missing_ok=True)
        try:
            return attempt()
        except sqlite3.DatabaseError as error:
            raise OSError(None, str(error)) from None

    def _make_room(self, own: str, limit: int, cutoff: float, database: sqlite3.Connection) -> bool:
        def excess() -> int:
            query = "SELECT size - (SELECT total(size) FROM folders WHERE name = ?) FROM root"
            return int(database.execute(query, [own]).fetchone()[0]) - limit

        (changed_at,) = database.execute("SELECT changed_at FROM root").fetchone()
        if changed_at not in (None, self.root.stat().st_mtime_ns):
            self._rebuild(database)
        if excess() <= 0:
            return True
        oldest = "SELECT name FROM folders WHERE name != ? AND used_at < ? ORDER BY used_at LIMIT ?"
        for (name,) in database.execute(oldest, [own, float("inf"), _RECHECKED]).fetchall():
            self._measure(database, name)
        doomed: dict[str, int] = {}
        while sum(doomed.values()) < excess():
            names = database.execute(oldest, [own, cutoff, len(doomed) + _RECHECKED]).fetchall()
            if not (unseen := [name for (name,) in names if name not in doomed]):
                return False
            for name in unseen:
                found = self._measure(database, name)  # opening a study leaves the ledger alone
                if found and found[1] < cutoff and sum(doomed.values()) < excess():
                    doomed[name] = found[0]
        for name in doomed:
            shutil.rmtree(self.root / name)
            self._measure(database, name)
        return True

    def _rebuild(self, database: sqlite3.Connection) -> None:
        database.execute("DELETE FROM folders")
        for folder in self.root.iterdir():
            if TOKEN.fullmatch(folder.name):
                self._measure(database, folder.name)

    def _measure(self, database: sqlite3.Connection, name: str) -> tuple[int, float] | None:
        """Enter a folder's bytes and its time of last use, and return them; None if it has gone."""
        database.execute("DELETE FROM folders WHERE name = ?", [name])
        folder = self.root / name
        try:
            found = sum(file.stat().st_size for file in folder.iterdir()), folder.stat().st_mtime
        except (FileNotFoundError, NotADirectoryError):
            return None
        database.execute("INSERT INTO folders VALUES (?, ?, ?)", [name, *found])
        return found
