"""Predict the samples that a short gap lacks, and the error of that, from the channel's last seconds.

A straight line across the gap would cut off a part of each swing. So the same gap is cut into many earlier stretches,
and what the line misses there is regressed on the samples before each. The residual is the error to expect.
"""

from typing import NamedTuple

import numpy as np

from spanwatch.numerics.arrays import Floats, Integers

_TAPS = 8  # samples before a gap that it is predicted from, which is enough for four modes
_TAPS_PER_GAP = 6  # they are spaced so that this many span the gap's length
_MOST_STRETCHES = 400  # that are learnt from, which bounds the work
_FEWEST_STRETCHES = 3 * (_TAPS + 1)  # with fewer, the residual would be too small
# The weights shrink towards the straight line by these shares: of the power that was learnt from, and of the power
# around the gap. The second tells when a vehicle has just come, and the quiet seconds before it are no guide.
_RIDGE = 1e-4
_NOVELTY_RIDGE = 0.05


class Filling(NamedTuple):
    """This is what a gap is bridged with, in the unit of the samples."""

    values: Floats
    error: float  # RMS


def fill_gap(samples: Floats, length: int) -> Filling | None:
    """Predict the `length` samples before the last one of `samples`. Give None if there is too little to go by."""
    start = len(samples) - 1 - length
    back = 1 + max(round(length / _TAPS_PER_GAP), 1) * np.arange(1, _TAPS + 1)  # rows before the gap
    step = max(start // _MOST_STRETCHES, 1)
    starts = np.arange(start - length - 1, back[-1] - 1, -step)
    if len(starts) < _FEWEST_STRETCHES:
        return None
    lines, taps = _around(samples, np.append(starts, start), length, back)
    missed = samples[starts[:, None] + np.arange(length)] - lines[:-1]
    is_whole = np.isfinite(taps[:-1].sum(axis=1) + missed.sum(axis=1))
    own_taps = taps[-1]
    if is_whole.sum() < _FEWEST_STRETCHES or not np.isfinite(own_taps).all():
        return None
    taps = taps[:-1][is_whole]
    missed = missed[is_whole]

    products = taps.T @ taps
    learnt_power = float(np.trace(products)) + 1e-300
    own_power = float(own_taps @ own_taps)
    ridge = _RIDGE * learnt_power / len(products) + _NOVELTY_RIDGE * own_power
    weights = np.linalg.solve(products + ridge * np.eye(len(products)), taps.T @ missed)
    variance = float(((missed - taps @ weights) ** 2).sum()) / length / (len(taps) - len(products))
    growth = max(own_power * len(taps) / learnt_power, 1.0)  # of the signal, and so of the error
    return Filling(lines[-1] + own_taps @ weights, min(variance * growth, max(variance, own_power)) ** 0.5)


def _around(samples: Floats, starts: Integers, length: int, back: Integers) -> tuple[Floats, Floats]:
    """Give the straight line across a gap at each of `starts`, and the samples around it less the last before it."""
    before = samples[starts - 1, None]
    rise = samples[starts + length, None] - before
    lines = before + rise * np.arange(1, length + 1) / (length + 1)
    return lines, np.hstack([samples[starts[:, None] - back] - before, rise])
