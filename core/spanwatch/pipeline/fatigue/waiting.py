"""Hold the gauges' rows back until it is known which of them a fault has spoilt."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from spanwatch.samples import GridSamples, unbroken

_BATCH = 2.0  # s of rows that are given at once, as a call costs far more than a row does
_REMEMBERED = 3600.0  # s for which a spoilt stretch is kept after its rows, as the clock may have stepped back


class WaitingRows:
    """This keeps `columns` of the last `reach` rows, on a grid of `rate` Hz."""

    def __init__(self, columns: Sequence[int], reach: int, rate: float) -> None:
        self._columns = list(columns)
        self._reach = reach
        self._most = reach + round(_BATCH * rate)
        self._remembered = round(_REMEMBERED * rate)
        self._blocks: deque[GridSamples] = deque()
        self._count = 0  # of their rows
        self._spoilt: list[list[range]] = [[] for _ in columns]  # grid indices, for each gauge

    def leave_out(self, gauge: int, first: int, end: int) -> None:
        """Have a gauge's rows from grid index `first` up to `end` given as NaN."""
        stretches = self._spoilt[gauge]
        if stretches and stretches[-1].stop == first:
            first = stretches.pop().start
        stretches.append(range(first, end))

    def process(self, blocks: Sequence[GridSamples]) -> list[GridSamples]:
        """Take rows of all channels, and give rows of the gauges that no fault can reach any more."""
        for block in blocks:
            self._blocks.append(block)
            self._count += len(block.values)
        return self._release(self._count - self._reach) if self._count >= self._most else []

    def finish(self) -> list[GridSamples]:
        """Give all rows that wait."""
        return self._release(self._count)

    def _release(self, count: int) -> list[GridSamples]:
        due = []
        self._count -= count
        while count:
            block = self._blocks.popleft()
            if len(block.values) > count:
                self._blocks.appendleft(GridSamples(block.first + count, block.values[count:]))
                block = GridSamples(block.first, block.values[:count])
            count -= len(block.values)
            due.append(block)
        return [self._sound(block) for block in unbroken(due) if len(block.values)]

    def _sound(self, block: GridSamples) -> GridSamples:
        values = block.values.take(self._columns, axis=1)
        for gauge, stretches in enumerate(self._spoilt):
            for stretch in stretches:
                values[max(stretch.start - block.first, 0) : max(stretch.stop - block.first, 0), gauge] = np.nan
            if stretches:
                stretches[:] = [each for each in stretches if each.stop > block.end - self._remembered]
        return GridSamples(int(block.first), values)
