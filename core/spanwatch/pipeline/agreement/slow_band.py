"""Take the band in which vehicles bend the deck out of gauges and accelerometers, one window at a time."""

import numpy as np

from spanwatch.model.drawn_map import VEHICLE_BAND
from spanwatch.numerics.arrays import Floats
from spanwatch.pipeline.agreement.expectation import Expectation

HOPS = 4  # in a window
WINDOWS_PER_INDEPENDENT = 2.1  # such Hann windows tell as much as one that overlaps no other
WINDOW_SECONDS = 20.0  # of a window, or
WINDOW_PERIODS = 40  # of the first mode if that is longer
FIRST_LINE = 2  # a Hann window leaks a constant into the lines below
_NOISE_SHARE = 0.15  # of the deflection's spectrum, which the accelerometers' noise has at the band's lower corner
_HIGHEST_LOWER_CORNER = 0.15  # of the first frequency
_UPPER_CORNER = 0.17  # of the first frequency; above it, gauges see single axles and the deck's inertia tells
_DRIFT_CORNER = 0.1  # Hz, below which the power of a sensor's noise is taken to rise as 1/f


def band_gains(hertz: Floats, lower: float, upper: float) -> Floats:
    """Give the gain at each of `hertz` of the band between these corners, which are in Hz too."""
    return 1 / (1 + (lower / hertz) ** 4) / (1 + (hertz / upper) ** 4)


class SlowBand:
    """This turns a window of rows at `rate` Hz into a few numbers for each channel, whose squares sum to its power.

    An accelerometer becomes a deflection. `period` is the first mode's, in s. A window has `size` rows, and the next
    one begins `hop` rows later. `noise` is the power that each channel's noise has in the band.
    """

    def __init__(self, expected: Expectation, rate: float, period: float) -> None:
        self.hop = max(round(max(WINDOW_SECONDS, WINDOW_PERIODS * period) * rate / HOPS), 2)
        self.size = HOPS * self.hop
        self._is_accelerometer = expected.is_accelerometer
        step = rate / self.size
        noise = expected.noise[expected.is_accelerometer].max(initial=0)
        spectrum = expected.deflection / np.sqrt(VEHICLE_BAND / period) + 1e-300
        lower = np.sqrt(noise / _NOISE_SHARE / spectrum) / (2 * np.pi)
        lower = max(min(lower, _HIGHEST_LOWER_CORNER / period), FIRST_LINE * step)
        upper = max(_UPPER_CORNER / period, 2 * lower)
        hertz = step * np.arange(FIRST_LINE, min(round(1.5 * upper / step), self.size // 2 - 1) + 1, dtype=np.float64)
        gains = band_gains(hertz, lower, upper)
        omega = 2 * rate * np.sin(np.pi * hertz / rate)

        # Both kinds are compared as accelerations, so that slow bending does not leak into the faster lines.
        taper = np.sin(np.pi * np.arange(self.size) / self.size) ** 2
        angles = 2 * np.pi * np.outer(hertz, np.arange(self.size)) / rate
        scale = np.tile(-gains / omega**2, 2)[:, None] * np.sqrt(2 / self.size / (taper @ taper))
        lines = scale * taper * np.vstack([np.cos(angles), np.sin(angles)])
        both = np.vstack([lines, np.diff(np.pad(lines, [(0, 0), (1, 1)]), 2) * rate**2])
        self._of_both = both - both.mean(axis=1, keepdims=True)  # for an accelerometer, and then for a gauge

        power = gains**2 * (1 + _DRIFT_CORNER / hertz) * step
        self.noise = expected.noise**2 * np.where(expected.is_accelerometer, (power / omega**4).sum(), power.sum())
        self.lines = float((power / omega**4).sum() ** 2 / ((power / omega**4) ** 2).sum())  # that its noise fills

    def of(self, window: Floats) -> Floats:
        """Give the band's numbers as [number, channel], from a window of [row, channel] in SI.

        A channel with a gap gets NaN.
        """
        found = self._of_both @ window
        as_acceleration, as_strain = np.split(found, 2)
        return np.where(self._is_accelerometer, as_acceleration, as_strain)

    def power_of_errors(self, errors: Floats) -> Floats:
        """Give the power in the band of each channel's `errors`, which are RMS values as [row, channel] in SI.

        Errors in a row share their sign, and those of different gaps are independent.
        """
        power = np.zeros(errors.shape[1])
        for channel in np.flatnonzero(errors.any(axis=0)).tolist():
            rows = np.flatnonzero(errors[:, channel])
            lines = np.split(self._of_both, 2)[0 if self._is_accelerometer[channel] else 1]
            starts = np.flatnonzero(np.diff(rows, prepend=-2) > 1)
            power[channel] = (np.add.reduceat(lines[:, rows] * errors[rows, channel], starts, axis=1) ** 2).sum()
        return power
