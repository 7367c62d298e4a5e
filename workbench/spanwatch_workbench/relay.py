"""A TCP link on loopback that can be made slow or made to fail, for the demo and for fault tests."""

import math
import random
import select
import socket
import threading
import time
from collections import deque
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

# A cut link closes its connections. A stalled one holds their data back. A half-open one swallows it for good.
Condition = Literal["up", "cut", "stalled", "half-open"]

_PACKET = 1448  # bytes of payload in a full TCP packet
_LEAST_REPEAT_WAIT = 0.2  # s beyond a round trip, before TCP repeats a lost packet
_MOST_HELD = 256 * 1024  # bytes under way in one direction, after which the sender is not read
_TURN = 0.02  # s


@dataclass(frozen=True)
class Speed:
    """A speed describes a link in each direction. The default slows nothing down."""

    round_trip: float = 0.0  # s
    bits_per_second: float = math.inf
    loss: float = 0.0  # the share of packets that are lost, each of which holds up all behind it until it is repeated

    def __post_init__(self) -> None:
        if not (0 <= self.round_trip < math.inf and self.bits_per_second > 0 and 0 <= self.loss < 1):
            raise ValueError(f"{self}: the round trip is at least 0, the rate above 0, and the loss from 0 to below 1")


FAST = Speed()
SLOW = Speed(round_trip=3.0, bits_per_second=64_000, loss=0.05)  # the worst link that a node is made for


class Line:
    """A line works out when bytes arrive in one direction of a connection. It leaves out TCP's congestion control."""

    def __init__(self, rng: random.Random) -> None:
        self._rng = rng
        self._free = -math.inf  # s: when all so far has been put on the wire
        self._last = -math.inf  # s: when all so far has arrived

    def arrival(self, size: int, speed: Speed, now: float) -> float:
        """Give the time at which `size` bytes that are sent `now` have arrived, in order."""
        for start in range(0, max(size, 1), _PACKET):
            duration = 8 * min(size - start, _PACKET) / speed.bits_per_second
            self._free = max(self._free, now) + duration
            due = self._free + speed.round_trip / 2
            wait = speed.round_trip + _LEAST_REPEAT_WAIT
            while self._rng.random() < speed.loss:
                self._free += duration
                due += wait
                wait *= 2
            self._last = max(self._last, due)
        return self._last


class _Direction:
    """A direction holds what one end has sent, until it is due at the other."""

    def __init__(self, rng: random.Random, opens: float) -> None:
        self.held: deque[tuple[float, bytes]] = deque()  # when each packet is due; an empty one closes the connection
        self.size = 0  # bytes
        self.has_ended = False
        self._line = Line(rng)
        self._opens = opens  # s: when TCP's own handshake would be over

    def hold(self, data: bytes, speed: Speed, now: float) -> None:
        for start in range(0, max(len(data), 1), _PACKET):
            packet = data[start : start + _PACKET]
            self.held.append((self._line.arrival(len(packet), speed, max(now, self._opens)), packet))
        self.size += len(data)
        self.has_ended = not data


class Relay:
    """Passes connections to its own `port` on to `target`, while its `condition` allows, and at its `speed`.

    Both may be set at any time. `seed` decides which packets are lost.
    """

    def __init__(self, target: int, seed: int = 0) -> None:
        self.condition: Condition = "up"
        self.speed = FAST
        self._target = target
        self._rng = random.Random(seed)
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port: int = self._listener.getsockname()[1]
        self._partners: dict[socket.socket, socket.socket] = {}
        self._slowed: dict[socket.socket, _Direction] = {}  # by sender
        self._deaf: set[socket.socket] = set()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="relay", daemon=True)
        self._thread.start()

    def _run(self) -> None:
        while not self._closing.is_set():
            if self.condition == "stalled":
                self._closing.wait(_TURN)
                continue
            if self.condition == "cut":
                self._drop(*self._partners)
            elif self.condition == "half-open":
                self._deaf.update(self._partners)
            for source in list(self._slowed):
                self._release(source)
            full = {end for end, each in self._slowed.items() if each.has_ended or each.size > _MOST_HELD}
            for ready in select.select([self._listener, *self._partners.keys() - full], [], [], _TURN)[0]:
                if ready is self._listener:
                    self._accept()
                elif ready in self._partners:
                    self._pass_on(ready)
        self._drop(*self._partners)
        self._listener.close()

    def _accept(self) -> None:
        near, _ = self._listener.accept()
        with suppress(OSError):
            if self.condition != "cut":
                far = socket.create_connection(("127.0.0.1", self._target), timeout=2)
                near.settimeout(2)
                for end in (near, far):
                    end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    self._slowed[end] = _Direction(self._rng, time.monotonic() + self.speed.round_trip)
                self._partners |= {near: far, far: near}
                return
        near.close()

    def _pass_on(self, source: socket.socket) -> None:
        try:
            data = source.recv(65536)
        except OSError:
            data = b""
        speed = self.speed
        if speed == FAST and source not in self._slowed:
            self._deliver(source, data)
            return
        now = time.monotonic()
        self._slowed.setdefault(source, _Direction(self._rng, now)).hold(data, speed, now)

    def _release(self, source: socket.socket) -> None:
        """Deliver what is due of this sender's data, or all of it if the link is fast again."""
        is_fast = self.speed == FAST
        while source in self._slowed:
            direction = self._slowed[source]
            if direction.held and (is_fast or direction.held[0][0] <= time.monotonic()):
                _, packet = direction.held.popleft()
                direction.size -= len(packet)
                self._deliver(source, packet)
            elif is_fast:
                del self._slowed[source]
            else:
                return

    def _deliver(self, source: socket.socket, data: bytes) -> None:
        partner = self._partners[source]
        with suppress(OSError):
            if data:
                if source not in self._deaf:
                    partner.sendall(data)
                return
        self._drop(source, *([] if source in self._deaf else [partner]))

    def _drop(self, *ends: socket.socket) -> None:
        for end in ends:
            self._partners.pop(end, None)
            self._slowed.pop(end, None)
            self._deaf.discard(end)
            end.close()

    def close(self) -> None:
        self._closing.set()
        self._thread.join()
