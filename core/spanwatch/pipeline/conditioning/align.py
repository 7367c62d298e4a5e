"""Merge resampled feeds into rows that hold every channel."""

from collections import deque
from collections.abc import Sequence
from copy import deepcopy
from itertools import takewhile

import numpy as np

from spanwatch.grid import SECOND
from spanwatch.numerics.arrays import Integers, Mask
from spanwatch.pipeline.conditioning.resample import LONGEST_GAP
from spanwatch.samples import GridSamples, unbroken

WAIT = 2.0  # s, for a late source
_JOINED_ROWS = 200


class Aligner:
    """Releases a row once every channel has reached it, or once another channel is `wait` rows past it.

    A channel that has been waited for in vain is not waited for again until it delivers within the wait. What it
    delivers for rows already released is counted in `late`, and those rows stay missing. Where all
    channels pause for more than `longest_gap` rows, no rows are made for the pause.
    """

    def __init__(self, channels: int, wait: int, longest_gap: int) -> None:
        self.late = np.zeros(channels, np.int64)
        self.gives_up = True  # on a channel that is overdue; otherwise rows go on trailing the leader by the wait
        self._wait = wait
        self._step_back = wait  # rows by which a source must fall behind itself to have been set back
        self._longest_gap = longest_gap
        self._reached = np.zeros(channels, np.int64)  # the grid index after each channel's last sample
        self._heard = np.zeros(channels, bool)
        self._awaited = np.ones(channels, bool)
        self._pending: dict[tuple[int, ...], deque[GridSamples]] = {}  # by the columns of their feed
        self._next: int | None = None  # the first row not yet released

    @property
    def delivering(self) -> Mask:
        """Which channels have been heard from and are still waited for, shape (channels,)."""
        return self._heard & self._awaited

    def trailing(self, wait: int) -> "Aligner":
        """Give a copy that waits this many rows for every channel, however long that has been silent."""
        patient = deepcopy(self)
        patient._wait = wait
        patient._awaited[:] = True
        patient.gives_up = False
        return patient

    def is_level_with(self, other: "Aligner") -> bool:
        """Tell whether both have released the same rows, and wait for the same channels."""
        return self._next == other._next and bool((self._awaited == other._awaited).all())

    def would_leave_behind(self, columns: Integers, block: GridSamples) -> bool:
        """Tell whether it goes on without some channel after this block."""
        if len(columns) == len(self.late):
            return False
        reached = self._reached.copy() if self._heard.any() else np.full(len(self.late), block.first)
        reached[columns] = block.end
        return bool(reached.max() - reached.min() > self._wait)

    def process(self, columns: Integers, block: GridSamples) -> list[GridSamples]:
        """Take a `block` whose columns are these `columns` of the output, and give the rows that are now due."""
        if len(columns) == len(self.late) and block.first == self._next and not self._pending:
            return [self._pass_through(columns, block)]
        released = self.finish() if self._steps_back(columns, block) else []
        if not self._heard.any():
            self._reached[:] = block.first
        self._heard[columns] = True
        self._reached[columns] = block.end
        if self._next is not None:
            rows_behind = max(self._next - block.first, 0)
            self.late[columns] += min(rows_behind, len(block.values))
        self._keep(columns, block)

        overdue = int(self._reached.max()) - self._wait
        self._awaited[columns] = True
        if self.gives_up:
            self._awaited &= self._reached >= overdue
        complete = int(self._reached[self._awaited].min())
        return released + self._release(max(complete, overdue))

    def _keep(self, columns: Integers, block: GridSamples) -> None:
        """Add a block to those that wait. Small ones are joined, as a long wait would gather very many."""
        blocks = self._pending.setdefault(tuple(columns.tolist()), deque())
        if len(blocks) > 1 and blocks[-1].end == block.first and len(blocks[-1].values) < _JOINED_ROWS:
            (blocks[-1],) = unbroken([blocks[-1], block])
        else:
            blocks.append(block)

    def _steps_back(self, columns: Integers, block: GridSamples) -> bool:
        """Tell whether the source's clock has stepped back, so that `block` is not merely late."""
        far_behind = block.first < self._reached[columns] - self._step_back
        if (self._heard[columns] & far_behind).any():
            return True
        is_only_source = len(columns) == len(self._heard)
        return is_only_source and self._next is not None and block.first < self._next

    def _pass_through(self, columns: Integers, block: GridSamples) -> GridSamples:
        """Release `block` at once. This is the usual case of one source, which has nothing to wait for."""
        self._heard[:] = True
        self._awaited[:] = True
        self._reached[:] = block.end
        self._next = block.end
        rows = np.empty(block.values.shape)
        rows[:, columns] = block.values
        return GridSamples(block.first, rows)

    def finish(self) -> list[GridSamples]:
        """Give all rows without waiting further, and start afresh."""
        released = self._release(int(self._reached.max()))
        self._heard[:] = False
        self._awaited[:] = True
        self._next = None
        self._pending = {}
        return released

    def _release(self, end: int) -> list[GridSamples]:
        """Give the unreleased rows before grid index `end`, with NaN where a channel has not delivered."""
        due = [
            (list(columns), block)
            for columns, blocks in self._pending.items()
            for block in takewhile(lambda block: block.first < end, blocks)
        ]
        released = []
        for start, stop in self._spans([block for _, block in due], end):
            rows = np.full((stop - start, len(self.late)), np.nan)
            for columns, block in due:
                low = max(block.first, start)
                high = min(block.end, stop)
                if low < high:
                    rows[low - start : high - start, columns] = block.values[low - block.first : high - block.first]
            released.append(GridSamples(start, rows))
            self._next = stop
        self._forget_released()
        return released

    def _forget_released(self) -> None:
        for columns, blocks in list(self._pending.items()):
            while blocks and self._next is not None and blocks[0].end <= self._next:
                blocks.popleft()
            if not blocks:
                del self._pending[columns]

    def _spans(self, blocks: Sequence[GridSamples], end: int) -> list[tuple[int, int]]:
        """Give the start and stop of each run of unreleased rows before `end`, less any long pause of all channels."""
        spans: list[tuple[int, int]] = []
        cursor = self._next
        for block in sorted(blocks, key=lambda block: block.first):
            stop = min(block.end, end)
            if cursor is None or block.first - cursor > self._longest_gap:
                if block.first < stop:
                    spans.append((block.first, stop))
                    cursor = stop
            elif stop > cursor and block.first < end:
                start = spans.pop()[0] if spans else cursor
                spans.append((start, stop))
                cursor = stop
        return spans


def aligner_for(channels: int, rate: float, wait: float) -> Aligner:
    """Make an aligner for a grid of `rate` Hz, which waits `wait` seconds for a late source."""
    return Aligner(channels, round(wait * rate), round(LONGEST_GAP / SECOND * rate))
