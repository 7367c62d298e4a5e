"""The store's tables. Times are nanoseconds since 1970, and figures are in SI."""

from spanwatch.database import Schema

SCHEMA = Schema(
    "store",
    0x53505747,
    [
        """
        -- Each distinct description of its outputs that a node has sent.
        CREATE TABLE outputs (
            id INTEGER PRIMARY KEY, site TEXT NOT NULL, node TEXT NOT NULL, body BLOB NOT NULL, UNIQUE (node, body));
        CREATE INDEX outputs_by_site ON outputs (site);
        -- Each node's last hello.
        CREATE TABLE nodes (node TEXT PRIMARY KEY, site TEXT NOT NULL, hello BLOB NOT NULL);
        -- `generation` orders a node's spools by when they were first seen.
        CREATE TABLE runs (
            id INTEGER PRIMARY KEY, node TEXT NOT NULL, spool TEXT NOT NULL, run TEXT NOT NULL,
            generation INTEGER NOT NULL, UNIQUE (node, spool, run));
        -- The sequence numbers that are stored, from `start` up to but not including `end`.
        CREATE TABLE received (
            run INTEGER NOT NULL, start INTEGER NOT NULL, end INTEGER NOT NULL, PRIMARY KEY (run, start)) WITHOUT ROWID;
        CREATE TABLE blocks (
            id INTEGER PRIMARY KEY, outputs INTEGER NOT NULL, start INTEGER NOT NULL, end INTEGER NOT NULL,
            generation INTEGER NOT NULL, sequence INTEGER NOT NULL, stored INTEGER NOT NULL, backfill INTEGER NOT NULL,
            first INTEGER NOT NULL, count INTEGER NOT NULL, data BLOB NOT NULL);
        CREATE INDEX blocks_by_time ON blocks (outputs, start);
        -- The times for which a node has delivered values.
        CREATE TABLE coverage (
            node TEXT NOT NULL, start INTEGER NOT NULL, end INTEGER NOT NULL, PRIMARY KEY (node, start)) WITHOUT ROWID;
        -- Events as each node saw them.
        CREATE TABLE sightings (
            site TEXT NOT NULL, point TEXT NOT NULL, start INTEGER NOT NULL, node TEXT NOT NULL, end INTEGER,
            peak REAL NOT NULL, rms REAL NOT NULL, peak_rms REAL NOT NULL, quality INTEGER NOT NULL,
            PRIMARY KEY (site, point, start, node)) WITHOUT ROWID;
        -- Every revision of the events that are shown; `current` marks each event's last.
        CREATE TABLE events (
            cursor INTEGER PRIMARY KEY AUTOINCREMENT, id TEXT NOT NULL, change TEXT NOT NULL, current INTEGER NOT NULL,
            site TEXT NOT NULL, node TEXT NOT NULL, point TEXT NOT NULL, start INTEGER NOT NULL, end INTEGER,
            peak REAL NOT NULL, rms REAL NOT NULL, peak_rms REAL NOT NULL, quality INTEGER NOT NULL);
        CREATE INDEX current_events ON events (site, point, start) WHERE current
        """
    ],
)
