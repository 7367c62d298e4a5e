"""Take gravity and slow bias off accelerometers."""

import math

import numpy as np

from spanwatch.arrays import Floats
from spanwatch.compiled import kernel

CORNER = 0.002  # of the first frequency, which turns that mode's phase by 0.1°


@kernel
def _subtract(values: Floats, state: Floats, least_weight: float, radian: float, out: Floats, sigmas: Floats) -> None:
    levels, squares, counts = state[0], state[1], state[2]
    for row in range(values.shape[0]):
        for i in range(values.shape[1]):
            value = values[row, i]
            sigmas[row, i] = 0.0
            if not math.isnan(value):
                counts[i] += 1
                weight = max(1 / counts[i], least_weight)
                levels[i] += (value - levels[i]) * weight
                squares[i] += ((value - levels[i]) ** 2 - squares[i]) * weight
                # A mean over N samples still holds the vibration of about one radian in N. Once the weight is
                # steady, this is only a high-pass.
                sigmas[row, i] = math.sqrt(squares[i]) * min(radian * (weight - least_weight), 1.0)
            out[row, i] = value - levels[i]


class Offsets:
    """Subtracts each channel's level: its mean so far, which fades into a first-order high-pass at `corner` Hz.

    The level is held while a channel is missing. `period` is the first mode's.
    """

    def __init__(self, channels: int, rate: float, period: float, corner: float | None) -> None:
        self._state = np.zeros((3, channels))
        self._least_weight = -math.expm1(-2 * math.pi * (corner or CORNER / period) / rate)
        self._radian = period * rate / (2 * math.pi)

    def process(self, values: Floats) -> tuple[Floats, Floats]:
        """The values less their levels, and how far those levels may be off."""
        out, sigmas = np.empty(values.shape), np.empty(values.shape)
        _subtract(np.ascontiguousarray(values), self._state, self._least_weight, self._radian, out, sigmas)
        return out, sigmas
