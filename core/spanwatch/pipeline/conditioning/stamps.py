"""Leave out samples whose stamp is wild, so that no single stamp can move the pipeline to another time."""

import logging
import math

import numpy as np

from spanwatch.grid import SECOND
from spanwatch.numerics.arrays import Floats, Integers
from spanwatch.pipeline.conditioning.resample import LONGEST_GAP, LONGEST_STEP, Rows, next_break
from spanwatch.records.tables import seconds_text

_log = logging.getLogger(__name__)

_LONGEST_HOLD = SECOND // 2  # ns of samples that confirm any jump; it is far less than a late source is waited for
_FEWEST_ROWS = 2  # that confirm a jump, or the time at which a source begins


class StampGuard:
    """The guard believes a jump in time once later samples have followed it, and holds them back until then.

    That takes as long as the jump is, and half a second at most. If the stamps go back to where they were before
    that, the samples in between are left out. `name` is that of the source in warnings, and `rate` is in Hz.
    """

    def __init__(self, name: str, rate: float) -> None:
        self._name = name
        self._period = SECOND / rate  # ns
        self._believed: int | None = None  # ns: the time of the last row that was given
        self._held: list[Rows] = []  # since a jump that is not yet believed
        self._needed = 0  # further rows that would confirm it

    def process(self, times: Integers, values: Floats) -> Rows:
        """Take `times` in ns and `values` of shape (rows, channels), and give the rows whose times are believed."""
        times = np.ascontiguousarray(times)
        given: list[Rows] = []
        start = 0
        while start < len(times):
            stop = next_break(times, start, LONGEST_STEP * self._period)
            given += self._take(Rows(times[start:stop], values[start:stop]))
            start = stop
        return _joined(given, values)

    def finish(self, channels: int) -> Rows:
        """Give the rows that are still held back, unless they lie far from all the others."""
        if self._held and self._believed is not None and abs(self._held[0].times[0] - self._believed) > LONGEST_GAP:
            self._drop()
        return _joined(self._release(), np.empty((0, channels)))

    def _take(self, run: Rows) -> list[Rows]:
        """Take rows that have no jump among them."""
        first = int(run.times[0])
        if self._held and self._refutes(first):
            self._drop()
        if not self._held:
            self._needed = self._rows_to_confirm(first)
        self._needed -= len(run.times)
        if self._needed > 0:
            self._held.append(Rows(run.times.copy(), run.values.copy()))
            return []
        self._held.append(run)
        return self._release()

    def _rows_to_confirm(self, time: int) -> int:
        """Give the number of rows from `time` on that it takes to believe it."""
        if self._believed is None:
            return _FEWEST_ROWS
        step = time - self._believed
        if 0 < step <= LONGEST_STEP * self._period:
            return 0
        return max(math.floor(min(abs(step), _LONGEST_HOLD) / self._period), _FEWEST_ROWS)

    def _refutes(self, time: int) -> bool:
        """Tell whether a row at `time` shows that the held rows have wild stamps."""
        last = int(self._held[-1].times[-1])
        if time <= last:
            return True
        if self._believed is None:
            return time - last > max(LONGEST_GAP, LONGEST_STEP * self._period)
        is_jump = time - last > LONGEST_STEP * self._period
        return is_jump and last <= self._believed < time

    def _release(self) -> list[Rows]:
        held = self._held
        self._held = []
        if held:
            self._believed = int(held[-1].times[-1])
        return held

    def _drop(self) -> None:
        count = sum(len(rows.times) for rows in self._held)
        stamp = seconds_text(int(self._held[0].times[0]))
        _log.warning("%s: the stamp %s s does not fit the others; rows left out: %d", self._name, stamp, count)
        self._held = []


def _joined(runs: list[Rows], like: Floats) -> Rows:
    """Give the runs as one, without a copy if there is only one. `like` has the width of their values."""
    if len(runs) == 1:
        return runs[0]
    times = np.concatenate([np.empty(0, np.int64), *(run.times for run in runs)])
    return Rows(times, np.concatenate([like[:0], *(run.values for run in runs)]))
