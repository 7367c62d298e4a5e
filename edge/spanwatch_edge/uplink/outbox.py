"""Choose which of the spool's batches go next, and remember them until they are acknowledged."""

from collections import Counter, deque
from collections.abc import Iterable
from typing import Literal, NamedTuple

from spanwatch.wire.messages import Batch
from spanwatch_edge.storage.spool import Spool
from spanwatch_edge.storage.spooled import Key, Spooled
from spanwatch_edge.uplink.pacing import Mark, Pacing

ENVELOPE = 150  # bytes around a message's content, with those of encryption
RESEND = 10.0  # s by which later messages have overtaken a batch, if the gateway dropped it or could not store it
_MOST_IN_FLIGHT = 256  # batches of one lane

# Each lane has a window's worth of room to itself, so that none can shut another out.
_Lane = Literal["alarm", "new", "backlog"]


class _SentBatch(NamedTuple):
    """This batch has been sent, and is not yet acknowledged."""

    key: Key
    lane: _Lane
    size: int  # bytes
    mark: Mark


class Outbox:
    """An outbox lasts for one conversation. Alarms go first, then new batches, and the backlog takes what is left."""

    def __init__(self, spool: Spool, pacing: Pacing, now: float) -> None:
        self._spool = spool
        self._pacing = pacing
        self._in_flight: dict[tuple[str, int], _SentBatch] = {}  # by run and sequence
        self._bytes: Counter[_Lane] = Counter()  # in flight
        self._counts: Counter[_Lane] = Counter()
        self.rewind(now)

    def rewind(self, now: float) -> None:
        """Look through the spool from its start again, for batches that are not in flight."""
        self._cursor = 0  # the backlog has been sent up to this position
        self._cursor_moved = now  # s, when that position last moved
        self.find_alarms()

    def find_alarms(self) -> None:
        self._alarms = deque(self._spool.alarms())  # the positions of those that wait

    @property
    def has_backlog(self) -> bool:
        """Tell whether any batch waits for room."""
        return self._spool.count > len(self._in_flight)

    @property
    def backlog_in_flight(self) -> int:
        """Give the bytes of backlog that are not yet acknowledged."""
        return self._bytes["backlog"]

    def acknowledge(self, stored: Iterable[tuple[str, int]], now: float) -> None:
        for key in stored:
            sent = self._in_flight.pop(key, None)
            if sent:
                self._bytes[sent.lane] -= sent.size
                self._counts[sent.lane] -= 1
                self._pacing.confirm(sent.mark, now)
                self._spool.acknowledge([sent.key])

    def new(self, added: Iterable[Spooled], now: float) -> list[Batch]:
        """Give those of a commit's batches that go at once. The others join the backlog."""
        batches = []
        for spooled in added:
            if not spooled.has_alarm:
                if self._has_room("new"):
                    batches.append(self._batch(spooled, "new", now, backfill=False))
            elif self._counts["alarm"] < 2 * _MOST_IN_FLIGHT:  # whatever the window, and however many older ones wait
                batches.append(self._batch(spooled, "alarm", now, backfill=False))
            else:
                self._alarms.append(spooled.position)
        return batches

    def waiting_alarms(self, now: float) -> list[Batch]:
        """Give as many of the backlog's alarms as there is room for, oldest first."""
        self._resend_if_overdue(now)
        batches = []
        while self._alarms and self._has_room("alarm"):
            position = self._alarms.popleft()
            for spooled in self._spool.after(position - 1, 1):
                if spooled.position == position and self._is_waiting(spooled):
                    batches.append(self._batch(spooled, "alarm", now, backfill=True))
        return batches

    def backlog(self, now: float) -> list[Batch]:
        """Give as much of the rest of the backlog as there is room for, oldest first."""
        batches = []
        while self.has_backlog and self._has_room_for_backlog():
            page = self._spool.after(self._cursor)
            if not page:
                break
            for spooled in page:
                if not self._has_room_for_backlog():
                    break
                self._cursor = spooled.position
                self._cursor_moved = now
                if self._is_waiting(spooled):
                    batches.append(self._batch(spooled, "backlog", now, backfill=True))
        return batches

    def _resend_if_overdue(self, now: float) -> None:
        """Send again what has arrived long ago and is not acknowledged. What is only slow is left alone."""
        oldest = next(iter(self._in_flight.values()), None)
        if oldest and self._pacing.arrived.time - oldest.mark.time > RESEND:
            self._in_flight.clear()
            self._bytes.clear()
            self._counts.clear()
            self.rewind(now)
        elif self.has_backlog and not self._counts["backlog"] and now - self._cursor_moved > RESEND:
            self.rewind(now)  # a spool that could not be read at first has batches behind the cursor

    def _is_waiting(self, spooled: Spooled) -> bool:
        return not self._spool.is_acknowledged(spooled) and spooled.key[:2] not in self._in_flight

    def _has_room(self, lane: _Lane) -> bool:
        return self._bytes[lane] < self._pacing.window and self._counts[lane] < _MOST_IN_FLIGHT

    def _has_room_for_backlog(self) -> bool:
        return not self._alarms and self._has_room("backlog") and self._pacing.in_flight < self._pacing.window

    def _batch(self, spooled: Spooled, lane: _Lane, now: float, backfill: bool) -> Batch:
        """Return the message for `spooled`, and count it as in flight."""
        size = len(spooled.content) + ENVELOPE
        self._in_flight[spooled.key[:2]] = _SentBatch(spooled.key, lane, size, self._pacing.send(size, now))
        self._bytes[lane] += size
        self._counts[lane] += 1
        return Batch(
            spool=self._spool.id,
            run=spooled.run,
            sequence=spooled.sequence,
            backfill=backfill,
            content=spooled.content,
            refill=spooled.is_refill,
        )
