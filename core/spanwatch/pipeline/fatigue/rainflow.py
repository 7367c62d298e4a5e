"""Count cycles by the four-point rainflow method, sample by sample, behind a hysteresis gate.

With the reversals A, B, C and D on top of a stack, B to C is a cycle if it is no larger than its two neighbours. What
stays on the stack is the residue. With its ranges as half cycles, the count equals that of ASTM E1049.
"""

import math
from typing import Annotated, Any

import numpy as np

from spanwatch.numerics.arrays import Floats
from spanwatch.numerics.compiled import inlined, kernel
from spanwatch.numerics.structs import Structs, zeroed_structs
from spanwatch.results.cycles import BIN_EDGES, BINS

# Reversals that a stack holds. Traffic leaves some dozens, but a dying vibration adds two with each swing.
DEEPEST = 256
_SAVED_DECIMALS = 11  # of a strain, which is far below any gauge's resolution


class Track:
    """What the count remembers of one gauge. Values are strains."""

    has_begun: bool
    direction: int  # 1 while it rises and -1 while it falls; 0 until it has moved by more than the gate
    extreme: float  # the furthest value in that direction; with no direction yet, the highest
    lowest: float  # with no direction yet
    last: float
    depth: int
    stack: Annotated[Floats, (np.float64, DEEPEST)]
    is_rejoining: bool  # the count was restored, and has not had a value since
    missed: int  # rows since it was saved
    observed: int  # rows that have been counted
    largest: float  # of the counted ranges
    halves: Annotated[Floats, (np.float64, BINS)]  # half cycles in each bin
    cubes: Annotated[Floats, (np.float64, BINS)]  # the sum of their ranges cubed


@inlined
def _add(track: Track, edges: Floats, size: float, halves: int) -> None:
    number = np.searchsorted(edges, size)
    track.halves[number] += halves
    track.cubes[number] += halves * size**3
    track.largest = max(track.largest, size)


@inlined
def _push(track: Track, edges: Floats, reversal: float) -> None:
    """Count the cycles that a reversal closes, and put it on the stack. A full stack gives up its oldest range."""
    stack = track.stack
    while track.depth >= 3:
        top = track.depth - 1
        inner = abs(stack[top] - stack[top - 1])
        if inner > abs(stack[top - 1] - stack[top - 2]) or inner > abs(reversal - stack[top]):
            break
        _add(track, edges, inner, 2)
        track.depth -= 2
    if track.depth == DEEPEST:
        _add(track, edges, abs(stack[1] - stack[0]), 1)
        track.depth -= 1
        for i in range(track.depth):
            stack[i] = stack[i + 1]
    stack[track.depth] = reversal
    track.depth += 1


@inlined
def _flush(track: Track, edges: Floats) -> None:
    """Count the residue as half cycles, and begin afresh."""
    if track.direction:
        _push(track, edges, track.extreme)
    for i in range(1, track.depth):
        _add(track, edges, abs(track.stack[i] - track.stack[i - 1]), 1)
    track.depth = 0
    track.direction = 0
    track.has_begun = False


@inlined
def _find_direction(track: Track, value: float, gate: float) -> None:
    """Follow a gauge that has not yet moved by more than the gate. Once it has, it has its first reversal."""
    if not track.has_begun:
        track.has_begun = True
        track.lowest = value
        track.extreme = value
    track.lowest = min(track.lowest, value)
    track.extreme = max(track.extreme, value)
    if track.extreme - track.lowest > gate:
        rises = value == track.extreme
        track.stack[0] = track.lowest if rises else track.extreme
        track.depth = 1
        track.direction = 1 if rises else -1
        track.extreme = value


@kernel
def _count(tracks: Structs[Track], values: Floats, edges: Floats, gate: float, brief: int, jump: float) -> None:
    """Count `values`, shape (rows, gauges). A NaN flushes the residue. `Rainflow` explains the other arguments."""
    for column in range(len(tracks)):
        track = tracks[column]
        for row in range(len(values)):
            value = values[row, column]
            is_missing = not math.isfinite(value)
            if track.is_rejoining and is_missing:
                track.missed += 1
                continue
            has_moved = track.is_rejoining and track.missed > brief and abs(value - track.last) > jump
            if is_missing or has_moved:
                _flush(track, edges)
            if is_missing:
                continue
            track.is_rejoining = False
            track.observed += 1
            track.last = value
            advance = track.direction * (value - track.extreme)
            if not track.direction:
                _find_direction(track, value, gate)
            elif advance > 0:
                track.extreme = value
            elif -advance > gate:
                _push(track, edges, track.extreme)
                track.direction = -track.direction
                track.extreme = value


class Rainflow:
    """This counts several gauges side by side. Only a range above `gate`, a strain, is a cycle.

    A restored count keeps its residue if it has missed `brief` rows at most, or if the gauge is still within `jump` of
    its last value. Otherwise its zero may have moved, which must not become a cycle.
    """

    def __init__(self, gauges: int, gate: float, brief: int = 0, jump: float = 0.0) -> None:
        self.tracks = zeroed_structs(Track, gauges)
        self._settings = BIN_EDGES, float(gate), brief, float(jump)
        self._gap = np.full((1, gauges), np.nan)

    def count(self, values: Floats) -> None:
        """Take the next strains, shape (rows, gauges), with NaN for those that are not to be counted."""
        _count(self.tracks, np.ascontiguousarray(values), *self._settings)

    def skip(self, rows: int) -> None:
        """Take note that so many rows are absent."""
        self.tracks["missed"][:] += rows - 1
        self.count(self._gap)

    def empty_bins(self) -> None:
        """Begin a new histogram, and keep the residue."""
        _empty_bins(self.tracks)

    def residues(self) -> Structs[Track]:
        """Give a copy of the tracks whose bins hold the residue alone."""
        copy = zeroed_structs(Track, len(self.tracks))
        np.copyto(np.asarray(copy), np.asarray(self.tracks))
        _empty_bins(copy)
        copy["is_rejoining"][:] = False
        _count(copy, self._gap, *self._settings)
        return copy

    def saved(self, column: int) -> dict[str, Any]:
        """Give a gauge's residue in a form for JSON."""
        track = self.tracks[column]
        values = [track.last, track.lowest, track.extreme, *track.stack[: track.depth]] if track.has_begun else []
        missed = int(track.missed) if track.is_rejoining else 0
        return {"values": np.round(values, _SAVED_DECIMALS).tolist(), "missed": missed}

    def restore(self, column: int, saved: dict[str, Any]) -> None:
        """Give a gauge its residue back. Raise ValueError, TypeError or KeyError if `saved` is none."""
        if not saved["values"]:
            return
        last, lowest, extreme, *stack = map(float, saved["values"])
        if len(stack) > DEEPEST or not np.isfinite(saved["values"]).all():
            raise ValueError("the residue is not one that was saved")
        track = self.tracks[column]
        track.has_begun = True
        track.is_rejoining = True
        track.missed = int(saved["missed"])
        track.last = last
        track.lowest = lowest
        track.extreme = extreme
        track.depth = len(stack)
        track.stack[: len(stack)] = stack
        track.direction = int(math.copysign(1, extreme - stack[-1])) if stack else 0


def _empty_bins(tracks: Structs[Track]) -> None:
    for name in ("observed", "largest", "halves", "cubes"):
        tracks[name][:] = 0
