"""RMS events: intervals in which a point moves well above its background.

The level is the RMS about the mean of a moving window, smoothed by a second one. An event exists once the level
passes the trigger, and runs from when it rose above the release level until it has stayed below for `hold`
seconds. The background is the level's lower quartile over the last ten minutes or so. So the release level is
reached now and then even in rush hour, and a lone truck at night is not missed.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np

from spanwatch.grid import Grid
from spanwatch.numerics.arrays import Flags, Floats
from spanwatch.numerics.compiled import inlined, kernel
from spanwatch.numerics.structs import Structs, zeroed_structs
from spanwatch.results.events import NOTABLE_GROWTH, REPORT_INTERVAL, Event
from spanwatch.results.quality import Quality
from spanwatch.settings.processing import EventSettings

WINDOW_PERIODS = 16  # of the first mode in the RMS window, unless the site gives its length
SMOOTHING_PERIODS = 8  # and in the smoothing window
_SMALLEST_WINDOW = 2  # samples: one alone has no RMS about its mean
_BACKGROUND_SHARE = 0.25  # of the recent levels lie below the background, so traffic may fill most of the time
_BACKGROUND_MEMORY = 600.0  # s: long against one vehicle, and short against the day's traffic
_BACKGROUND_STEP = 0.5  # s between updates of the background, as the level changes slowly
_DOUBLING = 60.0  # s in which the background doubles at the quickest: a few trucks after the start are no background
_LONG_INTERVAL = 120.0  # s: an interval that goes on for longer is the new background
_SPEED_UP = 8  # how many times faster the background then follows
_LOWEST_LEVEL = 1e-9  # m: the histogram of levels begins here, below any sensor's noise
_BINS_PER_DECADE = 20  # so a bin is 12 % wide
_BINS = 200  # ten decades, up to 10 m
_SAVED_DECIMALS = 2  # of the histogram's counts, which keeps a checkpoint small
_MILLIMETRE = 1e-3  # m: the settings give levels in mm
_WARMING = int(Quality.WARMING)

# A detector keeps three intervals, at these indices.
_CURRENT = 0  # up to now
_LAST_LOUD = 1  # up to its last sample above the release level
_REPORTED = 2  # as it is to be reported


class _Interval:
    """An interval that began when the level passed the release level."""

    start: int  # grid index of its first sample
    end: int  # and after its last
    squares: float  # m²: the total of the squared levels
    peak: float  # m: the largest displacement, up or down
    peak_rms: float  # m: the highest level
    quality: Annotated[int, np.uint8]  # every flag that one of its samples had
    over: bool  # it has ended


class _State:
    """A detector's running totals, and how far an event has come."""

    count: int  # samples since the windows were last empty
    total: float  # m: of the displacements in the RMS window
    squares: float  # m²: the total of their squares
    rms_total: float  # m: of the RMS values in the smoothing window
    background: float  # m
    risen: bool  # the level has passed the release level
    announced: bool  # and the trigger level
    reported: int  # grid index at which the open event was last reported


class _Rules(NamedTuple):
    """The settings in the kernel's units. A trigger or release level is its ratio × the background, or its least."""

    hold: int  # samples
    long_interval: int  # samples
    report_interval: int  # samples
    step: int  # samples between updates of the background
    fade: float  # the factor on the histogram at each update
    rise: float  # the largest factor on the background at each update
    trigger_ratio: float
    release_ratio: float
    least_trigger: float  # m
    least_release: float  # m


class _Windows(NamedTuple):
    """The ring buffers of both moving windows."""

    values: Floats  # the last displacements, enough to reach back to the level's own time
    quality: Flags  # their flags
    rms: Floats  # the last RMS values, as many as the smoothing window has
    size: int  # samples in the RMS window


@inlined
def _level(state: _State, windows: _Windows, value: float, quality: int) -> float:
    """Take one displacement, and give the smoothed RMS in m; NaN until both windows are full."""
    values = windows.values
    size = windows.size
    smoothing = len(windows.rms)
    count = state.count
    leaving = values[(count - size) % len(values)] if count >= size else 0.0
    values[count % len(values)] = value
    windows.quality[count % len(values)] = quality
    state.total += value - leaving
    state.squares += value**2 - leaving**2
    state.count += 1
    if state.count % size == 0:  # sum afresh, or the rounding of one earthquake would stay for good
        state.total = 0.0
        state.squares = 0.0
        for i in range(count - size + 1, count + 1):
            state.total += values[i % len(values)]
            state.squares += values[i % len(values)] ** 2
    variance = state.squares / size - (state.total / size) ** 2
    rms = math.sqrt(max(variance, 0.0))
    state.rms_total += rms - windows.rms[count % smoothing]
    windows.rms[count % smoothing] = rms
    if state.count % smoothing == 0:
        state.rms_total = 0.0
        for each in windows.rms:
            state.rms_total += each
    is_full = state.count >= size + smoothing - 1
    return float(state.rms_total / smoothing) if is_full else math.nan


@inlined
def _lower_quartile(histogram: Floats, level: float, fade: float) -> float:
    """Fade the `histogram` by the factor `fade`, count `level` in, and give its lower quartile. Levels are in m."""
    total = 1.0
    for i in range(_BINS):
        histogram[i] *= fade
        total += histogram[i]
    decades = math.log10(max(level / _LOWEST_LEVEL, 1.0))
    level_bin = min(int(_BINS_PER_DECADE * decades), _BINS - 1)
    histogram[level_bin] += 1
    below = _BACKGROUND_SHARE * total
    i = 0
    while below > histogram[i]:
        below -= histogram[i]
        i += 1
    position = i + below / histogram[i]  # in bins
    return float(_LOWEST_LEVEL * 10 ** (position / _BINS_PER_DECADE))


@kernel
def _detect(
    values: Floats,
    quality: Flags,
    first: int,
    rules: _Rules,
    windows: _Windows,
    histogram: Floats,
    state_array: Structs[_State],
    intervals: Structs[_Interval],
) -> int:
    """Take displacements from grid index `first` on. Stop at a report and give its row, or else the row count.

    The report is then in `intervals[_REPORTED]`.
    """
    state = state_array[0]
    interval = intervals[_CURRENT]
    delay = (windows.size + len(windows.rms)) // 2 - 1  # samples by which the level lags
    for row in range(len(values)):
        if math.isnan(values[row]):
            state.count = 0
            state.total = 0.0
            state.squares = 0.0
            level = math.nan
        else:
            level = _level(state, windows, values[row], quality[row])
        if state.count % rules.step == 0 and not math.isnan(level):
            is_long = state.risen and interval.end - interval.start > rules.long_interval
            speed = _SPEED_UP if is_long else 1
            highest = state.background * rules.rise**speed if state.background else math.inf
            quartile = _lower_quartile(histogram, level, rules.fade**speed)
            state.background = min(quartile, highest)
        index = first + row - delay
        slot = (state.count - 1 - delay) % len(windows.values)  # where the rings hold the sample of that index
        release = max(rules.release_ratio * state.background, rules.least_release)
        loud = state.background > 0 and level > release
        if loud and not state.risen and not windows.quality[slot] & _WARMING:
            state.risen = True
            interval.start = index
            interval.squares = 0.0
            interval.peak = 0.0
            interval.peak_rms = 0.0
            interval.quality = 0
        if not state.risen:
            continue
        interval.end = index + 1
        interval.squares += level**2
        interval.peak = max(interval.peak, abs(windows.values[slot]))
        interval.peak_rms = max(interval.peak_rms, level)
        interval.quality |= windows.quality[slot]
        if loud:
            intervals[_LAST_LOUD] = interval
            trigger = max(rules.trigger_ratio * state.background, rules.least_trigger)
            if not state.announced and level > trigger:
                state.announced = True
                state.reported = index
                intervals[_REPORTED] = interval
                return row
        elif math.isnan(level) or interval.end - intervals[_LAST_LOUD].end > rules.hold:
            state.risen = False
            if state.announced:
                state.announced = False
                intervals[_REPORTED] = intervals[_LAST_LOUD]
                intervals[_REPORTED].over = True
                return row
        has_grown = state.announced and intervals[_LAST_LOUD].peak > NOTABLE_GROWTH * intervals[_REPORTED].peak
        if has_grown and index - state.reported >= rules.report_interval:
            state.reported = index
            intervals[_REPORTED] = intervals[_LAST_LOUD]
            return row
    return len(values)


def window_sizes(settings: EventSettings, rate: float, period: float) -> tuple[int, int]:
    """Give the samples in the RMS window and in the smoothing window, at `rate` Hz and a first `period` in s."""
    window = settings.window or WINDOW_PERIODS * period
    smoothing = settings.smoothing or SMOOTHING_PERIODS * period
    window_size = max(round(window * rate), _SMALLEST_WINDOW)
    smoothing_size = max(round(smoothing * rate), 1)
    return window_size, smoothing_size


def _rules(settings: EventSettings, rate: float) -> _Rules:
    if settings.trigger:  # fixed levels, which take no notice of the background
        trigger_ratio = 0.0
        release_ratio = 0.0
        least_trigger = _MILLIMETRE * settings.trigger
        least_release = _MILLIMETRE * (settings.release or settings.trigger)
    else:
        trigger_ratio = float(settings.trigger_ratio)
        release_ratio = float(settings.release_ratio)
        least_trigger = _MILLIMETRE * settings.minimum
        least_release = least_trigger * release_ratio / trigger_ratio
    step = max(round(_BACKGROUND_STEP * rate), 1)
    return _Rules(
        hold=round(settings.hold * rate),
        long_interval=round(_LONG_INTERVAL * rate),
        report_interval=max(round(REPORT_INTERVAL * rate), 1),
        step=step,
        fade=math.exp(-step / rate / _BACKGROUND_MEMORY),
        rise=2 ** (step / rate / _DOUBLING),
        trigger_ratio=trigger_ratio,
        release_ratio=release_ratio,
        least_trigger=least_trigger,
        least_release=least_release,
    )


class EventDetector:
    """Finds the events of one point. Each is reported half of both windows after the time that it carries.

    `rate` is the grid's in Hz, and `period` the first mode's in s.
    """

    def __init__(self, point: str, settings: EventSettings, rate: float, period: float) -> None:
        self.point = point
        self._grid = Grid(rate)
        size, smoothing = window_sizes(settings, rate, period)
        ring = size + smoothing
        self._windows = _Windows(np.zeros(ring), np.zeros(ring, np.uint8), np.zeros(smoothing), size)
        self._rules = _rules(settings, rate)
        self._histogram = np.zeros(_BINS)
        self._state = zeroed_structs(_State, 1)
        self._intervals = zeroed_structs(_Interval, 3)

    @property
    def background(self) -> float:
        """The level of a quiet time, in metres; 0 until the windows have filled."""
        return float(self._state[0].background)

    @property
    def open_event(self) -> Event | None:
        """The event that is going on, as it would end if the samples ended here."""
        if not self._state[0].announced:
            return None
        return self._event(self._intervals[_LAST_LOUD], over=True)

    def saved(self) -> list[float]:
        """Give the background in m, followed by the counts in the histogram of levels."""
        return [self.background, *np.round(self._histogram, _SAVED_DECIMALS).tolist()]

    def restore(self, saved: list[float]) -> None:
        """Take back what `saved` gave."""
        self._histogram[:] = saved[1:]
        self._state[0].background = saved[0]

    def process(self, first: int, values: Floats, quality: Flags) -> list[tuple[int, Event]]:
        """Take displacements in m and their flags, both of shape (rows,), from grid index `first` on.

        Give each report with the grid index that brought it about.
        """
        values = np.ascontiguousarray(values)
        quality = np.ascontiguousarray(quality)
        arguments = self._rules, self._windows, self._histogram, self._state, self._intervals
        reports = []
        while (row := _detect(values, quality, first, *arguments)) < len(values):
            reports.append((first + row, self._event(self._intervals[_REPORTED])))
            values = values[row + 1 :]
            quality = quality[row + 1 :]
            first += row + 1
        return reports

    def finish(self) -> list[Event]:
        """End an open event, as the samples end or pause here. The background is kept."""
        reports = self.process(0, np.array([np.nan]), np.zeros(1, np.uint8))  # a missing sample ends any interval
        return [event for _, event in reports]

    def _event(self, interval: _Interval, over: bool = False) -> Event:
        """Make the report of an interval. With `over`, it has an end even if the interval goes on."""
        start = int(interval.start)
        end = int(interval.end)
        return Event(
            point=self.point,
            start=self._grid.time(start),
            end=self._grid.time(end) if over or interval.over else None,
            peak=float(interval.peak),
            rms=math.sqrt(interval.squares / (end - start)),
            peak_rms=float(interval.peak_rms),
            quality=int(interval.quality),
        )
