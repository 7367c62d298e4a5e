"""Time zones: those that a record names, and local times across a change of summer time."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from spanwatch.errors import InputError
from spanwatch.grid import SECOND
from spanwatch.numerics.arrays import Integers

OFFSET = r"(?:(?:UTC|GMT) ?[+-]\d{1,2}|[+-]\d\d)(?::?\d\d)?"  # as in +01:00, -0500 and GMT+2
_HOURS_AHEAD = {  # of UTC, for abbreviations that have one meaning
    0: ("Z", "UTC", "GMT", "WET"),
    1: ("CET", "MEZ", "WEST"),
    2: ("CEST", "MESZ", "EET", "SAST"),
    3: ("EEST", "MSK"),
    8: ("AWST", "HKT", "SGT"),
    9: ("JST", "KST"),
    9.5: ("ACST",),
    10: ("AEST",),
    10.5: ("ACDT",),
    11: ("AEDT",),
    12: ("NZST",),
    13: ("NZDT",),
    -4: ("EDT",),
    -5: ("EST",),
    -6: ("MDT",),
    -7: ("MST", "PDT"),
    -8: ("AKDT",),
    -9: ("AKST",),
    -10: ("HST",),
}
_ABBREVIATIONS = {name: hours for hours, names in _HOURS_AHEAD.items() for name in names}
_AMBIGUOUS = ("ADT", "AST", "BST", "CDT", "CST", "GST", "IST", "PST", "SST")  # each is used in several zones
_NAMES = "|".join(name for name in (*_ABBREVIATIONS, *_AMBIGUOUS) if name != "Z")  # in a header, Z may be an axis
_NO_SUFFIX = r"(?![+-]\d\d(?![:\d]))"  # and -01 alone may number a column
_NAMED = re.compile(rf"(?<![A-Za-z0-9])(?:{_NO_SUFFIX}{OFFSET}(?!\d)|(?:{_NAMES})(?![A-Za-z]))", re.ASCII)
_REGION = re.compile(r"(?:Africa|America|Asia|Atlantic|Australia|Europe|Indian|Pacific)(?:/[A-Za-z_-]{1,30}){1,2}")
_LARGEST_OFFSET = 14  # hours, as on Kiritimati
_QUARTER = 900 * SECOND  # clocks are changed on a quarter of an hour, so one offset holds throughout each
_EPOCH = datetime(1970, 1, 1)
_EVEN_STEP = 1.5  # times the step before it, up to which a step is no pause


class RowError(ValueError):
    """This is raised for one of several rows, whose index is `row`."""

    def __init__(self, row: int, message: str) -> None:
        super().__init__(message)
        self.row = row


def is_zone(cell: str) -> bool:
    """Tell whether `cell` is an offset from UTC with its minutes, or the abbreviation of a zone."""
    return cell in _ABBREVIATIONS or cell in _AMBIGUOUS or bool(re.fullmatch(r"[+-]\d\d:\d\d", cell))


@lru_cache(16)
def _stated_offset(name: str) -> int | None:
    """Return the ns by which a zone such as +01:00 or CET is ahead of UTC, or None if its name does not tell."""
    if name in _ABBREVIATIONS:
        return round(_ABBREVIATIONS[name] * 3600) * SECOND
    found = re.search(r"([+-])(\d\d?)(?::?(\d\d))?$", name)
    if not found:
        return None
    sign, hours, minutes = found.groups("0")
    if int(hours) > _LARGEST_OFFSET or int(minutes) > 59:
        raise InputError(f"{name!r} is no offset from UTC; correct it")
    return int(sign + "1") * (int(hours) * 3600 + int(minutes) * 60) * SECOND


def _unknown(name: str) -> InputError:
    return InputError(f"the zone {name!r} is ambiguous or not known; give the zone that is meant with --zone")


def offset_of(name: str, wall: int, given: tzinfo | None) -> int:
    """Return the ns by which the zone `name` is ahead of UTC when its clocks show `wall`, in ns since 1970.

    An ambiguous abbreviation must be one of the `given` zone, unless that is a fixed offset.
    """
    offset = _stated_offset(name.upper())
    if offset is not None:
        return offset
    for fold in (0, 1):
        moment = _moment(wall).replace(tzinfo=given, fold=fold)
        if moment.tzname() == name or isinstance(given, timezone):
            return _offset_at(moment)
    raise _unknown(name)


def zone_in(text: str, given: tzinfo | None) -> tzinfo | None:
    """Return the zone that a header's `text` names, if any. The `given` zone settles an ambiguous name."""
    region = _REGION.search(text)
    names = _NAMED.findall(re.sub(r"(?i)utc|gmt", lambda found: found[0].upper(), text))
    if region:
        try:
            return ZoneInfo(region[0])
        except (KeyError, ValueError, OSError):
            names = [region[0]]
    if not names:
        return None
    offsets = {_stated_offset(name) for name in names}
    offset = offsets.pop()
    if offset is not None and not offsets:
        return timezone(timedelta(seconds=offset // SECOND)) if offset else UTC
    if given is None:
        raise _unknown("/".join(names))
    return given


def _moment(wall: int) -> datetime:
    return _EPOCH + timedelta(seconds=wall // SECOND)


def _offset_at(moment: datetime) -> int:
    return round((moment.utcoffset() or timedelta()).total_seconds()) * SECOND


def offsets_around(wall: int, zone: tzinfo) -> tuple[int, int]:
    """Return the zone's offsets in ns before and after a change of its clocks at `wall`. Mostly they are equal."""
    moment = _moment(wall).replace(tzinfo=zone)
    return _offset_at(moment), _offset_at(moment.replace(fold=1))


class LocalTimes:
    """This class turns one record's local times into UTC, block after block.

    In the hour that comes twice, the rows belong to its first pass until their times step back.
    """

    def __init__(self, zone: tzinfo, second_pass: bool = False) -> None:
        self._zone = zone
        self.second_pass = second_pass  # the clock has been set back within the hour at hand
        self._in_first_pass = False  # the last row lay in that hour, before the clock was set back
        self._last: int | None = None  # the last local time, ns
        self._step = 0  # the last step forward, ns

    def to_utc(self, walls: Integers) -> Integers:
        """Return the local times `walls` in UTC, in ns. Raise RowError for one that the zone's clocks never show."""
        quarters, index = np.unique(walls // _QUARTER, return_inverse=True)
        around = np.array([offsets_around(int(quarter) * _QUARTER, self._zone) for quarter in quarters])[index]
        offsets: Integers = around[:, 0].copy()
        if self._in_first_pass or (around[:, 0] != around[:, 1]).any():
            rows = range(len(walls))
        else:
            rows = range(max(len(walls) - 2, 0), len(walls))  # these leave the last time and step
        for row in rows:
            try:
                offsets[row] = self._offset(int(walls[row]), *around[row].tolist())
            except ValueError as error:
                raise RowError(row, f"{error}; if the clock keeps no summer time, give its offset as --zone") from None
        return walls - offsets

    def _offset(self, wall: int, before: int, after: int) -> int:
        step = 1 if self._last is None else wall - self._last
        if before < after:
            raise ValueError(f"there is no {_moment(wall)} in {self._zone}, as summer time begins")
        if before == after:
            if self._in_first_pass and 0 < step <= _EVEN_STEP * self._step:
                raise ValueError(f"the hour before {_moment(wall)} comes twice in {self._zone}, but only once here")
            self.second_pass = False
        elif step <= 0 and step < self._step - (before - after) / 2:
            self.second_pass = True
        self._in_first_pass = before != after and not self.second_pass
        self._last = wall
        if step > 0:
            self._step = step
        return after if self.second_pass else before
