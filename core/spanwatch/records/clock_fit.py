"""Fit the sampling clock to stamps that are uneven: given on arrival, in bursts, or cut to whole seconds.

No row is stamped before it was sampled, so the rows that waited least show the clock. A row's lead is its stamp less
its number times the period. The least lead, or floor, stays level while no row is lost, and steps up where some are.
A stamp that was cut is one of arrival, once the time that was cut off at most has been added to it.
"""

import logging
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from spanwatch.errors import InputError
from spanwatch.grid import SECOND
from spanwatch.numerics.arrays import Floats, Integers
from spanwatch.numerics.lines import lower_slope
from spanwatch.records.record import RATE_TOLERANCE, Rows
from spanwatch.records.row_order import Stamped, joined

_log = logging.getLogger(__name__)

# A piece is the rows among which one can be expected that hardly waited: a second, two bursts, and this many at least.
_FEWEST_IN_PIECE = 20
_MOST_IN_PIECE = 50_000  # rows, which bounds the memory
_PIECES_IN_CHUNK = 10  # that are timed at once, with as many looked at to each side
_FEWEST_FLOOR_POINTS = 8  # through which the first period is fitted
_MOST_FLOOR_POINTS = 200
_FLOOR_NOISE = 3  # times the usual change of the floor from piece to piece; a smaller step is not taken for a loss
_LARGEST_DRIFT = 0.05  # of the period; rows that come faster or slower than this have changed their rate
_NOTABLE_DOUBT = SECOND // 10  # ns by which rows may be misplaced before that is said


@dataclass(frozen=True)
class Sampling:
    """This is what the first rows tell of a record's clock."""

    period: float  # ns
    resolution: int = 0  # ns, if the stamps are cut to whole multiples of that
    burst: int = 1  # rows that are usually stamped together

    @property
    def piece(self) -> int:
        rows = max(SECOND / self.period, 2 * self.burst, 2 * self.resolution / self.period, _FEWEST_IN_PIECE)
        return round(min(rows, _MOST_IN_PIECE))


def sampling_of(stamps: Integers, stated_rate: float | None) -> Sampling | None:
    """Find the clock in a record's first `stamps`. Give None if they are too few to tell, and no rate is stated."""
    steps = np.diff(stamps)
    rises = steps[steps > 0]
    resolution = int(np.gcd.reduce(rises))
    if not len(rises) or 2 * np.count_nonzero(rises == resolution) < len(rises):
        resolution = 0
    whole = _in_whole_units(stamps, stated_rate)
    if whole:
        return replace(whole, period=_refined_period(stamps, whole))
    usual_wait = np.quantile(rises, 0.9, method="lower") if len(rises) else 1  # between bursts, but short of a pause
    rough_period = np.minimum(steps, usual_wait).mean() if len(steps) else 0
    ends = np.flatnonzero(steps >= max(rough_period, 1))  # the last row of each burst
    if len(ends) < 2:
        return Sampling(SECOND / stated_rate, resolution) if stated_rate else None
    burst = round(float(np.median(np.diff(ends))))
    apart = max(len(ends) // 8, 1)  # far enough to tell the period, and near enough for most pairs to span no pause
    slopes = (stamps[ends[apart:]] - stamps[ends[:-apart]]) / (ends[apart:] - ends[:-apart])
    rough = Sampling(float(np.quantile(slopes, 0.5, method="lower")), resolution, burst)
    return Sampling(_refined_period(stamps, rough), resolution, burst)


def _in_whole_units(stamps: Integers, stated_rate: float | None) -> Sampling | None:
    """Give the rough clock of stamps in whole seconds or minutes with many rows each, however many are absent."""
    _, counts = np.unique(stamps, return_counts=True)
    inner = counts[1:-1]  # the first and the last may be cut short
    for unit in (60 * SECOND, SECOND):
        if (stamps % unit).any():
            continue
        if stated_rate and abs(counts.max() - stated_rate * unit / SECOND) <= 1 + RATE_TOLERANCE * counts.max():
            return Sampling(SECOND / stated_rate, unit, int(counts.max()))
        if len(inner) and np.median(inner) >= _FEWEST_IN_PIECE and (np.diff(stamps) == unit).any():
            usual = inner[np.abs(inner - np.median(inner)) <= 1]
            return Sampling(unit / float(usual.mean() if len(usual) else inner.max()), unit, int(inner.max()))
    return None


def _refined_period(stamps: Integers, rough: Sampling) -> float:
    """Give the slope of the floor in the longest run without a loss, or a whole rate if that fits as well."""
    leads = _leads(stamps, rough.period)
    edges = [0, *_losses(leads, rough, is_last=True), len(leads)]
    start, stop = max(pairwise(edges), key=lambda run: run[1] - run[0])
    period = rough.period
    doubt = 1 / len(leads)  # of the period, as a share
    size = np.clip(rough.piece // 2, (stop - start) // _MOST_FLOOR_POINTS, (stop - start) // _FEWEST_FLOOR_POINTS)
    rows = start + _lowest_rows(leads[start:stop], max(int(size), rough.burst))
    if len(rows) > 3:
        slope = lower_slope(rows.astype(float), leads[rows])
        floors = leads[rows] - slope * rows
        period += slope
        doubt = max(float(np.median(floors) - floors.min()), 1.0) / (period * (stop - start))
    rate = SECOND / period
    return SECOND / round(rate) if abs(round(rate) / rate - 1) <= 2 * doubt else period


def _leads(stamps: Integers, period: float) -> Floats:
    return np.asarray(stamps - stamps[0] - period * np.arange(len(stamps)))


def _lowest_rows(leads: Floats, size: int) -> Integers:
    """Give the row with the least lead in each whole run of `size` rows."""
    count = len(leads) // size
    return np.asarray(leads[: count * size].reshape(count, size).argmin(axis=1) + size * np.arange(count))


def _losses(leads: Floats, sampling: Sampling, is_last: bool) -> list[int]:
    """Give the rows before which the floor steps up. `is_last` says that no row follows these."""
    floor = np.minimum.accumulate(leads[::-1])[::-1]
    changes = np.abs(np.diff(leads[_lowest_rows(leads, sampling.piece)]))
    noise = _FLOOR_NOISE * float(np.quantile(changes, 0.5, method="lower")) if len(changes) > 1 else 0.0
    least = max(min(noise, sampling.resolution / 2 or noise), sampling.period / 2)
    if sampling.resolution % round(sampling.period):  # the floor then has a sawtooth of its own
        least = max(least, sampling.period)
    # The last rows before a pause have had no chance to show the floor, and so seem to step up by their wait.
    longest_wait = sampling.resolution or 2 * float((leads - floor).max())
    reach = max(int(sampling.resolution / sampling.period), _FEWEST_IN_PIECE) if sampling.resolution else sampling.piece
    rises = np.diff(floor, prepend=floor[0])
    end = len(leads) if is_last else len(leads) + reach
    losses = []
    risen = 0.0  # since the last loss
    for row, following in pairwise([*np.flatnonzero(rises > least).tolist(), end]):
        risen += rises[row]
        if risen > longest_wait + sampling.period / 2 or following - row >= reach:
            losses.append(row)
            risen = 0.0
    return losses


class ClockFit:
    """This times the rows of the record at `path`, a chunk at a time."""

    def __init__(self, path: Path, sampling: Sampling) -> None:
        self._path = path
        self._sampling = sampling
        self._chunk = _PIECES_IN_CHUNK * sampling.piece  # rows
        self._period = sampling.period  # ns, as it is known so far
        self._cut_off = max(round(sampling.resolution - sampling.period), 0)  # ns that are added to each stamp
        self._behind: Integers = np.empty(0, np.int64)  # the last stamps of the run without a loss that is going on
        self._last = 0  # ns: the time of its last row
        self._run_start = 0  # ns
        self._run_rows = 0

    def run(self, blocks: Iterable[Stamped]) -> Iterator[Rows]:
        """Give the rows with times that rise evenly, and jump where rows are lost."""
        waiting: list[Stamped] = []
        for block in blocks:
            waiting.append(block)
            while sum(map(len, waiting)) >= 2 * self._chunk:
                rows = joined(waiting) if len(waiting) > 1 else waiting[0]
                yield self._timed(rows[: 2 * self._chunk], self._chunk)
                waiting = [rows[self._chunk :]]
        if waiting:
            rows = joined(waiting)
            yield self._timed(rows, len(rows))

    def _timed(self, rows: Stamped, count: int) -> Rows:
        """Time the first `count` of these rows. The others only show what follows."""
        behind = len(self._behind)
        stamps = np.concatenate([self._behind, rows.stamps])
        period = self._period
        leads = _leads(stamps, period)
        losses = [row for row in _losses(leads, self._sampling, count == len(rows)) if row >= behind]
        end = behind + count
        times = []
        for start, stop in pairwise([0, *losses, len(stamps)]):
            first = max(start, behind)
            last = min(stop, end) - 1
            if first > last:
                continue
            zero = int(stamps[0]) + self._cut_off
            wanted = zero + round(self._floor(leads[start:stop], last - start) + period * last)
            if start or not behind:
                begins = zero + round(self._floor(leads[start:stop], 0) + period * first)
                self._begin_run(begins, rows, first - behind)
            times.append(self._run_up_to(wanted, last + 1 - first, int(rows.lines[last - behind])))
            self._behind = stamps[max(start, last + 1 - self._chunk) : last + 1]
        return np.concatenate(times), rows.values[:count]

    def _floor(self, leads: Floats, row: int) -> float:
        """Give the least of a run's `leads` within a chunk of this row."""
        return float(leads[max(row - self._chunk, 0) : row + self._chunk].min())

    def _begin_run(self, time: int, rows: Stamped, row: int) -> None:
        """Have this row come at `time`, after a loss or at the start."""
        if self._run_rows:
            time = max(time, self._last + round(self._period))
            lost = time - self._last - round(self._period)
            if self._sampling.resolution and _NOTABLE_DOUBT < lost < self._sampling.resolution - self._period / 2:
                _log.warning(
                    "%s: near line %d, %g s of rows are absent, and the stamps are too coarse to say just where",
                    self._path,
                    rows.lines[row],
                    lost / SECOND,
                )
        self._run_start = time
        self._run_rows = 0
        self._last = time - round(self._period)

    def _run_up_to(self, wanted: int, count: int, line: int) -> Integers:
        """Give `count` more times of the run, evenly spaced, of which the last is the `wanted` one."""
        step = (wanted - self._last) / count
        if count < self._sampling.piece:  # too few to take up a correction
            step = self._period
        if abs(step / self._sampling.period - 1) > _LARGEST_DRIFT:
            raise InputError(
                f"{self._path}: line {line}: the rows before it come at {SECOND / max(step, 1):g} Hz, "
                f"and the first at {SECOND / self._sampling.period:g} Hz; cut the record in two where its rate changes"
            )
        times = self._last + np.rint(step * np.arange(1, count + 1)).astype(np.int64)
        self._last = int(times[-1])
        self._run_rows += count
        if self._run_rows > 2 * self._chunk:
            self._period = (self._last - self._run_start) / (self._run_rows - 1)
        return np.asarray(times)
