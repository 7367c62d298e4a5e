"""Take gravity and slow bias off accelerometers."""

import math

import numpy as np

from spanwatch.arrays import Floats
from spanwatch.compiled import kernel

CORNER = 0.002  # of the first frequency, which turns that mode's phase by 0.1°


_SETTLING = 8  # periods over which a forgotten level is found again before the channel is used


@kernel
def _subtract(values: Floats, levels: Floats, counts: Floats, needed: Floats, least_weight: float, out: Floats) -> None:
    for row in range(values.shape[0]):
        for channel in range(values.shape[1]):
            value = values[row, channel]
            if not math.isnan(value):
                counts[channel] += 1
                levels[channel] += (value - levels[channel]) * max(2 / (counts[channel] + 1), least_weight)
            out[row, channel] = value - levels[channel] if counts[channel] >= needed[channel] else math.nan


class Offsets:
    """Subtracts each channel's level: its mean so far, which fades into a first-order high-pass at `corner` Hz.

    Early samples weigh less in that mean, since a plain one would keep the velocity at the start as a false bias.
    The level is held while a channel is missing. `period` is the first mode's.
    """

    def __init__(self, channels: int, rate: float, period: float, corner: float | None) -> None:
        self._levels = np.zeros(channels)
        self._counts = np.zeros(channels)
        self._needed = np.zeros(channels)
        self._settling = _SETTLING * period * rate
        self._least_weight = -math.expm1(-2 * math.pi * (corner or CORNER / period) / rate)

    def process(self, values: Floats) -> Floats:
        out = np.empty(values.shape)
        _subtract(np.ascontiguousarray(values), self._levels, self._counts, self._needed, self._least_weight, out)
        return out

    def forget(self, channel: int) -> None:
        self._counts[channel], self._needed[channel] = 0, self._settling
