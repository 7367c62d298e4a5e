"""Tell a node which batches the store lacks, and close the events whose end it can no longer send."""

import logging
import sqlite3
from collections.abc import Iterable
from typing import NamedTuple

from spanwatch.grid import LATEST
from spanwatch.system.database import transaction
from spanwatch.wire.messages import MOST_SPANS, Hello, Inventory, Note, OpenEvents, Shortfall, Span
from spanwatch_gateway.store.events import next_sighting
from spanwatch_gateway.store.notes import add_note
from spanwatch_gateway.store.ranges import COVERAGE, RECEIVED

_log = logging.getLogger(__name__)

_SIGHTING = "site = ? AND point = ? AND kind = ? AND node = ?"


class _OpenSighting(NamedTuple):
    site: str
    point: str
    kind: str
    start: int  # ns
    version: str  # the generation, the run and the sequence of its batch, with spaces between them

    @property
    def key(self) -> tuple[str, str, int]:
        return self.point, self.kind, self.start


def _lacking(db: sqlite3.Connection, node: str, span: Span) -> Iterable[Span]:
    found = db.execute("SELECT id FROM runs WHERE node = ? AND run = ?", (node, span.run)).fetchone()
    if found is None:
        return [span]
    return (Span(span.run, *hole) for hole in RECEIVED.holes(db, found[0], span.start, span.end))


def _shortfall(db: sqlite3.Connection, node: str, inventory: Inventory) -> Shortfall:
    lacking: list[Span] = []
    for index, span in enumerate(inventory.spans):
        for hole in _lacking(db, node, span):
            if len(lacking) == MOST_SPANS:
                unchecked = (span._replace(start=hole.start), *inventory.spans[index + 1 :])
                return Shortfall(number=inventory.number, lacking=tuple(lacking), unchecked=unchecked)
            lacking.append(hole)
    return Shortfall(number=inventory.number, lacking=tuple(lacking))


class Finding(NamedTuple):
    """A finding is what an inventory shows."""

    shortfall: Shortfall | None  # None if the store cannot be read; the node then asks again
    has_gone_back: bool  # the store lacks a batch that was acknowledged


def check_inventory(db: sqlite3.Connection, node: str, inventory: Inventory) -> Finding:
    """Compare a node's inventory with what the store has received."""
    try:
        has_gone_back = False
        if inventory.newest:
            run, sequence = inventory.newest
            has_gone_back = any(_lacking(db, node, Span(run, sequence, sequence + 1)))
        return Finding(_shortfall(db, node, inventory), has_gone_back)
    except sqlite3.Error as error:
        _log.error("cannot read the store: %s", error)
        return Finding(None, has_gone_back=False)


def close_abandoned(db: sqlite3.Connection, hello: Hello, told: OpenEvents | None) -> list[tuple[str, int]]:
    """Close the node's open sightings that are over, and give the site and start (ns) of each event to revise.

    Call it only when the node has delivered all that it has. `told` is None for a node of the first release, which
    does not say what is open. If the store cannot be written, nothing changes, and a later call does the work.
    """
    sightings = (
        "SELECT site, point, kind, start, version FROM sightings WHERE node = ? AND end IS NULL AND NOT withdrawn"
    )
    # These are looked up, and not remembered, as the gateway may have been killed before it had revised them.
    outdated = """SELECT site, start FROM events WHERE node = ? AND end IS NULL AND current AND change != 'withdrawn'
        AND EXISTS (SELECT 1 FROM sightings AS seen WHERE seen.end IS NOT NULL AND
            (seen.site, seen.point, seen.start, seen.kind, seen.node)
            = (events.site, events.point, events.start, events.kind, events.node))"""
    try:
        with transaction(db):
            for row in db.execute(sightings, (hello.node,)).fetchall():
                sighting = _OpenSighting(*row)
                if _is_over(db, hello, sighting, told):
                    _close(db, hello.node, sighting)
            return db.execute(outdated, (hello.node,)).fetchall()
    except sqlite3.Error as error:
        _log.error("cannot write to the store: %s", error)
        return []


def _is_over(db: sqlite3.Connection, hello: Hello, sighting: _OpenSighting, told: OpenEvents | None) -> bool:
    _, run, sequence = sighting.version.split()
    if told is None:
        return run != hello.run or next_sighting(db, sighting.site, hello.node, sighting.key) is not None
    if run == hello.run and int(sequence, 16) > told.sequence:
        return False
    return sighting.key not in told.events


def _close(db: sqlite3.Connection, node: str, sighting: _OpenSighting) -> None:
    """End a sighting where the node's samples break off, and note that this is not its true end."""
    site, point, kind, start, version = sighting
    covered = COVERAGE.at_or_before(db, node, start)
    following = next_sighting(db, site, node, sighting.key) or LATEST
    end = max(min(covered.end if covered else start, following), start + 1)
    db.execute(f"UPDATE sightings SET end = ? WHERE {_SIGHTING} AND start = ?", (end, site, point, kind, node, start))
    reason = f"the end of a {kind} event is lost; it is closed where the samples break off, with its values so far"
    add_note(db, site, node, Note(kind="events lost", subject=point, reason=reason, start=start, end=end), version)
