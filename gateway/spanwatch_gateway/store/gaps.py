"""Find the times for which a node has delivered no values. They follow from the store, so none goes unrecorded."""

import sqlite3
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

from spanwatch.grid import LATEST, SECOND
from spanwatch_gateway.store.ranges import COVERAGE

_SLACK = 5 * SECOND  # by which an outage, as the gateway timed it, may miss a gap
_CHANNEL_SLACK = SECOND  # by which a note on a channel may miss it


@dataclass(frozen=True)
class Gap:
    """A gap is an interval for which a node has delivered no values."""

    node: str
    start: int  # ns
    end: int  # ns
    reason: str


def coverage(db: sqlite3.Connection, node: str, start: int, end: int) -> Iterator[tuple[int, int]]:
    """Give the node's unbroken intervals (start, end) in ns that touch this time, with the one before and after."""
    first = COVERAGE.at_or_before(db, node, start)
    query = "SELECT start, end FROM coverage WHERE node = ? AND start >= ? ORDER BY start"
    for begins, ends in db.execute(query, (node, first.start if first else start)):
        yield begins, ends
        if begins >= end:
            return


def gaps(db: sqlite3.Connection, node: str, start: int, end: int) -> Iterator[Gap]:
    """Give the node's gaps that overlap this time, in order. Only those between its first and last sample count."""
    for (_, begins), (ends, _) in pairwise(coverage(db, node, start, end)):
        if begins < end and ends > start:
            yield Gap(node, begins, ends, _reason(db, node, begins, ends))


def _reason(db: sqlite3.Connection, node: str, start: int, end: int) -> str:
    """Give the most telling reason that the notes and the outages have for a gap."""
    notes = "FROM notes WHERE node = :node AND kind ="
    queries = (
        f"SELECT reason {notes} 'gap' AND start < :end AND end > :start",
        # Samples may have been missing in a stretch that was lost in part, and a note on a channel then spans the gap.
        f"SELECT reason {notes} 'restore' AND start < :end AND end > :start AND NOT EXISTS (SELECT 1 {notes} 'channel' "
        f"AND start <= :start + {_CHANNEL_SLACK} AND end >= :end - {_CHANNEL_SLACK})",
        f"SELECT reason {notes} 'stop' AND start >= :start AND start < :end",
        f"SELECT cause FROM outages WHERE node = :node AND start < :end + {_SLACK} "
        f"AND coalesce(end, {LATEST}) > :start - {_SLACK} AND cause NOT IN ('lost link', 'never connected')",
        f"SELECT 'channels ' || reason {notes} 'channel' "
        f"AND start < :end + {_CHANNEL_SLACK} AND end > :start - {_CHANNEL_SLACK}",
        "SELECT 'not delivered' FROM outages WHERE node IN (:node, '') AND start < :end AND end > :start",
    )
    for query in queries:
        found = db.execute(query, {"node": node, "start": start, "end": end}).fetchone()
        if found:
            return str(found[0])
    return "no samples"
