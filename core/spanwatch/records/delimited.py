"""Delimited text as a record: its rate, and rows whose times rise."""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path

import numpy as np

from spanwatch.errors import InputError
from spanwatch.grid import DAY, SECOND
from spanwatch.numerics.arrays import Integers, stretches_where
from spanwatch.records.clock_fit import ClockFit, Sampling, sampling_of
from spanwatch.records.layout import Layout
from spanwatch.records.record import (
    EARLIEST_DATE,
    GAP_STEPS,
    LEAST_RATE_UNCERTAINTY,
    RATE_TOLERANCE,
    NoRowsError,
    RateNeededError,
    Record,
    Rows,
)
from spanwatch.records.row_order import (
    Stamped,
    is_repeat,
    joined,
    not_rising,
    unwrapped,
    without_overlaps,
    without_wild_stamps,
)
from spanwatch.records.rows import RowParser

_log = logging.getLogger(__name__)

# The rate comes from this many rows, or from as many as have so many stamps that differ, up to a bound.
_ROWS_FOR_RATE = 2000
_STAMPS_FOR_RATE = 20
_MOST_ROWS_FOR_RATE = 200_000
_MOST_REPEATED = 0.2  # the share of stamps that may equal the one before; with more, they are not the rows' own
_FULL_RATE = 0.9  # a column whose stated rate is above this share of the record's has a value in every row
_LONGEST_STEP = 2 * DAY  # ns between rows; a longer one means that the unit of the times was guessed wrongly
_SLOWEST_FITTED = 2.0  # Hz; slower rows keep their stamps unless those repeat, as no computer is that late
# Stamps are uneven if this many steps in a row are under half a period, or this share of all and at least this many.
_SHORTEST_BURST = 5
_MOST_SHORT = 0.02
_FEWEST_SHORT_STEPS = 3
_BURST_WAIT = 10  # typical steps; if rows often wait this long, the typical step is that within a burst
_LONGEST_BURST_STEP = SECOND // 2000  # ns between the rows of a burst; longer ones are a logger's that records in fits
_FEWEST_DOUBLE_STEPS = 0.02  # the share of steps of two units from which they may come of rounding
_RATES_OFF_UNIT = (64, 80, 800)  # Hz: usual rates a little below one row in each 10 ms or 1 ms
_TIMER_TICK = SECOND // 64  # ns, of the clock in Windows

_Timing = Callable[[Iterable[Stamped]], Iterator[Rows]]


def text_record(path: Path, layout: Layout, given_rate: float | None) -> Record:
    """Describe the text file at `path`, whose `layout` is known. `given_rate` is the user's, in Hz."""
    cells = list(layout.columns)
    first = _first_rows(path, layout)
    rate, timing = _timing_of(path, layout, first, given_rate)

    def read(columns: Sequence[int], timing: _Timing = timing) -> Iterator[Rows]:
        return timing(_in_order(path, layout, [cells[i] for i in columns]))

    has_own_stamps = layout.clock is not None and bool(np.diff(first.stamps).all()) and len(first) > 1
    as_stamped = partial(read, timing=partial(_stamped, path=path, period=SECOND / rate, keeps_uneven=True))
    columns = []
    for column in layout.columns.values():
        is_at_full_rate = column.rate and column.rate > _FULL_RATE * rate
        columns.append(replace(column, rate=None) if is_at_full_rate else column)
    times, _ = next(read(range(len(cells))))
    start = int(times[0])
    return Record(
        path,
        layout.format,
        tuple(columns),
        rate,
        start,
        start > EARLIEST_DATE,
        read,
        as_stamped if has_own_stamps else None,
    )


def _in_order(path: Path, layout: Layout, cells: Sequence[int]) -> Iterator[Stamped]:
    """Give the rows with the values of these `cells`, and with stamps that never go back."""
    blocks: Iterator[Stamped] = (Stamped(*parsed) for parsed in RowParser(path, layout, cells))
    first = next(blocks, None)
    if first is None:
        raise NoRowsError(f"{path}: has no whole row of numbers")
    blocks = chain([first], blocks)
    if layout.clock is None:
        return blocks
    if layout.clock.wrap:
        blocks = unwrapped(blocks, layout.clock.wrap)
    return without_overlaps(without_wild_stamps(blocks, path), path)


def _first_rows(path: Path, layout: Layout) -> Stamped:
    """Give as many rows as it takes to tell the rate."""
    blocks = []
    for block in _in_order(path, layout, list(layout.columns)):
        blocks.append(block)
        stamps = np.concatenate([each.stamps for each in blocks])
        rises = np.flatnonzero(np.diff(stamps))
        enough = rises[_STAMPS_FOR_RATE] if len(rises) > _STAMPS_FOR_RATE else _MOST_ROWS_FOR_RATE
        count = max(enough, _ROWS_FOR_RATE) if layout.clock else 1
        if len(stamps) >= count:
            break
    return joined(blocks)[:count]


def _timing_of(path: Path, layout: Layout, first: Stamped, given_rate: float | None) -> tuple[float, _Timing]:
    """Give the rate in Hz, and the way to time the rows, by the `first` of them."""
    stated = given_rate or layout.rate
    stamps = _own_stamps(first, stated) if layout.clock else None
    if stamps is not None:
        rate = _rate_of(stamps, path)
        if not _is_uneven(stamps, SECOND / rate) and not _is_rounded(stamps, stated):
            _check_rate(path, rate, given_rate)
            return rate, partial(_stamped, path=path, period=SECOND / rate)
    has_one_stamp = first.stamps[0] == first.stamps[-1] and len(first) < _MOST_ROWS_FOR_RATE
    sampling = sampling_of(first.stamps, stated) if layout.clock and not has_one_stamp else None
    if sampling:
        _check_rate(path, SECOND / sampling.period, given_rate)
        if stated and abs(stated * sampling.period / SECOND - 1) < 1 / len(first):
            sampling = replace(sampling, period=SECOND / stated)
        if stamps is not None or not sampling.resolution:
            _warn_of_fit(path, int(first.lines[0]), sampling)
        return SECOND / sampling.period, partial(_fitted, path=path, sampling=sampling)
    if stated:
        return stated, partial(_counted, rate=stated)
    if layout.clock is None:
        raise RateNeededError(f"{path}: has no time column, so the rate cannot be told; give --rate HZ")
    lack = "its times repeat, so they are too coarse" if len(first) > 1 else "it has only one row"
    raise RateNeededError(f"{path}: the rate cannot be told, as {lack}; give --rate HZ")


def _own_stamps(rows: Stamped, stated_rate: float | None) -> Integers | None:
    """Give the stamps, less those of rows that stand twice, or None unless most rows have one of their own."""
    repeats = is_repeat(rows)
    stamps = rows.stamps[~repeats]
    if len(stamps) < 2 or np.mean(np.diff(stamps) == 0) > _MOST_REPEATED:
        return None
    if repeats.mean() <= _MOST_REPEATED:
        return stamps
    # So many equal rows may also be a reading that is held, under coarse stamps.
    each_stands_twice = np.diff(stamps).all() and not (repeats[1:] & repeats[:-1]).any()
    is_standing_still = not np.diff(np.nan_to_num(rows.values), axis=0).any()
    is_stated_faster = bool(stated_rate and stated_rate * np.median(np.diff(stamps)) > GAP_STEPS * SECOND)
    return stamps if each_stands_twice and not is_standing_still and not is_stated_faster else None


def _check_rate(path: Path, rate: float, given_rate: float | None) -> None:
    if given_rate and abs(given_rate / rate - 1) > RATE_TOLERANCE:
        raise InputError(f"{path}: its times give {rate:g} Hz, not {given_rate:g} Hz; leave out --rate")


def _rate_of(stamps: Integers, path: Path) -> float:
    """Return the rate in Hz from the mean step of `stamps`, in ns, as single stamps may be rounded.

    A whole rate is taken where the stamps allow it.
    """
    steps = np.diff(stamps)
    typical = np.sort(steps)[(len(steps) - 1) // 2]
    if typical > _LONGEST_STEP:
        raise InputError(
            f"{path}: its rows are {typical / SECOND:g} s apart; name the unit of its times, as in 'time [ns]'"
        )
    steps = steps[(steps > 0) & (steps < GAP_STEPS * typical)]
    rate = SECOND / float(steps.mean())
    uncertainty = max(float(np.ptp(steps)) / float(steps.sum()), LEAST_RATE_UNCERTAINTY)
    return float(round(rate)) if abs(round(rate) / rate - 1) <= uncertainty else rate


def _is_uneven(stamps: Integers, period: float) -> bool:
    """Tell whether rows come late and then catch up. A lost row gives a long step, but no short one."""
    steps = np.diff(stamps) / period
    if period > SECOND / _SLOWEST_FITTED and steps.all():
        return False
    is_short = steps < 0.5
    longest_run = max((stop - start for start, stop in stretches_where(is_short)), default=0)
    if longest_run >= _SHORTEST_BURST or is_short.sum() >= max(_FEWEST_SHORT_STEPS, _MOST_SHORT * len(steps)):
        catches_up = is_short[1:] & (steps[:-1] > 1.5)  # and is no stretch at a higher rate
        return bool(catches_up.any() or not steps.all())
    waits_often = np.quantile(steps, 0.99) > _BURST_WAIT and steps.mean() > _BURST_WAIT / 2
    return bool(waits_often and period < _LONGEST_BURST_STEP)


def _is_rounded(stamps: Integers, stated_rate: float | None) -> bool:
    """Tell whether steps of one unit and of two take regular turns, as at 800 Hz with stamps in milliseconds.

    Rows that are lost as regularly look the same. So the unit must be a timer's tick, or the mean rate a likely one.
    """
    unit = float(np.median(np.diff(stamps)))
    doubles = np.flatnonzero(np.abs(np.diff(stamps) / unit - 2) < 0.25)
    if len(doubles) < max(_FEWEST_DOUBLE_STEPS * len(stamps), _STAMPS_FOR_RATE):
        return False
    spacings = np.diff(doubles)
    if np.mean(np.abs(spacings - np.median(spacings)) <= 1) < 0.95:
        return False
    rate = SECOND * (len(stamps) - 1) / (stamps[-1] - stamps[0])
    is_likely = any(abs(rate / each - 1) < 0.002 for each in ([stated_rate] if stated_rate else _RATES_OFF_UNIT))
    return is_likely or (not stated_rate and abs(unit - _TIMER_TICK) < SECOND / 1000)


def _stamped(blocks: Iterable[Stamped], path: Path, period: float, keeps_uneven: bool = False) -> Iterator[Rows]:
    """Yield rows with their own stamps, until those become uneven. A row that stands twice is taken once.

    With `keeps_uneven`, a clock is fitted only once rows share a stamp.
    """
    blocks = iter(blocks)
    before = None
    for block in blocks:
        last = before.stamps[-1:] if before else block.stamps[:0]
        steps = np.diff(np.concatenate([last, block.stamps]))
        rows = block
        if len(steps) and steps.min() < period / 2:
            rows = block[~is_repeat(block, before)]
            stamps = np.concatenate([last, rows.stamps])
            shared = np.flatnonzero(np.diff(stamps) == 0)
            if len(stamps) > 1 and _is_uneven(stamps, period) and (len(shared) or not keeps_uneven):
                first_short = int(np.argmax(np.diff(stamps) < period / 2)) + 1 - len(last)
                _warn_of_fit(path, int(rows.lines[first_short]), Sampling(period))
                yield from _after(last, _fitted(chain([block], blocks), path, Sampling(period)))
                return
            if len(shared):
                raise not_rising(path, int(rows.lines[shared[0] + 1 - len(last)]), 0)
        before = block
        if rows:
            yield rows.stamps, rows.values


def _after(last: Integers, blocks: Iterable[Rows]) -> Iterator[Rows]:
    """Pass over any row that is not after the `last` time, if there is one."""
    for times, values in blocks:
        first = int(np.searchsorted(times, last[0], side="right")) if len(last) else 0
        if first < len(times):
            yield times[first:], values[first:]


def _warn_of_fit(path: Path, line: int, sampling: Sampling) -> None:
    rate = SECOND / sampling.period
    _log.warning(
        "%s: from line %d its times are uneven, so estimates use a clock of %g Hz that fits them", path, line, rate
    )


def _fitted(blocks: Iterable[Stamped], path: Path, sampling: Sampling) -> Iterator[Rows]:
    """Yield rows by the clock that fits their stamps. Rounded seconds from zero begin at zero."""
    blocks = iter(blocks)
    first = next(blocks)
    shift = None if first.stamps[0] == 0 and sampling.resolution < SECOND else 0
    for times, values in ClockFit(path, sampling).run(chain([first], blocks)):
        shift = int(times[0]) if shift is None else shift
        yield times - shift, values


def _counted(blocks: Iterable[Stamped], rate: float) -> Iterator[Rows]:
    """Yield rows timed by counting at `rate` Hz, from the first one's stamp."""
    origin = None
    count = 0
    for block in blocks:
        origin = int(block.stamps[0]) if origin is None else origin
        yield origin + np.rint((count + np.arange(len(block))) * (SECOND / rate)).astype(np.int64), block.values
        count += len(block)
