"""Text records whose first line names their maker: SensorConnect, LabVIEW and Campbell TOA5."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import zip_longest

from spanwatch.errors import InputError
from spanwatch.grid import SECOND
from spanwatch.records import cells
from spanwatch.records.layout import Layout, layout_of
from spanwatch.records.record import Column, ReadOptions
from spanwatch.records.stamps import Calendar, Counts


def makers_layout(lines: Sequence[str], options: ReadOptions) -> Layout | None:
    first = next((line.lstrip('\ufeff" ') for line in lines if line.strip()), "")
    for mark, read in _MAKERS.items():
        if first.startswith(mark):
            separator = next((found for line in lines[:12] for found in "\t;," if found in line), ",")
            return read(lines, separator, options)
    return None


def _line_starting(rows: Sequence[list[str]], word: str) -> int:
    for number, row in enumerate(rows[:-1]):
        if row[:1] == [word]:
            return number
    raise InputError(f"has no rows after a {word} line within its first {len(rows)} lines; export it again")


def _sensorconnect(lines: Sequence[str], separator: str, options: ReadOptions) -> Layout:
    rows = [cells.split(line, separator) for line in lines]
    names = _line_starting(rows, "DATA_START") + 1
    info = {row[0]: row[1:] for row in rows[:names] if len(row) > 1}

    def column(name: str) -> Column:
        _, rate, _, _, unit, symbol = [*info.get(name, []), *[""] * 6][:6]
        hertz = re.fullmatch(r"(\d{1,7}(?:\.\d+)?) ?Hz", rate)
        return Column(name, symbol or unit, (float(hertz[1]) or None) if hertz else None)

    order = options.dates or ("dmy" if info.get("DateTimeFormat", [""])[0].startswith("DD") else "mdy")
    data = [row for row in rows[names + 1 :] if any(row)]
    layout = layout_of(
        "SensorConnect", separator, names + 1, data, list(map(column, rows[names])), replace(options, dates=order)
    )
    if isinstance(layout.clock, Calendar) and info.get("TimeZoneOffset", ["0"])[0] not in ("0", ""):
        raise InputError(
            "its times are local, by an offset whose unit is not documented; export it in UTC or as Unix time"
        )
    if info.get("TimeFormat", [""])[0] == "Relative":
        with suppress(ValueError, KeyError):
            return replace(layout, clock=Counts(SECOND, Calendar(order).read(info["StartTime"][0])))
    return layout


def _labview(lines: Sequence[str], separator: str, options: ReadOptions) -> Layout:
    """Its date is local time with no zone, so the times are left relative."""
    rows = [cells.split(line, separator) for line in lines]
    names = _line_starting(rows, "X_Value")
    info = {row[0]: row[1:] for row in rows[:names] if row}
    pairs = zip_longest(rows[names], ["", *info.get("Y_Unit_Label", [])], fillvalue="")
    headings = [Column("time" if name == "X_Value" else name, unit) for name, unit in pairs]
    data = [row for row in rows[names + 1 :] if len(row) > 1 and cells.is_number(row[1]) and not row[0][:1].isalpha()]
    layout = layout_of("LabVIEW text", separator, names + 1, data, headings, options)
    columns = {i: column for i, column in layout.columns.items() if column.name not in ("time", "Comment")}
    if not columns:
        raise InputError("has no column of numbers beside the time")
    step = next((cells.number(cell, layout.decimal) for cell in info.get("Delta_X", []) if cell), 0.0)
    return replace(layout, columns=columns, rate=1 / step if 1e-7 < step < 1e5 else None, restarts_header=True)


def _toa5(lines: Sequence[str], separator: str, options: ReadOptions) -> Layout:
    """Four lines: the station, names, units and processing."""
    _, names, units, _, *data = [cells.split(line, separator) for line in [*lines, "", "", ""]]
    headings = [Column(name, unit) for name, unit in zip_longest(names, units, fillvalue="")]
    layout = layout_of("Campbell TOA5", separator, 4, [row for row in data if any(row)], headings, options)
    columns = {i: column for i, column in layout.columns.items() if column.name != "RECORD"}
    return replace(layout, columns=columns or layout.columns)


_MAKERS: dict[str, Callable[[Sequence[str], str, ReadOptions], Layout]] = {
    "FILE_INFO": _sensorconnect,
    "SESSION_INFO": _sensorconnect,
    "DATA_START": _sensorconnect,
    "LabVIEW Measurement": _labview,
    "TOA5": _toa5,
}
