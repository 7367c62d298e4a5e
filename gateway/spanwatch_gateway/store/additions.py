"""Add the tables and indexes that are no change of format: an older release passes them over, and reads do without."""

import sqlite3

from spanwatch_gateway.store.events import IS_LONG

_STATEMENTS = (
    # Times whose events are still to be looked at again, as that was too much for one commit.
    """CREATE TABLE IF NOT EXISTS unreconciled (
        site TEXT NOT NULL, point TEXT NOT NULL, start INTEGER NOT NULL, end INTEGER NOT NULL,
        UNIQUE (site, point, start, end))""",
    # The name that a point has now, for each that it had before.
    """CREATE TABLE IF NOT EXISTS renames (
        site TEXT NOT NULL, former TEXT NOT NULL, present TEXT NOT NULL, PRIMARY KEY (site, former)) WITHOUT ROWID""",
    f"CREATE INDEX IF NOT EXISTS long_sightings ON sightings (site, point, start) WHERE {IS_LONG}",
    f"CREATE INDEX IF NOT EXISTS long_events ON events (site, start) WHERE current AND {IS_LONG}",
)


def create_additions(db: sqlite3.Connection) -> None:
    """Create those that the store does not have yet."""
    for statement in _STATEMENTS:
        db.execute(statement)
