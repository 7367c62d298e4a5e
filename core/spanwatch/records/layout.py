"""Work out from its first lines how a delimited text file is laid out."""

import logging
import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import tzinfo
from typing import Protocol

from spanwatch.errors import InputError
from spanwatch.records import cells, headers
from spanwatch.records.record import Column, NoRowsError, ReadOptions
from spanwatch.records.stamps import Clock, is_datum, is_stamp
from spanwatch.records.time_columns import find_time, is_local
from spanwatch.records.zones import zone_in

_log = logging.getLogger(__name__)

_SEPARATORS = ("\t", ";", ",", "|", None)
_GROUPED = re.compile(r"[+-]?\d{1,3}(?:[.,'\s]\d{3})+(?:[.,]\d+)?")
_NUMBER_AND_UNIT = re.compile(r"[+-]?\d[\d.,]*\s*([^\d.,\s].*)")
_ZONE_TITLE = re.compile(
    r"\W*(?:time.?zone|zeitzone|(?:utc|gmt).?offset|(?:all )?times (?:are|in))\b(.*)", re.IGNORECASE
)

# These bound the work on a large or odd file.
_ROWS_JUDGED = 60  # the last of the lines at hand, which show the separator and the width
_CELLS_JUDGED = 100  # of each row, for the separator
_LONGEST_NUMBER = 40  # characters
_LONGEST_TITLE = 60  # characters that a message shows
_MOST_WARNINGS = 100


@dataclass(frozen=True)
class Placement:
    """A placement says where the cells stand under one of a file's headers, and how its times are read."""

    width: int  # cells in a row
    cells: dict[int, int]  # each channel's cell under the first header -> its cell under this one, if it has any
    time_cells: tuple[int, ...]
    clock: Clock | None


class Segments(Protocol):
    """Segments follow the headers that a maker writes between the rows, in one pass through a file."""

    def is_header(self, line: str) -> bool:
        """Tell whether `line` is part of a header."""

    def begin(self, header: Sequence[str], row: str, count: int, last: int) -> Placement:
        """Place the rows after `header`, from `row` on. The `count` rows before it ended at `last`, in ns."""


@dataclass(frozen=True)
class Layout:
    """A layout says where a text record's times and channels are, and how its cells are written."""

    format: str  # its name, for people
    separator: str | None  # None for any white space
    decimal: str  # "." or ","
    first_line: int  # of the data, from 0
    width: int  # cells in a row
    columns: dict[int, Column]  # by cell
    time_cells: tuple[int, ...] = ()  # in the order in which the clock reads them
    clock: Clock | None = None  # reads the time cells
    rate: float | None = None  # Hz, if the header states it
    headings: tuple[Column, ...] = ()  # of all cells, as the header gives them
    zone: tzinfo | None = None  # that the clock's times are local to
    starts_in_second_pass: bool = False  # of the hour that comes twice when summer time ends
    sparse: bool = False  # rows may be short, and one that has no value in these columns is passed over
    marks: tuple[float, ...] = ()  # numbers that stand for no value
    segments: Callable[[], Segments] | None = None
    _warned: set[str] = field(default_factory=set, compare=False)

    def warn(self, place: str, message: str) -> None:
        """Log `message` for its first `place` only, as the file is gone through more than once."""
        if message not in self._warned and len(self._warned) < _MOST_WARNINGS:
            self._warned.add(message)
            _log.warning("%s: %s", place, message)


def _is_formatted_number(cell: str) -> bool:
    """Tell whether `cell` is a reading with grouped digits or its unit.

    It cannot be read, but its column must not pass for words.
    """
    text = cell[:_LONGEST_NUMBER]
    found = _NUMBER_AND_UNIT.fullmatch(text)
    return bool(_GROUPED.fullmatch(text) or (found and headers.is_unit(found[1])))


def _separator(lines: Sequence[str]) -> str | None:
    """Return the separator that cuts the last lines at hand into the most numbers and the least else."""

    def worth(cell: str) -> int:
        if is_stamp(cell) and " " in cell:  # as much as its date and time apart, or white space would win
            return 4
        if is_datum(cell):
            return 2
        return -1 if re.search(r"\d", cell) else 0

    def score(separator: str | None) -> int:
        judged = [line for line in lines if not cells.is_comment(line, separator)][-_ROWS_JUDGED:]
        found = [cell for line in judged for cell in cells.split(line, separator)[:_CELLS_JUDGED]]
        return sum(map(worth, found))

    return max(_SEPARATORS, key=score)


def _commonest(numbers: Iterable[int]) -> int:
    return Counter(numbers).most_common(1)[0][0]


def _first_datum(row: Sequence[str]) -> int:
    return next(i for i, cell in enumerate(row) if is_datum(cell))


def detect_layout(lines: Sequence[str], options: ReadOptions) -> Layout:
    """Return the layout of text of no known maker, from its first `lines`.

    Such text has title and comment lines, an optional header with units, and then rows.
    """
    separator = _separator([line for line in lines if line.strip()])
    rows = [[] if cells.is_comment(line, separator) else cells.split(line, separator) for line in lines]
    rows = rows[: headers.end_of_first_file(rows)]
    numeric = [row for row in rows[-_ROWS_JUDGED:] if any(map(is_datum, row))]
    if not numeric:
        raise NoRowsError("holds no rows of numbers; a record is a table with a row for each instant")
    width = _commonest(map(len, numeric))
    lead = _commonest(map(_first_datum, numeric))  # the cells before a row's first number or time
    first = headers.first_row(rows, width, lead)
    top = headers.first_without_values(rows, first, width)
    data = [row for row in rows[first:] if headers.is_row(row, width, lead)]
    headings = headers.find_headings(lines[:top], separator, width, data)
    layout = layout_of("delimited text", separator, first, data, headings, options)
    title = next(filter(None, map(_ZONE_TITLE.match, lines[:top])), None)
    if title and is_local(layout.clock):
        zone = zone_in(title[1], options.zone) or options.zone
        if zone is None:
            _log.warning("the zone in %r is not understood, so UTC is taken; give --zone", title[0][:_LONGEST_TITLE])
        layout = layout_of("delimited text", separator, first, data, headings, replace(options, zone=zone))
    return layout if layout.clock else replace(layout, first_line=top)


def layout_of(
    format_: str,
    separator: str | None,
    first_line: int,
    data: Sequence[list[str]],
    headings: Sequence[Column],
    options: ReadOptions,
) -> Layout:
    """Return a layout by telling the time and the channels among the cells of `data`, which are the first rows."""
    if not data:
        raise NoRowsError("has a header but no rows")
    width = _commonest(map(len, data))
    whole_rows = [row for row in data if len(row) == width]
    examples = [[cell for cell in column if not cells.is_missing(cell)] for column in zip(*whole_rows, strict=True)]
    padding = [Column("")] * width
    headings = [*headings, *padding][:width]
    numbers = {i: [cell for cell in column if cells.is_number(cell)] for i, column in enumerate(examples)}
    marks = Counter(mark for column in numbers.values() for cell in column for mark in ".," if mark in cell)
    decimal = "," if marks[","] > marks["."] else "."
    time = find_time(examples, headings, decimal, options)

    def is_channel(i: int) -> bool:
        """A column of words is no channel, and neither is the empty one that a trailing separator makes."""
        if examples[i]:
            return bool(numbers[i]) or any(map(_is_formatted_number, examples[i]))
        return bool(headings[i].name) or i < width - 1

    channels = [i for i in range(width) if i not in time.cells and is_channel(i)]
    columns = {i: replace(headings[i], name=headings[i].name or f"ch{n}") for n, i in enumerate(channels, 1)}
    if not columns:
        raise InputError("has no column of numbers beside the time")
    layout = Layout(format_, separator, decimal, first_line, width, columns, time.cells, time.clock)
    return replace(layout, headings=tuple(headings), zone=time.zone)
