"""Make sure that the store has all that it ever acknowledged, and that it holds no event open in vain."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from spanwatch.results.events import Event
from spanwatch.wire.messages import MOST_OPEN_EVENTS, MOST_SPANS, Inventory, OpenEvents, Shortfall
from spanwatch_edge.storage.spool import Spool

_OPEN_EVENTS_INTERVAL = 60.0  # s; a full or damaged spool can lose an event's end at any time


class _Statement(NamedTuple):
    """These open events can be told once the spool has been delivered up to `position`."""

    position: int
    message: OpenEvents


class Audit:
    """On each connection, an audit asks what the store lacks and has the spool refill it.

    After that it tells which events are open, so that the gateway can close those whose end is lost for good.
    """

    def __init__(self, spool: Spool) -> None:
        self._spool = spool
        self._open: set[tuple[str, str, int]] = set()  # the keys of events
        self._number = 0  # of the last inventory
        self.begin(is_understood=False)

    def begin(self, is_understood: bool) -> None:
        """Start on a new connection. A gateway of the first release would not understand, and is asked nothing."""
        self._spool.refill(())
        self._unchecked = self._spool.acknowledged_spans() if is_understood else []
        self._number += 1
        self._asked = -math.inf  # s
        self._statement: _Statement | None = None
        self._next_statement = -math.inf if is_understood else math.inf  # s

    @property
    def is_asking(self) -> bool:
        return bool(self._unchecked)

    def inventory_due(self, now: float, patience: float) -> Inventory | None:
        """Give the next question, once the last answer has been dealt with. It is repeated after `patience` seconds."""
        if not self._unchecked or self._spool.is_refilling or now - self._asked < patience:
            return None
        self._asked = now
        spans = tuple(self._unchecked[:MOST_SPANS])
        return Inventory(number=self._number, spans=spans, newest=self._spool.newest_acknowledged())

    def receive(self, shortfall: Shortfall) -> None:
        if shortfall.number != self._number:
            return
        self._number += 1
        self._asked = -math.inf
        self._unchecked[:MOST_SPANS] = shortfall.unchecked
        self._spool.refill(shortfall.lacking)

    def committed(self, events: Iterable[Event], now: float) -> OpenEvents | None:
        """Take the events of a commit, and give the open ones if they can be told now."""
        for event in events:
            if event.end is None and not event.withdrawn:
                self._open.add(event.key)
            else:
                self._open.discard(event.key)
        if self.is_asking or self._spool.may_find_more:
            self._statement = None
            return None
        if self._statement is None:
            if now >= self._next_statement and len(self._open) <= MOST_OPEN_EVENTS:
                message = OpenEvents(sequence=self._spool.sequence, events=tuple(self._open))
                self._statement = _Statement(self._spool.position, message)
            return None
        if not self._is_delivered(self._statement.position):
            return None
        message = self._statement.message
        self._statement = None
        self._next_statement = now + _OPEN_EVENTS_INTERVAL
        return message

    def _is_delivered(self, position: int) -> bool:
        failures = self._spool.failures
        oldest = self._spool.after(0, 1)
        return self._spool.failures == failures and all(spooled.position > position for spooled in oldest)
