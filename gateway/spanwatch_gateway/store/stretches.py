"""Store the stretches of channels, and their rows. Stretches that overlap share their rows, so none is sent twice."""

import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, fields, replace

from pydantic import TypeAdapter

from spanwatch.system.database import transaction
from spanwatch.wire.channels import Rows
from spanwatch.wire.messages import decode, encode
from spanwatch_gateway.revision import Revision
from spanwatch_gateway.store.events import last_cursor, revision_at
from spanwatch_gateway.store.filters import Filter
from spanwatch_gateway.store.opening import StoreError
from spanwatch_gateway.stretch import Stretch

_COLUMNS = ", ".join(field.name for field in fields(Stretch))
_IS_OPEN = "progress IN ('waiting', 'budget')"
_ROWS = TypeAdapter(Rows)
_TABLES = f"""
    CREATE TABLE IF NOT EXISTS stretches (
        id INTEGER PRIMARY KEY, site TEXT NOT NULL, node TEXT NOT NULL, start INTEGER NOT NULL, end INTEGER NOT NULL,
        reached INTEGER NOT NULL, event TEXT UNIQUE, point TEXT, is_cut INTEGER NOT NULL, severity REAL NOT NULL,
        peak REAL NOT NULL, asked INTEGER, progress TEXT NOT NULL, lack TEXT NOT NULL, retry INTEGER);
    CREATE INDEX IF NOT EXISTS stretches_by_time ON stretches (node, end);
    CREATE INDEX IF NOT EXISTS open_stretches ON stretches (node) WHERE {_IS_OPEN};
    -- `body` is the message as it came, of `size` bytes. A node's rows never overlap.
    CREATE TABLE IF NOT EXISTS channel_rows (
        node TEXT NOT NULL, start INTEGER NOT NULL, end INTEGER NOT NULL, size INTEGER NOT NULL, body BLOB NOT NULL);
    CREATE INDEX IF NOT EXISTS channel_rows_by_time ON channel_rows (node, end, start, size);
    -- The revisions of events up to this one have been given their stretches.
    CREATE TABLE IF NOT EXISTS stretch_cursor (cursor INTEGER NOT NULL);
    INSERT INTO stretch_cursor SELECT (SELECT coalesce(max(cursor), 0) FROM events)
        WHERE NOT EXISTS (SELECT 1 FROM stretch_cursor);
"""


def create_stretches(db: sqlite3.Connection) -> None:
    """Create the tables if there are none. Like a result's table, they are no change of format."""
    try:
        db.executescript(f"BEGIN; {_TABLES} COMMIT;")
    except sqlite3.OperationalError as error:  # such as a full disk, which may pass
        raise OSError(f"the store cannot be given its tables for channels: {error}") from None


@contextmanager
def writing(db: sqlite3.Connection) -> Iterator[None]:
    """Commit what the block does, or raise StoreError."""
    try:
        with transaction(db):
            yield
    except sqlite3.Error as error:
        raise StoreError(str(error)) from None


def _stretches(db: sqlite3.Connection, rest: str, *values: object) -> list[Stretch]:
    found = [Stretch(*row) for row in db.execute(f"SELECT {_COLUMNS} FROM stretches WHERE {rest}", values)]
    return [replace(stretch, is_cut=bool(stretch.is_cut)) for stretch in found]


def find_stretches(db: sqlite3.Connection, equal: Mapping[str, str | int], limit: int = 1) -> list[Stretch]:
    """Give the newest stretches whose columns have these values."""
    condition = Filter(dict(equal)).condition
    return _stretches(db, f"{condition.sql} ORDER BY id DESC LIMIT ?", *condition.values, limit)


def save_stretch(db: sqlite3.Connection, stretch: Stretch) -> Stretch:
    """Store a stretch or its new state, and give it with its id."""
    row = asdict(stretch)
    query = f"REPLACE INTO stretches ({', '.join(row)}) VALUES ({', '.join('?' * len(row))})"
    return replace(stretch, id=db.execute(query, tuple(row.values())).lastrowid)


def most_wanted(db: sqlite3.Connection, node: str, utc: int) -> Stretch | None:
    """Give the stretch that a node is to send next: for exceedances, the worst first; for people; for trucks."""
    is_due = f"node = ? AND {_IS_OPEN} AND (progress = 'waiting' OR retry <= ?)"
    order = "severity DESC, asked IS NULL, asked, peak DESC, id"
    return next(iter(_stretches(db, f"{is_due} ORDER BY {order} LIMIT 1", node, utc)), None)


def nodes_to_retry(db: sqlite3.Connection, utc: int) -> set[str]:
    """Give the nodes whose budget has held a stretch back, and is new by now."""
    query = f"SELECT DISTINCT node FROM stretches WHERE {_IS_OPEN} AND progress = 'budget' AND retry <= ?"
    return {node for (node,) in db.execute(query, (utc,))}


def retry_now(db: sqlite3.Connection, node: str) -> None:
    """Have the stretches that the node's budget has held back asked for again."""
    db.execute(
        f"UPDATE stretches SET progress = 'waiting' WHERE node = ? AND {_IS_OPEN} AND progress = 'budget'", (node,)
    )


def count_asked(db: sqlite3.Connection, node: str, since: int) -> int:
    """Count the stretches that people have asked a node for since that time, or still wait for."""
    query = f"SELECT count(*) FROM stretches WHERE node = ? AND (asked > ? OR (asked IS NOT NULL AND {_IS_OPEN}))"
    return int(db.execute(query, (node, since)).fetchone()[0])


def stretch_cursor(db: sqlite3.Connection) -> int:
    return int(db.execute("SELECT cursor FROM stretch_cursor").fetchone()[0])


def move_stretch_cursor(db: sqlite3.Connection, cursor: int) -> None:
    db.execute("UPDATE stretch_cursor SET cursor = ?", (cursor,))


def rare_revisions(db: sqlite3.Connection, after: int, most: int) -> tuple[list[Revision], int]:
    """Give the next current revisions that are of no movement, and the cursor up to which there are no others."""
    query = "SELECT cursor FROM events WHERE cursor > ? AND +current AND +kind != 'movement' ORDER BY cursor LIMIT ?"
    found = [revision_at(db, cursor) for (cursor,) in db.execute(query, (after, most)).fetchall()]
    return found, found[-1].cursor if len(found) == most else last_cursor(db)


def event_of(db: sqlite3.Connection, name: str) -> Revision | None:
    """Give the last revision of the event with this id. The search begins with the newest."""
    found = db.execute("SELECT cursor FROM events WHERE id = ? ORDER BY cursor DESC LIMIT 1", (name,)).fetchone()
    return revision_at(db, found[0]) if found else None


def add_rows(db: sqlite3.Connection, node: str, rows: Rows) -> int:
    """Store a node's rows, and give their size in bytes."""
    body = encode(rows)
    db.execute("INSERT INTO channel_rows VALUES (?, ?, ?, ?, ?)", (node, rows.start, rows.end, len(body), body))
    return len(body)


def _periods(db: sqlite3.Connection, node: str, start: int, end: int) -> Iterator[tuple[int, int, int]]:
    """Yield the start, the end and the rowid of the stored rows that overlap a period, in order."""
    query = "SELECT start, end, rowid FROM channel_rows WHERE node = ? AND end > ? ORDER BY end"
    cursor = db.execute(query, (node, start))
    try:
        for first, last, rowid in cursor:
            if first >= end:
                return
            yield first, last, rowid
    finally:
        cursor.close()


def holes(db: sqlite3.Connection, node: str, start: int, end: int) -> list[tuple[int, int]]:
    """Give the parts of a period for which no rows of the node are stored."""
    found = []
    for first, last, _ in _periods(db, node, start, end):
        if first > start:
            found.append((start, first))
        start = last
    return [*found, (start, end)] if start < end else found


def stored_rows(db: sqlite3.Connection, node: str, start: int, end: int) -> list[Rows]:
    """Give the rows that overlap a period, in order and still packed."""
    query = "SELECT body FROM channel_rows WHERE rowid = ?"
    return [decode(db.execute(query, (rowid,)).fetchone()[0], _ROWS) for _, _, rowid in _periods(db, node, start, end)]


def stored_bytes(db: sqlite3.Connection) -> int:
    return int(db.execute("SELECT total(size) FROM channel_rows").fetchone()[0])


def expire_oldest(db: sqlite3.Connection) -> tuple[str, int]:
    """Give up the stretches that have the rows which were stored first. Return their node and the bytes freed."""
    oldest = db.execute("SELECT node, start, end FROM channel_rows ORDER BY rowid LIMIT 1").fetchone()
    if oldest is None:
        return "", 0
    node, start, end = oldest
    for stretch in _overlapping(db, node, start, end):
        save_stretch(db, replace(stretch, progress="expired"))
        start = min(start, stretch.start)
        end = max(end, stretch.end)
    return node, drop_unused_rows(db, node, start, end)


def _overlapping(db: sqlite3.Connection, node: str, start: int, end: int) -> list[Stretch]:
    return _stretches(db, "node = ? AND end > ? AND start < ? AND progress != 'expired'", node, start, end)


def drop_unused_rows(db: sqlite3.Connection, node: str, start: int, end: int) -> int:
    """Delete a node's rows of a period that no stretch needs any more, and give their bytes."""
    periods = list(_periods(db, node, start, end))
    if not periods:
        return 0
    start, _, _ = periods[0]
    _, end, _ = periods[-1]
    near = _overlapping(db, node, start, end)
    freed = 0
    for first, last, rowid in periods:
        if not any(other.start < last and first < other.end for other in near):
            freed += db.execute("SELECT size FROM channel_rows WHERE rowid = ?", (rowid,)).fetchone()[0]
            db.execute("DELETE FROM channel_rows WHERE rowid = ?", (rowid,))
    return freed
