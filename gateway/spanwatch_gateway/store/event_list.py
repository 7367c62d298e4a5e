"""List the standing events of many sites, sorted by any of their measures."""

import heapq
import math
import sqlite3
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Literal

from spanwatch.grid import LATEST
from spanwatch.results.events import EVENT_KINDS, MOVEMENT, WEIGHT_LIMIT
from spanwatch_gateway.analysis.site_limits import SiteLimits
from spanwatch_gateway.revision import Revision
from spanwatch_gateway.store.events import IS_RARE, STANDS, overlapping_events, revision_at
from spanwatch_gateway.store.filters import Condition

Sort = Literal["start", "peak", "ratio", "duration"]


@dataclass(frozen=True)
class EventChoice:
    """A choice takes the movements that began in a period, and all other events that overlap it, as the report does."""

    sites: Mapping[str, SiteLimits]
    point: str | None  # under any name that it has had
    kinds: tuple[str, ...]  # none stands for all
    start: int  # ns
    end: int  # ns
    least: float  # peak, in SI
    sort: Sort
    descending: bool


def _among(condition: Condition, column: str, values: list[str] | list[int]) -> Condition:
    return condition.also(f"{column} IN ({', '.join('?' * len(values))})", *values)


def _parts(db: sqlite3.Connection, choice: EventChoice) -> Iterator[tuple[SiteLimits, str, Condition]]:
    """Cut a choice into parts that one index each can find. Give each part's limits, its table and its condition."""
    is_rare = bool(choice.kinds) and MOVEMENT.name not in choice.kinds
    for site, limits in choice.sites.items():
        chosen = Condition(STANDS).also("peak >= ?", choice.least)
        if choice.point is not None:
            chosen = _among(chosen, "point", limits.names_of(choice.point))
        if choice.kinds:
            chosen = _among(chosen, "kind", list(choice.kinds))
        begun = chosen.also("site = ? AND start >= ? AND start < ?", site, choice.start, choice.end)
        if is_rare:
            yield limits, "events INDEXED BY rare_events", begun.also(IS_RARE)
        else:
            yield limits, "events INDEXED BY current_events", begun
        if choice.start > -LATEST:
            earlier = overlapping_events(db, site, choice.start, choice.start)
            cursors = [each.cursor for each in earlier if not each.event.is_movement]
            if cursors:
                yield limits, "events NOT INDEXED", _among(chosen, "cursor", cursors)


def _ratio(limits: SiteLimits) -> Condition:
    """Give the expression of an event's peak over its limit, which is NULL if it has none."""
    sql = "peak / CASE kind"
    values: list[object] = []
    for kind in EVENT_KINDS.values():
        sizes = limits.by_point(kind.quantity)
        if kind is WEIGHT_LIMIT:
            sql += " WHEN ? THEN ?"
            values += [kind.name, limits.weight]
        elif sizes:
            sql += f" WHEN ? THEN CASE point {'WHEN ? THEN ? ' * len(sizes)} END"
            values += [kind.name, *(each for pair in sizes.items() for each in pair)]
    return Condition(f"{sql} END", tuple(values))


def _sort_key(sort: Sort, limits: SiteLimits) -> Condition:
    if sort == "ratio":
        return _ratio(limits)
    return Condition(f"coalesce(end - start, {LATEST})" if sort == "duration" else sort)


def list_events(db: sqlite3.Connection, choice: EventChoice, offset: int, limit: int) -> tuple[int, list[Revision]]:
    """Give the number of the chosen events, and a page of them. Those with no ratio come last in either order."""
    direction = "DESC" if choice.descending else "ASC"
    sign = -1 if choice.descending else 1
    first = "" if choice.sort == "start" else f"key {direction} NULLS LAST,"
    order = f"{first} start {direction}, cursor {direction}"
    total = 0
    best: list[tuple[float, int, int]] = []  # keys that sort as the page does, and end with the signed cursor
    for limits, table, condition in _parts(db, choice):
        (count,) = db.execute(f"SELECT count(*) FROM {table} WHERE {condition.sql}", condition.values).fetchone()
        if not count:
            continue
        total += count
        key = _sort_key(choice.sort, limits)
        query = f"SELECT {key.sql} AS key, start, cursor FROM {table} WHERE {condition.sql} ORDER BY {order} LIMIT ?"
        rows = db.execute(query, (*key.values, *condition.values, offset + limit))
        keys = [
            (math.inf if value is None else sign * value, sign * start, sign * cursor) for value, start, cursor in rows
        ]
        best = list(heapq.merge(best, keys))[: offset + limit]
    return total, [revision_at(db, abs(cursor)) for _, _, cursor in best[offset:]]
