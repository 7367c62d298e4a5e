"""Read a list of trucks whose gross weight is known."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from spanwatch.errors import InputError
from spanwatch.records import cells
from spanwatch.records.headers import heading
from spanwatch.records.record import Column, ReadOptions
from spanwatch.records.stamps import Calendar, Counts, time_unit
from spanwatch.records.zones import offsets_around
from spanwatch.settings.quantities import KILONEWTONS
from spanwatch.system.text import detect_encoding

MOST_TRUCKS = 10_000
LIGHTEST = 2e3  # N, which is less than any car, and more than any truck's weight in kN
HEAVIEST = 1e9  # N, which is more than any train
_LARGEST_FILE = 4 * 2**20  # bytes
_SEPARATORS = ("\t", ";", ",", "|", None)
_WEIGHT_WORDS = {"gross", "weight", "gvw", "mass"}
_TIME_WORDS = {"time", "timestamp", "datetime", "t"}
_HEADER = 'the first line must name the columns "time" and "gross [kN]"'


@dataclass(frozen=True)
class KnownTruck:
    """A truck was on the bridge at `time`."""

    time: int  # ns, by the record's clock
    gross: float  # N
    name: str  # for messages


def read_trucks(path: Path, options: ReadOptions) -> list[KnownTruck]:
    """Read a time and a gross weight from each row. Other columns, and rows with no weight, are passed over."""
    (_, header), *lines = _lines(path)
    separator = next(mark for mark in _SEPARATORS if mark is None or mark in header)
    columns = [heading(cell) for cell in cells.split(header, separator)]
    try:
        weight_column, unit = _weight_column(columns)
        time_columns = _time_columns(columns)
        rows = [(number, cells.split(line, separator)) for number, line in lines]
        rows = [(number, row + [""] * (len(columns) - len(row))) for number, row in rows]
        rows = [(number, row) for number, row in rows if not cells.is_missing(row[weight_column])]
        times = [" ".join(row[column] for column in time_columns) for _, row in rows]
        read_time = _time_reader(times, columns[time_columns[-1]], options)
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    if not 0 < len(rows) <= MOST_TRUCKS:
        raise InputError(f"{path}: has {len(rows)} trucks with a weight; list from 1 to {MOST_TRUCKS}")
    trucks = []
    for (number, row), time in zip(rows, times, strict=True):
        try:
            if any(row[len(columns) :]):
                raise ValueError("it has more cells than the header; write numbers with a point and no comma")
            trucks.append(KnownTruck(read_time(time), _newtons(row[weight_column], unit), f"{path}, line {number},"))
        except ValueError as error:
            raise InputError(f"{path}, line {number}: {error}") from None
    return trucks


def _lines(path: Path) -> list[tuple[int, str]]:
    """Give the lines that say something, each with its number."""
    try:
        with path.open("rb") as file:
            content = file.read(_LARGEST_FILE + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if len(content) > _LARGEST_FILE:
        raise InputError(f"{path}: is over {_LARGEST_FILE // 2**20} MiB, and so is no list of trucks")
    if content.startswith((b"PK", b"\xd0\xcf")):
        raise InputError(f"{path}: is a workbook; save it as CSV")
    text = content.decode(detect_encoding(content), "replace")
    numbered = enumerate(re.split(r"\r\n|\r|\n", text), 1)
    lines = [(number, line) for number, line in numbered if line.strip(' \t,;"\0\x1a')]
    lines = [(number, line) for number, line in lines if not cells.is_comment(line, ";") and line[:4] != "sep="]
    if not lines:
        raise InputError(f"{path}: is empty; {_HEADER}")
    return lines


def _words(column: Column) -> list[str]:
    return re.findall(r"[a-z]+", column.name.lower())


def _weight_column(columns: list[Column]) -> tuple[int, str]:
    """Give the column of the gross weight, and its unit."""
    found = [i for i, column in enumerate(columns) if _WEIGHT_WORDS & set(_words(column))]
    found = [i for i in found if "gross" in _words(columns[i])] or found
    if len(found) != 1:
        raise ValueError(f"{_HEADER}, each once")
    column = columns[found[0]]
    last_word = _words(column)[-1]
    unit = column.unit or (last_word if last_word not in _WEIGHT_WORDS else "")
    try:
        KILONEWTONS.read(f"1 {unit}")
    except ValueError:
        raise ValueError(f'{column.title!r} has no unit of weight; write "gross [kN]", or t, kg, kip or lb') from None
    return found[0], unit


def _time_columns(columns: list[Column]) -> list[int]:
    """Give the column of the time, after that of the date if there is one."""
    times = [i for i, column in enumerate(columns) if _TIME_WORDS & set(_words(column)[:2]) - {"t"}]
    times = times or [i for i, column in enumerate(columns) if _words(column) == ["t"]]
    dates = [i for i, column in enumerate(columns) if _words(column) == ["date"]]
    if not times and not dates:
        raise ValueError(_HEADER)
    return [*dates[:1], *times[:1]]


def _time_reader(examples: list[str], column: Column, options: ReadOptions) -> Callable[[str], int]:
    """Give what reads a time in ns: a count of seconds, or a date with a time of day."""
    if not examples or cells.is_number(examples[0]):
        first = cells.number(examples[0], ".,") if examples else 0.0
        counts = Counts.like(first, time_unit(column.unit))
        return lambda cell: counts.read(cell, ".,")
    calendar = replace(Calendar.like(examples, options.dates), zone=options.zone)

    def read(cell: str) -> int:
        time = calendar.read(cell)
        if not calendar.has_date(cell):
            raise ValueError(f"{cell!r} has no date; add it, or give the record's own time in seconds")
        if options.zone and not calendar.has_zone(cell):
            return time - offsets_around(time, options.zone)[0]
        return time

    return read


def _newtons(cell: str, unit: str) -> float:
    if re.fullmatch(r"\d{1,3},\d{3}", cell):
        raise ValueError(f"{cell!r} may have a decimal comma or one for thousands; write it with a point or with none")
    text = f"{cells.plain(cell, '.,')} {unit}" if cells.is_number(cell) else cell
    newtons = 1e3 * float(KILONEWTONS.read(text))
    if not LIGHTEST <= newtons < HEAVIEST:
        raise ValueError(
            f"{cell[: cells.QUOTED_LENGTH]!r} in {unit} is no weight of a vehicle; correct it, or the unit"
        )
    return newtons
