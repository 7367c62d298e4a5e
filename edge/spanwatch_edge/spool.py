"""The node's spool: every batch, on disk, until the gateway has acknowledged it."""

import secrets
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from spanwatch.database import Schema, open_for_writing, transaction
from spanwatch.wire.messages import Content, encode

SCHEMA = Schema(
    "spool",
    0x53505753,
    [
        """
        CREATE TABLE spool (id TEXT NOT NULL);
        INSERT INTO spool VALUES (lower(hex(randomblob(8))));
        CREATE TABLE batches (sequence INTEGER PRIMARY KEY AUTOINCREMENT, run TEXT NOT NULL, content BLOB NOT NULL)
        """
    ],
)


@dataclass(frozen=True)
class Spooled:
    run: str
    sequence: int
    content: bytes


class Spool:
    def __init__(self, folder: Path) -> None:
        self._db = open_for_writing(folder / "spool.sqlite", SCHEMA)
        self.id: str = self._db.execute("SELECT id FROM spool").fetchone()[0]
        self.run = secrets.token_hex(8)
        self.count: int = self._db.execute("SELECT count(*) FROM batches").fetchone()[0]

    def commit(self, contents: Iterable[Content], acknowledged: Iterable[tuple[str, int]]) -> list[Spooled]:
        """Add and remove in one write, and give what was added."""
        added = []
        with transaction(self._db):
            removed = self._db.executemany("DELETE FROM batches WHERE run = ? AND sequence = ?", acknowledged).rowcount
            for data in map(encode, contents):
                row = self._db.execute("INSERT INTO batches (run, content) VALUES (?, ?)", (self.run, data)).lastrowid
                added.append(Spooled(self.run, row or 0, data))
        self.count += len(added) - removed
        return added

    def after(self, sequence: int, limit: int) -> list[Spooled]:
        rows = self._db.execute(
            "SELECT run, sequence, content FROM batches WHERE sequence > ? ORDER BY sequence LIMIT ?", (sequence, limit)
        )
        return [Spooled(*row) for row in rows]

    @property
    def size(self) -> int:
        """In bytes."""
        query = """SELECT (page_count - freelist_count) * page_size
            FROM pragma_page_count, pragma_freelist_count, pragma_page_size"""
        return int(self._db.execute(query).fetchone()[0])

    def close(self) -> None:
        self._db.close()
