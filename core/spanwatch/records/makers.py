"""Text records whose first line names their maker: SensorConnect, LabVIEW, Campbell, catman, Gulf Coast, HOBO."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import UTC
from itertools import takewhile, zip_longest

from spanwatch.errors import InputError
from spanwatch.grid import SECOND
from spanwatch.records import cells
from spanwatch.records.headers import heading
from spanwatch.records.labview import labview_layouts
from spanwatch.records.layout import Layout, layout_of
from spanwatch.records.record import LONGEST_INTERVAL, SHORTEST_INTERVAL, Column, NoRowsError, ReadOptions
from spanwatch.records.stamps import Calendar, Counts, Steps, is_datum, time_unit
from spanwatch.records.time_columns import time_words

_SEPARATOR_LINES = 12  # the first lines, within which the separator shows
_CHANNEL_INFO_CELLS = 6  # that are read after a SensorConnect channel's name, up to its unit's symbol
_TOA5_HEADER_LINES = 4
_CAMPBELL_MARKS = (-7999.0, 7999.0)  # the ends of its two-byte numbers, which it writes for any value beyond them
_CATMAN_INTERVAL = re.compile(r"dt *= *(\d+(?:[.,]\d+)?(?:[eE][+-]?\d+)?) *(\w+)")
_CATMAN_ROUNDING = 5e-4  # the share by which an interval of four digits, such as 3.333 ms, may be off
_LONGEST_HEADING = 200  # characters, which bounds the work on an odd file
_HOBO_HEADING = re.compile(r"([^,]+), ([^(]+?) *(?:\(.*?(?:LBL: ([^,]*))?\))?")


def makers_layouts(lines: Sequence[str], options: ReadOptions) -> list[Layout]:
    """Return a layout for each clock of a known maker's text from its first `lines`, or none for other text."""
    first = next((line.lstrip('\ufeff" ') for line in lines if line.strip()), "")
    for mark, read in _MAKERS.items():
        if first.startswith(mark):
            separator = next((found for line in lines[:_SEPARATOR_LINES] for found in "\t;," if found in line), ",")
            return read(lines, separator, options)
    return []


def _line_starting(rows: Sequence[list[str]], word: str) -> int:
    for number, row in enumerate(rows[:-1]):
        if row[:1] == [word]:
            return number
    raise NoRowsError(f"has no rows after a {word} line within its first {len(rows)} lines; export it again")


def _sensorconnect(lines: Sequence[str], separator: str, options: ReadOptions) -> list[Layout]:
    rows = [cells.split(line, separator) for line in lines]
    names = _line_starting(rows, "DATA_START") + 1
    info = {row[0]: row[1:] for row in rows[:names] if len(row) > 1}

    def column(name: str) -> Column:
        padding = [""] * _CHANNEL_INFO_CELLS
        _, rate_text, _, _, unit, symbol = (info.get(name, []) + padding)[:_CHANNEL_INFO_CELLS]
        found = re.fullmatch(r"(\d{1,7}(?:\.\d+)?) ?Hz", rate_text)
        rate = float(found[1]) if found else 0.0
        return Column(name, symbol or unit, rate or None)

    day_comes_first = info.get("DateTimeFormat", [""])[0].startswith("DD")
    order = options.dates or ("dmy" if day_comes_first else "mdy")
    data = [row for row in rows[names + 1 :] if any(row)]
    headings = [column(name) for name in rows[names]]
    offset = info.get("TimeZoneOffset", [""])[0]
    options = replace(options, dates=order, zone=UTC if offset == "0" else options.zone)
    layout = layout_of("SensorConnect", separator, names + 1, data, headings, options)
    if isinstance(layout.clock, Calendar) and offset and not options.zone:
        raise InputError(
            "its times are local, by an offset whose unit is not documented; "
            "give --zone, or export it in UTC or as Unix time"
        )
    if info.get("TimeFormat", [""])[0] == "Relative":
        with suppress(ValueError, KeyError):
            return [replace(layout, clock=Counts(SECOND, Calendar(order).read(info["StartTime"][0])))]
    return [layout]


def _toa5(lines: Sequence[str], separator: str, options: ReadOptions) -> list[Layout]:
    """Read a TOA5 header, which has four lines: the station, names, units and processing."""
    _, names, units, _, *data = [cells.split(line, separator) for line in [*lines, "", "", ""]]
    headings = [Column(name, unit) for name, unit in zip_longest(names, units, fillvalue="")]
    data = list(takewhile(lambda row: row[0] != "TOA5", filter(any, data)))  # up to a file that was joined on
    layout = layout_of("Campbell TOA5", separator, _TOA5_HEADER_LINES, data, headings, options)
    columns = {i: column for i, column in layout.columns.items() if column.name != "RECORD"}
    return [replace(layout, columns=columns or layout.columns, marks=_CAMPBELL_MARKS)]


def _padded(rows: Sequence[list[str]], width: int) -> list[list[str]]:
    """Return those of `rows` that hold a number or a time, filled up to `width` with empty cells."""
    return [row + [""] * (width - len(row)) for row in rows if any(map(is_datum, row))]


def _catman(lines: Sequence[str], separator: str, options: ReadOptions) -> list[Layout]:
    """Read a catman header: names, units, and many lines on each channel, of which `dt` gives its interval."""
    code = next((found[1] for found in map(re.compile(r"SEPARATOR: *(9|44|59)\b").match, lines) if found), None)
    separator = chr(int(code)) if code else separator
    rows = [cells.split(line, separator) for line in lines]
    counts = next((i for i, line in enumerate(lines) if line.startswith("MAXLINES")), len(lines))
    names = next((i for i in range(counts + 1, len(rows) - 1) if any(rows[i])), len(rows))
    # The header ends in an empty line. Lines in it that have no entry for any channel still have their separators.
    ends = [i + 1 for i in range(names + 1, len(rows) - 1) if not any(rows[i]) and _is_numbers(rows[i + 1])]
    first = next((i for i in ends if not lines[i - 1]), ends[0] if ends else None)
    first = first or next((i for i in range(names + 2, len(rows)) if _is_numbers(rows[i])), None)
    if first is None:
        raise InputError("is a catman file with no names and rows after a MAXLINES line; export it again")
    headings = [Column(name, unit) for name, unit in zip_longest(rows[names], rows[names + 1], fillvalue="")]
    data = _padded([row for row in rows[first:] if _is_numbers(row)], len(headings))
    whole = layout_of("catman text", separator, first, data, headings, options)
    stated = next((row for row in rows[names:first] if any(map(_CATMAN_INTERVAL.fullmatch, row))), [])
    rates = {i: _catman_rate(cell) for i, cell in enumerate(stated)}
    times = [i for i, c in enumerate(whole.headings) if time_words(c.name) and time_unit(c.unit)] or whole.time_cells
    groups: dict[float | None, dict[int, Column]] = {}
    for i, column in whole.columns.items():
        if i not in times:
            groups.setdefault(rates.get(i), {})[i] = column
    if not groups or (None in groups and max(len(groups), len(times)) > 1):
        raise InputError("is a catman file whose header does not give each channel's dt; export it with channel info")
    layouts = []
    for rate, columns in groups.items():
        own = replace(whole, columns=columns, rate=rate, sparse=len(groups) > 1)
        cell = next((i for i in times if rates.get(i) == rate), None)
        if cell is not None and (cell,) != whole.time_cells:
            own = replace(own, time_cells=(cell,), clock=Counts(time_unit(whole.headings[cell].unit) or SECOND))
        elif cell is None and rate and own.sparse:
            own = replace(own, time_cells=(), clock=Steps(SECOND / rate))
        layouts.append(own)
    return layouts


def _is_numbers(row: list[str]) -> bool:
    return any(map(cells.is_number, row)) and all(is_datum(cell) or cells.is_missing(cell) for cell in row)


def _catman_rate(cell: str) -> float | None:
    """Return the rate in Hz from a cell such as `dt =5 ms`. A whole rate is taken where the rounding allows it."""
    found = _CATMAN_INTERVAL.fullmatch(cell)
    interval = cells.number(found[1], ".,") * (time_unit(found[2]) or 0) / SECOND if found else 0
    if not SHORTEST_INTERVAL < interval < LONGEST_INTERVAL:
        return None
    rate = 1 / interval
    rounded = float(f"{rate:.3g}")
    return rounded if abs(rounded / rate - 1) < _CATMAN_ROUNDING else rate


def _gulf_coast(lines: Sequence[str], separator: str, options: ReadOptions) -> list[Layout]:
    """Read a Gulf Coast header, whose last comment has the names. Slow sensors lengthen only some of the rows."""
    first = next((i for i, line in enumerate(lines) if line[:1].isdigit()), 0)
    titles = [cells.split(cells.uncommented(line), ",") for line in lines[:first]]
    rows = [row[1:] if row[0] == "Headers" else row for row in titles]
    names = next((row for row in reversed(rows) if row and row[0].lower() == "time"), None)
    if names is None:
        return []
    data = _padded([cells.split(line, ",") for line in lines[first:] if line[:1] != ";"], len(names))
    layout = layout_of("Gulf Coast", ",", first, data, [heading(name) for name in names], options)
    return [replace(layout, sparse=True)]


def _hobo(lines: Sequence[str], separator: str, options: ReadOptions) -> list[Layout]:
    """Read a HOBOware header. The row number and the logger's events, which have no unit, are no channels."""
    rows = [cells.split(line, separator) for line in lines]
    names = next((i for i, row in enumerate(rows[:2]) if row[:1] == ["#"]), None)
    if names is None:
        return []
    data = _padded(rows[names + 1 :], len(rows[names]))
    layout = layout_of("HOBO", separator, names + 1, data, [Column(name) for name in rows[names]], options)
    matches = {i: _HOBO_HEADING.fullmatch(column.name[:_LONGEST_HEADING]) for i, column in layout.columns.items()}
    columns = {i: Column(found[3] or found[1], found[2]) for i, found in matches.items() if found}
    return [replace(layout, columns=columns, sparse=True)] if columns else []


_MAKERS: dict[str, Callable[[Sequence[str], str, ReadOptions], list[Layout]]] = {
    "FILE_INFO": _sensorconnect,
    "SESSION_INFO": _sensorconnect,
    "DATA_START": _sensorconnect,
    "LabVIEW Measurement": labview_layouts,
    "TOA5": _toa5,
    "HBM_CATMAN_DATAFILE": _catman,
    ";Title": _gulf_coast,
    "Plot Title": _hobo,
    '#","Date': _hobo,
}
