"""Take the vibration out of strain, and keep a few rows of it a second.

The filter is a Gaussian. It is nowhere negative, so the smoothed strain of a truck is that of a truck whose axles are
spread out, which the fit allows for. A sharper filter would ring, which no load could explain.
"""

import numpy as np

from spanwatch.numerics.arrays import Floats
from spanwatch.numerics.compiled import kernel
from spanwatch.pipeline.vehicles.history import History

_WIDTH = 0.4  # first periods in the Gaussian's sigma, which leaves 4 % of the first mode
_LEAST_WIDTH = 0.05  # s; less would let most of the wheels' bounce through
_REACH = 3  # sigmas to each side


def row_seconds(period: float) -> float:
    """Give the time from one row to the next that suits a first `period`, in s."""
    return max(_WIDTH * period, _LEAST_WIDTH)


def samples_per_row(rate: float, period: float) -> int:
    """Give the samples at `rate` Hz in one row, which is also the filter's sigma, for a first `period` in s."""
    return max(round(row_seconds(period) * rate), 1)


@kernel
def _filter(samples: Floats, taps: Floats, step: int, out: Floats) -> None:
    """Add to each row of `out` the weighted sum of the samples from `step` times its number on."""
    for row in range(len(out)):
        for tap in range(len(taps)):
            for gauge in range(out.shape[1]):
                out[row, gauge] += taps[tap] * samples[row * step + tap, gauge]


class Smoother:
    """Row k is centred on the sample with the grid index k × `step`. It is NaN near a missing sample."""

    def __init__(self, gauges: int, step: int) -> None:
        self._step = step
        self._reach = _REACH * step
        taps = np.exp(-0.5 * (np.arange(-self._reach, self._reach + 1) / step) ** 2)
        self._taps = taps / taps.sum()
        self._samples = History(gauges)

    def process(self, first: int, strain: Floats) -> tuple[int, Floats]:
        """Take samples from the grid index `first` on. Give the number of the first new row, and the rows."""
        samples = self._samples
        samples.add(first, strain)
        start = -(-(samples.first + self._reach) // self._step)
        stop = max((samples.end - 1 - self._reach) // self._step + 1, start)
        rows = np.zeros((stop - start, strain.shape[1]))
        taken = samples.between(start * self._step - self._reach, samples.end)
        _filter(np.ascontiguousarray(taken), self._taps, self._step, rows)
        samples.forget_before(stop * self._step - self._reach)
        return start, rows
