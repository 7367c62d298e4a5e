"""Text records whose channels have times of their own: a time column for each, or values on some rows only."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise

import numpy as np

from spanwatch.errors import InputError
from spanwatch.grid import DAY, LATEST, SECOND
from spanwatch.numerics.arrays import Integers
from spanwatch.records import cells
from spanwatch.records.epochs import has_other_unit, may_be_temperature
from spanwatch.records.layout import Layout
from spanwatch.records.record import Column, ReadOptions, Record, Rows
from spanwatch.records.stamps import Counts, Steps, is_stamp
from spanwatch.records.time_columns import find_time, time_words

_FURTHEST_START = 60 * SECOND  # a time column that starts further from the first has another zero or zone
_SAME_STEP = 0.02  # the share by which the steps of two columns may differ, and still tell the same instants
_UNIT_FACTORS = (1, 1e3, 1e6, 1e9, 1e-3, 1e-6, 1e-9)  # by which one time may differ from itself in an unnamed unit
_SAME_INSTANT = 0.001  # of the fastest clock's interval; times so near differ only by rounding, and share a row
_LEAST_RISING = 0.9  # the share of a time column's steps that go forward
_MOST_UNTIMED = 0.1  # the share of its channels' rows that a time column may leave empty, as damage

_LEAST_EMPTY = 0.4  # the share of the first rows that a slow column leaves empty; at half the rate it is 0.5
_ROWS_PROBED = 100_000  # at most, to find the rate of a slow column
_SAMPLES_PROBED = 200  # of a slow column, which are enough for its rate
_LEAST_SAMPLES = 4  # that show a column to be sampled evenly
_LEAST_EVEN = 0.8  # the share of a slow column's steps that are even; the others span lost samples
_SLOW_JITTER = 0.05  # the share by which its steps may differ, beyond the one row that rounding gives


def split_by_clock(layout: Layout, data: Sequence[list[str]], options: ReadOptions) -> list[Layout]:
    """Return a layout for each time column in `data`, the first rows, with the channels that stand by it."""
    if len(layout.time_cells) != 1:
        return [layout]
    first = layout.time_cells[0]
    clocks = {first: layout}
    for i in range(first + 1, layout.width):
        other = _other_clock(layout, i, data, options)
        if other:
            clocks[i] = other
    clocks = _without_sparse(clocks, layout, data)
    channels = [i for i in layout.columns if i not in clocks]
    if len(clocks) == 1 or not channels:
        return [layout]
    groups = _groups(layout, list(clocks))
    if all(groups) and sum(map(len, groups)) == len(channels):
        return [
            replace(own, columns={i: layout.columns[i] for i in group}, sparse=True)
            for own, group in zip(clocks.values(), groups, strict=True)
        ]
    for i, other in clocks.items():
        if not _keep_step(_times(layout, data), _times(other, data)):
            raise InputError(
                f"{layout.headings[first].title!r} and {layout.headings[i].title!r} are different times, and which "
                "channels they belong to cannot be told; put each time column just before its channels"
            )
    return [layout]


def _groups(layout: Layout, time_cells: Sequence[int]) -> list[list[int]]:
    """Return the channels of each time column. It stands before them, or else after them."""
    edges = [-1, *time_cells, layout.width]
    groups = [[i for i in layout.columns if left < i < right] for left, right in pairwise(edges)]
    return groups[1:] if groups[-1] else groups[:-1]


def _without_sparse(clocks: dict[int, Layout], layout: Layout, data: Sequence[list[str]]) -> dict[int, Layout]:
    """Return `clocks` without those that are empty where their channels have values, as these are slow channels."""
    for cell, group in zip(clocks, _groups(layout, list(clocks)), strict=True):
        if cell in layout.time_cells:
            continue
        rows = [row for row in data if any(_has_value(row, i) for i in group)]
        if sum(not _has_value(row, cell) for row in rows) > _MOST_UNTIMED * len(rows):
            return _without_sparse({i: own for i, own in clocks.items() if i != cell}, layout, data)
    return clocks


def _has_value(row: list[str], cell: int) -> bool:
    return cell < len(row) and not cells.is_missing(row[cell])


def _is_other_quantity(heading: Column, first: Column) -> bool:
    """Tell whether `heading` is that of a measurement, unless the `first` time column is written in the same way."""
    if may_be_temperature(heading):
        return heading.unit != first.unit or not may_be_temperature(first)
    return has_other_unit(heading) and not has_other_unit(first)


def _other_clock(layout: Layout, cell: int, data: Sequence[list[str]], options: ReadOptions) -> Layout | None:
    """Return `layout` with its time in `cell`, if that is a further time column and not the same time told anew."""
    heading = layout.headings[cell]
    first_heading = layout.headings[layout.time_cells[0]]
    name = _unnumbered(heading.name, first_heading.name)
    words = time_words(name)
    if not words and not any(is_stamp(row[cell]) for row in data[:1] if cell < len(row)):
        return None
    if isinstance(layout.clock, Counts) and _is_other_quantity(heading, first_heading):
        return None
    examples = [row[cell] for row in data if _has_value(row, cell)]
    try:
        found = find_time([examples], [replace(heading, name=name)], layout.decimal, replace(options, rate=None))
    except ValueError:
        return None
    other = replace(layout, time_cells=(cell,), clock=found.clock, zone=found.zone)
    if type(other.clock) is not type(layout.clock):
        return None
    first_times = _times(layout, data)
    times = _times(other, data)
    if len(times) < 2 or not first_times or np.mean(np.diff(list(times.values())) > 0) < _LEAST_RISING:
        return None
    if times.keys() != first_times.keys():
        return other
    is_named_alike = words == time_words(_unnumbered(first_heading.name, first_heading.name))
    apart = abs(min(times.values()) - min(first_times.values()))
    if _keep_step(first_times, times):
        return other if is_named_alike and apart < _FURTHEST_START else None
    if is_named_alike and apart > DAY:
        raise InputError(
            f"{first_heading.title!r} and {heading.title!r} differ in rate and start over a day apart; "
            "count both from one zero, or rename the one that is no time"
        )
    starts_together = apart <= np.median(np.diff(list(times.values())))
    return other if is_named_alike or (starts_together and words <= {"t", "time"}) else None


def _unnumbered(name: str, first: str) -> str:
    """Return `name` without the number in `time2`. `t2` may be anything, unless the `first` time is named so too."""
    stems = "t|time|timestamp|zeit" if re.fullmatch(r"t\d+", first, re.IGNORECASE) else "time|timestamp|zeit"
    return re.sub(rf"^({stems})\d+", r"\1", name, flags=re.IGNORECASE)


def _times(layout: Layout, data: Sequence[list[str]]) -> dict[int, int]:
    """Return the times in ns of those rows of `data` that have one, by their index."""
    times = {}
    for index, row in enumerate(data):
        with suppress(ValueError, IndexError):
            if layout.clock and not isinstance(layout.clock, Steps):
                times[index] = layout.clock.read(row[layout.time_cells[0]], layout.decimal)
    return times


def _keep_step(first: dict[int, int], second: dict[int, int]) -> bool:
    """Tell whether two time columns go through the same span of time on the rows that they share."""
    shared = sorted(first.keys() & second.keys())
    if not shared:
        return False
    span = first[shared[-1]] - first[shared[0]]
    other_span = second[shared[-1]] - second[shared[0]]
    return any(abs(other_span / factor - span) <= _SAME_STEP * abs(span) for factor in _UNIT_FACTORS)


def merged(records: Sequence[Record], places: Sequence[Sequence[int]]) -> Record:
    """Return one record from those of a file's clocks. `places` has the cells of each one's columns.

    It has a row for each instant of any clock, and the rate of the fastest.
    """
    fastest = max(records, key=lambda record: record.rate)
    order = sorted((cell, clock, i) for clock, own in enumerate(places) for i, cell in enumerate(own))
    columns = [replace(records[clock].columns[i], rate=records[clock].rate, clock=clock) for _, clock, i in order]

    def read(wanted: Sequence[int]) -> Iterator[Rows]:
        streams = []
        for clock, record in enumerate(records):
            positions = [position for position, index in enumerate(wanted) if order[index][1] == clock]
            if positions or not wanted:
                streams.append((record.read([order[wanted[position]][2] for position in positions]), positions))
        return _interleaved(streams, len(wanted), round(_SAME_INSTANT * SECOND / fastest.rate))

    start = min(record.start for record in records)
    return Record(fastest.path, fastest.format, tuple(columns), fastest.rate, start, fastest.absolute, read)


def _interleaved(streams: Sequence[tuple[Iterator[Rows], list[int]]], width: int, tolerance: int) -> Iterator[Rows]:
    """Yield the rows of all `streams` in order of time, each at its positions. `tolerance` is in ns."""
    held = {index: next(stream, None) for index, (stream, _) in enumerate(streams)}
    while any(held.values()):
        blocks = {index: block for index, block in held.items() if block}
        horizon = min(int(times[-1]) for times, _ in blocks.values()) + tolerance
        instants = np.unique(np.concatenate([times[times <= horizon] for times, _ in blocks.values()]))
        instants = instants[np.diff(instants, prepend=-LATEST) > tolerance]
        table = np.full((len(instants), width), np.nan)
        for index, (times, values) in blocks.items():
            stream, positions = streams[index]
            count = int(np.searchsorted(times, horizon, "right"))
            rows = np.searchsorted(instants, times[:count], "right") - 1
            table[rows[:, np.newaxis], positions] = values[:count]
            held[index] = (times[count:], values[count:]) if count < len(times) else next(stream, None)
        yield instants, table


def with_slow_columns(record: Record, layout: Layout, data: Sequence[list[str]]) -> Record:
    """Give its own rate to each column that has values at even steps of several rows. `data` is the first rows."""
    if any(column.rate for column in layout.columns.values()):
        return record
    rows = [row for row in data if any(row)]
    empty = [sum(cell >= len(row) or cells.is_missing(row[cell]) for row in rows) for cell in layout.columns]
    suspects = [index for index, count in enumerate(empty) if count >= _LEAST_EMPTY * len(rows)]
    if not suspects:
        return record
    sampled = [np.empty(0, np.int64) for _ in suspects]
    count = 0
    with suppress(InputError):  # it is raised again when the rows are read
        for times, values in record.read(suspects):
            for i, column in enumerate(values.T):
                sampled[i] = np.concatenate([sampled[i], times[~np.isnan(column)]])[:_SAMPLES_PROBED]
            count += len(times)
            if count >= _ROWS_PROBED or min(map(len, sampled)) == _SAMPLES_PROBED:
                break
    columns = list(record.columns)
    for index, times in zip(suspects, sampled, strict=True):
        rate = _slow_rate(times, record.rate)
        if rate:
            alike = (i for i, other in enumerate(sampled, 1) if np.array_equal(other, times))
            columns[index] = replace(columns[index], rate=rate, clock=next(alike))
    return replace(record, columns=tuple(columns))


def _slow_rate(times: Integers, row_rate: float) -> float | None:
    """Return the rate in Hz of samples at `times`, in ns, or None unless they come evenly and not on each row."""
    if len(times) < _LEAST_SAMPLES:
        return None
    steps = np.rint(np.diff(times) * row_rate / SECOND)  # rows
    shortest = steps.min()
    is_even = steps <= shortest + 1 + _SLOW_JITTER * shortest
    if shortest < 2 or is_even.mean() < _LEAST_EVEN:
        return None
    return row_rate / float(steps[is_even].mean())
