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
    """Let a file whose rows all bear one whole second follow the file that ends within that second.

    `needs_rate` tells whether a file's own times are too coarse to give its rate.
    """
    placed = list(records)
    before = None
    for index in sorted(range(len(records)), key=lambda index: records[index].start):
        record = records[index]
        if before and _may_be_one_second(record) and not before.read_as_stamped and needs_rate(record):
            placed[index] = _after(before, record)
        before = placed[index]
    return placed


def _may_be_one_second(record: Record) -> bool:
    if not record.start or record.start % SECOND or record.read_as_stamped:
        return False
    return all(times[-1] <= record.start + SECOND for times, _ in _all_rows(record))


def _after(before: Record, record: Record) -> Record:
    """Move `record` to the end of the one `before`, unless that ends in another second or has the same rows."""
    start = end_of(before)
    room = record.start + SECOND - start
    if not 0 < room < SECOND:
        return record
    own = _values_from(record, record.start)
    earlier = _values_from(before, record.start - round(SECOND / record.rate / 2))
    shared = min(len(own), len(earlier))
    if np.array_equal(own[:shared], earlier[:shared], equal_nan=True):
        return record
    if len(own) > round(room * record.rate / SECOND) + 1:  # a fitted clock may be off by a row
        raise InputError(
            f"{record.path}: has more rows than fit in its second after those of {before.path}; leave this file out"
        )
    _log.warning("%s: its stamps are all one second, so it is taken to follow %s at once", record.path, before.path)
    return moved(record, start)


def _values_from(record: Record, start: int) -> Floats:
    return np.concatenate([values[times >= start] for times, values in _all_rows(record)])
