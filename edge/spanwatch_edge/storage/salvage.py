"""Set damaged spool files aside, and read what is left in them."""

import sqlite3
from contextlib import suppress
from itertools import count
from pathlib import Path

from spanwatch_edge.storage.spooled import Spooled

_FILE_SUFFIXES = ("", "-wal", "-shm")  # of the files that make up one SQLite database
_TRIES = 50  # reads of a damaged file in one call, so that the node is not held up
_LONGEST_SKIP = 2**32  # positions; if skipping that many finds no row, the file is used up
_AFTER = "SELECT * FROM batches WHERE position > ? ORDER BY position LIMIT ?"


class Salvage:
    """A salvage reads the damaged spools in `folder`, one after the other and a little at a time.

    After a restart it begins again, which does no harm: the gateway stores each batch once.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._unread = [_DamagedFile(path) for path in sorted(folder.glob("damaged*.sqlite"))]
        self._used_up: list[_DamagedFile] = []

    @property
    def done(self) -> bool:
        return not self._unread

    def add(self, path: Path) -> None:
        """Move a damaged spool out of the way, under a name that no earlier one has."""
        names = (self._folder / f"damaged-{number}.sqlite" for number in count(1))
        taken = {file.path for file in (*self._unread, *self._used_up)}
        target = next(name for name in names if name not in taken and not name.exists())
        for suffix in _FILE_SUFFIXES:
            with suppress(OSError):
                Path(f"{target}{suffix}").unlink(missing_ok=True)
                Path(f"{path}{suffix}").replace(f"{target}{suffix}")
        if target.exists():
            self._unread.append(_DamagedFile(target))

    def take(self, limit: int) -> list[Spooled]:
        """Return up to `limit` more batches. There may be none although the salvage is not `done`."""
        if self.done:
            return []
        found = self._unread[0].take(limit)
        if self._unread[0].is_used_up:
            self._used_up.append(self._unread.pop(0))
        return found

    def delete_used_up(self) -> None:
        """Delete the files that have been read. Call it only once their batches are safe elsewhere."""
        for file in self._used_up:
            file.delete()
        self._used_up = []

    def close(self) -> None:
        for file in (*self._unread, *self._used_up):
            file.close()


class _DamagedFile:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.is_used_up = False
        self._db: sqlite3.Connection | None = None
        self._position = 0  # up to which the file has been read or skipped
        self._skip = 1  # positions to skip at the next error

    def take(self, limit: int) -> list[Spooled]:
        found: list[Spooled] = []
        for _ in range(_TRIES):
            try:
                if self._db is None:
                    self._db = sqlite3.connect(self.path)
                    self._db.execute("PRAGMA writable_schema = ON")  # lets a file that was cut short be read
                for row in self._db.execute(_AFTER, (self._position, limit)):
                    found.append(Spooled.of_row(*row))
                    self._position = max(row[0], self._position + 1)
                    self._skip = 1
                self.is_used_up = not found
                return found
            except sqlite3.Error:  # skip the damage, further each time
                self._position += self._skip
                self._skip += self._skip // 4 + 1
                self.is_used_up = self._skip > _LONGEST_SKIP
                if found or self.is_used_up:
                    break
        return found

    def delete(self) -> None:
        self.close()
        for suffix in _FILE_SUFFIXES:
            with suppress(OSError):
                Path(f"{self.path}{suffix}").unlink()

    def close(self) -> None:
        if self._db:
            with suppress(sqlite3.Error):
                self._db.close()
        self._db = None
