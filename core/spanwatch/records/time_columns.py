"""Find the columns of a text record that hold its time."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import tzinfo

import numpy as np

from spanwatch.errors import InputError
from spanwatch.grid import DAY, SECOND
from spanwatch.records import cells
from spanwatch.records.clock_digits import HHMMSS, clock_digits
from spanwatch.records.epochs import counts_of, is_serial_date, may_be_temperature, unit_for_rate
from spanwatch.records.record import Column, ReadOptions
from spanwatch.records.stamps import (
    SERIAL_DAY,
    Calendar,
    Clock,
    Counts,
    Minutes,
    Parts,
    is_date,
    is_datum,
    is_minutes,
    is_stamp,
    time_unit,
)
from spanwatch.records.zones import is_zone, zone_in

_TIME_WORDS = re.compile(
    r"t|time|times|timestamp|datetime|datenum|mjd|epoch|unix|utc|elapsed|seconds|secs?|zeit|temps|tiempo|tempo"
)
_DATE_NAME = re.compile(r"date|datum|day|fecha|data|yyyymmdd", re.IGNORECASE)
_PARTS = {  # "mm" is the month until an hour has been seen
    "year": "year|yr|yyyy|yy|jahr",
    "month": "month|mon|mo|mm|monat",
    "day": "day|dd|dy|tag",
    "day of year": "doy|day.?of.?year|julian.?day|jday",
    "hour": "hours?|hr|hh|stunde",
    "minute": "minutes?|min|mi|mn",
    "hhmm": "hhmm|hour.?minute",
    "second": "seconds?|secs?|ss|sekunde",
    "millisecond": "milliseconds?|millis|msec|ms",
}
_COMPACT_DATE = re.compile(r"(?:19|20)\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])")
_COMPACT_TIME = re.compile(r"(?:[01]\d|2[0-4])[0-5]\d[0-5]\d(?:[.,]\d+)?")
_COMPACT_STAMP = re.compile(rf"{_COMPACT_DATE.pattern} ?(?:[01]\d|2[0-4])(?:[0-5]\d(?:[0-5]\d(?:[.,]\d+|\d{{3}})?)?)?")
_SHORT_YEAR_STAMP = re.compile(rf"\d\d(?:0[1-9]|1[0-2])\d\d{_COMPACT_TIME.pattern}")  # yymmdd or ddmmyy
_HOURS_IN_A_DAY = 24  # Unix seconds look like yyyymmddhh for so many values in a row at most

_UNNAMED_RATE_TOLERANCE = 0.05  # the share by which an unnamed time column may be off the given rate
_STEP_TOLERANCE = 0.4  # the share by which a step of time may be off the median, and still be alike
_LEAST_ALIKE = 0.7  # the share of a time column's steps that are alike
_LARGEST_TIME = 1e30  # values are clipped to this, which keeps their differences finite

Examples = Sequence[list[str]]  # each column's first cells, without the missing ones


@dataclass(frozen=True)
class TimeColumns:
    """These are the cells that hold a row's time, and the way to read them."""

    cells: tuple[int, ...] = ()
    clock: Clock | None = None
    zone: tzinfo | None = None  # that the clock's times are local to


def time_words(name: str) -> set[str]:
    """Return the words in a column's `name` that stand for time."""
    return {word for word in re.findall(r"[^\W_]+", name.lower()) if _TIME_WORDS.fullmatch(word)}


def find_time(examples: Examples, headings: Sequence[Column], decimal: str, options: ReadOptions) -> TimeColumns:
    """Return the columns that hold the time. `options.zone` yields to a zone in their stamps or their headings."""
    found = (
        _stamps(examples, headings, options)
        or _parts(examples, headings, options)
        or _compact(examples, headings, options)
        or _counts(examples, headings, decimal, options)
    )
    if found is None:
        return TimeColumns()
    clock = found.clock
    if isinstance(clock, Calendar):
        # A damaged first row is reported with its line, when it is read.
        first = " ".join(next(filter(is_datum, examples[i][:2]), examples[i][0]) for i in found.cells)
        clock = replace(clock, wrap=None if clock.has_date(first) else DAY, zone=options.zone)
        if clock.has_zone(first):
            return replace(found, clock=clock)
    if not is_local(clock):
        return replace(found, clock=clock)
    zone = zone_in(" ".join(headings[i].title for i in found.cells), options.zone)
    if isinstance(clock, Calendar) and (zone or options.zone):
        clock = replace(clock, local=True)
    return TimeColumns(found.cells, clock, zone or options.zone)


def is_local(clock: Clock | None) -> bool:
    """Tell whether `clock` reads dates as a wall clock shows them, which a zone turns into UTC."""
    if isinstance(clock, Counts):
        return is_serial_date(clock)
    return clock is not None and not clock.wrap


def _all_match(pattern: re.Pattern[str], column: Sequence[str]) -> bool:
    return bool(column) and all(map(pattern.fullmatch, column))


def _date_column(examples: Examples, headings: Sequence[Column], beside: int) -> int | None:
    """Return the column of dates that goes with the times of day in column `beside`: a neighbour, or one so named."""
    for i in (beside - 1, beside + 1, *range(len(examples))):
        if i == beside or i not in range(len(examples)) or not examples[i]:
            continue
        is_named = bool(_DATE_NAME.fullmatch(headings[i].name))
        if is_date(examples[i][0]) and (is_named or abs(i - beside) == 1):
            return i
        if is_named and (_all_match(_COMPACT_DATE, examples[i]) or _all_match(SERIAL_DAY, examples[i])):
            return i
    return None


def _stamps(examples: Examples, headings: Sequence[Column], options: ReadOptions) -> TimeColumns | None:
    """Find a time of day, with its date, its AM or PM and its zone wherever they have columns of their own."""
    for i, column in enumerate(examples):
        stamp = next(filter(is_stamp, column[:2]), None)
        if stamp is None:
            continue
        says_minutes = re.search(r"(?<![h:])mm:ss", headings[i].title.lower()) and stamp.count(":") == 1
        if is_minutes(stamp) or says_minutes:
            return TimeColumns((i,), Minutes())
        compact = stamp[:8].isdigit()
        date = None if Calendar(compact=compact).has_date(stamp) else _date_column(examples, headings, i)
        found = [i] if date is None else [date, i]
        for after in range(i + 1, len(examples)):
            word = examples[after][0] if examples[after] else ""
            is_zone_of_stamp = is_zone(word) and not Calendar(compact=compact).has_zone(stamp)
            if word.upper() not in ("AM", "PM") and not is_zone_of_stamp:
                break
            found.append(after)
        return TimeColumns(tuple(found), replace(Calendar.like(examples[found[0]], options.dates), compact=compact))
    return None


def _parts(examples: Examples, headings: Sequence[Column], options: ReadOptions) -> TimeColumns | None:
    """Find a date and time in columns named year, month, day, hour and so on."""
    found = _named_parts(examples, headings)
    if "hour" not in found and "hhmm" not in found:
        return None
    if "year" in found and "month" not in found and "day" in found:
        found["day of year"] = found.pop("day")
    if "year" in found and ("day of year" in found or "day" in found):
        if "day of year" in found and "day" in found:
            del found["day of year"]
        dated = Parts(tuple(found))
        return None if _has_other_time(headings, found) else TimeColumns(tuple(found.values()), dated)
    if found.keys() & {"year", "month", "day", "day of year"} or not {"minute", "second"} <= found.keys():
        return None
    if _has_other_time(headings, found):
        return None
    date = _date_column(examples, headings, min(found.values()))
    if date is None:
        return TimeColumns(tuple(found.values()), Parts(tuple(found), wrap=DAY))
    order = Calendar.like(examples[date], options.dates).order
    return TimeColumns((date, *found.values()), Parts(("date", *found), order))


def _named_parts(examples: Examples, headings: Sequence[Column]) -> dict[str, int]:
    """Return the column of each part of a date and time that has one."""
    found: dict[str, int] = {}
    names = [heading.name.lower().removesuffix("_rtm") for heading in headings]  # as older Campbell loggers end them
    if names[:6] == list("ymdhms"):
        names[:6] = ["year", "month", "day", "hour", "minute", "second"]
    for i, name in enumerate(names):
        part = next((part for part, spellings in _PARTS.items() if re.fullmatch(spellings, name)), None)
        if name == "mm" and "hour" in found:
            part = "minute"
        if part and examples[i] and cells.is_number(examples[i][0]):
            found.setdefault(part, i)
    if _is_false_minute(found, names, examples):
        del found["minute"]
    return found


def _is_false_minute(parts: dict[str, int], names: Sequence[str], examples: Examples) -> bool:
    """Tell whether the `min` or `mm` among the `parts` of an hourly record is a minimum or millimetres."""
    name = names[parts["minute"]] if "minute" in parts else ""
    if name not in ("min", "mm") or "second" in parts or "hour" not in parts or names.count("min") > 1:
        return False
    hours = list(zip(*(examples[i] for part, i in parts.items() if part != "minute"), strict=False))
    if len(set(hours)) < len(hours):
        return False
    minutes = np.array(_values(examples[parts["minute"]], ".,"))
    if (name == "min" and "max" in names) or not np.isin(minutes, range(60)).all():
        return True
    if len(set(np.diff(minutes) % 60)) > 1:
        raise InputError(f"{name!r} may be the minute or a channel; name it 'minute', or after what it measures")
    return False


def _has_other_time(headings: Sequence[Column], parts: dict[str, int]) -> bool:
    """Tell whether a column beside the `parts` of a date is named as the time itself, which then goes first."""
    others = [heading for i, heading in enumerate(headings) if i not in parts.values()]
    return any(time_words(heading.name) - {"t"} for heading in others)


def _compact(examples: Examples, headings: Sequence[Column], options: ReadOptions) -> TimeColumns | None:
    """Find digits that spell a date and time, as in 203001311200, or a time as hhmmss."""
    for i, (column, heading) in enumerate(zip(examples, headings, strict=True)):
        is_named = time_words(heading.name) or _DATE_NAME.fullmatch(heading.name)
        if time_unit(heading.unit) or not (is_named or i == 0):
            continue
        if _all_match(_COMPACT_STAMP, column):
            may_be_seconds = len(column[0]) == len("yyyymmddhh") and len(set(column)) <= _HOURS_IN_A_DAY
            if not may_be_seconds:
                return TimeColumns((i,), Calendar(compact=True))
        if _all_match(_SHORT_YEAR_STAMP, column) and _is_bare_time(heading, is_first=i == 0):
            raise InputError(
                f"times such as {column[0]} seem to spell a date with a year of two digits; "
                "write them as yyyymmddhhmmss, or name their unit, as in 'time [ms]'"
            )
        date = _date_column(examples, headings, i)
        if not is_named or (date is None and "hhmm" not in heading.title.lower()):
            continue
        digits = HHMMSS if _all_match(_COMPACT_TIME, column) else None
        if not digits and _is_bare_time(heading):
            digits = clock_digits(column, heading)
        if digits and date is None:
            return TimeColumns((i,), Calendar(compact=True, digits=digits))
        if digits and date is not None:
            calendar = Calendar.like(examples[date], options.dates)
            return TimeColumns((date, i), replace(calendar, compact=True, digits=digits))
    return None


def _is_bare_time(heading: Column, is_first: bool = False) -> bool:
    """Tell whether `heading` may be that of a time, and says nothing of what its numbers count."""
    words = re.findall(r"[^\W_]+", heading.title.lower())
    if any(map(time_unit, words)) or "elapsed" in words or may_be_temperature(heading):
        return False
    return is_first or bool(time_words(heading.name))


def _counts(examples: Examples, headings: Sequence[Column], decimal: str, options: ReadOptions) -> TimeColumns | None:
    """Find a column of numbers with the name or the unit of a time, or else a first one that rises evenly."""
    for i, (column, heading) in enumerate(zip(examples, headings, strict=True)):
        words = re.findall(r"[^\W_]+", heading.name.lower())
        named = time_words(heading.name) and (words[0] != "t" or _rises(column, decimal))
        if named and _is_temperature(i, examples, headings, decimal, options.rate):
            continue
        has_unit = time_unit(heading.unit) not in (None, DAY)
        if column and cells.is_number(column[0], decimal) and (named or has_unit):
            values = _values(column, decimal)
            date = None if has_unit or max(values) >= 1 else _date_column(examples, headings, i)
            if date is not None and _all_match(SERIAL_DAY, examples[date]):
                raise InputError(
                    f"{heading.name!r} seems to hold fractions of the serial days in {headings[date].name!r}; "
                    "add the two up in one column named 'time [d]'"
                )
            return TimeColumns((i,), counts_of(values, heading, options.rate))
    if not _rises(examples[0], decimal):
        return None
    values = _values(examples[0], decimal)
    unit = DAY if time_unit(headings[0].unit) else Counts.like(values[0], None).unit
    step = float(np.median(np.diff(values))) * unit / SECOND
    # Whole steps with no name to go by could as well be row numbers or milliseconds.
    if unit != DAY and step >= 1 and not options.rate:
        return None
    clock = counts_of(values, headings[0] if unit == DAY else Column(""), options.rate)
    step *= clock.unit / unit
    if options.rate and abs(step * options.rate - 1) >= _UNNAMED_RATE_TOLERANCE:
        return None
    return TimeColumns((0,), clock)


def _is_temperature(i: int, examples: Examples, headings: Sequence[Column], decimal: str, rate: float | None) -> bool:
    """Tell whether column `i`, which rises, is a capital T beside another time or a `rate` that it does not fit."""
    if not may_be_temperature(headings[i]):
        return False
    if rate:
        return not unit_for_rate(float(np.median(np.diff(_values(examples[i], decimal)))), rate)
    for column, heading in zip(examples, headings, strict=True):
        is_named = time_words(heading.name) and not may_be_temperature(heading)
        if is_named and len(column) >= len(examples[i]) and _rises(column, decimal):
            return True
    return False


def _values(column: Sequence[str], decimal: str) -> list[float]:
    values = [cells.number(cell, decimal) for cell in column if cells.is_number(cell, decimal)]
    return [min(max(value, -_LARGEST_TIME), _LARGEST_TIME) for value in values]


def _rises(column: Sequence[str], decimal: str) -> bool:
    """Tell whether these are numbers that rise in steps which are mostly alike."""
    values = _values(column, decimal)
    if len(column) < 3 or len(values) < len(column):
        return False
    steps = np.diff(values)
    if not (steps > 0).all():
        return False
    alike = np.abs(steps - np.median(steps)) < _STEP_TOLERANCE * np.median(steps)
    return bool(np.mean(alike) > _LEAST_ALIKE)
