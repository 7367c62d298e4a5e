"""Bring samples at any rate onto the output grid, through a Kaiser-windowed sinc."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from spanwatch.arrays import Floats, Integers
from spanwatch.compiled import kernel
from spanwatch.errors import InputError
from spanwatch.grid import SECOND, Grid
from spanwatch.samples import GridSamples

CUTOFF = 0.23  # of the output rate: flat to 0.12, and 80 dB down from 0.36
_WIDEST_CUTOFF = 0.4
LONGEST_GAP = 10 * SECOND  # a longer one is a pause: time jumps, with no missing samples in between
_BETA = 8.0
_REACH = 10  # output samples to each side, which is also the delay
_PHASES = 64  # tabulated positions between two input samples
_ON_GRID = 0.02  # of a sample: this near to the grid, input passes unfiltered
_LARGEST_RATIO = 2000


class _Rows(NamedTuple):
    times: Integers
    values: Floats


def passband(input_rate: float, output_rate: float, cutoff: float | None, first_frequency: float) -> float:
    """The frequency, in Hz, below which modes are modelled as vibrating.

    It is the filter's cutoff even where input passes unfiltered, so that a node's own record, run again, gives what
    the node gave. The exception is a first mode that only unfiltered input can hold.
    """
    slower = min(input_rate, output_rate)
    if cutoff and cutoff > _WIDEST_CUTOFF * slower:
        raise InputError(f"cutoff: {cutoff:g} Hz is above {_WIDEST_CUTOFF * slower:g} Hz; lower it or raise the rate")
    wide = _may_pass(input_rate, output_rate, cutoff) and first_frequency >= CUTOFF * slower
    return cutoff or (_WIDEST_CUTOFF if wide else CUTOFF) * slower


def _may_pass(input_rate: float, output_rate: float, cutoff: float | None) -> bool:
    return math.isclose(input_rate, output_rate, rel_tol=1e-6) and cutoff is None


def kaiser_table(reach: int, cutoff: float) -> Floats:
    """Taps for an output that lies 0, 1/64, ... 1 of a sample after the middle one of 2 `reach` + 2 inputs.

    `cutoff` is in cycles per input sample. Each row sums to 1, since an accelerometer's signal sits on 1 g.
    """
    distance = np.arange(-reach, reach + 2) - np.linspace(0, 1, _PHASES + 1)[:, None]
    inside = np.abs(distance) <= reach
    window = np.i0(_BETA * np.sqrt(np.where(inside, 1 - (distance / reach) ** 2, 0))) * inside
    taps = np.sinc(2 * cutoff * distance) * window
    return np.asarray(taps / taps.sum(axis=1, keepdims=True))


@kernel
def _filter(
    times: Integers, values: Floats, period: float, table: Floats, wanted: Integers, taps: Floats, out: Floats
) -> None:
    """Fill `out` with the filtered values at the `wanted` times. `taps` is scratch space."""
    width, channels = table.shape[1], values.shape[1]
    reach = width // 2 - 1
    middle, tabulated = reach, -1.0
    for row in range(len(wanted)):
        time = wanted[row]
        while times[middle + 1] <= time:
            middle += 1
        # The mean of the stamps in reach is a steadier clock than any single, rounded one.
        stamps, behind = times[middle - reach : middle + reach + 1], 0
        for i in range(len(stamps)):
            behind += time - stamps[i]
        position = min(max(behind / len(stamps) / period, 0.0), 1.0) * _PHASES
        if position != tabulated:
            tabulated, phase = position, min(int(position), _PHASES - 1)
            for i in range(width):
                taps[i] = table[phase, i] + (position - phase) * (table[phase + 1, i] - table[phase, i])
        window, result = values[middle - reach : middle + reach + (2 if position > 0 else 1)], out[row]
        result[:] = 0.0
        # Eight inputs a pass: a sum stays in its register meanwhile, and the inner loop vectorises without reordering.
        for group in range(len(window) // 8):
            i = 8 * group
            a, b, c, d = taps[i], taps[i + 1], taps[i + 2], taps[i + 3]
            e, f, g, h = taps[i + 4], taps[i + 5], taps[i + 6], taps[i + 7]
            for k in range(channels):
                near = a * window[i, k] + b * window[i + 1, k] + c * window[i + 2, k] + d * window[i + 3, k]
                far = e * window[i + 4, k] + f * window[i + 5, k] + g * window[i + 6, k] + h * window[i + 7, k]
                result[k] += near + far
        for i in range(len(window) // 8 * 8, len(window)):
            for k in range(channels):
                result[k] += taps[i] * window[i, k]


class Resampler:
    """Resamples one source's channels.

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
        self._period = SECOND / input_rate
        self._reach = math.ceil(_REACH * input_rate / slower - 1e-3)
        self.cutoff = min(cutoff or CUTOFF * slower, _WIDEST_CUTOFF * slower)
        self._table = kaiser_table(self._reach, self.cutoff / input_rate)
        self._last_time: int | None = None
        self._held: _Rows | None = None  # the inputs still in reach; None while input passes unfiltered
        self._next = 0  # grid index of the next output

    def process(self, times: Integers, values: Floats) -> list[GridSamples]:
        """The outputs that these rows complete. A pause or a step back in time begins a new block."""
        if not len(times):
            return []
        steps = np.diff(times, prepend=times[0] if self._last_time is None else self._last_time)
        breaks = np.flatnonzero((steps > 1.5 * self._period) | (steps <= 0))
        edges = sorted({0, len(times), *breaks.tolist()})
        blocks = []
        for start, stop in pairwise(edges):
            step = int(steps[start])
            if not 0 < step <= max(LONGEST_GAP, 1.5 * self._period):
                self._restart(int(times[start]), values[start])
            elif step > 1.5 * self._period:
                blocks += self._run(self._gap(int(times[start]), step, values.shape[1]))
            blocks += self._run(_Rows(times[start:stop], values[start:stop]))
        self._last_time = int(times[-1])
        return [block for block in blocks if len(block.values)]

    @staticmethod
    def _spaced(first: int, step: float, count: int) -> Integers:
        return np.asarray(first + np.rint(step * np.arange(count)).astype(np.int64))

    def _gap(self, end: int, duration: int, channels: int) -> _Rows:
        count = round(duration / self._period)
        times = self._spaced(end - duration, duration / count, count)[1:]
        return _Rows(times, np.full((len(times), channels), np.nan))

    def _restart(self, time: int, level: Floats) -> None:
        self._next = self._grid.index_from(time - (round(_ON_GRID * self._period) if self._may_pass else 0))
        self._held = None
        if not self._may_pass:
            self._start_filter(time, level)

    def _start_filter(self, time: int, level: Floats) -> None:
        """Begin as if the signal had always been at its first level."""
        count = self._reach + 2
        times = self._spaced(time, -self._period, count + 1)[:0:-1]
        self._held = _Rows(times, np.tile(level, (count, 1)))

    def _run(self, samples: _Rows) -> list[GridSamples]:
        if self._held is not None:
            return [self._filtered(self._held, samples)]
        astray = np.abs(samples.times - self._grid.times(self._next, len(samples.times))) > _ON_GRID * self._period
        count = int(astray.argmax()) if astray.any() else len(astray)
        passed = GridSamples(self._next, samples.values[:count])
        self._next += count
        if count == len(astray):
            return [passed]
        self._start_filter(int(samples.times[count]), samples.values[count])
        return [passed, *self._run(_Rows(samples.times[count:], samples.values[count:]))]

    def _filtered(self, held: _Rows, samples: _Rows) -> GridSamples:
        times = np.concatenate([held.times, samples.times])
        values = np.concatenate([held.values, samples.values])
        first = self._next
        self._next = max(first, self._grid.index_from(int(times[-self._reach - 1])))
        out = np.empty((self._next - first, values.shape[1]))
        wanted = self._grid.times(first, len(out))
        _filter(times, values, self._period, self._table, wanted, np.empty(self._table.shape[1]), out)
        keep = slice(-2 * self._reach - 3, None)
        self._held = _Rows(times[keep].copy(), values[keep].copy())
        return GridSamples(first, out)
