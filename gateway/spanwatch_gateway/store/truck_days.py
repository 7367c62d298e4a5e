"""Keep a digest of each node's trucks for each day, so that a summary of years reads few rows.

A change to a day's trucks empties its digest. Readers then work that day out from its rows, until the writer has
made a new one. So a summary never lags behind the trucks.
"""

import sqlite3
from collections.abc import Iterator, Sequence

from pydantic import TypeAdapter

from spanwatch.grid import DAY, SECOND
from spanwatch.results.declaration import DerivedResult
from spanwatch.results.derived import Doubt
from spanwatch.results.quality import Quality
from spanwatch.results.vehicles import GirderShare, NeutralAxis, Vehicle
from spanwatch.results.well_weighed import FLAWS
from spanwatch_gateway.analysis.trucks import Crossing, Digest, Reading, lone_times, medians, tallies
from spanwatch_gateway.store.results import results_during

_DIGEST = TypeAdapter(Digest)
_REACH = 600 * SECOND  # from a truck's time, within which lies that of any other that shared the spans with it
_OF_A_NODE = "site = ? AND node = ? AND time >= ? AND time < ?"


def create_truck_days(db: sqlite3.Connection) -> None:
    """Create the table if there is none. Like a result's table, it is no change of format."""
    db.execute(
        """CREATE TABLE IF NOT EXISTS truck_days (
            site TEXT NOT NULL, node TEXT NOT NULL, day INTEGER NOT NULL, ok INTEGER, flagged INTEGER, digest BLOB,
            PRIMARY KEY (site, node, day))"""
    )
    db.execute("CREATE INDEX IF NOT EXISTS undigested_days ON truck_days (day) WHERE digest IS NULL")


def note_trucks(db: sqlite3.Connection, site: str, node: str, results: Sequence[DerivedResult]) -> None:
    """Follow up results that have just been stored: flag the trucks in doubt, and empty the digests that change."""
    times = [row.time for row in results if isinstance(row, Vehicle | GirderShare | NeutralAxis)]
    doubts = [row for row in results if isinstance(row, Doubt)]
    if times:
        earlier = results_during(db, Doubt, site, min(times) - _REACH, max(times) + _REACH)
        for doubt in [Doubt.model_validate(row) for row in earlier if row["node"] == node]:
            _flag_doubted(db, site, node, doubt, min(times), max(times))
    for doubt in doubts:
        times += _flag_doubted(db, site, node, doubt, doubt.time - _REACH, doubt.end + _REACH)
    days = {(time + offset) // DAY * DAY for time in times for offset in (-_REACH, _REACH)}
    db.executemany("REPLACE INTO truck_days (site, node, day) VALUES (?, ?, ?)", [(site, node, day) for day in days])


def _flag_doubted(db: sqlite3.Connection, site: str, node: str, doubt: Doubt, first: int, last: int) -> list[int]:
    """Flag those of the node's trucks from `first` to `last` that crossed during a doubt, and give their times."""
    flag = int(Quality.INCONSISTENT)
    query = f"""UPDATE vehicles SET quality = quality | ?
        WHERE {_OF_A_NODE} AND point = ? AND enters < ? AND leaves > ? AND NOT quality & ? RETURNING time"""
    values = flag, site, node, first, last + 1, doubt.point, doubt.end, doubt.time, flag
    return [time for (time,) in db.execute(query, values).fetchall()]


def digest_one_day(db: sqlite3.Connection) -> None:
    """Make the oldest digest that is lacking. A node's last day is left, as its next truck would empty that again."""
    query = """SELECT site, node, day FROM truck_days AS own INDEXED BY undigested_days WHERE digest IS NULL
        AND EXISTS (SELECT 1 FROM truck_days WHERE site = own.site AND node = own.node AND day > own.day)
        ORDER BY day LIMIT 1"""
    for site, node, day in db.execute(query).fetchall():
        digest = _digest(db, site, node, day, day + DAY, DAY)
        row = site, node, day, *_count(db, site, node, day, day + DAY), _DIGEST.dump_json(digest)
        db.execute("REPLACE INTO truck_days VALUES (?, ?, ?, ?, ?, ?)", row)


def _digest(db: sqlite3.Connection, site: str, node: str, start: int, end: int, step: int) -> Digest:
    """Work out a digest from the rows of a period."""
    query = f"SELECT {', '.join(Crossing._fields)} FROM vehicles WHERE {_OF_A_NODE}"
    near = [Crossing(*row) for row in db.execute(query, (site, node, start - _REACH, end + _REACH))]
    trucks = [truck for truck in near if start <= truck.time < end]
    period = site, node, start, end
    shares = db.execute(f"SELECT time, channel, share, x, y FROM shares WHERE {_OF_A_NODE}", period).fetchall()
    axes = db.execute(f"SELECT time, channel, height FROM axes WHERE {_OF_A_NODE}", period).fetchall()
    readings = [Reading("share", time, channel, share) for time, channel, share, _, _ in shares]
    readings += [Reading("axis", *row) for row in axes]
    places = {channel: (x, y) for _, channel, _, x, y in shares}
    return Digest(tallies(trucks), medians(trucks, lone_times(near), readings, step), places)


def _count(db: sqlite3.Connection, site: str, node: str, start: int, end: int) -> tuple[int, int]:
    """Count the trucks of a period that are `ok`, and those that are flagged."""
    query = f"SELECT count(*), total(quality & ? = 0) FROM vehicles WHERE {_OF_A_NODE}"
    trucks, ok = db.execute(query, (FLAWS, site, node, start, end)).fetchone()
    return int(ok), trucks - int(ok)


def _is_whole(day: int, start: int, end: int) -> bool:
    return start <= day and day + DAY <= end


def counts_by_node(db: sqlite3.Connection, site: str, start: int, end: int) -> dict[str, tuple[int, int]]:
    """Give how many `ok` and how many flagged trucks each node has in a period. One with none is left out."""
    counts: dict[str, tuple[int, int]] = {}
    query = "SELECT node, day, ok, flagged FROM truck_days WHERE site = ? AND day > ? AND day < ? ORDER BY node"
    for node, day, ok, flagged in db.execute(query, (site, start - DAY, end)).fetchall():
        if ok is None or not _is_whole(day, start, end):
            ok, flagged = _count(db, site, node, max(day, start), min(day + DAY, end))
        if ok or flagged:
            ok_before, flagged_before = counts.get(node, (0, 0))
            counts[node] = ok_before + ok, flagged_before + flagged
    return counts


def digests(db: sqlite3.Connection, site: str, node: str, start: int, end: int, step: int) -> Iterator[Digest]:
    """Give a digest for each day of a period, in order, with trends in this `step`, which divides a day."""
    query = "SELECT day, digest FROM truck_days WHERE site = ? AND node = ? AND day > ? AND day < ? ORDER BY day"
    for day, stored in db.execute(query, (site, node, start - DAY, end)).fetchall():
        if stored and step == DAY and _is_whole(day, start, end):
            yield _DIGEST.validate_json(stored)
        else:
            yield _digest(db, site, node, max(day, start), min(day + DAY, end), step)
