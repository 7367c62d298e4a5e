"""Follow how well the sensors agree: widen sigma, leave out a channel that is to blame, or flag the results.

Nothing here is learnt. What is expected comes from the site file alone, so a fault is never learnt away.
"""

import logging
from collections import deque
from typing import NamedTuple

import numpy as np

from spanwatch.estimators.problem import Problem
from spanwatch.grid import SECOND, Grid
from spanwatch.numerics.arrays import Floats, Mask
from spanwatch.pipeline.agreement.blame import RECOVERED, culprits
from spanwatch.pipeline.agreement.comparison import Comparison, Residuals
from spanwatch.pipeline.agreement.expectation import expectation_of
from spanwatch.pipeline.agreement.slow_band import SlowBand
from spanwatch.pipeline.agreement.verdict import Verdict, first_doubt, unverified_points
from spanwatch.records.tables import seconds_text
from spanwatch.results.declaration import DerivedResult
from spanwatch.results.derived import Agreement, Doubt
from spanwatch.results.quality import Quality
from spanwatch.settings.site import Site

_log = logging.getLogger(__name__)

_KEPT = 48  # windows with traffic, or some twelve trucks
_LEAST = 6  # of them before any channel or point is accused, which is more than one vehicle gives
_TRAFFIC = 100.0  # times a gauge's noise power in the band, in a window with traffic
_ALONE = 12.0  # times an accelerometer's noise power, with which it shows traffic by itself
_TRUCK = 0.05  # of an accelerometer's expected variance, which its own drift is not taken to reach
_SEEN = 4.0  # times an accelerometer's noise power, which that traffic must amount to
_RETURNED = 0.3  # of the allowed power; a sound channel has about a tenth
_KIN = 0.5  # of a point's best correlation with any channel, beyond which a channel's disagreement bears on it
_NEARNESS = 8  # the power of its correlation by which an accelerometer counts for a point
_LARGEST_SHARE = 10.0  # that is added to sigma or reported
_MOST_BRIDGED = 0.1  # of a channel's signal in a window; with a larger error from bridging, it counts as missing there
_REPORT_INTERVAL = 300 * SECOND


class _Window(NamedTuple):
    end: int  # grid index
    numbers: Floats  # [number, channel]
    bridging_noise: Floats  # the power that the errors of bridged samples may add to each channel


class AgreementMonitor:
    """This checks the inputs of `problem` against each other, and holds the present `verdict` on the site's points.

    The verdict changes only at rows that `next_check` names, so it does not depend on how the input is cut.
    """

    def __init__(self, site: Site, problem: Problem) -> None:
        self._points = list(site.points)
        self._expected = expectation_of(problem, self._points)
        self._band = SlowBand(self._expected, problem.rate, problem.model.period)
        self._grid = Grid(problem.rate)
        self._columns = np.array([list(problem.channels).index(name) for name in self._expected.channels])
        self._first_doubt = first_doubt(site, problem)
        self._unverified = unverified_points(site, problem, self._expected)
        span_of = site.structure.span_number
        spans = {None, *(span_of(channel.place) for channel in problem.channels.values())}
        # Sensors that agree are no evidence for a point on another span, which this node only infers.
        self._own_points = {name for name in site.points if span_of(site.place_of(name)) in spans}

        count = len(self._columns)
        self._rows = np.full((self._band.size, count), np.nan)  # a ring, by grid index
        self._errors = np.zeros(self._rows.shape)  # likewise, of the values that were bridged
        self._next: int | None = None  # the grid index that the next row should have
        self._began = 0  # the grid index of the first row
        self._windows: deque[_Window] = deque(maxlen=_KEPT)
        self._left_out = np.zeros(count, bool)
        self._contradicting = np.zeros(count, bool)  # channels that disagree, though none is to blame
        self._reported: int | None = None  # ns
        self.mismatches: dict[str, tuple[float, float]] = {}  # by point and channel: as measured, and as allowed
        self.verdict = self._verdict(np.full(len(self._points), self._first_doubt))

    @property
    def left_out(self) -> list[int]:
        """The inputs that disagree with the others, by their column."""
        return list(self._columns[self._left_out].tolist())

    def next_check(self, first: int) -> int:
        """Give the first grid index after `first` before which the verdict may change."""
        return (first // self._band.hop + 1) * self._band.hop

    def process(self, first: int, values: Floats, errors: Floats | None = None) -> list[DerivedResult]:
        """Take [row, input] in SI, from grid index `first` up to its `next_check` at most. Give any new results.

        `errors` has the same shape, and gives the RMS error of values that were bridged.
        """
        if first != self._next:
            self._rows[:] = np.nan
            self._began = first if self._next is None else min(self._began, first)
        self._next = first + len(values)
        start = first % self._band.size
        rows = slice(start, start + len(values))
        self._rows[rows] = values.take(self._columns, axis=1)
        self._errors[rows] = 0.0 if errors is None else errors.take(self._columns, axis=1)
        if self._next % self._band.hop:
            return []
        oldest = self._next % self._band.size
        window = self._band.of(np.roll(self._rows, -oldest, axis=0))
        if not self._has_traffic(window):
            return []
        bridging_noise = self._band.power_of_errors(np.roll(self._errors, -oldest, axis=0))
        window[:, bridging_noise > self._band.noise + _MOST_BRIDGED**2 * (window**2).sum(axis=0)] = np.nan
        self._windows.append(_Window(self._next, window, bridging_noise))
        return self._judge(self._next)

    def _has_traffic(self, window: Floats) -> bool:
        """Tell whether the channels show a vehicle that is heavy enough for the accelerometers, if there are any."""
        is_accelerometer = self._expected.is_accelerometer
        power = np.nan_to_num((window**2).sum(axis=0))
        variances = np.diag(self._expected.covariance)
        of_accelerometers = np.maximum(_ALONE * self._band.noise, _TRUCK * variances)
        is_bent = power > np.where(is_accelerometer, of_accelerometers, _TRAFFIC * self._band.noise)
        if not is_bent.any():  # accelerometers are asked too, or else dead gauges would pass for an empty night
            return False
        level = (power / variances)[~is_accelerometer].max()
        is_seen = np.maximum(level * variances, power) > _SEEN * self._band.noise
        return bool(is_seen[is_accelerometer].any() or not is_accelerometer.any())

    def _judge(self, now: int) -> list[DerivedResult]:
        """Compare the channels that the newest window has, over the windows that have them all."""
        present = ~np.isnan(self._windows[-1].numbers[0])
        windows = np.array([window.numbers for window in self._windows])
        is_whole = ~np.isnan(windows[:, 0, present]).any(axis=1)
        windows = windows[is_whole]
        compared = [window for window, whole in zip(self._windows, is_whole, strict=True) if whole]
        ends = tuple(window.end for window in compared)
        if present.sum() < 2 or self._expected.is_accelerometer[present].all():
            return []
        noise = self._band.noise + np.mean([window.bridging_noise for window in compared], axis=0)
        comparison = Comparison(self._expected, windows, noise, self._band.lines)
        doubts = self._accuse(comparison, present, ends) if len(windows) >= _LEAST else []
        used = present & ~self._left_out
        at_accelerometers = comparison.with_gauges(used)
        self.verdict = self._verdict(self._error_shares(at_accelerometers))
        if len(windows) < _LEAST:
            return []
        self._measure(comparison, present, at_accelerometers)
        time = self._grid.time(now)
        if not doubts and self._reported is not None and 0 <= time - self._reported < _REPORT_INTERVAL:
            return []
        self._reported = time
        agreements = [
            Agreement(name=name, time=time, mismatch=mismatch, allowed=allowed)
            for name, (mismatch, allowed) in self.mismatches.items()
        ]
        return [*doubts, *agreements]

    def _accuse(self, comparison: Comparison, present: Mask, ends: tuple[int, ...]) -> list[Doubt]:
        """Decide anew which channels are left out and which contradict the rest, and doubt what they have spoilt."""
        expected = self._expected
        outside = comparison.outsiders(present & self._left_out, present & ~self._left_out)
        returned = present & self._left_out & (outside.overrun < _RETURNED) & ~(outside.mismatch > outside.allowed)
        used = present & (returned | ~self._left_out)
        blamed = culprits(expected, comparison, used)
        self._left_out = self._left_out & ~returned | blamed
        used &= ~blamed

        with_gauges = comparison.with_gauges(used)
        lasting = (with_gauges.excess / with_gauges.allowed) ** 2  # which noise hides in any single window
        overrun = np.max([with_gauges.overrun, lasting, comparison.with_all_others(used).overrun], axis=0)
        before = self._contradicting
        # A channel that has gone silent has not been shown to agree again.
        self._contradicting = np.where(present, overrun > np.where(before, RECOVERED, 1), before)

        time = seconds_text(self._grid.time(ends[-1]))
        for channel in np.flatnonzero(returned).tolist():
            _log.info("%s agrees with the other channels again, from %s s", expected.channels[channel], time)
        doubts: dict[str, Doubt] = {}
        if (self._near(self._contradicting) & ~self._near(before)).any():
            worst = int((overrun * (self._contradicting & ~before)).argmax())
            reason = f"the sensors near {expected.channels[worst]} contradict each other"
            _log.warning("%s, so results are inconsistent from %s s", reason, time)
            last_agreeing = comparison.last_agreeing(worst, used & ~expected.is_accelerometer)
            doubts |= self._doubts(self._contradicting & ~before, last_agreeing, ends, reason)
        for channel in np.flatnonzero(blamed).tolist():
            reason = f"{expected.channels[channel]} disagrees with the other channels"
            _log.warning("%s, so it is left out from %s s", reason, time)
            doubts |= self._doubts(
                np.arange(len(used)) == channel, comparison.last_agreeing(channel, used), ends, reason
            )
        return list(doubts.values())

    def _doubts(
        self, channels: Mask, last_agreeing: int | None, ends: tuple[int, ...], reason: str
    ) -> dict[str, Doubt]:
        """Doubt the points near these `channels`, since the window that last agreed or else since the start."""
        if last_agreeing is not None:
            since = ends[last_agreeing] - self._band.size // 2
        else:
            since = ends[0] - self._band.size if len(ends) == _KEPT else self._began
        start, end = self._grid.time(since), self._grid.time(ends[-1])
        near = self._near(channels)
        points = [point for point, is_near in zip(self._points, near, strict=True) if is_near]
        return {point: Doubt(point=point, time=start, end=end, reason=reason) for point in points}

    def _near(self, channels: Mask) -> Mask:
        """Mark the points that rest on any of these `channels`: those that move with it, or with no other more."""
        kinship = self._expected.kinship
        return np.asarray((kinship >= _KIN * kinship.max(axis=1, keepdims=True))[:, channels].any(axis=1))

    def _at_points(self, values: Floats, known: Mask) -> Floats:
        """Carry a value at each of the `known` accelerometers to the points."""
        weights = self._expected.kinship[:, known] ** _NEARNESS + 1e-300
        return np.asarray(weights @ values[known] / weights.sum(axis=1))

    def _error_shares(self, found: Residuals) -> Floats:
        """Give what is added to each point's sigma: the measured excess, and what is left of the first doubt."""
        known = np.isfinite(found.gain_variance)
        if not known.any():
            return self.verdict.error_shares
        first = self._first_doubt**2
        squares = found.excess**2 + first / (1 + first / np.maximum(found.gain_variance, 1e-300))
        return np.minimum(np.sqrt(self._at_points(squares, known)), _LARGEST_SHARE)

    def _verdict(self, error_shares: Floats) -> Verdict:
        flags = int(Quality.INCONSISTENT) * self._near(self._contradicting) | int(Quality.UNVERIFIED) * self._unverified
        return Verdict(error_shares, flags.astype(np.uint8))

    def _measure(self, comparison: Comparison, present: Mask, at_accelerometers: Residuals) -> None:
        """Note each point's and each channel's mismatch, with what is allowed of it."""
        used = present & ~self._left_out
        self.mismatches = {}
        known = np.isfinite(at_accelerometers.mismatch)
        if known.any():
            mismatches = self._at_points(np.minimum(at_accelerometers.mismatch, _LARGEST_SHARE), known).tolist()
            allowed = self._at_points(at_accelerometers.allowed, known).tolist()
            by_point = zip(self._points, zip(mismatches, allowed, strict=True), strict=True)
            self.mismatches |= {name: figures for name, figures in by_point if name in self._own_points}
        for found in (comparison.with_all_others(used), comparison.outsiders(present & self._left_out, used)):
            for channel in np.flatnonzero(np.isfinite(found.mismatch)).tolist():
                mismatch = min(float(found.mismatch[channel]), _LARGEST_SHARE)
                self.mismatches[self._expected.channels[channel]] = mismatch, float(found.allowed[channel])
