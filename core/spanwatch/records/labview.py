"""LabVIEW's text files, in which each segment of rows has a header with its channels and its start."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import tzinfo
from functools import partial

from spanwatch.errors import InputError
from spanwatch.grid import LATEST, SECOND
from spanwatch.records import cells
from spanwatch.records.joins import cells_by_name
from spanwatch.records.layout import Layout, Placement, layout_of
from spanwatch.records.record import LONGEST_INTERVAL, SHORTEST_INTERVAL, Column, NoRowsError, ReadOptions
from spanwatch.records.stamps import Calendar, Counts, Steps
from spanwatch.records.zones import offsets_around

_X = "X_Value"
_INTERVAL_ROUNDING = 500  # ns by which Delta_X may be off, as it is written with six decimals
_START_JITTER = SECOND // 10  # by which a computer's stamp of a segment's start may be off
_LEAST_PAUSE = SECOND  # by which that stamp must be later than the X values say, to overrule them


@dataclass(frozen=True)
class _Header:
    """This is a segment's header. `rows` has its lines as cells, by their first."""

    rows: dict[str, list[str]]

    @classmethod
    def of(cls, lines: Sequence[str], separator: str | None) -> "_Header":
        rows = [cells.split(line, separator) for line in lines]
        return cls({row[0]: row for row in rows if row})

    def text(self, key: str, cell: int) -> str:
        """Return what the line `key` says of the channel in `cell`."""
        row = self.rows.get(key, [])
        return row[cell] if cell < len(row) else ""

    def headings(self) -> list[Column]:
        names = enumerate(self.rows.get(_X, []))
        return [Column("time") if name == _X else Column(name, self.text("Y_Unit_Label", i)) for i, name in names]

    def x_cell(self, cell: int) -> int:
        """Return the cell of the X values that stand before the channel in `cell`."""
        return max(i for i, name in enumerate(self.rows[_X][: cell + 1]) if name == _X)

    def interval(self, cell: int) -> float | None:
        """Return the seconds between the channel's samples, if they are stated and can be believed."""
        step = cells.number(self.text("Delta_X", cell) or self.text("Delta_X", 1), ".,")
        return step if SHORTEST_INTERVAL < step < LONGEST_INTERVAL else None

    def x0(self, cell: int) -> int:
        """Return the channel's first X value in ns, or 0 if it is not stated."""
        seconds = cells.number(self.text("X0", cell), ".,")
        return round(seconds * SECOND) if abs(seconds) * SECOND < LATEST else 0

    def start(self, cell: int, zone: tzinfo | None) -> int | None:
        """Return the date and time of the channel's first sample in ns, if they are stated."""
        try:
            wall = Calendar().read(f"{self.text('Date', cell)} {self.text('Time', cell)}")
        except ValueError:
            return None
        before, after = offsets_around(wall, zone) if zone else (0, 0)
        if before != after:
            raise InputError(f"a segment starts in the hour in which {zone} changes its clocks; give --zone an offset")
        return wall - before


def labview_layouts(lines: Sequence[str], separator: str, options: ReadOptions) -> list[Layout]:
    """Return a layout for each clock of a LabVIEW file. Its date is local, so the times are relative without a zone."""
    rows = [cells.split(line, separator) for line in lines]
    names = next((i for i, row in enumerate(rows[:-1]) if row[:1] == [_X]), None)
    if names is None:
        raise NoRowsError(f"has no rows after an {_X} line within its first {len(rows)} lines; export it again")
    header = _Header.of(lines[: names + 1], separator)
    headings = header.headings()
    width = len(headings) - (headings[-1].name == "Comment")
    end = next((i for i in range(names + 1, len(rows)) if rows[i][0][:1].isalpha()), len(rows))
    data = [(row + [""] * width)[:width] for row in rows[names + 1 : end] if any(row[1:width])]
    whole = layout_of("LabVIEW text", separator, names + 1, data, headings, options)
    channels = [i for i in whole.columns if header.text(_X, i) != _X]
    if not channels:
        raise InputError("has no column of numbers beside the time")
    groups: dict[object, list[int]] = {}
    for cell in channels:
        x_values = tuple(row[header.x_cell(cell)] for row in data)
        groups.setdefault((x_values, header.interval(cell), _lag(header, cell)), []).append(cell)
    layouts = []
    for group in groups.values():
        own = replace(whole, columns={i: whole.columns[i] for i in group}, zone=None, sparse=len(groups) > 1)
        own = _timed(own, header, data, options)
        layouts.append(replace(own, segments=partial(_Segments, own, header, data[0], options)))
    return layouts


def _lag(header: _Header, cell: int) -> int:
    """Return the ns by which a channel starts after the first one, unless that is only the jitter of its stamp."""
    first = header.start(1, None)
    start = header.start(cell, None)
    lag = 0 if first is None or start is None else start - first
    return lag if abs(lag) > max(_START_JITTER, (header.interval(cell) or 0) * SECOND) else 0


def _timed(layout: Layout, header: _Header, data: Sequence[list[str]], options: ReadOptions) -> Layout:
    """Give `layout` the clock of its channels: their X values, or else steps of their stated interval."""
    cell = min(layout.columns)
    x_cell = header.x_cell(cell)
    interval = header.interval(cell)
    rate = 1 / interval if interval else None
    start = header.start(1, options.zone) if options.zone else None
    # With one X column, it belongs to the first channel.
    if data[0][x_cell] and interval == header.interval(x_cell + 1):
        clock = layout.clock if isinstance(layout.clock, Counts) else Counts()
        if not clock.zero and not header.x0(cell) - header.x0(1):
            clock = replace(clock, zero=_lag(header, cell))
        if start is not None and layout.clock == Counts():
            clock = replace(clock, zero=clock.zero + start - header.x0(1))
        return replace(layout, time_cells=(x_cell,), clock=clock, rate=rate if len(data) == 1 else None)
    if not layout.sparse:
        rate = options.rate or rate
    if not rate:
        return replace(layout, time_cells=(), clock=None)
    zero = (header.x0(1) if data[0][0] else 0) if start is None else start
    clock_of_steps = Steps(SECOND / rate, zero + _lag(header, cell))
    return replace(layout, time_cells=(), clock=clock_of_steps, rate=rate if len(data) > 1 else None)


class _Segments:
    """This class follows one clock's channels from segment to segment, in one pass through the file."""

    def __init__(self, layout: Layout, header: _Header, row: list[str], options: ReadOptions) -> None:
        self._layout = layout
        self._zone = options.zone
        self._row_marks = f"+-.0123456789{layout.separator}"
        self._header = header
        self._cell = min(layout.columns)  # of the channel that the header is asked about
        self._interval = header.interval(self._cell)  # s
        self._place = Placement(layout.width, {i: i for i in layout.columns}, layout.time_cells, layout.clock)
        self._first_row = row  # of the segment at hand

    def is_header(self, line: str) -> bool:
        """Tell whether `line` is part of a header, as the blank ones are."""
        return line[:1] not in self._row_marks or not line.strip(" \t,;")

    def begin(self, header: Sequence[str], row: str, count: int, last: int) -> Placement:
        """Place the rows after `header`, from `row` on. The `count` rows before it ended at `last`, in ns."""
        layout = self._layout
        new = _Header.of(header, layout.separator)
        place = self._place
        if isinstance(place.clock, Steps):
            place = replace(place, clock=replace(place.clock, done=place.clock.done + count))
        if _X in new.rows or "Time" in new.rows:
            new = _Header({_X: self._header.rows[_X], **new.rows})
            place = self._placed(new, place, cells.split(row, layout.separator), count, last)
        self._place = place
        return place

    def _placed(self, new: _Header, old: Placement, row: list[str], count: int, last: int) -> Placement:
        layout = self._layout
        headings = new.headings()
        moved = cells_by_name({i: layout.headings[i] for i in layout.columns if layout.headings[i].name}, headings)
        moved |= {i: i for i in layout.columns if not layout.headings[i].name}
        known = {"Comment", "", *(column.name for column in layout.headings)}
        if not moved or not known.issuperset(column.name for column in headings):
            raise ValueError("this segment has other channels than the first; save the segments as separate files")
        cell = min(moved.values())
        interval = new.interval(cell)
        if isinstance(old.clock, Steps) and interval and self._interval and not math.isclose(interval, self._interval):
            raise ValueError("this segment has another rate than the first; save the segments as separate files")
        width = len(headings) - (headings[-1].name == "Comment")
        row = row + [""] * width
        time_cells = (new.x_cell(cell),) if old.time_cells else ()
        stamp = new.start(cell, self._zone)
        old_stamp = self._header.start(self._cell, self._zone)
        elapsed = 0 if stamp is None or old_stamp is None else stamp - old_stamp
        clock = old.clock
        if isinstance(clock, Counts) and count:
            began = clock.read(self._first_row[old.time_cells[0]], layout.decimal)
            by_x = clock.read(row[new.x_cell(cell)], layout.decimal)
            if by_x <= last or began + elapsed - by_x > _LEAST_PAUSE:
                step = (last - began) / (count - 1) if count > 1 else 0
                clock = replace(clock, zero=clock.zero + _start(began + elapsed, last, step, count, elapsed) - by_x)
        elif isinstance(clock, Steps) and count:
            began = clock.zero + round((clock.done - count) * clock.interval)
            elapsed = elapsed or new.x0(cell) - self._header.x0(self._cell)
            step = clock.interval if count > 1 else 0
            start = _start(began + elapsed, last, step, count, elapsed) if elapsed else None
            if start is not None and start != last + round(clock.interval):
                clock = Steps(clock.interval, start)
        self._header = new
        self._cell = cell
        self._first_row = row
        return Placement(width, moved, time_cells, clock)


def _start(stated: int, last: int, step: float, count: int, elapsed: int) -> int:
    """Return a segment's start in ns: the `stated` one, unless it runs on from the `count` rows that end at `last`.

    `step` is their interval, or 0 if there is only one, and `elapsed` the time since they began, in ns.
    """
    expected = last + round(step)
    rounding = step / 2 + count * _INTERVAL_ROUNDING
    if step and elapsed > 0 and -max(rounding, _START_JITTER) <= stated - expected <= rounding:
        return expected
    if not last < stated < LATEST:
        raise ValueError("this segment starts before the one above has ended; save the segments as separate files")
    return stated
