"""Merge streams of rows by their times, in constant memory: channels side by side, and pieces one after another."""

import logging
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from spanwatch.errors import InputError
from spanwatch.grid import SECOND
from spanwatch.numerics.arrays import Floats, Integers
from spanwatch.records.record import Rows

_log = logging.getLogger(__name__)

_TIE_BREAK = 0.02  # share of the tolerance; a sample midway between two rows goes to the earlier, however it is rounded
_LARGEST_SILENT_SHIFT = 0.2  # share of the tolerance; a smaller move is no more than the rounding of stamps
_SAME_VALUE = 1e-5  # relative; two exports of one sample may keep as few as six digits
_LONGEST_DISPUTE = 2 * SECOND  # ns; pieces whose starts are known to a whole second may seem to overlap so long


@dataclass(frozen=True)
class Stream:
    """A stream gives blocks of rows whose times rise. It is not opened until the merge comes near its `start`."""

    name: str  # for messages
    start: int  # ns
    read: Callable[[], Iterator[Rows]]


class _Cursor:
    """A cursor holds the rows of a stream that have been read and not yet merged."""

    def __init__(self, stream: Stream, index: int) -> None:
        self.index = index
        self.times: Integers = np.empty(0, np.int64)
        self.values: Floats = np.empty((0, 0))
        self.has_ended = False
        self._blocks = stream.read()

    def fill(self, span: int) -> None:
        """Read on until the rows at hand last longer than `span` ns, or the stream ends."""
        while not self.has_ended and (not len(self.times) or self.times[-1] - self.times[0] <= span):
            block = next(self._blocks, None)
            if block is None:
                self.has_ended = True
            elif len(self.times):
                self.times = np.concatenate([self.times, block[0]])
                self.values = np.concatenate([self.values, block[1]])
            else:
                self.times, self.values = block

    def take(self, count: int) -> Rows:
        """Remove the first `count` rows, and return them."""
        taken = self.times[:count], self.values[:count]
        self.times = self.times[count:]
        self.values = self.values[count:]
        return taken


@dataclass(frozen=True, eq=False)
class _Part:
    """A part is what one stream adds to a block of merged rows."""

    index: int  # of the stream
    rows: Integers  # of the block, one for each row of `values`
    values: Floats
    shift: int  # ns: the most that a sample was moved to meet its row


def _snapped(times: Integers, rows: Integers, tolerance: int) -> Integers:
    """Move each of `times` to the nearest of `rows` within `tolerance` ns. Of two that want a row, one gets it."""
    if not len(rows) or not len(times):
        return times
    keys = times - round(_TIE_BREAK * tolerance)
    after = np.minimum(np.searchsorted(rows, keys), len(rows) - 1)
    before = np.maximum(after - 1, 0)
    nearest = rows[np.where(keys - rows[before] <= rows[after] - keys, before, after)]
    distance = np.abs(nearest - keys)
    is_near = distance <= tolerance
    rivals = nearest[1:] == nearest[:-1]
    is_near[1:] &= ~(rivals & (distance[1:] >= distance[:-1]))
    is_near[:-1] &= ~(rivals & (distance[1:] < distance[:-1]))
    return np.where(is_near, nearest, times)


def _merge_until(cursors: Sequence[_Cursor], until: int, tolerance: int) -> tuple[Integers, list[_Part]]:
    """Take the rows up to the time `until` from `cursors`, which hold somewhat more unless they have ended."""
    rows = np.empty(0, np.int64)
    placed = []
    for cursor in cursors:
        times = cursor.times[: np.searchsorted(cursor.times, until + 2 * tolerance, "right")]
        if not len(rows):
            rows = times
        elif not np.array_equal(times, rows):
            times = _snapped(times, rows, tolerance)
            rows = np.union1d(rows, times)
        placed.append(times[times <= until])
    rows = rows[rows <= until]
    parts = []
    for cursor, times in zip(cursors, placed, strict=True):
        if len(times):
            own_times, values = cursor.take(len(times))
            positions = np.arange(len(rows)) if len(times) == len(rows) else np.searchsorted(rows, times)
            parts.append(_Part(cursor.index, positions, values, int(np.abs(own_times - times).max())))
    return rows, parts


def _aligned(streams: Sequence[Stream], tolerance: int) -> Iterator[tuple[Integers, list[_Part]]]:
    """Yield the times of merged rows with each stream's part. Times within `tolerance` ns are one instant."""
    margin = 2 * tolerance + 1  # ns beyond a sample within which its row, and any rival for that row, lie
    waiting = deque(sorted(range(len(streams)), key=lambda index: streams[index].start))
    cursors: list[_Cursor] = []
    while True:
        for cursor in cursors:
            cursor.fill(2 * margin)
        cursors = [cursor for cursor in cursors if len(cursor.times)]
        if not cursors and not waiting:
            return
        reaches = [int(cursor.times[-1]) + (margin if cursor.has_ended else -margin) for cursor in cursors]
        if waiting and (not reaches or streams[waiting[0]].start - margin <= min(reaches)):
            index = waiting.popleft()
            cursors.append(_Cursor(streams[index], index))
            cursors.sort(key=lambda cursor: cursor.index)
            continue
        yield _merge_until(cursors, min(reaches), tolerance)


class _ShiftWarning:
    """This warns, once, that samples were moved by more than their stamps' rounding."""

    def __init__(self, streams: Sequence[Stream], tolerance: int) -> None:
        self._streams = streams
        self._limit = _LARGEST_SILENT_SHIFT * tolerance
        self._is_given = False

    def check(self, part: _Part) -> None:
        if part.shift > self._limit and not self._is_given:
            self._is_given = True
            name = self._streams[part.index].name
            _log.warning("%s: is sampled %.3g ms off the rest, and is moved to their times", name, part.shift / 1e6)


def side_by_side(streams: Sequence[Stream], columns: Sequence[list[int]], tolerance: int) -> Iterator[Rows]:
    """Yield rows in which each of `streams` fills its own `columns`, with NaN where it has no sample."""
    width = sum(map(len, columns))
    warning = _ShiftWarning(streams, tolerance)
    for times, parts in _aligned(streams, tolerance):
        values = np.full((len(times), width), np.nan)
        for part in parts:
            values[part.rows[:, None], columns[part.index]] = part.values
            warning.check(part)
        yield times, values


def overlaid(streams: Sequence[Stream], tolerance: int) -> Iterator[Rows]:
    """Yield the rows of `streams`, which have the same columns and are in order of their starts.

    Where they overlap, each sample is taken once. Raise InputError if they differ there, unless that is only at a join.
    """
    warning = _ShiftWarning(streams, tolerance)
    has_warned = False
    for times, parts in _aligned(streams, tolerance):
        values = np.full((len(times), parts[0].values.shape[1]), np.nan)
        values[parts[0].rows] = parts[0].values
        for number, part in enumerate(parts[1:], 1):
            held = values[part.rows]
            differs = ~np.isclose(held, part.values, _SAME_VALUE, 0) & ~np.isnan(held) & ~np.isnan(part.values)
            disputed = times[part.rows[differs.any(axis=1)]]
            if len(disputed):
                stream = streams[part.index]
                earlier = " or ".join(streams[other.index].name for other in parts[:number])
                fault = f"{stream.name}: overlaps {earlier} in time, with other values"
                if disputed[-1] - stream.start > _LONGEST_DISPUTE or stream.start == streams[parts[0].index].start:
                    raise InputError(f"{fault}; they are of different sensors, or a clock was set back")
                if not has_warned:
                    _log.warning("%s; at such short overlaps the earlier samples are kept", fault)
                    has_warned = True
            values[part.rows] = np.where(np.isnan(held), part.values, held)
            warning.check(part)
        yield times, values
