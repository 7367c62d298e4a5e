"""The spool's SQLite file."""

import sqlite3
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path

from spanwatch.system.database import Schema, open_for_writing, transaction, used_bytes
from spanwatch_edge.storage.kept import Kept
from spanwatch_edge.storage.spooled import Key, Period, Spooled, damage

# The columns `memory` and the table `memories` hold the checkpoint. Their names are part of the stored format.
SCHEMA = Schema(
    "spool",
    0x53505753,  # "SPWS"
    [
        """
        CREATE TABLE spool (id TEXT NOT NULL, runs INTEGER NOT NULL, last INTEGER NOT NULL, count INTEGER NOT NULL,
            memory BLOB NOT NULL);
        INSERT INTO spool VALUES (lower(hex(randomblob(8))), 0, 0, 0, x'');
        -- `start` and `end` are those of a waveform, and NULL for events and notes.
        CREATE TABLE batches (position INTEGER PRIMARY KEY, run TEXT NOT NULL, sequence INTEGER NOT NULL,
            start INTEGER, end INTEGER, content BLOB NOT NULL);
        CREATE TABLE memories (name TEXT PRIMARY KEY, memory BLOB NOT NULL) WITHOUT ROWID
        """,
        """
        -- Bytes of content in `batches` and in `kept`. Adding up a full spool would be slow, so its size stands in.
        ALTER TABLE spool ADD unsent_bytes INTEGER NOT NULL DEFAULT 0;
        ALTER TABLE spool ADD kept_bytes INTEGER NOT NULL DEFAULT 0;
        UPDATE spool SET unsent_bytes = (
            SELECT (page_count - freelist_count) * page_size
            FROM pragma_page_count, pragma_freelist_count, pragma_page_size) WHERE count > 0;
        -- Whether a batch was acknowledged once, and is to be sent again.
        ALTER TABLE batches ADD refill INTEGER NOT NULL DEFAULT 0;
        -- Acknowledged batches move here from `batches`. kept.py says what their `id` is.
        CREATE TABLE kept (id INTEGER PRIMARY KEY, start INTEGER, end INTEGER, content BLOB NOT NULL);
        CREATE TABLE runs (id INTEGER PRIMARY KEY, run TEXT NOT NULL UNIQUE);
        -- The ids and the times of batches that were kept once.
        CREATE TABLE forgotten (first INTEGER PRIMARY KEY, last INTEGER NOT NULL, start INTEGER, end INTEGER);
        -- The batches with alarms, in `batches` or in `kept`. Only about the last day of older ones is searched.
        CREATE TABLE alarms (
            run TEXT NOT NULL, sequence INTEGER NOT NULL, position INTEGER NOT NULL,
            PRIMARY KEY (run, sequence)) WITHOUT ROWID;
        INSERT OR IGNORE INTO alarms SELECT run, sequence, position FROM batches
            WHERE position > (SELECT last FROM spool) - 100000 AND start IS NULL
            AND (instr(content, CAST('-limit' AS BLOB)) OR instr(content, CAST('-warning' AS BLOB)))
        """,
    ],
    # A commit changes a few bytes in each of several pages, so small pages spare flash. Yet smaller ones make a
    # deeper tree, of which damage cuts off more.
    page_size=2048,
)
# The checkpoint's document that changes with each commit. It shares a page with the counts, to spare flash.
PROGRESS = "progress"

_VACUUM_PAGES = 1024  # that go back to the disk in one write


class SpoolFile:
    """This class reads and writes the spool's file, and lets its errors through.

    The counts are kept in a row, as counting a full spool would take minutes.
    """

    def __init__(self, path: Path) -> None:
        self._db = open_for_writing(path, SCHEMA)
        try:
            row = self._db.execute("SELECT id, runs, last, count, unsent_bytes, kept_bytes FROM spool").fetchone()
            if row is None or list(map(type, row)) != [str, int, int, int, int, int]:
                raise damage("its counts are lost")
            self.size = used_bytes(self._db)  # bytes
        except sqlite3.Error:
            self._db.close()
            raise
        self.kept = Kept(self._db)
        self.id: str = row[0]
        self.runs: int = row[1]  # the number of the last run that wrote to it
        self.last_position: int = row[2]
        self.count: int = row[3]  # batches that are not acknowledged
        self._unsent_bytes: int = row[4]  # of their content
        self._kept_bytes: int = row[5]
        self._no_waveform_before = 0  # the position from which `give_up` searches

    @property
    def kept_size(self) -> int:
        """Give the share of `size` that acknowledged batches take, in bytes."""
        return self.size * self._kept_bytes // max(self._kept_bytes + self._unsent_bytes, 1)

    def checkpoint(self) -> dict[str, bytes]:
        """Return the documents of the saved checkpoint, by name."""
        return dict(
            self._db.execute(f"SELECT name, memory FROM memories UNION ALL SELECT '{PROGRESS}', memory FROM spool")
        )

    def write(
        self,
        added: Iterable[Spooled],
        acknowledged: Iterable[Key],
        delivered: Iterable[Spooled],
        checkpoint: Mapping[str, bytes],
        runs: int,
    ) -> None:
        """Add batches, keep acknowledged ones, and save `checkpoint` and the run's number, in one transaction.

        The `delivered` batches were acknowledged before they could be written.
        """
        last = self.last_position
        count = self.count
        unsent_bytes = self._unsent_bytes
        kept_bytes = self._kept_bytes
        with transaction(self._db):
            for spooled in self._remove(acknowledged):
                count -= 1
                unsent_bytes -= len(spooled.content)
                kept_bytes += self.kept.add(spooled)
            for spooled in delivered:
                kept_bytes += self.kept.add(spooled)
                self._mark_alarm(spooled)
            if not count:
                unsent_bytes = 0
            for spooled in added:
                last = max(last, spooled.position)
                if self._insert(spooled):
                    count += 1
                    unsent_bytes += len(spooled.content)
                    kept_bytes -= self.kept.remove(spooled.run, spooled.sequence)
            self._db.execute(
                "UPDATE spool SET runs = max(runs, ?), last = ?, count = ?, unsent_bytes = ?, kept_bytes = ?, "
                "memory = coalesce(?, memory)",
                (runs, last, count, unsent_bytes, kept_bytes, checkpoint.get(PROGRESS)),
            )
            others = [(name, document) for name, document in checkpoint.items() if name != PROGRESS]
            self._db.executemany("REPLACE INTO memories VALUES (?, ?)", others)
        self.last_position = last
        self.count = count
        self._unsent_bytes = unsent_bytes
        self._kept_bytes = kept_bytes
        self.size = used_bytes(self._db)

    def _remove(self, keys: Iterable[Key]) -> Iterator[Spooled]:
        query = "DELETE FROM batches WHERE run = ? AND sequence = ? AND position = ? RETURNING *"
        for key in sorted(keys):
            for row in self._db.execute(query, key).fetchall():
                yield Spooled.of_row(*row)

    def _insert(self, spooled: Spooled) -> bool:
        start, end = spooled.period or (None, None)
        row = (spooled.position, spooled.run, spooled.sequence, start, end, spooled.content, spooled.is_refill)
        self._mark_alarm(spooled)
        return self._db.execute("INSERT OR IGNORE INTO batches VALUES (?, ?, ?, ?, ?, ?, ?)", row).rowcount > 0

    def _mark_alarm(self, spooled: Spooled) -> None:
        if spooled.has_alarm:
            self._db.execute("REPLACE INTO alarms VALUES (?, ?, ?)", spooled.key)

    def forget(self, size: int, most_stretches: int) -> bool:
        """Remove about `size` bytes of the oldest acknowledged batches, and tell whether there were any."""
        with transaction(self._db):
            freed = self.kept.forget(size, most_stretches)
            if freed:
                self._db.execute("UPDATE spool SET kept_bytes = kept_bytes - ?", (freed,))
        self._kept_bytes -= freed
        self.size = used_bytes(self._db)
        return freed > 0

    def shrink(self) -> None:
        """Give some of the file's free pages back to the disk."""
        self._db.executescript(f"PRAGMA incremental_vacuum({_VACUUM_PAGES})")

    def give_up(self, count: int) -> list[Period | None]:
        """Remove up to `count` of the oldest waveforms, or with none left other batches. Return their periods."""
        query = "SELECT * FROM batches WHERE position > ? AND (start IS NOT NULL OR ?) ORDER BY position LIMIT ?"
        rows = self._db.execute(query, (self._no_waveform_before, False, count)).fetchall()
        reached = rows[-1][0] if rows else self.last_position
        rows = rows or self._db.execute(query, (0, True, count)).fetchall()
        batches = [Spooled.of_row(*row) for row in rows]
        freed = sum(len(spooled.content) for spooled in batches)
        with transaction(self._db):
            self._db.executemany("DELETE FROM batches WHERE position = ?", [(each.position,) for each in batches])
            self._db.executemany(
                "DELETE FROM alarms WHERE run = ? AND sequence = ?", [each.key[:2] for each in batches]
            )
            self._db.execute("UPDATE spool SET count = count - ?, unsent_bytes = unsent_bytes - ?", (len(rows), freed))
        self._no_waveform_before = reached
        self.count -= len(batches)
        self._unsent_bytes -= freed
        self.size = used_bytes(self._db)
        return [spooled.period for spooled in batches]

    def after(self, position: int, limit: int) -> list[Spooled]:
        """Return up to `limit` batches after `position` that are not acknowledged, in order."""
        query = "SELECT * FROM batches WHERE position > ? ORDER BY position LIMIT ?"
        return [Spooled.of_row(*row) for row in self._db.execute(query, (position, limit))]

    def alarms(self) -> list[int]:
        """Return the positions of the batches with alarms that are not acknowledged, in order."""
        query = "SELECT position FROM alarms CROSS JOIN batches USING (position) ORDER BY position"
        return [position for (position,) in self._db.execute(query)]

    def close(self) -> None:
        with suppress(sqlite3.Error):
            self._db.close()
