"""Exceedances: intervals in which a series lies beyond its limit, up or down."""

from dataclasses import replace

import numpy as np

from spanwatch.grid import Grid
from spanwatch.numerics.arrays import Flags, Floats
from spanwatch.results.events import NOTABLE_GROWTH, REPORT_INTERVAL, Event
from spanwatch.results.quality import Quality

_HOLD = 2.0  # s within the limit that end an interval, so that the swings of one vibration count once
_WARMING_SIGMAS = 2  # by which a value must pass the limit while warming up, when its baseline is uncertain


class LimitWatch:
    """Finds the exceedances of one series, whose `limit` is in SI and `rate` in Hz.

    An exceedance is reported at its first sample, and again as its peak grows. While warming up, it has to be one by
    two sigma.
    """

    def __init__(self, point: str, kind: str, limit: float, rate: float) -> None:
        self._point = point
        self._kind = kind
        self._limit = limit
        self._grid = Grid(rate)
        self._hold = round(_HOLD * rate)
        self._report_interval = max(round(REPORT_INTERVAL * rate), 1)
        self.open_event: Event | None = None  # as it would end if the samples ended here
        self._last = 0  # grid index of its last sample beyond the limit
        self._reported = 0  # grid index of its last report
        self._reported_peak = 0.0

    def process(self, first: int, values: Floats, sigmas: Floats, quality: Flags) -> list[tuple[int, Event]]:
        """Take values in SI, their sigmas and their flags, all of shape (rows,), from grid index `first` on.

        Give each report with the grid index that brought it about.
        """
        sizes = np.abs(values)
        reports = []
        for row in np.flatnonzero(sizes > self._limit).tolist():
            size = float(sizes[row])
            sigma = float(np.nan_to_num(sigmas[row]))
            flags = int(quality[row])
            if flags & Quality.WARMING and size - _WARMING_SIGMAS * sigma <= self._limit:
                continue
            index = first + row
            reports += self._grown_by(index - 1) + self._ended_by(index - 1)
            event = self.open_event
            if event is None:
                event = Event(
                    point=self._point,
                    start=self._grid.time(index),
                    end=None,
                    peak=size,
                    rms=0.0,
                    peak_rms=0.0,
                    quality=flags,
                    kind=self._kind,
                    sigma=sigma,
                )
                reports.append(self._report(index, event))
            if size > event.peak:
                event = replace(event, peak=size, sigma=sigma)
            self._last = index
            self.open_event = replace(event, end=self._grid.time(index + 1), quality=event.quality | flags)
        last = first + len(values) - 1
        return reports + self._grown_by(last) + self._ended_by(last)

    def _report(self, index: int, event: Event) -> tuple[int, Event]:
        """Give the report of an event that goes on, and remember it."""
        self._reported = index
        self._reported_peak = event.peak
        return index, replace(event, end=None)

    def _grown_by(self, index: int) -> list[tuple[int, Event]]:
        """Report the open event again if its peak has grown notably, and that is due by this grid index."""
        event = self.open_event
        if event is None or event.peak <= NOTABLE_GROWTH * self._reported_peak:
            return []
        due = max(self._last, self._reported + self._report_interval)
        return [self._report(due, event)] if due <= index else []

    def _ended_by(self, index: int) -> list[tuple[int, Event]]:
        """End the open event if its hold has run out by this grid index, and give its report."""
        due = self._last + self._hold
        if index < due:
            return []
        return [(due, event) for event in self.finish()]

    def finish(self) -> list[Event]:
        """End the open event, if there is one, and give it."""
        event = self.open_event
        self.open_event = None
        return [event] if event else []
