"""Bring samples at any rate onto the output grid, across gaps and pauses."""

import math
from typing import NamedTuple

import numpy as np

from spanwatch.errors import InputError
from spanwatch.grid import SECOND, Grid
from spanwatch.numerics.arrays import Floats, Integers
from spanwatch.numerics.compiled import kernel
from spanwatch.pipeline.conditioning.sinc import SincFilter
from spanwatch.samples import GridSamples

CUTOFF = 0.23  # of the output rate: flat to 0.12, and 80 dB down from 0.36
_WIDEST_CUTOFF = 0.4  # of the slower rate
LONGEST_GAP = 10 * SECOND  # ns; a longer one is a pause: time jumps, with no missing samples in between
REACH = 10  # output samples to each side, which is also the delay
_ON_GRID = 0.02  # of a sample: this near to the grid, input passes unfiltered
_LARGEST_RATIO = 2000  # between the input rate and the output rate, either way
LONGEST_STEP = 1.5  # input samples: a longer step in time has a sample missing


class Rows(NamedTuple):
    """These are rows of one source, each with its time."""

    times: Integers  # ns, shape (rows,)
    values: Floats  # shape (rows, channels)


def passband(input_rate: float, output_rate: float, cutoff: float | None, first_frequency: float) -> float:
    """Give the frequency below which modes are modelled as vibrating. It and all arguments are in Hz.

    It is the filter's cutoff even where input passes unfiltered, so that a node's own record, run again, gives what
    the node gave. The exception is a first mode that only unfiltered input can hold.
    """
    slower = min(input_rate, output_rate)
    if cutoff and cutoff > _WIDEST_CUTOFF * slower:
        raise InputError(f"cutoff: {cutoff:g} Hz is above {_WIDEST_CUTOFF * slower:g} Hz; lower it or raise the rate")
    wide = _may_pass(input_rate, output_rate, cutoff) and first_frequency >= CUTOFF * slower
    return cutoff or (_WIDEST_CUTOFF if wide else CUTOFF) * slower


def _may_pass(input_rate: float, output_rate: float, cutoff: float | None) -> bool:
    """Tell whether input needs no filter as long as its times lie on the grid."""
    return math.isclose(input_rate, output_rate, rel_tol=1e-6) and cutoff is None


@kernel
def next_break(times: Integers, start: int, longest: float) -> int:
    """Give the first row after `start` that is not within `longest` ns after the one before, or else the row count."""
    for row in range(start + 1, len(times)):
        if not 0 < times[row] - times[row - 1] <= longest:
            return row
    return len(times)


class Resampler:
    """Resamples one source's channels. The rates and the `cutoff` are in Hz.

    An output carries the time at which the structure moved, and is released once the input is ten output samples
    past it. It is missing (NaN) if any input within that reach is. Input already on the grid passes at once.
    """

    def __init__(self, input_rate: float, output_rate: float, cutoff: float | None = None) -> None:
        slower = min(input_rate, output_rate)
        if input_rate > _LARGEST_RATIO * output_rate or output_rate > _LARGEST_RATIO * input_rate:
            raise InputError(
                f"{input_rate:g} Hz cannot be resampled to {output_rate:g} Hz, as the ratio is above {_LARGEST_RATIO}; "
                "are the times in seconds?"
            )
        self._may_pass = _may_pass(input_rate, output_rate, cutoff)
        self._grid = Grid(output_rate)
        self._period = SECOND / input_rate  # ns
        self._reach = math.ceil(REACH * input_rate / slower - 1e-3)  # input samples
        self.cutoff = min(cutoff or CUTOFF * slower, _WIDEST_CUTOFF * slower)
        self._filter = SincFilter(self._reach, self._period, self.cutoff / input_rate)
        self._last_time: int | None = None
        self._held: Rows | None = None  # the inputs still in reach; None while input passes unfiltered
        self._next = 0  # grid index of the next output

    def process(self, times: Integers, values: Floats) -> list[GridSamples]:
        """Take `times` in ns and `values` of shape (rows, channels), and give the outputs that they complete.

        A pause or a step back in time begins a new block.
        """
        times = np.ascontiguousarray(times)
        values = np.ascontiguousarray(values)
        blocks = []
        start = 0
        longest = LONGEST_STEP * self._period
        while start < len(times):
            time = int(times[start])
            stop = next_break(times, start, longest)
            step = 0 if self._last_time is None else time - self._last_time
            if not 0 < step <= max(LONGEST_GAP, longest):
                self._restart(time, values[start])
            elif step > longest:
                blocks += self._run(self._gap(time, step, values.shape[1]))
            blocks += self._run(Rows(times[start:stop], values[start:stop]))
            self._last_time = int(times[stop - 1])
            start = stop
        return [block for block in blocks if len(block.values)]

    @staticmethod
    def _spaced(first: int, step: float, count: int) -> Integers:
        """Give `count` times from `first` on, `step` apart, rounded to whole ns."""
        return np.asarray(first + np.rint(step * np.arange(count)).astype(np.int64))

    def _gap(self, end: int, duration: int, channels: int) -> Rows:
        """Give rows of NaN for the samples that are missing in the `duration` before `end`, both in ns."""
        count = round(duration / self._period)
        times = self._spaced(end - duration, duration / count, count)[1:]
        return Rows(times, np.full((len(times), channels), np.nan))

    def _restart(self, time: int, level: Floats) -> None:
        """Begin a new block at `time` in ns. `level` is its first row of values."""
        tolerance = round(_ON_GRID * self._period) if self._may_pass else 0
        self._next = self._grid.index_from(time - tolerance)
        self._held = None
        if not self._may_pass:
            self._start_filter(time, level)

    def _start_filter(self, time: int, level: Floats) -> None:
        """Begin as if the signal had always been at its first level."""
        count = self._reach + 2
        times = self._spaced(time, -self._period, count + 1)[:0:-1]
        self._held = Rows(times, np.tile(level, (count, 1)))

    def _run(self, samples: Rows) -> list[GridSamples]:
        """Resample rows without a gap. They pass unfiltered until one is off the grid, and are filtered from there."""
        if self._held is not None:
            return [self._filtered(self._held, samples)]
        grid_times = self._grid.times(self._next, len(samples.times))
        off_grid = np.abs(samples.times - grid_times) > _ON_GRID * self._period
        count = int(off_grid.argmax()) if off_grid.any() else len(off_grid)
        passed = GridSamples(self._next, samples.values[:count].copy())
        self._next += count
        if count == len(off_grid):
            return [passed]
        self._start_filter(int(samples.times[count]), samples.values[count])
        rest = Rows(samples.times[count:], samples.values[count:])
        return [passed, *self._run(rest)]

    def _filtered(self, held: Rows, samples: Rows) -> GridSamples:
        """Give the outputs that `samples` complete after the `held` rows, and hold the rows that stay in reach.

        Only the first rows are joined to those that are held, since copying all would cost as much as filtering.
        """
        kept = 2 * self._reach + 3
        first = self._next
        times = samples.times[:kept]
        values = samples.values[:kept]
        seam = Rows(np.concatenate([held.times, times]), np.concatenate([held.values, values]))
        parts = [seam, samples] if len(samples.times) > kept else [seam]
        latest_times = [int(part.times[-self._reach - 1]) for part in parts]  # later outputs need inputs yet to come
        ends = [max(self._grid.index_from(time), first) for time in latest_times]
        wanted = self._grid.times(first, ends[-1] - first)
        out = np.empty((ends[-1] - first, seam.values.shape[1]))
        for (times, values), end in zip(parts, ends, strict=True):
            rows = slice(self._next - first, end - first)
            self._next = end
            self._filter.fill(out[rows], wanted[rows], times, values)
        self._held = Rows(times[-kept:].copy(), values[-kept:].copy())
        return GridSamples(first, out)
