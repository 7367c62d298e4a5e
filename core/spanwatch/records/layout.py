"""Work out from its first lines how a delimited text file is laid out."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest

import numpy as np

from spanwatch.errors import InputError
from spanwatch.records import cells
from spanwatch.records.record import Column, ReadOptions
from spanwatch.records.stamps import Calendar, Counts, is_date, is_stamp, time_unit
from spanwatch.settings.units import kind_of

COMMENT_MARKS = ("#", "%", "//")
_SEPARATORS = ("\t", ";", ",", "|", None)
_TIME_WORDS = re.compile(
    r"t|time|times|timestamp|datetime|epoch|unix|utc|elapsed|seconds|secs?|zeit|temps|tiempo|tempo"
)
_NAME_AND_UNIT = re.compile(r"(.+?)\s*(?:\[([^\[\]]*)\]|\(([^()]*)\))")
_SPREADSHEET_ERROR = re.compile(r"#(?:N|[A-Z/0]+!)")  # #N/A, #DIV/0!
_GROUPED = re.compile(r"[+-]?\d{1,3}(?:[.,'\s]\d{3})+(?:[.,]\d+)?")
_NUMBER_AND_UNIT = re.compile(r"[+-]?\d[\d.,]*\s*([^\d.,\s].*)")
_ROWS_JUDGED = 60


@dataclass(frozen=True)
class Layout:
    format: str
    separator: str | None  # None for any white space
    decimal: str
    first_line: int  # of the data, from 0
    width: int  # cells in a row
    columns: dict[int, Column]  # by cell
    time_cells: tuple[int, ...] = ()  # one, or a date and a time of day, or none
    clock: Counts | Calendar | None = None
    rate: float | None = None  # Hz, if the header states it
    restarts_header: bool = False  # lines of text may come between the rows


def _is_datum(cell: str) -> bool:
    return cells.is_number(cell) or is_stamp(cell) or is_date(cell)


def _is_unit(word: str) -> bool:
    return bool(kind_of(word)) or word in ("V", "mV")


def _is_dressed_number(cell: str) -> bool:
    """A reading with grouped digits or its unit. It cannot be read, but its column must not pass for words."""
    found = _NUMBER_AND_UNIT.fullmatch(cell[:40])
    return bool(_GROUPED.fullmatch(cell[:40]) or (found and _is_unit(found[1])))


def is_comment(line: str) -> bool:
    line = line.lstrip(' "')
    return line.startswith(COMMENT_MARKS) and not _SPREADSHEET_ERROR.match(line)


def _separator(lines: Sequence[str]) -> str | None:
    """The one that cuts the last lines at hand into the most numbers and the least else."""

    def worth(cell: str) -> int:
        if is_stamp(cell) and " " in cell:  # as much as its date and time apart, or white space would win
            return 4
        return 2 if _is_datum(cell) else -bool(re.search(r"\d", cell))

    def score(separator: str | None) -> int:
        found = [cell for line in lines[-_ROWS_JUDGED:] for cell in cells.split(line, separator)[:100]]
        return sum(map(worth, found))

    return max(_SEPARATORS, key=score)


def detect_layout(lines: Sequence[str], options: ReadOptions) -> Layout:
    """For text of no known maker: title and comment lines, an optional header with units, then rows."""
    separator = _separator([line for line in lines if line.strip() and not is_comment(line)])
    rows = [[] if is_comment(line) else cells.split(line, separator) for line in lines]
    numeric = [row for row in rows[-_ROWS_JUDGED:] if any(map(_is_datum, row))]
    if not numeric:
        raise InputError("holds no rows of numbers; a record is a table with a row for each instant")
    width = Counter(map(len, numeric)).most_common(1)[0][0]
    lead = Counter(next(i for i, cell in enumerate(row) if _is_datum(cell)) for row in numeric).most_common(1)[0][0]

    def is_data(row: list[str]) -> bool:
        filled = [cell for cell in row[lead:] if not cells.is_missing(cell)]
        return len(row) == width and bool(filled) and _is_datum(filled[0]) and (row[lead] != "" or lead == 0)

    first = next((i for i, row in enumerate(rows) if is_data(row) and not _is_padded_title(rows, i)), len(rows) - 1)
    while first and rows[first - 1] and len(rows[first - 1]) > 1 and all(map(_is_datum, rows[first - 1])):
        first -= 1  # a row of another width is a fault to report, not a title to pass over
    if first > 1 and _is_spoilt_row(rows[first - 1], rows[first - 2], width):
        first -= 1
    data = [row for row in rows[first:] if is_data(row)]
    headings = _headings(lines[:first], separator, width, data)
    return layout_of("delimited text", separator, first, data, headings, options)


def _is_spoilt_row(row: list[str], above: list[str], width: int) -> bool:
    """Numbers below a whole header are a row to report, and no second header, whatever their first cell holds."""
    is_header = len(above) == width and all(cell and not _is_datum(cell) for cell in above)
    return is_header and len(row) == width > 1 and all(map(cells.is_number, row[1:]))


def _is_padded_title(rows: Sequence[list[str]], index: int) -> bool:
    """A spreadsheet pads a title such as a date to the full width; the header then follows it."""
    following = next((row for row in rows[index + 1 : index + 4] if any(row)), [])
    return len(rows[index]) > 1 and not any(rows[index][1:]) and bool(following) and not _is_datum(following[0] or "0")


def _headings(lines: Sequence[str], separator: str | None, width: int, data: Sequence[list[str]]) -> list[Column]:
    """The names and units in the lines above the data; none if there is no header."""
    used = max((i + 1 for row in data for i, cell in enumerate(row) if cell), default=width)
    candidates = []
    for commented in (False, True):  # numpy, for one, writes its header as a comment
        for line in lines:
            row = cells.split(line.lstrip("#%/ ") if commented else line, separator)
            if is_comment(line) == commented and any(row) and not re.fullmatch(r"[-=_+|:\s,;]+", line):
                candidates.append(row)
        if not commented and candidates and 1 < len(candidates[-1]) < used and separator:
            raise InputError(
                f"the header has {len(candidates[-1])} names and the rows have {used} cells; "
                "name every column, and do not use the separator as a decimal mark"
            )
        candidates = [row for row in candidates if len(row) >= used and (separator or len(row) == width)]
        if candidates:
            break
    else:
        return []
    *above, last = candidates
    units = [cell.strip("[]()") for cell in last]
    known = [
        bool(_is_unit(unit) or time_unit(unit) or unit == "-") or unit != cell
        for unit, cell in zip(units, last, strict=True)
        if cell
    ]
    if above and sum(map(bool, above[-1])) >= len(known) and sum(known) > len(known) / 2:
        return [
            heading(name) if unit in ("", "-", heading(name).unit) else Column(name, unit)
            for name, unit in zip_longest(above[-1], units, fillvalue="")
        ]
    return [heading(cell) for cell in last]


def heading(cell: str) -> Column:
    """`a1 [g]` and `a1 (g)` give a name and a unit."""
    cell = cell[1:] if cell[:2] in ("'=", "'+", "'-", "'@") else cell
    found = _NAME_AND_UNIT.fullmatch(cell[:400])
    return Column(found[1], (found[2] or found[3] or "").strip()) if found else Column(cell)


def layout_of(
    format_: str,
    separator: str | None,
    first_line: int,
    data: Sequence[list[str]],
    headings: Sequence[Column],
    options: ReadOptions,
) -> Layout:
    """Tell the time and the channels among the cells of `data`, which are the first rows."""
    if not data:
        raise InputError("has a header but no rows")
    width = Counter(map(len, data)).most_common(1)[0][0]
    examples = [
        [cell for cell in column if not cells.is_missing(cell)]
        for column in zip(*(row for row in data if len(row) == width), strict=True)
    ]
    headings = [*headings, *[Column("")] * width][:width]
    numbers = {i: [cell for cell in column if cells.is_number(cell)] for i, column in enumerate(examples)}
    marks = Counter(mark for column in numbers.values() for cell in column for mark in ".," if mark in cell)
    decimal = "," if marks[","] > marks["."] else "."
    time_cells, clock = _find_time(examples, headings, decimal, options)
    # A column of words is no channel, and neither is the empty one that a trailing separator makes.
    channels = [
        i
        for i, column in enumerate(examples)
        if i not in time_cells
        and (numbers[i] or any(map(_is_dressed_number, column)) or (not column and (headings[i].name or i < width - 1)))
    ]
    columns = {i: replace(headings[i], name=headings[i].name or f"ch{n}") for n, i in enumerate(channels, 1)}
    if not columns:
        raise InputError("has no column of numbers beside the time")
    return Layout(format_, separator, decimal, first_line, width, columns, time_cells, clock)


def _find_time(
    examples: Sequence[list[str]], headings: Sequence[Column], decimal: str, options: ReadOptions
) -> tuple[tuple[int, ...], Counts | Calendar | None]:
    for i, column in enumerate(examples):
        if column and any(map(is_stamp, column[:2])):
            dated = i > 0 and bool(examples[i - 1]) and is_date(examples[i - 1][0])
            return (i - 1, i) if dated else (i,), Calendar.like(examples[i - dated], options.dates)
    for i, (column, title) in enumerate(zip(examples, headings, strict=True)):
        words = re.findall(r"[^\W_]+", title.name.lower())
        named = any(_TIME_WORDS.fullmatch(word) for word in words) and (words[0] != "t" or _rises(column, decimal))
        if column and cells.is_number(column[0], decimal) and (named or time_unit(title.unit)):
            unit = time_unit(title.unit) or time_unit(words[-1])
            return (i,), Counts.like(cells.number(column[0], decimal), unit)
    if _rises(examples[0], decimal):
        values = [cells.number(cell, decimal) for cell in examples[0]]
        clock = Counts.like(values[0], None)
        step = float(np.median(np.diff(values))) * clock.unit / 1e9
        # Whole steps with no name to go by could as well be row numbers or milliseconds.
        if abs(step * options.rate - 1) < 0.05 if options.rate else step < 1:
            return (0,), clock
    return (), None


def _rises(column: Sequence[str], decimal: str) -> bool:
    """Whether these are numbers that rise in steps which are mostly alike."""
    if len(column) < 3 or not all(cells.is_number(cell, decimal) for cell in column):
        return False
    steps = np.diff(np.clip([cells.number(cell, decimal) for cell in column], -1e30, 1e30))
    return bool((steps > 0).all() and np.mean(np.abs(steps / np.median(steps) - 1) < 0.4) > 0.7)
