"""Time cells: counts of seconds or their fractions, and dates with a time of day."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo
from decimal import Decimal
from functools import lru_cache

from spanwatch.errors import InputError
from spanwatch.grid import DAY, LATEST, SECOND
from spanwatch.records import cells
from spanwatch.records.record import DateOrder
from spanwatch.records.zones import OFFSET, offset_of

HOUR = 3600 * SECOND
EXCEL_ZERO = -25_569 * DAY  # ns since 1970, from which a spreadsheet counts its days
SERIAL_DAY = re.compile(r"[345]\d{4}")  # such a count, from 1982 to 2064

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DATE = r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}|\d{1,2}[- ][a-z]{3,9}[- ]\d{2,4}|[a-z]{3,9} \d{1,2},? \d{4}"
_ZONE = rf"(z|{OFFSET}|utc|gmt|(?-i:[A-Z]{{3,4}}))"
_CLOCK = rf"(\d{{1,2}}):(\d\d)(?::(\d\d)(?:([.,:])(\d+))?)? ?([ap]m)? ?{_ZONE}?"
_ONLY_DATE = re.compile(_DATE, re.ASCII | re.IGNORECASE)
_STAMP = re.compile(
    rf"(?:({_DATE}|\d{{8}}|{SERIAL_DAY.pattern}(?= ))(?:T|,? +|_|-))?{_CLOCK}", re.ASCII | re.IGNORECASE
)
_MINUTES = re.compile(r"(\d{1,4}):([0-5]\d)(?:[.,](\d+))?", re.ASCII)
_COMPACT = re.compile(
    rf"(?:(\d{{8}})[T_ -]?|({_DATE})[T_ ])?(\d\d)(\d\d)?(\d\d)?(?:[.,](\d+)|(\d{{3}}))? ?{_ZONE}?",
    re.ASCII | re.IGNORECASE,
)
_LAST_NUMBER = re.compile(r"(?<!\S)\d+(?=(?:[.,]\d+)?$)")  # without its fraction
_PLAINLY_COMPACT = re.compile(rf"(?:19|20)\d{{6}}[T_-]\d{{6}}(?:[.,]\d+|\d{{3}})?{_ZONE}?", re.ASCII | re.IGNORECASE)

_EARLIEST_DATE = 1e17  # ns since 1970, which is in 1973
_CENTURY_PIVOT = 70  # a year of two digits is in the 2000s below this, and in the 1900s from it on

_UNITS = {  # by their ns
    1: ("ns", "nsec", "nanos", "nanosecond", "nanoseconds"),
    1000: ("us", "µs", "μs", "usec", "µsec", "micros", "microsecond", "microseconds"),
    10**6: ("ms", "msec", "msecs", "millis", "millisecond", "milliseconds"),
    SECOND: ("s", "sec", "secs", "second", "seconds"),
    60 * SECOND: ("min", "mins", "minute", "minutes"),
    HOUR: ("h", "hr", "hrs", "hour", "hours"),
    DAY: ("d", "day", "days"),
}


def is_date(cell: str) -> bool:
    """Tell whether `cell` is a date with no time of day."""
    return bool(_ONLY_DATE.fullmatch(cell))


def is_stamp(cell: str) -> bool:
    """Tell whether `cell` is a time of day, with or without a date, or minutes and seconds."""
    found = _STAMP.fullmatch(cell)
    if found:
        return not SERIAL_DAY.fullmatch(found[1] or "")  # unless its column is named a date, it may number the rows
    return bool(is_minutes(cell) or _PLAINLY_COMPACT.fullmatch(cell))


def is_minutes(cell: str) -> bool:
    """Tell whether `cell` is minutes and seconds with a fraction, as in a spreadsheet's 05:10.0."""
    found = _MINUTES.fullmatch(cell)
    return bool(found and found[3])


def is_datum(cell: str) -> bool:
    """Tell whether `cell` is a number, a date or a time."""
    return cells.is_number(cell) or is_stamp(cell) or is_date(cell)


def time_unit(word: str) -> int | None:
    """Return the nanoseconds in the unit that `word` names, or None if it names no unit of time."""
    return next((size for size, names in _UNITS.items() if word.lower() in names), None)


@dataclass(frozen=True)
class Counts:
    """This class reads times that are written as numbers: counts of `unit` since `zero`."""

    unit: int = SECOND  # ns
    zero: int = 0  # ns since 1970
    grain: int = 1  # ns, to which the times are rounded
    wrap: int | None = None  # counts never start again

    @classmethod
    def like(cls, first: float, unit: int | None) -> "Counts":
        """Return a reader for a column whose first value is `first`, and whose `unit` in ns may be named.

        With no unit named, a count as large as a date since 1973 in ms, µs or ns is taken for one.
        """
        if unit:
            return cls(unit)
        for size in (1, 1000, 10**6):
            if abs(first) * size > _EARLIEST_DATE:
                return cls(size)
        return cls(SECOND)

    def read(self, cell: str, decimal: str) -> int:
        """Return the time in `cell`, in ns. Raise ValueError if it is no number, or out of range."""
        text = cells.plain(cell, decimal)
        if not abs(float(text) * self.unit + self.zero) < LATEST:
            raise ValueError(f"the time {cell[: cells.QUOTED_LENGTH]!r} is out of range")
        time = round(Decimal(text) * self.unit) if float(text) else 0
        return self.zero + (time + self.grain // 2) // self.grain * self.grain


@dataclass(frozen=True)
class Calendar:
    """This class reads times that are written as a date and a time of day. With no zone they are taken as UTC."""

    order: DateOrder | None = None
    wrap: int | None = None  # ns after which the times start again: a day, if they have no date
    zone: tzinfo | None = None  # the user's, which settles an ambiguous abbreviation
    local: bool = False  # the times are put into their zone later, so none may name its own
    compact: bool = False  # the times may lack their colons, as in 20300131120000
    digits: int = 0  # that such a time of day has in full, as a spreadsheet drops its first zeros

    @classmethod
    def like(cls, examples: Sequence[str], order: DateOrder | None) -> "Calendar":
        """Settle the order of day and month from `examples`, unless it is given."""
        matches = [re.match(r"(\d{1,2})([-/.])(\d{1,2})\2\d", cell) for cell in examples]
        dates = [found for found in matches if found]
        if order or not dates:
            return cls(order)
        if dates[0][2] == "." or any(int(date[1]) > 12 for date in dates):
            return cls("dmy")
        if any(int(date[3]) > 12 for date in dates):
            return cls("mdy")
        raise InputError(f"in {dates[0].string!r} day and month cannot be told apart; give --dates dmy or --dates mdy")

    def read(self, cell: str, decimal: str = ".") -> int:
        """Return the time in `cell`, in ns since 1970, or since midnight if it has no date."""
        found = self._match(cell)
        date, hours, minutes, seconds, mark, fraction, half, zone = found.groups("")
        hour = int(hours)
        if half:
            hour %= 12
            if half.lower() == "pm":
                hour += 12
        if mark == ":" and len(fraction) not in (3, 6):
            raise ValueError(f"{cell!r} has no clear fraction of a second; save the times as hh:mm:ss.fff")
        wall = _time_of_day(hour, int(minutes), int(seconds or 0), cell) + _nanoseconds(fraction)
        if date:
            wall += _midnight(date, self.order)
        if not zone:
            return wall
        if self.local:
            raise ValueError(f"{cell!r} names a zone, unlike the first time; write all times alike")
        return wall - offset_of(zone, wall, self.zone)

    def has_date(self, cell: str) -> bool:
        """Tell whether the time in `cell` has a date."""
        return bool(self._match(cell)[1])

    def has_zone(self, cell: str) -> bool:
        """Tell whether the time in `cell` names its zone."""
        return bool(self._match(cell)[8])

    def _match(self, cell: str) -> re.Match[str]:
        if self.digits:
            cell = _LAST_NUMBER.sub(lambda number: number[0].zfill(self.digits), cell)
        found = _STAMP.fullmatch(cell) or _STAMP.fullmatch(_with_colons(cell) if self.compact else f"{cell} 0:00")
        if not found:
            raise ValueError(f"{cell[: cells.QUOTED_LENGTH]!r} is not a date and time like the others; correct it")
        return found


@dataclass(frozen=True)
class Minutes:
    """This class reads times that are written as minutes and seconds, with the hour left out."""

    wrap: int | None = HOUR  # ns after which the times start again

    def read(self, cell: str, decimal: str = ".") -> int:
        """Return the time in `cell`, in ns since the full hour."""
        found = _MINUTES.fullmatch(cell)
        if not found:
            raise ValueError(f"{cell[: cells.QUOTED_LENGTH]!r} is not mm:ss like the other times; correct it")
        return (int(found[1]) * 60 + int(found[2])) * SECOND + _nanoseconds(found[3] or "")


@dataclass(frozen=True)
class Parts:
    """This class reads times whose year, month, day and so on stand in columns of their own."""

    names: tuple[str, ...]  # of year, month, day, day of year, date, hour, minute, hhmm, second and millisecond
    order: DateOrder | None = None  # within a date
    wrap: int | None = None  # ns after which the times start again: a day, if they have no date

    def read(self, cell: str, decimal: str = ".") -> int:
        """Return the time in `cell`, which has the parts with spaces between, in ns since 1970 or since midnight."""
        words = cell.rsplit(" ", len(self.names) - 1)
        parts = dict(zip(self.names, words, strict=False))
        seconds = Counts().read(parts.pop("second", "0"), decimal)
        date = parts.pop("date", "")
        if len(words) < len(self.names) or not all(re.fullmatch(r"\d{1,4}(?:[.,]0*)?", p) for p in parts.values()):
            raise ValueError(f"{cell[: cells.QUOTED_LENGTH]!r} is not a date and time like the others; correct it")
        whole = {name: int(cells.number(part, ".,")) for name, part in parts.items()}
        hour, minute = divmod(whole.get("hhmm", 0), 100)
        time = _time_of_day(whole.get("hour", hour), whole.get("minute", minute), seconds // SECOND, cell)
        time += seconds % SECOND + whole.get("millisecond", 0) * 10**6
        if "year" in whole:
            date = f"{whole['year']:04}-{whole.get('month', 1)}-{whole.get('day', 1)}"
        if not 1 <= whole.get("day of year", 1) <= 366:
            raise ValueError(f"{cell!r} has no day of the year from 1 to 366; correct it")
        return time + (whole.get("day of year", 1) - 1) * DAY + (_midnight(date, self.order) if date else 0)


@dataclass(frozen=True)
class Steps:
    """This class gives the times of rows that have none, from the start and the interval that a header states."""

    interval: float  # ns
    zero: int = 0  # ns
    done: int = 0  # rows since `zero`, before those at hand
    wrap: int | None = None  # steps never start again


Clock = Counts | Calendar | Minutes | Parts | Steps


def _with_colons(cell: str) -> str:
    """Spell out a time such as 20300131T120000, or return nothing if `cell` is no such time."""
    found = _COMPACT.fullmatch(cell)
    if not found:
        return ""
    digits, date, hours, minutes, seconds, fraction, milliseconds, zone = found.groups("")
    return f"{digits or date} {hours}:{minutes or '00'}:{seconds or '00'}.{fraction or milliseconds or 0}{zone}".strip()


def _nanoseconds(fraction: str) -> int:
    return int(fraction[:9].ljust(9, "0"))


def _time_of_day(hour: int, minute: int, second: int, cell: str) -> int:
    """Return the ns since midnight. Some loggers write midnight as 24:00, and a leap second is the 60th."""
    if (hour, minute) > (24, 0) or minute > 59 or not 0 <= second <= 60:
        raise ValueError(f"{cell!r} is no time of day; save the times in full, as hh:mm:ss.fff")
    return (hour * 3600 + minute * 60 + second) * SECOND


def parse_period(start: str | None, end: str | None) -> tuple[int, int]:
    """Return a period's start and end in ns, from two times as users type them. One left out is open.

    A time is ISO 8601, or seconds or nanoseconds since 1970.
    """

    def parse(text: str) -> int:
        try:
            reader = Calendar() if re.match(r"\d{4}-", text) else Counts.like(float(text), None)
            return reader.read(text.strip(), ".")
        except ValueError:
            raise InputError(f"{text[:60]!r} is no time; write 2030-01-31T12:00:00Z, or seconds since 1970") from None

    first = parse(start) if start else -LATEST
    last = parse(end) if end else LATEST
    if first >= last:
        raise InputError(f"the start ({start}) must come before the end ({end})")
    return first, last


@lru_cache(16)
def _midnight(date: str, order: DateOrder | None) -> int:
    """Return the start of `date` in UTC, in ns since 1970."""
    if SERIAL_DAY.fullmatch(date):
        return EXCEL_ZERO + int(date) * DAY
    parts = [date[:4], date[4:6], date[6:]] if date.isdigit() else re.split(r"[-/., ]+", date.lower())
    try:
        named = [part for part in parts if part.isalpha()]
        if named:
            month = _MONTHS.index(named[0][:3]) + 1
            day, year = (int(part) for part in parts if part.isdigit())
        elif len(parts[0]) == 4:
            year, month, day = map(int, parts)
        elif order == "mdy":
            month, day, year = map(int, parts[:3])
        else:
            day, month, year = map(int, parts[:3])
        if year < 100:
            year += 2000 if year < _CENTURY_PIVOT else 1900
        if not 1900 <= year <= 2100:
            raise ValueError
        return round(datetime(year, month, day, tzinfo=UTC).timestamp()) * SECOND
    except (ValueError, OverflowError):
        raise ValueError(
            f"{date[: cells.QUOTED_LENGTH]!r} is no date from 1900 to 2100; check it, and the order given by --dates"
        ) from None
