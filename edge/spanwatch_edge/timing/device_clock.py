"""Put a device's own time on the host's clock. It reads no clock itself: each arrival's time is passed in."""

from collections import deque
from typing import NamedTuple

import numpy as np

from spanwatch.grid import SECOND
from spanwatch.numerics.arrays import Floats, Integers
from spanwatch.numerics.lines import lower_slope

_WINDOWS = 60  # that the drift is fitted over
_OFFSET_WINDOWS = 20  # the latest of them, which give the offset
_FIRST_WINDOW = 0.25  # s; windows grow, so that the start is quick and the rest is steady
_LONGEST_WINDOW = 10.0  # s
_WINDOW_GROWTH = 1.2  # from each window to the next
_STEERING_WINDOWS = 2  # over which an error of the offset is taken out
_FASTEST_SLEW = 0.005  # s a second, by which the time given out is steered at most
_LARGEST_DRIFT = 0.002  # s a second; no crystal is further off
_LEAST_PACE = 0.5  # host seconds in a device second; it keeps a wild fit from dividing by zero
_STEP = 20_000_000  # ns: a larger change of UTC against the steady clock is a step, and is followed at once


class Now(NamedTuple):
    """This is one instant by both of the host's clocks."""

    steady: float  # s, by a clock that is never set
    utc: int  # ns since 1970


class Clock:
    """This clock converts a device's time to the host's UTC.

    Nothing arrives before it was sampled, so the earliest arrivals show the device's clock. A line is fitted through
    them, and the time given out is steered towards it without a jump. The least delay on the way cannot be seen, and
    stays in the times.
    """

    def __init__(self, device: float, arrival: Now, drift: float = 0.0) -> None:
        """`device` is the device's time, in seconds from any zero, of something that arrived at `arrival`."""
        self.drift = drift  # how much faster than the host's the device's clock runs
        self._zero = arrival  # the host's times count from here
        # The time given out is a line through the anchor, at which it was last steered.
        self._anchor_device = device  # s
        self._anchor_host = 0.0  # steady seconds after `_zero`
        self._slope = 1 / (1 + drift)  # host seconds in a device second, after the anchor
        self._last_slope = self._slope  # before the anchor
        # The earliest arrival of each window: its device time, and the host's lead over that, both in s.
        self._earliest: deque[tuple[float, float]] = deque(maxlen=_WINDOWS)
        self._best: tuple[float, float] | None = None  # the same, of the window that is open
        self._opened = device  # s of device time, at which that window began
        self._window = _FIRST_WINDOW  # s that it lasts

    def delay(self, device: float, arrival: Now) -> float:
        """Return the seconds by which something of time `device` is late at `arrival`, by the clock as it stands."""
        return arrival.steady - self._zero.steady - self._anchor_host - self._slope * (device - self._anchor_device)

    def follow_step(self, now: Now) -> bool:
        """Follow the host's clock if it has been set, and tell whether it has."""
        step = now.utc - self._zero.utc - round((now.steady - self._zero.steady) * SECOND)
        if abs(step) > _STEP:
            self._zero = Now(self._zero.steady, self._zero.utc + step)
        return abs(step) > _STEP

    def observe(self, device: float, arrival: Now) -> None:
        """Take note that something of time `device`, in seconds, has come at `arrival`."""
        self.follow_step(arrival)
        lead = arrival.steady - self._zero.steady - device
        if self._best is None or lead - self._best[1] < (self._slope - 1) * (device - self._best[0]):
            self._best = device, lead
        if device - self._opened >= self._window:
            self._earliest.append(self._best)
            self._best = None
            self._opened = device
            self._window = min(_WINDOW_GROWTH * self._window, _LONGEST_WINDOW)
            self._steer(device)

    def _steer(self, device: float) -> None:
        """Fit the drift and the offset anew, and bend the line towards them from `device` seconds on."""
        times, leads = np.array(self._earliest).T
        times = times - device
        if times[-1] - times[0] > _LONGEST_WINDOW:
            fitted_pace = max(1 + lower_slope(times, leads), _LEAST_PACE)
            self.drift = float(np.clip(1 / fitted_pace - 1, -_LARGEST_DRIFT, _LARGEST_DRIFT))
        pace = 1 / (1 + self.drift)
        leads_now = leads - (pace - 1) * times
        wanted = device + float(leads_now[-_OFFSET_WINDOWS:].min())
        present = self._anchor_host + self._slope * (device - self._anchor_device)
        slew = (wanted - present) / (_STEERING_WINDOWS * self._window)
        self._anchor_device = device
        self._anchor_host = present
        self._last_slope = self._slope
        self._slope = pace + float(np.clip(slew, -_FASTEST_SLEW, _FASTEST_SLEW))

    def utc(self, device: Floats) -> Integers:
        """Convert `device` times in seconds to the host's UTC in ns, in an array of the same shape."""
        whole = round(self._anchor_host)  # keeps the floats small after years of running
        ahead = device - self._anchor_device
        if ahead.min(initial=0) < 0:  # a backlog from beyond the last window takes no part in the steering
            recent = np.clip(ahead, -self._window, 0)
            seconds = self._slope * np.maximum(ahead, 0) + self._last_slope * recent
            seconds += (np.minimum(ahead, 0) - recent) / (1 + self.drift)
        else:
            seconds = self._slope * ahead
        seconds += self._anchor_host - whole
        return np.asarray(self._zero.utc + whole * SECOND + np.rint(seconds * SECOND).astype(np.int64))
