"""Notes: losses, channels left out and refreshed models, as nodes report them; and the gateway's frequency alerts."""

import sqlite3
from dataclasses import dataclass

from spanwatch.wire.messages import Note


@dataclass(frozen=True)
class StoredNote:
    id: int
    site: str
    node: str
    kind: str
    subject: str
    reason: str
    start: int
    end: int | None


def notes(db: sqlite3.Connection, where: str, *values: object) -> list[StoredNote]:
    query = f"SELECT rowid, site, node, kind, subject, reason, start, end FROM notes WHERE {where}"
    return [StoredNote(*row) for row in db.execute(query, values)]


def add_note(db: sqlite3.Connection, site: str, node: str, note: Note, version: str) -> None:
    db.execute(
        """INSERT INTO notes VALUES (?, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT DO UPDATE
        SET end = excluded.end, reason = excluded.reason, version = excluded.version
        WHERE excluded.version >= version""",
        (node, note.kind, note.subject, note.start, note.end, note.reason, site, version),
    )
