"""Put the errors of bridged samples on the grid, where the estimators and the check of agreement allow for them."""

import math
from collections import deque
from collections.abc import Iterable, Mapping
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from spanwatch.grid import SECOND, Grid
from spanwatch.numerics.arrays import Floats
from spanwatch.pipeline.conditioning.bridging import BridgedGap
from spanwatch.settings.channels import Channel


class _Pulse(NamedTuple):
    """A pulse is the error of one gap, spread over the rows that it touches."""

    first: int  # grid index
    errors: Floats  # SI, shape (rows,)

    @property
    def end(self) -> int:
        return self.first + len(self.errors)


class InputErrors:
    """This keeps the gaps of the `inputs` until their rows come, on a grid of `rate` Hz."""

    def __init__(self, inputs: Mapping[str, Channel], rate: float) -> None:
        self._grid = Grid(rate)
        self._delays = {name: round(channel.delay * SECOND) for name, channel in inputs.items()}
        self._pulses: dict[str, deque[_Pulse]] = {name: deque() for name in inputs}

    def add(self, gaps: Iterable[BridgedGap]) -> None:
        for gap in gaps:
            if gap.channel in self._pulses:
                pulse = self._pulse(gap)
                pulses = self._pulses[gap.channel]
                while pulses and pulses[-1].first > pulse.first:  # the clock has been set back
                    pulses.pop()
                pulses.append(pulse)

    def _pulse(self, gap: BridgedGap) -> _Pulse:
        """Give each row the share of the gap's error for which the gap overlaps it."""
        start = gap.start - self._delays[gap.channel]
        first = self._grid.index_from(start + 1) - 1
        low = (start - self._grid.time(first)) * self._grid.rate / SECOND  # rows after the first
        high = low + (gap.end - gap.start) * self._grid.rate / SECOND
        edges = np.clip(np.arange(math.ceil(high) + 1), low, high)
        return _Pulse(first, gap.error * np.diff(edges))

    def take(self, first: int, end: int) -> Floats | None:
        """Give the RMS errors from grid index `first` up to `end` as [row, input], or None if all was measured."""
        errors = None
        for column, pulses in enumerate(self._pulses.values()):
            if not pulses:
                continue
            for pulse in takewhile(lambda pulse: pulse.first < end, pulses):
                low = max(pulse.first, first)
                high = min(pulse.end, end)
                if low < high:
                    errors = np.zeros((end - first, len(self._pulses))) if errors is None else errors
                    errors[low - first : high - first, column] += pulse.errors[low - pulse.first : high - pulse.first]
            while pulses and pulses[0].end <= end:
                pulses.popleft()
        return errors
