"""Place a file in time by the file before it, where its own stamps leave that open."""

import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from spanwatch.errors import InputError
from spanwatch.grid import SECOND
from spanwatch.numerics.arrays import Floats
from spanwatch.records.record import Record, Rows

_log = logging.getLogger(__name__)

_ROUNDING = 1000  # ns by which a fitted time may miss the stamp that it stands for


def _all_rows(record: Record) -> Iterator[Rows]:
    return record.read(range(len(record.columns)))


def end_of(record: Record) -> int:
    """Give the time in ns at which a row after the last would come. That takes a pass through the file."""
    return max(int(times[-1]) for times, _ in _all_rows(record)) + round(SECOND / record.rate)


def moved(record: Record, start: int) -> Record:
    """Give `record` with its times shifted so that they begin at `start`, in ns."""
    read = partial(_read_shifted, record, start - record.start)
    return replace(record, start=start, read=read, read_as_stamped=None)


def _read_shifted(record: Record, shift: int, columns: Sequence[int]) -> Iterator[Rows]:
    for times, values in record.read(columns):
        yield times + shift, values


def continued(records: Sequence[Record], needs_rate: Callable[[Record], bool]) -> list[Record]:
    """Place each file whose rows all bear one whole second by the files that reach into that second.

    `needs_rate` tells whether a file's own times are too coarse to give its rate.
    """
    if len(records) == 1:
        return list(records)
    placed = list(records)
    coarse = set()
    for index, record in enumerate(records):
        second = _only_second(record)
        if second and needs_rate(record):
            placed[index] = moved(record, second)
            coarse.add(index)
    order = sorted(range(len(placed)), key=lambda index: placed[index].start)
    for position, index in enumerate(order):
        if index in coarse and position:
            placed[index] = _after(placed[order[position - 1]], placed[index])
        elif index in coarse and order[1] not in coarse:
            placed[index] = _before(placed[order[1]], placed[index])
    return placed


def _only_second(record: Record) -> int | None:
    """Give the whole second, in ns, at which `record` begins or ends, if it lasts no longer than one."""
    if record.read_as_stamped:
        return None
    last = record.start
    for times, _ in _all_rows(record):
        last = int(times[-1])
        if last > record.start + SECOND:
            return None
    for time in (last, record.start):
        second = (time + _ROUNDING) // SECOND * SECOND
        if abs(time - second) <= _ROUNDING:
            return second
    return None


def _before(later: Record, record: Record) -> Record:
    """Move `record`, which begins at its stamp, up to the `later` one, if that begins within the same second."""
    start = later.start - (end_of(record) - record.start)
    if start <= record.start or later.start > record.start + SECOND:
        return record
    _log.warning("%s: its stamps are all one second, so it is taken to end where %s begins", record.path, later.path)
    return moved(record, start)


def _after(before: Record, record: Record) -> Record:
    """Move `record`, which begins at its stamp, to the end of the one `before`, if that ends within the same second."""
    start = end_of(before)
    room = record.start + SECOND - start
    if not 0 < room < SECOND:
        return record
    period = SECOND / record.rate
    own = _values_from(record, record.start)
    earlier = _values_from(before, record.start - round(period / 2))
    shared = min(len(own), len(earlier))
    for row in range(len(earlier) - shared + 1):
        if shared > 1 and np.array_equal(own[:shared], earlier[row : row + shared], equal_nan=True):
            return moved(record, start - round((len(earlier) - row) * period))  # it repeats these rows
    if len(own) > round(room / period) + 1:  # a fitted clock may be off by a row
        raise InputError(
            f"{record.path}: has more rows than fit in its second after those of {before.path}; leave this file out"
        )
    _log.warning("%s: its stamps are all one second, so it is taken to follow %s at once", record.path, before.path)
    return moved(record, start)


def _values_from(record: Record, start: int) -> Floats:
    return np.concatenate([values[times >= start] for times, values in _all_rows(record)])
