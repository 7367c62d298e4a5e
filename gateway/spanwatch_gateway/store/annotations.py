"""Keep the annotations that people put on a site's times, such as "bearing replaced"."""

import sqlite3
from typing import NamedTuple

from spanwatch.errors import InputError
from spanwatch_gateway.store.results import has_table

MOST_ANNOTATIONS = 5000  # of one site, so that one answer holds them all


class Annotation(NamedTuple):
    """An annotation is someone's remark on one moment at a site."""

    id: str
    site: str
    time: int  # ns
    text: str
    by: str  # as they gave it, which nothing checks
    written: int  # ns


def create_annotations(db: sqlite3.Connection) -> None:
    """Create the table if there is none. Like a result's table, it is no change of format."""
    db.execute(
        """CREATE TABLE IF NOT EXISTS annotations (
            id TEXT PRIMARY KEY, site TEXT NOT NULL, time INTEGER NOT NULL, text TEXT NOT NULL, author TEXT NOT NULL,
            written INTEGER NOT NULL, removed INTEGER)"""
    )
    db.execute("CREATE INDEX IF NOT EXISTS annotations_by_time ON annotations (site, time) WHERE removed IS NULL")


def add_annotation(db: sqlite3.Connection, annotation: Annotation) -> None:
    """Store an annotation. Raise InputError if its site has too many."""
    query = "SELECT count(*) FROM annotations WHERE site = ? AND removed IS NULL"
    (count,) = db.execute(query, (annotation.site,)).fetchone()
    if count >= MOST_ANNOTATIONS:
        raise InputError(f"the site {annotation.site!r} has {MOST_ANNOTATIONS} annotations already; remove some")
    db.execute("INSERT INTO annotations VALUES (?, ?, ?, ?, ?, ?, NULL)", annotation)


def remove_annotation(db: sqlite3.Connection, name: str, utc: int) -> bool:
    """Hide the annotation whose id is `name`, and tell whether there is one. Its row stays, in case of a slip."""
    query = "UPDATE annotations SET removed = coalesce(removed, ?) WHERE id = ?"
    return db.execute(query, (utc, name)).rowcount > 0


def find_annotations(db: sqlite3.Connection, site: str, start: int, end: int) -> list[Annotation]:
    """Give a site's annotations from `start` up to `end` (ns), in order of time."""
    if not has_table(db, "annotations"):
        return []
    query = """SELECT id, site, time, text, author, written FROM annotations
        WHERE site = ? AND time >= ? AND time < ? AND removed IS NULL ORDER BY time, written"""
    return [Annotation(*row) for row in db.execute(query, (site, start, end))]
