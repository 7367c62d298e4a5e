"""Put one synchronized node's packets in order, and leave out repeats and wild stamps."""

import logging
import math
from collections import Counter
from typing import NamedTuple

from spanwatch.grid import SECOND
from spanwatch_edge.sources.microstrain.packets import TICK_WRAP, Sweeps
from spanwatch_edge.timing.device_clock import Now

_log = logging.getLogger(__name__)

_MOST_WAITING = 2000  # packets
_MOST_OLD = 50  # old packets in a row that may be repeats
_NEAR = SECOND  # ns after the sweeps before it, within which a packet's stamp needs no other to confirm it
_PAUSES_OF_BURSTS = 3  # pauses that the ticks do not count, which show that a node samples in bursts
_LONGEST_BURST = 600 * SECOND  # ns; pauses that lie further apart are restarts


class Packet(NamedTuple):
    """A packet of synchronized sweeps, with its arrival."""

    sweeps: Sweeps
    time: int  # ns by the beacon, of the first sweep
    came: Now

    @property
    def period(self) -> int:
        """Give the nanoseconds from one sweep to the next."""
        return round(SECOND / self.sweeps.rate)

    @property
    def end(self) -> int:
        """Give the time that the next packet should have."""
        return self.time + self.sweeps.offsets()[-1] + self.period

    def is_near(self, time: int) -> bool:
        """Tell whether it begins no more than a second or two packets after `time`."""
        return self.time - time <= max(_NEAR, 2 * len(self.sweeps.values) * self.period)


class Released(NamedTuple):
    """A packet is released with what is known of the sweeps before it."""

    packet: Packet
    repeated: int  # of its first sweeps, which have been released before
    lost: int  # sweeps before it
    is_set_back: bool  # the stamps have gone back


class PacketOrder:
    """A packet that is missing is waited for `patience` seconds. Repeats and wild stamps are added to `counts`."""

    def __init__(self, patience: float, counts: Counter[str]) -> None:
        self._patience = patience
        self._counts = counts
        self._waiting: dict[int, Packet] = {}  # by time
        self._next: int | None = None  # ns: the time that is expected
        self._next_tick = 0
        self._last_came = -math.inf  # s, steady: the latest arrival of a packet that has been released
        self._old = 0  # packets in a row that lay before that time
        self._pauses = 0  # in a row, that the ticks did not count
        self._last_pause = 0  # ns

    @property
    def pauses_often(self) -> bool:
        """Whether the node keeps pausing, which is all that tells of bursts in ASPP 3."""
        return self._pauses >= _PAUSES_OF_BURSTS and (self._next or 0) - self._last_pause < _LONGEST_BURST

    def add(self, packet: Packet) -> None:
        self._waiting.setdefault(packet.time, packet)

    def release(self, now: float) -> list[Released]:
        """Return the waiting packets in order, up to a gap that may still be filled. `now` is in steady seconds."""
        released = []
        while self._waiting:
            packet = self._waiting[min(self._waiting)]
            ahead = 0 if self._next is None else round((packet.time - self._next) / packet.period)
            is_far = self._next is None or not packet.is_near(self._next)
            was_passed = is_far and packet.came.steady < self._last_came  # the node went on without it
            may_be_filled = ahead > 0 and now - packet.came.steady < self._patience
            must_wait = may_be_filled or (is_far and len(self._waiting) == 1)
            if must_wait and not was_passed and len(self._waiting) < _MOST_WAITING:
                break
            wild = packet if was_passed else None
            if is_far and not was_passed:
                wild = self._unconfirmed(packet)
            del self._waiting[(wild or packet).time]
            if wild:
                self._count_wild(wild)
            elif -ahead >= len(packet.sweeps.values):  # a repeat, or one that was given up
                self._count_old()
            else:
                released.append(self._accept(packet, ahead))
        return released

    def _unconfirmed(self, packet: Packet) -> Packet | None:
        """Give None if the next waiting packet follows on from this one, or else that of the two which came first."""
        following = self._waiting[min(time for time in self._waiting if time > packet.time)]
        if following.is_near(packet.end):
            return None
        return following if following.came.steady < packet.came.steady else packet

    def _accept(self, packet: Packet, ahead: int) -> Released:
        """Go on from this packet, which begins `ahead` sweeps after the time that was expected."""
        ticks_ahead = (packet.sweeps.tick - self._next_tick) % TICK_WRAP
        is_pause = ahead > 0 and ticks_ahead != ahead % TICK_WRAP
        if is_pause:
            self._pauses = self._pauses + 1 if packet.time - self._last_pause < _LONGEST_BURST else 1
            self._last_pause = packet.time
        released = Released(packet, max(-ahead, 0), 0 if is_pause else max(ahead, 0), self._old > _MOST_OLD)
        self._next = packet.end
        self._next_tick = packet.sweeps.tick + len(packet.sweeps.values)
        self._old = 0
        self._last_came = max(self._last_came, packet.came.steady)
        return released

    def _count_old(self) -> None:
        """Count an old packet. Too many in a row are no repeats: the beacon has been set back."""
        self._counts["repeated_packets"] += 1
        self._old += 1
        if self._old > _MOST_OLD:
            self._next = None

    def _count_wild(self, packet: Packet) -> None:
        self._counts["wild_stamps"] += 1
        _log.warning("wireless node %d: a packet is left out, as its stamp fits no other", packet.sweeps.node)
