"""The store keeps each node's sightings of events, and the revisions of the events that are shown."""

import sqlite3
from dataclasses import asdict, fields

from spanwatch.grid import LATEST, SECOND
from spanwatch.results.events import EVENT_KINDS, MOVEMENT, Event
from spanwatch_gateway.revision import Change, Revision
from spanwatch_gateway.store.filters import Condition, Filter, whole_page
from spanwatch_gateway.store.history import last_coverage
from spanwatch_gateway.store.ranges import COVERAGE
from spanwatch_gateway.store.reader import last_hellos

_SIGHTING_COLUMNS = [field.name for field in fields(Event)]
_EVENT_COLUMNS = [name for name in _SIGHTING_COLUMNS if name != "withdrawn"]  # a revision says that in `change`
STANDS = "current AND change != 'withdrawn'"
# Events that overlap a time are looked for this far back by their start. The few longer ones have their own index.
_LONG = 600 * SECOND
IS_LONG = f"(end IS NULL OR end - start > {_LONG})"
IS_RARE = "kind != 'movement'"  # SQLite uses the indexes of those kinds only for a query that says this
_ONE_SIGHTING = "site = ? AND point = ? AND kind = ? AND start = ? AND node = ?"


def _insert(db: sqlite3.Connection, verb: str, table: str, row: dict[str, object]) -> int:
    """Write a row with INSERT or REPLACE as the `verb`, and give its rowid."""
    places = ", ".join("?" * len(row))
    return db.execute(f"{verb} INTO {table} ({', '.join(row)}) VALUES ({places})", tuple(row.values())).lastrowid or 0


def _stored_version(db: sqlite3.Connection, site: str, node: str, event: Event) -> str | None:
    """Give the version of the node's last report of an event: its generation, run and sequence, with spaces between."""
    query = f"SELECT version FROM sightings WHERE {_ONE_SIGHTING}"
    found = db.execute(query, (site, *event.key, node)).fetchone()
    return str(found[0]) if found else None


def add_sighting(
    db: sqlite3.Connection, site: str, node: str, version: str, event: Event, refilled: bool = False
) -> None:
    """Keep a node's report, unless it has a later `version`: new batches go before the backlog."""
    stored_version = _stored_version(db, site, node, event)
    if stored_version is None or version >= stored_version:
        origin = {"site": site, "node": node, "version": version, "refilled": refilled}
        _insert(db, "REPLACE", "sightings", origin | asdict(event))


def is_refilled(db: sqlite3.Connection, revision: Revision) -> bool:
    """Tell whether the gateway had acknowledged the report behind a revision before a restore."""
    query = f"SELECT 1 FROM sightings WHERE {_ONE_SIGHTING} AND refilled"
    return db.execute(query, (revision.site, *revision.event.key, revision.node)).fetchone() is not None


def _rarity(kind: str | None) -> str:
    """Give a condition that holds for all events of this kind, and lets SQLite pass over movements if it can."""
    return "TRUE" if kind in (None, MOVEMENT.name) else IS_RARE


def find_sightings(
    db: sqlite3.Connection, site: str, point: str, start: int, end: int, kind: str | None = None
) -> list[tuple[str, Event]]:
    """Give the node and the report of each sighting that is open or ends from `start` on, and began up to `end`.

    With a `kind`, no others are read.
    """
    select = f"""SELECT node, {", ".join(_SIGHTING_COLUMNS)} FROM sightings"""
    where = f"WHERE site = :site AND point = :point AND coalesce(end, {LATEST}) >= :start"
    if kind:
        where += f" AND kind = :kind AND {_rarity(kind)}"
    index = "INDEXED BY rare_sightings" if _rarity(kind) == IS_RARE else ""
    long = f"{select} INDEXED BY long_sightings {where} AND {IS_LONG} AND start < :start - {_LONG}"
    recent = f"{select} {index} {where} AND start BETWEEN :start - {_LONG} AND :end"
    values = {"site": site, "point": point, "start": start, "end": end, "kind": kind}
    return [(node, Event(*row)) for node, *row in db.execute(f"{long} UNION ALL {recent}", values)]


def next_sighting(db: sqlite3.Connection, site: str, node: str, key: tuple[str, str, int]) -> int | None:
    """Give the start of the node's next sighting, by which an open one of this point, kind and start has ended."""
    _, kind, _ = key
    query = f"""SELECT start FROM sightings WHERE site = ? AND point = ? AND kind = ? AND start > ? AND node = ?
        AND {_rarity(kind)} AND NOT withdrawn ORDER BY start LIMIT 1"""
    found = db.execute(query, (site, *key, node)).fetchone()
    return int(found[0]) if found else None


def _reporting_run(db: sqlite3.Connection, site: str, node: str, event: Event) -> str | None:
    """Give the node's run that last reported an event."""
    version = _stored_version(db, site, node, event)
    return version.split()[1] if version else None


def is_held_open(db: sqlite3.Connection, revision: Revision, run: str) -> bool:
    """Tell whether this run of its node reported an open event, and has seen no other of its kind since.

    If the store cannot be read, the answer is yes, so that neither the gateway nor an alarm ends for that.
    """
    origin = db, revision.site, revision.node
    event = revision.event
    try:
        return run == _reporting_run(*origin, event) and next_sighting(*origin, event.key) is None
    except sqlite3.Error:
        return True


def known_until(db: sqlite3.Connection, site: str, node: str, event: Event) -> int:
    """Give an event's end. For an open one, give the time up to which its node is known to have gone on seeing it."""
    if event.end is not None:
        return event.end
    hello = last_hellos(db, site).get(node)
    is_same_run = hello is not None and hello.run == _reporting_run(db, site, node, event)
    covered = last_coverage(db, node) if is_same_run else COVERAGE.at_or_before(db, node, event.start)
    delivered = max(covered.end if covered else 0, event.start + 1)
    return min(delivered, next_sighting(db, site, node, event.key) or LATEST)


def first_sighting(db: sqlite3.Connection, site: str, point: str, start: int) -> int | None:
    """Give the start of the first sighting that began at or after `start`, if there is one."""
    query = "SELECT min(start) FROM sightings WHERE site = ? AND point = ? AND start >= ?"
    first: int | None = db.execute(query, (site, point, start)).fetchone()[0]
    return first


def add_revision(db: sqlite3.Connection, name: str, change: Change, site: str, node: str, event: Event) -> Revision:
    """Store a new revision of the event whose id is `name`."""
    row = {"id": name, "change": change, "current": True, "site": site, "node": node}
    cursor = _insert(db, "INSERT", "events", row | {column: getattr(event, column) for column in _EVENT_COLUMNS})
    return Revision(cursor=cursor, id=name, change=change, site=site, node=node, event=event)


def supersede(db: sqlite3.Connection, old: Revision) -> None:
    """Mark a revision as no longer its event's last."""
    db.execute("UPDATE events SET current = 0 WHERE cursor = ?", (old.cursor,))


def _revisions(db: sqlite3.Connection, condition: Condition, order: str, limit: int = -1) -> list[Revision]:
    columns = ", ".join(_EVENT_COLUMNS)
    query = (
        f"SELECT cursor, id, change, site, node, {columns} FROM events WHERE {condition.sql} ORDER BY {order} LIMIT ?"
    )
    rows = db.execute(query, (*condition.values, limit))
    return [
        Revision(cursor=cursor, id=name, change=change, site=site, node=node, event=Event(*row))
        for cursor, name, change, site, node, *row in rows
    ]


def revision_at(db: sqlite3.Connection, cursor: int) -> Revision:
    """Give the revision that has this cursor, which must exist."""
    return _revisions(db, Condition("cursor = ?", (cursor,)), "cursor")[0]


def last_revision(db: sqlite3.Connection, site: str, event: Event, name: str) -> Revision | None:
    """Give the last revision of the event whose id is `name`, even if that withdrew it."""
    condition = Filter({"site": site, "point": event.point, "start": event.start, "id": name}).condition
    return next(iter(_revisions(db, condition.also("current"), "start")), None)


def revision_of(db: sqlite3.Connection, name: str) -> Revision | None:
    """Give the last revision of the event whose id is `name`, if there is one.

    Ids have no index. An alarm says where its event is, and any other is searched for from the newest back.
    """
    named = Condition("id = ? AND current", (name,))
    for site, start in db.execute("SELECT site, start FROM alarms WHERE id = ?", (name,)).fetchall():
        named = named.also("site = ? AND start = ?", site, start)
    return next(iter(_revisions(db, named, "cursor DESC", 1)), None)


def newest_events(db: sqlite3.Connection, site: str, before: int, within: int) -> list[Revision]:
    """Give a site's last standing event that began `before` a time, and those that began `within` ns before it."""
    query = f"SELECT start FROM events WHERE site = ? AND {STANDS} AND start < ? ORDER BY start DESC LIMIT 1"
    last = db.execute(query, (site, before)).fetchone()
    return current_events(db, site, last[0] - within, last[0] + 1) if last else []


def current_events(db: sqlite3.Connection, site: str, start: int, end: int, **equal: str) -> list[Revision]:
    """Give the last revision of each event that began in that time and has not been withdrawn, oldest first."""
    condition = Filter({"site": site, **equal}).condition.also(_rarity(equal.get("kind")))
    return _revisions(db, condition.also(f"{STANDS} AND start >= ? AND start < ?", start, end), "start, point")


def _begun_before(db: sqlite3.Connection, condition: Condition, time: int) -> list[Revision]:
    """Give the standing events that began before `time` and went on beyond it, oldest first."""
    going_on = condition.also(f"{STANDS} AND coalesce(end, {LATEST}) > ?", time)
    long = _revisions(db, going_on.also(f"{IS_LONG} AND start < ?", time - _LONG), "start")
    recent = _revisions(db, going_on.also("start >= ? AND start < ?", time - _LONG, time), "start")
    return [each for each in long + recent if known_until(db, each.site, each.node, each.event) > time]


def overlapping_events(db: sqlite3.Connection, site: str, start: int, end: int, **equal: str) -> list[Revision]:
    """Give the standing events that overlap that time, however long ago they began, oldest first."""
    earlier = _begun_before(db, Filter({"site": site, **equal}).condition, start)
    return earlier + current_events(db, site, start, end, **equal)


def movement_at(db: sqlite3.Connection, site: str, point: str, time: int) -> Revision | None:
    """Give the standing movement of a point that holds this time, if there is one."""
    standing = Filter({"site": site, "point": point, "kind": MOVEMENT.name}).condition.also(STANDS)
    recent = standing.also("start BETWEEN ? AND ?", time - _LONG, time)
    long = standing.also(f"{IS_LONG} AND start < ?", time - _LONG)
    for last in _revisions(db, recent, "start DESC", 1) or _revisions(db, long, "start DESC", 1):
        if known_until(db, site, last.node, last.event) >= time:
            return last
    return None


def open_or_recent_events(db: sqlite3.Connection, site: str, since: int) -> list[Revision]:
    """Give the standing events that overlap the time from `since` on, and the older ones that have no end."""
    unended = Filter({"site": site}).condition.also(f"{STANDS} AND {IS_LONG} AND end IS NULL")
    found = _revisions(db, unended, "start") + overlapping_events(db, site, since, LATEST)
    return list(dict.fromkeys(found))


def events_of_period(db: sqlite3.Connection, site: str, start: int, end: int) -> list[Event]:
    """Give the movements that began in a period, so that each counts once, and all other events that overlap it."""
    events = [revision.event for revision in overlapping_events(db, site, start, end)]
    return [event for event in events if event.start >= start or not event.is_movement]


def _chosen(wanted: Filter, exceedances_only: bool) -> Condition:
    condition = wanted.condition.also("cursor > ?", wanted.after)
    kinds = [kind.name for kind in EVENT_KINDS.values() if kind.is_exceedance]
    return condition.also(f"kind IN ({', '.join('?' * len(kinds))})", *kinds) if exceedances_only else condition


def find_revisions(db: sqlite3.Connection, wanted: Filter, exceedances_only: bool = False) -> list[Revision]:
    """Give every revision, by cursor."""
    condition = _chosen(wanted, exceedances_only).also("start >= ? AND start < ?", wanted.start, wanted.end)
    return _revisions(db, condition, "cursor", wanted.limit)


def find_current_events(
    db: sqlite3.Connection, wanted: Filter, exceedances_only: bool = False, overlap: bool = False
) -> list[Revision]:
    """Give a page of the events as they now are, the newest first.

    With `overlap`, the last page ends with those that began before the period and reach into it.
    """
    condition = _chosen(wanted, exceedances_only).also(STANDS)
    page = whole_page(db, "events", "start", condition, wanted, newest_first=True)
    found = _revisions(db, page, "start DESC, cursor")
    is_last = not 0 < wanted.limit <= len(found) or found[-1].event.start == wanted.start
    if overlap and is_last:
        found += reversed(_begun_before(db, _chosen(wanted, exceedances_only), wanted.start))
    return found


def last_cursor(db: sqlite3.Connection) -> int:
    """Give the cursor of the newest revision, or 0 if there is none."""
    return int(db.execute("SELECT coalesce(max(cursor), 0) FROM events").fetchone()[0])
