"""These are the store's tables. Times are nanoseconds since 1970, and values are in SI."""

from spanwatch.system.database import Schema

SCHEMA = Schema(
    "store",
    0x53505747,
    [
        """
        -- Seconds for which the gateway has run in all, and when it last did.
        CREATE TABLE service (served INTEGER NOT NULL, alive INTEGER);
        INSERT INTO service VALUES (0, NULL);
        -- Each node's last hello.
        CREATE TABLE nodes (node TEXT PRIMARY KEY, site TEXT NOT NULL, hello BLOB NOT NULL);
        -- Each distinct description of its outputs that a node has sent.
        CREATE TABLE outputs (
            id INTEGER PRIMARY KEY, site TEXT NOT NULL, node TEXT NOT NULL, body BLOB NOT NULL, UNIQUE (node, body));
        CREATE INDEX outputs_by_site ON outputs (site);
        -- `generation` numbers a node's spools as they were first seen. With `run` and a sequence number it orders
        -- all that the node has sent, whatever its clock did.
        CREATE TABLE runs (
            id INTEGER PRIMARY KEY, node TEXT NOT NULL, run TEXT NOT NULL, spool TEXT NOT NULL,
            generation INTEGER NOT NULL, UNIQUE (node, run));
        -- The sequence numbers that are stored, from `start` up to but not including `end`.
        CREATE TABLE received (
            run INTEGER NOT NULL, start INTEGER NOT NULL, end INTEGER NOT NULL, PRIMARY KEY (run, start)) WITHOUT ROWID;
        -- Waveforms. `stored` is in seconds of service.
        CREATE TABLE blocks (
            id INTEGER PRIMARY KEY, outputs INTEGER NOT NULL, start INTEGER NOT NULL, end INTEGER NOT NULL,
            run INTEGER NOT NULL, sequence INTEGER NOT NULL, stored INTEGER NOT NULL, backfill INTEGER NOT NULL,
            first INTEGER NOT NULL, count INTEGER NOT NULL, data BLOB NOT NULL);
        CREATE INDEX blocks_by_time ON blocks (outputs, start);
        -- Of one series (`position` in its outputs) over a minute or an hour. `quality` has every flag that it had.
        CREATE TABLE summaries (
            seconds INTEGER NOT NULL, outputs INTEGER NOT NULL, position INTEGER NOT NULL, start INTEGER NOT NULL,
            count INTEGER NOT NULL, low REAL NOT NULL, high REAL NOT NULL, sum REAL NOT NULL, squares REAL NOT NULL,
            sigma REAL NOT NULL, quality INTEGER NOT NULL, PRIMARY KEY (seconds, outputs, position, start)) WITHOUT
            ROWID;
        -- The times for which a node has delivered values.
        CREATE TABLE coverage (
            node TEXT NOT NULL, start INTEGER NOT NULL, end INTEGER NOT NULL, PRIMARY KEY (node, start)) WITHOUT ROWID;
        -- In these two, a row with a later `version` replaces one with the same key.
        CREATE TABLE notes (
            node TEXT NOT NULL, kind TEXT NOT NULL, subject TEXT NOT NULL, start INTEGER NOT NULL, end INTEGER,
            reason TEXT NOT NULL, site TEXT NOT NULL, version TEXT NOT NULL, PRIMARY KEY (node, kind, subject, start));
        CREATE INDEX notes_by_time ON notes (site, start);
        -- Events as each node saw them.
        CREATE TABLE sightings (
            site TEXT NOT NULL, node TEXT NOT NULL, version TEXT NOT NULL,
            point TEXT NOT NULL, start INTEGER NOT NULL, end INTEGER, peak REAL NOT NULL, rms REAL NOT NULL,
            peak_rms REAL NOT NULL, quality INTEGER NOT NULL, kind TEXT NOT NULL, sigma REAL NOT NULL,
            withdrawn INTEGER NOT NULL, PRIMARY KEY (site, point, start, kind, node)) WITHOUT ROWID;
        -- Every revision of the events that are shown; `current` marks each event's last.
        CREATE TABLE events (
            cursor INTEGER PRIMARY KEY AUTOINCREMENT, id TEXT NOT NULL, change TEXT NOT NULL, current INTEGER NOT NULL,
            site TEXT NOT NULL, node TEXT NOT NULL,
            point TEXT NOT NULL, start INTEGER NOT NULL, end INTEGER, peak REAL NOT NULL, rms REAL NOT NULL,
            peak_rms REAL NOT NULL, quality INTEGER NOT NULL, kind TEXT NOT NULL, sigma REAL NOT NULL);
        CREATE INDEX current_events ON events (site, start) WHERE current;
        CREATE TABLE modes (
            site TEXT NOT NULL, node TEXT NOT NULL, number INTEGER NOT NULL, time INTEGER NOT NULL,
            frequency REAL NOT NULL, damping REAL NOT NULL, cmi REAL NOT NULL, mac REAL NOT NULL, temperature REAL,
            residual REAL, PRIMARY KEY (site, node, number, time)) WITHOUT ROWID;
        CREATE INDEX modes_by_time ON modes (site, time);
        CREATE TABLE temperatures (
            site TEXT NOT NULL, time INTEGER NOT NULL, channel TEXT NOT NULL, celsius REAL NOT NULL,
            weight REAL NOT NULL, PRIMARY KEY (site, time, channel)) WITHOUT ROWID;
        CREATE INDEX open_alerts ON notes (site) WHERE kind = 'frequency' AND end IS NULL;
        CREATE TABLE outages (
            id INTEGER PRIMARY KEY, site TEXT NOT NULL, node TEXT NOT NULL, start INTEGER NOT NULL, end INTEGER,
            cause TEXT NOT NULL, "group" INTEGER NOT NULL);
        CREATE INDEX outages_by_node ON outages (node, start)
        """,
        """
        -- Names this line of the store's history. It is empty until a gateway has run on the store; see epoch.py.
        CREATE TABLE epoch (epoch TEXT NOT NULL);
        CREATE INDEX open_sightings ON sightings (node) WHERE end IS NULL AND NOT withdrawn;
        CREATE INDEX open_events ON events (node) WHERE end IS NULL AND current AND change != 'withdrawn';
        -- Events of over ten minutes, and those of the rare kinds, are found without a search through all movements.
        -- The conditions are repeated in events.py.
        CREATE INDEX long_sightings ON sightings (site, point, start) WHERE (end IS NULL OR end - start > 600000000000);
        CREATE INDEX long_events ON events (site, start) WHERE current AND (end IS NULL OR end - start > 600000000000);
        CREATE INDEX rare_sightings ON sightings (site, point, kind, start, withdrawn) WHERE kind != 'movement';
        CREATE INDEX rare_events ON events (site, kind, start) WHERE current AND kind != 'movement';
        -- Whether the gateway had acknowledged this report before a restore.
        ALTER TABLE sightings ADD refilled INTEGER NOT NULL DEFAULT 0;
        -- The last revision of each exceedance or warning that was news lately, and when, in seconds of service.
        CREATE TABLE news (cursor INTEGER PRIMARY KEY, served INTEGER NOT NULL);
        CREATE INDEX news_by_time ON news (served);
        -- Times whose events are still to be looked at again, as that was too much for one commit.
        CREATE TABLE unreconciled (
            site TEXT NOT NULL, point TEXT NOT NULL, start INTEGER NOT NULL, end INTEGER NOT NULL,
            UNIQUE (site, point, start, end));
        -- The name that a point has now, for each that it had before.
        CREATE TABLE renames (
            site TEXT NOT NULL, former TEXT NOT NULL, present TEXT NOT NULL, PRIMARY KEY (site, former)) WITHOUT ROWID
        """,
    ],
    oldest_readable=1,  # readers do without what format 2 adds
)
