"""Keep one event for each interval of movement at a point, however many nodes saw it.

A node's sighting counts unless a better node saw the same, or was watching and saw nothing. An event keeps its id
while its values, and even the node behind them, change.
"""

import hashlib
import sqlite3
from collections.abc import Callable
from dataclasses import replace

from spanwatch.grid import LATEST
from spanwatch.results.alarms import is_overweight
from spanwatch.results.events import Event
from spanwatch.results.quality import Quality
from spanwatch.results.series import Series
from spanwatch_gateway.failover.ranking import PENALTIES, Ranking
from spanwatch_gateway.revision import Change, Revised, Revision
from spanwatch_gateway.store.doubts import Doubts
from spanwatch_gateway.store.events import (
    add_revision,
    current_events,
    find_sightings,
    last_revision,
    next_sighting,
    supersede,
)
from spanwatch_gateway.store.history import last_coverage
from spanwatch_gateway.store.ranges import COVERAGE
from spanwatch_gateway.store.waveforms import quality_at


def _start_of(sighting: tuple[str, Event]) -> int:
    _, event = sighting
    return event.start


def _is_same(one: tuple[str, Event], other: tuple[str, Event]) -> bool:
    """Tell whether two sightings that overlap are of one event.

    A node that has lost its checkpoint measures some time twice. But its open sighting may just lack its end.
    And two trucks that one node has weighed are two, though they were on the deck together.
    """
    (node, event), (other_node, other_event) = one, other
    if is_overweight(event):
        return node != other_node
    return node != other_node or (event.end is not None and other_event.end is not None)


def _change(old: Revision | None, node: str, event: Event) -> Change:
    """Name the change from `old` to this node's report. An event starts once, however often it is revised."""
    if old is None:
        return "ended" if event.end else "started"
    is_its_end = event.end is not None and old.node == node and old.event.end is None
    return "ended" if is_its_end else "replaced"


class Reconciler:
    """A reconciler brings the events of one point in line with the sightings, within a transaction.

    A sighting is a node's name with its report. Times are in ns.
    """

    def __init__(
        self, db: sqlite3.Connection, site: str, point: str, ranking: Ranking, is_heard: Callable[[str], bool]
    ) -> None:
        self._db = db
        self._site = site
        self._point = point
        self._ranking = ranking
        self._is_heard = is_heard
        self._series = Series(point, "displacement", "m")
        self._reaches: dict[tuple[str, Event], int] = {}  # of open sightings

    def run(self, start: int, end: int) -> list[Revised]:
        """Revise the events that touch this time."""
        revisions = []
        for kind in sorted({event.kind for _, event in self._touching(start, end)}):
            revisions += self._run(kind, start, end)
        return revisions

    def _touching(self, start: int, end: int, kind: str | None = None) -> list[tuple[str, Event]]:
        """Give the sightings that touch this time, of one kind or of all, however long ago they began."""
        sightings = find_sightings(self._db, self._site, self._point, start, end, kind)
        return [(node, event) for node, event in sightings if self._reach(node, event) >= start]

    def _run(self, kind: str, start: int, end: int) -> list[Revised]:
        """Revise the events of one kind, and withdraw those that no sighting supports any more."""
        sightings, start, end = self._widened(kind, start, end)
        standing = [(node, event) for node, event in sightings if not event.withdrawn]
        doubts = Doubts(self._db, self._site, start, end + 1)
        wanted = self._wanted([(node, self._marked(node, event, doubts)) for node, event in standing], doubts)
        shown = current_events(self._db, self._site, start, end + 1, point=self._point, kind=kind)
        same = {(old.node, old.event.start): old for old in shown}
        wanted_keys = {(node, event.start) for node, event in wanted}
        unclaimed = [old for old in shown if (old.node, old.event.start) not in wanted_keys]
        made = []
        for node, event in sorted(wanted, key=_start_of):
            alike = (each for each in unclaimed if self._overlap(each.node, each.event, node, event))
            old = same.get((node, event.start)) or next(alike, None)
            if old in unclaimed:
                unclaimed.remove(old)
            if old is None or (old.node, old.event) != (node, event):
                made.append(self._revise(old, _change(old, node, event), node, event))
        return made + [self._revise(old, "withdrawn", old.node, old.event) for old in unclaimed]

    def _widened(self, kind: str, start: int, end: int) -> tuple[list[tuple[str, Event]], int, int]:
        """Widen the period until no sighting of this kind lies across either edge. Give those, and the period."""
        while True:
            sightings = self._touching(start, end, kind)
            first = min(event.start for _, event in sightings)
            last = max(self._reach(node, event) for node, event in sightings)
            if start <= first and last <= end:
                return sightings, start, end
            start = min(start, first)
            end = max(end, last)

    def _marked(self, node: str, event: Event, doubts: Doubts) -> Event:
        """Give the event with the flag `inconsistent` if its node has since come to doubt any of its time."""
        flag = doubts.flag(node, self._series, event.start, self._reach(node, event))
        return replace(event, quality=event.quality | flag) if flag else event

    def _score(self, node: str) -> float:
        return self._ranking.scores.get(node, {}).get(self._series, float("inf"))

    def _precedence(self, node: str, event: Event) -> tuple[bool, float, str, float]:
        """Give a key that sorts the best sighting first. One that its node could not finish comes last."""
        abandoned = event.end is None and self._reach(node, event) < LATEST
        return abandoned, PENALTIES[event.quality] * self._score(node), node, -event.peak

    def _wanted(self, sightings: list[tuple[str, Event]], doubts: Doubts) -> list[tuple[str, Event]]:
        """Give the sightings that count, flagged as they are to be shown."""
        overlapping = self._overlapping(sightings)
        kept: dict[int, tuple[str, Event]] = {}  # by their place among the sightings
        for place in sorted(range(len(sightings)), key=lambda place: self._precedence(*sightings[place])):
            node, event = sightings[place]
            if any(_is_same(kept[other], (node, event)) for other in overlapping[place] if other in kept):
                continue
            if is_overweight(event):  # the ranking is by deflection, and says nothing of who weighs, or how well
                kept[place] = (node, event)
                continue
            saw_nothing = self._ranking.scores.keys() - {node, *overlapping[place].values()}
            if not any(self._overrules(other, node, event, doubts) for other in saw_nothing):
                kept[place] = (node, self._flagged(node, event))
        return list(kept.values())

    def _overlapping(self, sightings: list[tuple[str, Event]]) -> list[dict[int, str]]:
        """Give, for each sighting, the place in the list and the node of every other one that overlaps it."""
        found: list[dict[int, str]] = [{} for _ in sightings]
        going_on: list[int] = []
        for place in sorted(range(len(sightings)), key=lambda place: _start_of(sightings[place])):
            node, event = sightings[place]
            going_on = [earlier for earlier in going_on if self._reach(*sightings[earlier]) > event.start]
            for earlier in going_on:
                found[place][earlier] = sightings[earlier][0]
                found[earlier][place] = node
            going_on.append(place)
        return found

    def _flagged(self, node: str, event: Event) -> Event:
        """Give the event with the flag `inferred` if another node is much better at this point."""
        outputs = self._ranking.known.get(node)
        return replace(event, quality=event.quality | self._ranking.flag(outputs, self._series)) if outputs else event

    def _reach(self, node: str, event: Event) -> int:
        """Give the end of a sighting. An open one lasts while its node goes on delivering and sees no other."""
        if event.end is not None:
            return event.end
        if event.withdrawn:
            return event.start
        if (node, event) not in self._reaches:
            following = next_sighting(self._db, self._site, node, event.key)
            self._reaches[node, event] = min(self._delivered_until(node, event.start), following or LATEST)
        return self._reaches[node, event]

    def _delivered_until(self, node: str, time: int) -> int:
        """Give the end of the node's unbroken results from `time` on, or `LATEST` if they still go on."""
        covered = COVERAGE.at_or_before(self._db, node, time)
        if self._is_heard(node) and covered in (None, last_coverage(self._db, node)):
            return LATEST
        return max(covered.end if covered else 0, time + 1)

    def _overlap(self, node: str, event: Event, other_node: str, other: Event) -> bool:
        return event.start < self._reach(other_node, other) and other.start < self._reach(node, event)

    def _overrules(self, other: str, node: str, event: Event, doubts: Doubts) -> bool:
        """Tell whether `other`, which saw nothing, was watching then, and better than `node` did."""
        if self._score(other) >= self._score(node):
            return False
        middle = (event.start + (event.end or event.start)) // 2
        last = last_coverage(self._db, other)
        is_to_come = self._is_heard(other) and last is not None and middle >= last.end
        if not (is_to_come or COVERAGE.holds(self._db, other, middle)):
            return False
        early = quality_at(self._db, other, self._series, event.start)
        late = quality_at(self._db, other, self._series, middle)
        flags = early | late | doubts.flag(other, self._series, event.start, middle + 1)
        if (event.is_exceedance or event.is_warning) and flags & Quality.INCONSISTENT:  # its fault may have hidden it
            return False
        penalty = PENALTIES[flags & ~int(Quality.MISSING)]  # a node that is warming up reports next to nothing
        return bool(penalty * self._score(other) < PENALTIES[event.quality] * self._score(node))

    def _revise(self, old: Revision | None, change: Change, node: str, event: Event) -> Revised:
        """Store a revision that follows `old`, or the first one of a new event."""
        origin = f"{self._site}/{self._point}/{event.kind}/{node}/{event.start}"
        name = old.id if old else hashlib.sha256(origin.encode()).hexdigest()[:16]
        old = old or last_revision(self._db, self._site, event, name)  # it may have been withdrawn before
        if old:
            supersede(self._db, old)
        return Revised(add_revision(self._db, name, change, self._site, node, event), old)
