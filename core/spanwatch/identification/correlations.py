"""NExT: under broad-band loads, the correlations between channels decay as the free structure does."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from spanwatch.arrays import Floats

Complexes = NDArray[np.complex128]

OVERSAMPLING = 2.5  # a band's rate over its top
_PADDING = 1.25  # which keeps the end of a run from wrapping round to its start
_TAPER = 0.02  # of a run, at each end
_LOWEST = 0.06  # of a band's top; wander and slow bending below this are taken out


@dataclass(frozen=True, eq=False)
class Lines:
    """The Fourier transform of one unbroken run: a row for each frequency, a column for each channel."""

    hertz: Floats
    values: Complexes
    duration: float  # s

    @classmethod
    def of(cls, run: Floats, rate: float) -> "Lines":
        time = np.linspace(-1, 1, len(run))[:, None]
        level = run - run.mean(axis=0)
        level -= time * (time * level).sum(axis=0) / (time**2).sum()
        taper = np.sin(np.pi / 2 * np.minimum((1 - np.abs(time)) / (2 * _TAPER), 1)) ** 2
        size = 2 * round(_PADDING * len(run) / 2)
        return cls(
            np.fft.rfftfreq(size, 1 / rate).astype(float),
            np.fft.rfft(level * taper, size, axis=0) / rate,
            len(run) / rate,
        )

    def between(self, low: float, high: float) -> Complexes:
        return self.values[slice(*np.searchsorted(self.hertz, [low, high]))]


def in_band(lines: Lines, top: float) -> Complexes:
    """The lines up to half the band's rate, with smooth edges."""
    share = lines.hertz[: np.searchsorted(lines.hertz, OVERSAMPLING / 2 * top)] / top
    rising, falling = (
        np.clip(share / _LOWEST - 0.5, 0, 1),
        np.clip((OVERSAMPLING / 2 - share) / (OVERSAMPLING / 2 - 1), 0, 1),
    )
    return np.asarray(lines.values[: len(share)] * (np.sin(np.pi / 2 * rising) * np.sin(np.pi / 2 * falling))[:, None])


def correlations(runs: Sequence[Lines], top: float, outputs: Floats, references: Floats, count: int) -> Floats:
    """[lag, output, reference] for `count` lags at the band's rate. The two matrices mix channels into those.

    The whole of each run is transformed at once, so no window adds to the damping.
    """
    lags = np.arange(count) / (OVERSAMPLING * top)
    total, weight = np.zeros((count, outputs.shape[1], references.shape[1])), np.zeros(count)
    for lines in runs:
        values = in_band(lines, top)
        spectra = ((values @ outputs)[:, :, None] * (values @ references).conj()[:, None, :]).reshape(len(values), -1)
        waves = np.exp(2j * np.pi * np.outer(lags, lines.hertz[: len(values)]))
        total += (waves @ spectra).real.reshape(total.shape) * lines.hertz[1]
        weight += np.maximum(lines.duration - lags, 0)
    return np.asarray(total / weight[:, None, None])
