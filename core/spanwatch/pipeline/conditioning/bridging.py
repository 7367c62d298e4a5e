"""Bridge the short gaps that lost samples leave, so that the filters ride through them. Long gaps stay gaps."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spanwatch.grid import SECOND
from spanwatch.numerics.arrays import Floats, Integers
from spanwatch.numerics.compiled import kernel
from spanwatch.pipeline.conditioning.gap_fill import fill_gap
from spanwatch.pipeline.conditioning.resample import LONGEST_STEP, Rows, next_break

LONGEST_BRIDGE = 0.25  # s: a wireless packet at the usual rates, and well short of a vehicle's crossing
_HISTORY = 4.0  # s before a gap that it is predicted from
_LEAST_HISTORY = 100  # rows, for a slow source
_MOST_LOST = 0.2  # of that history; a channel that loses more is not bridged, as guesses would be learnt from guesses


@dataclass(frozen=True)
class BridgedGap:
    """This reports samples of one channel that were not measured, but predicted."""

    channel: str
    start: int  # ns, of the first of them
    end: int  # ns, of the sample after them
    count: int
    error: float  # SI: the RMS error that is expected of them


@kernel
def _next_return(values: Floats, start: int) -> int:
    """Give the first row from `start` on that has a value where the row before has none, or else the row count."""
    for row in range(max(start, 1), len(values)):
        returns = False
        for i in range(values.shape[1]):
            returns |= math.isnan(values[row - 1, i]) & (not math.isnan(values[row, i]))
        if returns:
            return row
    return len(values)


class Bridging:
    """This takes channels that are sampled together at `rate` Hz. Rows wait only while a gap may still be bridged.

    A sample is lost where it is NaN or its row is absent. A faulty channel is left out for too long to be bridged.
    """

    def __init__(self, channels: Sequence[str], rate: float) -> None:
        self._channels = channels
        self._period = SECOND / rate  # ns
        self._longest = max(round(LONGEST_BRIDGE * rate), 1)  # rows
        self._history = max(round(_HISTORY * rate), _LEAST_HISTORY)  # rows
        # The newest rows, of which those from `_given` on still wait. Older ones are dropped when room runs out.
        self._times: Integers = np.empty(0, np.int64)
        self._values = np.empty((0, len(channels)))
        self._is_bridged = np.empty((0, len(channels)), bool)
        self._count = 0
        self._given = 0

    def process(self, times: Integers, values: Floats) -> tuple[list[Rows], list[BridgedGap]]:
        """Take `times` in ns and `values` in SI, shape (rows, channels). Give the rows that are due, and the gaps."""
        given: list[Rows] = []
        gaps: list[BridgedGap] = []
        start = 0
        while start < len(times):
            stop = next_break(times, start, LONGEST_STEP * self._period)
            absent = self._absent_before(int(times[start]))
            if absent is None:
                given += self.finish()
            elif len(absent):
                gaps += self._append(absent, np.full((len(absent), len(self._channels)), np.nan))
            gaps += self._append(times[start:stop], values[start:stop])
            start = stop
        return given + self._release(self._count - self._open_rows()), gaps

    def finish(self) -> list[Rows]:
        """Give the rows that wait, and start afresh."""
        rows = self._release(self._count)
        self._count = 0
        self._given = 0
        return rows

    def _absent_before(self, time: int) -> Integers | None:
        """Give the times of the rows that are absent before one at `time`, or None if that is too many to bridge."""
        if not self._count:
            return None
        last = int(self._times[self._count - 1])
        steps = 1 if time - last <= LONGEST_STEP * self._period else round((time - last) / self._period)
        if time <= last or steps - 1 > self._longest:
            return None
        return last + (time - last) * np.arange(1, steps) // steps

    def _append(self, times: Integers, values: Floats) -> list[BridgedGap]:
        """Keep these rows, and bridge each gap that one of them ends."""
        self._make_room(len(times))
        rows = slice(self._count, self._count + len(times))
        self._times[rows] = times
        self._values[rows] = values
        self._is_bridged[rows] = False
        self._count = rows.stop
        kept = self._values[: self._count]
        gaps = []
        row = _next_return(kept, rows.start)
        while row < self._count:
            for column in np.flatnonzero(np.isnan(kept[row - 1]) & ~np.isnan(kept[row])).tolist():
                gaps += self._bridge(column, row)
            row = _next_return(kept, row + 1)
        return gaps

    def _make_room(self, rows: int) -> None:
        if self._count + rows <= len(self._times):
            return
        kept = slice(max(self._given - self._history, 0), self._count)
        size = 2 * (kept.stop - kept.start) + rows
        self._times = _moved(self._times, kept, size)
        self._values = _moved(self._values, kept, size)
        self._is_bridged = _moved(self._is_bridged, kept, size)
        self._count -= kept.start
        self._given -= kept.start

    def _bridge(self, column: int, end: int) -> list[BridgedGap]:
        """Bridge the gap that ends before row `end`, if it is short enough and can be predicted."""
        samples = self._values[:, column]
        nearest = max(end - self._longest - 1, 0)
        known = np.flatnonzero(~np.isnan(samples[nearest:end]))
        if not len(known):
            return []
        start = nearest + int(known[-1]) + 1
        earliest = max(start - self._history, 0)
        if np.count_nonzero(self._is_bridged[earliest:start, column]) > _MOST_LOST * self._history:
            return []
        filling = fill_gap(samples[earliest : end + 1], end - start)
        if filling is None:
            return []
        samples[start:end] = filling.values
        self._is_bridged[start:end, column] = True
        return [
            BridgedGap(
                self._channels[column], int(self._times[start]), int(self._times[end]), end - start, filling.error
            )
        ]

    def _open_rows(self) -> int:
        """Count the last rows that lie in a gap which may still be bridged."""
        is_lost = np.isnan(self._values[max(self._count - self._longest - 1, 0) : self._count])
        if not is_lost[-1:].any():
            return 0
        return int(is_lost[::-1].argmin(axis=0).max())  # a column that is lost throughout gives 0

    def _release(self, end: int) -> list[Rows]:
        rows = slice(self._given, max(end, self._given))
        self._given = rows.stop
        return [Rows(self._times[rows].copy(), self._values[rows].copy())] if rows.stop > rows.start else []


def _moved(array: np.ndarray, kept: slice, size: int) -> np.ndarray:
    """Give an array of `size` rows or more, which begins with the `kept` rows of `array`."""
    roomy = array if len(array) >= size else np.empty((size, *array.shape[1:]), array.dtype)
    roomy[: kept.stop - kept.start] = array[kept]
    return roomy
