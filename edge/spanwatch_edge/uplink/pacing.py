"""Measure what the link carries, so that little is ever queued in it. An alarm cannot overtake what is queued."""

from collections import deque
from typing import NamedTuple

from spanwatch.wire.links import SLOWEST_RATE, longest_stall

_QUEUE = 0.7  # s of queue on a link with no delay: the gateway's word of what has arrived may be 0.5 s old
_LEAST_WINDOW = 4096  # bytes
_LARGEST_WINDOW = 2**20  # bytes; with five commits a second, that stays within the gateway's rate limit
_AVERAGED = 2  # horizons over which the rate is measured
_ROUND_TRIPS_KEPT = 20  # ten seconds of heartbeats, of which one at least should have met no loss
_LONGEST_BASE = 5.0  # s; more than this is taken for a queue
_PROMPT = 0.5  # s; while echoes come within this time, the link has room


class Mark(NamedTuple):
    """A mark is a place in the stream of messages. Once that has arrived, so has all before it."""

    time: float  # s: when it was sent
    offset: int  # bytes sent until then
    is_clear: bool  # so little was ahead of it that its round trip is the link's own


class Pacing:
    """This follows one connection. `round_trip` is a first guess, and `now` is in steady seconds.

    The window is what the link has lately carried in one horizon, which is two round trips and a little. So it
    doubles while the link has room, and on a full link it makes a queue of about one round trip.
    """

    def __init__(self, now: float, round_trip: float = 0.0) -> None:
        self.round_trip = round_trip  # s: of the last echo, with any queue
        self.arrived = Mark(now, 0, is_clear=True)  # the last mark that is known to have arrived
        self._sent = 0  # bytes
        self._base = min(round_trip, _LONGEST_BASE)  # s: the round trip without a queue
        self._bases: deque[float] = deque(maxlen=_ROUND_TRIPS_KEPT)
        self._heartbeats: dict[int, Mark] = {}  # without an echo, by number
        self._arrivals: deque[tuple[float, int]] = deque()  # lately: when word came, and of how many bytes
        self._arrived_lately = 0  # bytes
        self._largest: deque[tuple[int, int]] = deque()  # offset and size of messages under way, in falling size

    @property
    def in_flight(self) -> int:
        """Give the bytes that are sent, and not known to have arrived."""
        return self._sent - self.arrived.offset

    @property
    def horizon(self) -> float:
        """Give the round trip in seconds that a full window makes on a full link."""
        return 2 * self._base + _QUEUE

    @property
    def rate(self) -> float:
        """Give the bytes a second that have lately arrived, or the least that any link is taken to carry."""
        return max(self._arrived_lately / (_AVERAGED * self.horizon), SLOWEST_RATE)

    @property
    def window(self) -> float:
        """Give the bytes that may be under way."""
        return min(max(self.rate * self.horizon, _LEAST_WINDOW), _LARGEST_WINDOW)

    @property
    def sending_time(self) -> float:
        """Give the seconds that the longest message under way may take, beyond those of a window."""
        largest = self._largest[0][1] if self._largest else 0
        return max(largest - self.window, 0) / self.rate

    @property
    def stall(self) -> float:
        """Give the seconds of silence that lost packets, or one long message, can explain."""
        return longest_stall(self.round_trip) + self.sending_time

    def wait(self, now: float) -> float:
        """Give the age in seconds of the oldest heartbeat that has no echo."""
        oldest = next(iter(self._heartbeats.values()), None)
        return now - oldest.time if oldest else 0.0

    def lag(self, now: float) -> float:
        """Give the last round trip in seconds, or more if the next is known to take longer."""
        return max(self.round_trip, self.wait(now))

    def is_prompt(self, now: float) -> bool:
        return self.lag(now) < _PROMPT

    def has_spare_room(self, now: float) -> bool:
        """Tell whether the link can take something that may as well wait."""
        return self.in_flight < self.window and self.lag(now) < self.horizon

    def send(self, size: int, now: float) -> Mark:
        """Count a message of `size` bytes, and give the mark at its end."""
        least = max(SLOWEST_RATE * self.horizon, _LEAST_WINDOW)
        is_clear = self.in_flight <= least or self.window <= least
        self._sent += size
        while self._largest and self._largest[-1][1] <= size:
            self._largest.pop()
        self._largest.append((self._sent, size))
        return Mark(now, self._sent, is_clear)

    def send_heartbeat(self, number: int, size: int, now: float) -> None:
        self._heartbeats[number] = self.send(size, now)

    def echo(self, number: int | None, now: float) -> None:
        """Take the echo of a heartbeat. None stands for the oldest, as the first release's gateway gives no number."""
        if number is None:
            number = next(iter(self._heartbeats), 0)
        mark = self._heartbeats.get(number)
        if mark is None:
            return
        self._heartbeats = {later: each for later, each in self._heartbeats.items() if later > number}
        self.round_trip = now - mark.time
        if mark.is_clear or self.round_trip < self._base:
            self._bases.append(self.round_trip)
            self._base = min(*self._bases, _LONGEST_BASE)
        self.confirm(mark, now)

    def confirm(self, mark: Mark, now: float) -> None:
        """Note that all up to `mark` has arrived."""
        size = mark.offset - self.arrived.offset
        if size <= 0:
            return
        self.arrived = mark
        self._arrivals.append((now, size))
        self._arrived_lately += size
        while now - self._arrivals[0][0] > _AVERAGED * self.horizon:
            _, earlier = self._arrivals.popleft()
            self._arrived_lately -= earlier
        while self._largest and self._largest[0][0] <= mark.offset:
            self._largest.popleft()
