"""The output time grid: sample k lies k / rate seconds after 1970, on every node alike."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from spanwatch.arrays import Integers
from spanwatch.immutable import Immutable

SECOND = 1_000_000_000  # ns


@dataclass(frozen=True)
class Grid(Immutable):
    """Converts between sample indices and nanoseconds in integers, as floats are too coarse for today's dates."""

    rate: float  # Hz

    @cached_property
    def _cycle(self) -> tuple[int, int]:
        """A whole number of samples, and the whole number of nanoseconds that they take."""
        rate = Fraction(self.rate).limit_denominator(1000)
        return rate.numerator, rate.denominator * SECOND

    def time(self, index: int) -> int:
        samples, duration = self._cycle
        return index * duration // samples

    def times(self, first: int, count: int) -> Integers:
        samples, duration = self._cycle
        cycles, rest = np.divmod(np.arange(first, first + count, dtype=np.int64), samples)
        return np.asarray(cycles * duration + rest * duration // samples, np.int64)

    def index_from(self, time: int) -> int:
        """The first sample at or after `time`."""
        samples, duration = self._cycle
        return -(-time * samples // duration)
