"""Put the time of a base station's beacon on the host's clock."""

from collections import deque

import numpy as np

from spanwatch.grid import SECOND
from spanwatch.numerics.arrays import Integers
from spanwatch_edge.timing.device_clock import Clock, Now

ASK_EVERY = 1.0  # s between questions for the beacon's time
_ANSWER_LIFETIME = 60.0  # s after the base's last answer in which the arrivals of sweeps are not needed
_EARLIEST_ANSWER = -0.75  # s of delay; an answer outside these two shows that the beacon's clock has jumped
_LATEST_ANSWER = 3 * ASK_EVERY
_LEAST_LATENESS = -1.0  # s; these two bound what is plausible for stamps that cannot be checked otherwise
_MOST_LATENESS = 30.0
_SETTLED = 20.0  # s of even lateness, which tell a wrong clock from a backlog that is being sent
_EVEN_LATENESS = 3.0  # s by which lateness may change in that time, and still count as even
_LATENESS_INTERVAL = 0.25  # s between the values of lateness that are kept
_HOST_STEP = 1.0  # s by which the host's clock must be set for stamps that were on time to be doubted


class BeaconClock:
    """This clock converts the beacon's time to the host's.

    A base that answers questions for its time is followed like any device's clock. Otherwise its stamps are taken
    as they are, unless they cannot be right; then arrivals have to do, and the times are not to be trusted.
    """

    def __init__(self) -> None:
        self.clock: Clock | None = None  # None while stamps are taken as they are
        self.trusted = True
        self._zero = 0  # ns: the beacon's time that is the clock's device time 0
        self._answered = -np.inf  # s, steady, when the base last gave its time
        self._lateness: deque[tuple[float, float]] = deque()  # when, and how late, both in s
        self.stepped: Now | None = (
            None  # when the host's clock was last set, which moved the times of all older samples
        )
        self._on_time: Now | None = None  # when a stamp last came on time
        self.is_in_doubt = False  # the last answer did not fit the clock, so the base is to be asked again at once

    def follow_step(self, now: Now) -> None:
        """Follow the host's clock at once if it has been set."""
        if self.clock and self.clock.follow_step(now):
            self.stepped = now

    def observe_answer(self, time: int, now: Now) -> None:
        """Take the base's answer that it is now `time`, in ns by the beacon. It takes two to show a jump."""
        has_jumped = self._has_jumped(time, now)
        self.is_in_doubt = has_jumped and self.trusted and self.clock is not None and not self.is_in_doubt
        if self.is_in_doubt:
            return
        if has_jumped or not self.trusted:
            self._restart(time, now)
        self._answered = now.steady
        self.trusted = True
        self._observe(time, now)

    def observe_sweep(self, time: int, now: Now) -> None:
        """Take note that a sweep stamped `time`, in ns by the beacon, has arrived at `now`."""
        if now.steady - self._answered < _ANSWER_LIFETIME or (self.stepped and now.steady < self.stepped.steady):
            return
        if not self.trusted:
            self._observe(time, now)
        utc = int(self.utc(np.array([time]))[0])
        late = (now.utc - utc) / SECOND
        if _LEAST_LATENESS <= late < _EVEN_LATENESS:
            self._on_time = now
        if not self._lateness or now.steady - self._lateness[-1][0] > _LATENESS_INTERVAL:
            self._lateness.append((now.steady, late))
        since, first_late = self._lateness[0]
        settled = now.steady - since > _SETTLED
        evenly_late = settled and abs(late - first_late) < _EVEN_LATENESS
        always_too_late = evenly_late and min(each for _, each in self._lateness) > _MOST_LATENESS
        if late < _LEAST_LATENESS or (always_too_late and not self._is_backlog(now)):
            self._restart(time, now)
            self.trusted = _LEAST_LATENESS < (now.utc - time) / SECOND < _MOST_LATENESS
            if self.trusted:  # the stamp is plausible as it stands
                self.clock = None
        elif settled:
            self._lateness.popleft()

    def was_set_back(self) -> None:
        """Take note that the stamps have gone back, so that being late no longer shows a backlog."""
        self._on_time = None

    def _is_backlog(self, now: Now) -> bool:
        """Tell whether stamps came on time before, and neither clock has been set since. Late ones are then right."""
        if self._on_time is None:
            return False
        step = (now.utc - self._on_time.utc) / SECOND - (now.steady - self._on_time.steady)
        return abs(step) < _HOST_STEP

    def utc(self, times: Integers) -> Integers:
        """Convert `times` in ns by the beacon to ns of the host's UTC."""
        return self.clock.utc((times - self._zero) / SECOND) if self.clock else times

    def _has_jumped(self, time: int, now: Now) -> bool:
        if self.clock is None:
            return True
        delay = self.clock.delay((time - self._zero) / SECOND, now)
        return not _EARLIEST_ANSWER < delay < _LATEST_ANSWER

    def _restart(self, time: int, now: Now) -> None:
        self.clock = Clock(0.0, now)
        self._zero = time
        self._lateness.clear()

    def _observe(self, time: int, now: Now) -> None:
        if self.clock:
            self.clock.observe((time - self._zero) / SECOND, now)
