"""Turn the lines of a delimited text record into times and values."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from pathlib import Path

import numpy as np

from spanwatch.errors import InputError
from spanwatch.grid import LATEST
from spanwatch.numerics.arrays import Floats, Integers
from spanwatch.records import cells
from spanwatch.records.files import line_chunks
from spanwatch.records.joins import Interruption
from spanwatch.records.layout import Layout, Placement, Segments
from spanwatch.records.stamps import Counts, Steps, is_datum
from spanwatch.records.zones import LocalTimes, RowError

_LONGEST_FLOAT_TIME = 1e15  # ns, up to which a float still tells each nanosecond
_LONGEST_HEADER = 1000  # lines of a segment's header that are kept

Parsed = tuple[Integers, Integers, Floats]  # line numbers from 1; times in ns, or zeros if there are none; values


def _fill_empty_cells(text: str, separator: str) -> str:
    """Write nan into each empty cell that follows a separator, as numpy reads no empty ones."""
    empty = 2 * separator
    filled = f"{separator}nan{separator}"
    text = (text + "\n").replace(empty, filled)
    text = text.replace(empty, filled)  # neighbours share a separator, so one pass fills only every other one
    return text.replace(f"{separator}\n", f"{separator}nan\n")


class RowParser:
    """The parser yields a file's rows in blocks, with the values of the cells at `wanted`, shape (rows, wanted)."""

    def __init__(self, path: Path, layout: Layout, wanted: Sequence[int]) -> None:
        self._path = path
        self._layout = layout
        self._wanted = wanted

    def __iter__(self) -> Iterator[Parsed]:
        layout = self._layout
        local = LocalTimes(layout.zone, layout.starts_in_second_pass) if layout.zone else None
        marks = layout.marks
        for numbers, times, values in _Pass(self._path, layout, self._wanted).blocks():
            values[np.isinf(values)] = np.nan
            marked = np.isin(values, marks) if marks else None
            if marked is not None and marked.any():
                place = f"{self._path}: line {numbers[marked.any(axis=1)][0]}"
                layout.warn(place, f"±{max(marks):g} marks a value out of range; all such are taken as missing")
                values[marked] = np.nan
            try:
                times = local.to_utc(times) if local else times
            except RowError as error:
                raise InputError(f"{self._path}: line {numbers[error.row]}: {error}") from None
            yield numbers, times, values


class _Pass:
    """A pass goes once through a file. Clean lines go through numpy; a chunk with anything odd goes cell by cell."""

    def __init__(self, path: Path, layout: Layout, wanted: Sequence[int]) -> None:
        self._path = path
        self._layout = layout
        self._wanted = list(wanted)
        self._place = Placement(layout.width, {i: i for i in layout.columns}, layout.time_cells, layout.clock)
        self._interruption = Interruption(path, layout)
        self._segment_header: list[str] = []  # its lines, until the first row under it
        self._count = 0  # rows in the segment at hand
        self._last = 0  # the last row's time, ns

    def blocks(self) -> Iterator[Parsed]:
        """Yield a block for each chunk of lines that holds rows."""
        layout = self._layout
        segments = layout.segments() if layout.segments else None
        done = 0
        for lines in cells.join_quoted(line_chunks(self._path)):
            skipped = max(layout.first_line - done, 0)
            self._interruption.learn_header(lines[:skipped])
            body = lines[skipped:]
            numbers = done + skipped + 1 + np.arange(len(body))
            done += len(lines)
            parts = self._parse_segments(segments, numbers, body) if segments else [self._parse(numbers, body)]
            parts = [part for part in parts if len(part[0])]
            if len(parts) == 1:
                yield parts[0]
            elif parts:
                all_numbers, times, values = zip(*parts, strict=True)
                yield np.concatenate(all_numbers), np.concatenate(times), np.concatenate(values)
        self._interruption.end_of_file()

    def _parse_segments(self, segments: Segments, numbers: Integers, lines: list[str]) -> list[Parsed]:
        parts = []
        done = 0
        for is_header, group in groupby(lines, segments.is_header):
            run = list(group)
            if is_header:
                self._segment_header = [*self._segment_header, *filter(str.strip, run)][-_LONGEST_HEADER:]
            else:
                if self._segment_header:
                    try:
                        self._place = segments.begin(self._segment_header, run[0], self._count, self._last)
                    except ValueError as error:
                        raise InputError(f"{self._path}: line {numbers[done]}: {error}") from None
                    self._segment_header = []
                    self._count = 0
                parts.append(self._parse(numbers[done : done + len(run)], run))
            done += len(run)
        return parts

    def _parse(self, numbers: Integers, lines: list[str]) -> Parsed:
        if self._layout.sparse:
            kept = [i for i, line in enumerate(lines) if self._has_values(line)]
            numbers = numbers[kept]
            lines = [lines[i] for i in kept]
        numbers, times, values = self._parse_with_numpy(numbers, lines) or self._parse_by_cell(numbers, lines)
        clock = self._place.clock
        if isinstance(clock, Steps):
            since = np.rint((clock.done + self._count + np.arange(len(times))) * clock.interval)
            if len(times) and not abs(clock.zero + since[-1]) < LATEST:
                raise InputError(f"{self._path}: line {numbers[-1]}: the time is out of range; check the header")
            times = clock.zero + since.astype(np.int64)
        if len(times):
            self._count += len(times)
            self._last = int(times[-1])
        return numbers, times, values

    def _has_values(self, line: str) -> bool:
        """Tell whether a line of a sparse layout is to be read: it has a value in these columns, or is text."""
        row = cells.split(line, self._layout.separator)
        if any(row[i] for i in self._place.cells.values() if i < len(row)):
            return True
        return any(row) and not any(map(is_datum, row))

    def _parse_with_numpy(self, numbers: Integers, lines: list[str]) -> Parsed | None:
        """Parse `lines` with numpy. Return None if anything in them is odd."""
        layout = self._layout
        place = self._place
        separator = layout.separator
        text = "\n".join(lines)
        if self._interruption.is_open or not text.strip() or not place.cells.keys() >= set(self._wanted):
            return None
        if layout.decimal == "," and ("." in text or separator == ","):
            return None
        if separator and text.count(separator) != len(lines) * (place.width - 1):
            return None
        if separator != ";" and ";" in text:
            return None
        if layout.decimal == ",":
            text = text.replace(",", ".")
        if separator:
            text = _fill_empty_cells(text, separator)
        rows = text.splitlines()
        time_cells = place.time_cells if isinstance(place.clock, Counts) else ()
        # The last cell is always read, so that a row cut short cannot hide behind one that is too long.
        columns = [*(place.cells[i] for i in self._wanted), *time_cells, place.width - 1]
        try:
            table = np.loadtxt(
                rows, delimiter=separator, usecols=columns if separator else None, comments=None, quotechar='"', ndmin=2
            )
            if len(table) != len(lines) or (not separator and table.shape[1] != place.width):
                return None
            if not separator:
                table = table[:, columns]
            if place.time_cells:
                times = self._times_of(table[:, len(self._wanted)], lines)
            else:
                times = np.zeros(len(rows), np.int64)
        except (ValueError, IndexError):
            return None
        return numbers, times, np.ascontiguousarray(table[:, : len(self._wanted)])

    def _times_of(self, counts: Floats, lines: list[str]) -> Integers:
        clock = self._place.clock
        if (
            isinstance(clock, Counts)
            and abs(clock.zero) < LATEST - _LONGEST_FLOAT_TIME
            and (np.abs(counts) < _LONGEST_FLOAT_TIME / clock.unit).all()
        ):
            return clock.zero + np.rint(counts * clock.unit).astype(np.int64)
        # A float is too coarse for a date, so these are read from their text.
        cut = max(self._place.time_cells) + 1
        times = []
        for line in lines:
            row = [cell.strip(' "') for cell in line.split(self._layout.separator, cut)[:cut]]
            times.append(self._time(row))
        return np.array(times, np.int64)

    def _time(self, row: Sequence[str]) -> int:
        place = self._place
        if place.clock is None or isinstance(place.clock, Steps):
            return 0
        text = " ".join([row[i] for i in place.time_cells]).strip()
        if cells.is_missing(text):
            raise ValueError("the time is missing; fill it in, or remove the row")
        return place.clock.read(text, self._layout.decimal)

    def _parse_by_cell(self, line_numbers: Integers, lines: list[str]) -> Parsed:
        """Parse `lines` cell by cell. Raise InputError for a line that is wrong."""
        layout = self._layout
        interruption = self._interruption
        numbers = []
        times = []
        values = []
        for number, line in zip(line_numbers.tolist(), lines, strict=True):
            row = cells.split(line, layout.separator)
            if self._is_blank(row):
                continue
            is_remark = cells.is_comment(line, layout.separator) or interruption.is_of_first_header(line)
            if is_remark or not any(map(is_datum, row)):
                place = interruption.new_header(number, line)
                self._place = place or self._place
                if place or interruption.is_of_new_header(number, row) or is_remark:
                    continue
            try:
                time, found = self._row(row)
            except ValueError as error:
                interruption.add_fault(number, row, str(error), self._is_damaged(row))
                continue
            interruption.end()
            numbers.append(number)
            times.append(time)
            values.append(found)
        return (
            np.array(numbers, np.int64),
            np.array(times, np.int64),
            np.array(values).reshape(len(numbers), len(self._wanted)),
        )

    def _is_damaged(self, row: Sequence[str]) -> bool:
        """Tell whether a line that cannot be read is a whole row, and neither text nor a row cut short."""
        return len(row) >= self._place.width and any(map(cells.is_number, row))

    def _is_blank(self, row: Sequence[str]) -> bool:
        """Tell whether `row` is to be skipped as blank.

        With no time column, a row of empty cells is an instant at which every channel was missing.
        """
        return not any(row) and (self._place.clock is not None or len(row) < max(self._place.width, 2))

    def _row(self, row: list[str]) -> tuple[int, list[float]]:
        layout = self._layout
        place = self._place
        if layout.sparse:
            row = row + [""] * (place.width - len(row))
        is_too_short = len(row) <= max((*place.cells.values(), *place.time_cells), default=0)
        is_too_long = any(row[place.width :]) and not layout.segments  # whose rows may end in a comment
        if is_too_short or is_too_long:
            raise ValueError(f"has {len(row)} cells where the other rows have {place.width}; fix or remove it")
        values = []
        for i in self._wanted:
            try:
                values.append(cells.number(row[place.cells[i]], layout.decimal) if i in place.cells else np.nan)
            except ValueError as error:
                raise ValueError(f"column {layout.columns[i].name!r}: {error}") from None
        return self._time(row), values
