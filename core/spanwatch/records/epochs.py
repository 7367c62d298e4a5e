"""Tell the unit and the zero of times that are written as plain numbers."""

import logging
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from spanwatch.errors import InputError
from spanwatch.grid import DAY, SECOND
from spanwatch.records.record import Column, RateNeededError
from spanwatch.records.stamps import EXCEL_ZERO, Calendar, Counts, time_unit
from spanwatch.records.zones import is_zone

_log = logging.getLogger(__name__)

_MILLISECOND = 10**6  # ns
_MATLAB_ZERO = -719_529 * DAY  # ns since 1970
_MODIFIED_JULIAN_ZERO = -40_587 * DAY
LABVIEW_ZERO = -24_107 * DAY  # the start of 1904
_SERIAL_DATES = (7305 * DAY, 32_872 * DAY)  # 1990 to 2060: a count of days is a date only if it falls between them
_LABVIEW_SECONDS = (3.0e9, 6.2e9)  # 1999 to 2100 if counted from 1904, and later than 2064 if counted from 1970
_YEAR_2000 = 10_957 * DAY  # an earlier date in ms or µs is more likely the time since a device started
_SERIAL_NOISE = 25_000  # ns by which a serial date of ten decimals, or a float of MATLAB's, may be off
_SHORTEST_STEP = 2e-5  # s; no record of a structure is faster than 50 kHz, so a shorter step is one of days
_LOGGING_INTERVALS = (2, 3, 5, 10, 15, 20, 30, 60, 120, 180, 300, 600, 900, 1200, 1800, 3600)  # s, as people set them
_SAME_STEP = 0.005  # the share by which a rounded step may be off such an interval
_RATE_TOLERANCE = 0.05  # the share by which a step may be off the given rate, and still tell the unit
_SHORTEST_STEP_IN_NS = 5e5  # which is 2 kHz; phones count ns since they started, and sample no faster
_NO_UNITS_OF_TIME = re.compile(r"(?:week|month|year|sample|tick|count|frame|cycle)s?|wk|yr", re.IGNORECASE)
_SINCE = re.compile(r"(\w+) since (\d{4}-\d.*)")
_TEMPERATURE = re.compile(r"T(?:[\W\d_].*)?")
_COMMON_UNITS = ("s", "ms", "us", "ns", "d")

_Warn = Callable[[str], None]


def may_be_temperature(heading: Column) -> bool:
    """Tell whether `heading` is a capital T, as in `T`, `T1` or `T_deck`, that names no unit of time."""
    return bool(_TEMPERATURE.fullmatch(heading.name)) and not _named_unit(heading)


def unit_for_rate(step: float, rate: float) -> str:
    """Return the name of the unit in which `step` is the interval of `rate` Hz, or nothing if there is none."""
    for name in _COMMON_UNITS:
        if abs(step * (time_unit(name) or 0) * rate / SECOND - 1) < _RATE_TOLERANCE:
            return name
    return ""


def _named_unit(heading: Column) -> int | None:
    """Return the ns in the unit of time that `heading` has, or that ends its name."""
    words = re.findall(r"[^\W_]+", heading.name.lower()) or [""]
    return time_unit(heading.unit.partition(" ")[0].rstrip(".")) or time_unit(words[-1])


def has_other_unit(heading: Column) -> bool:
    """Tell whether `heading` has a unit that is neither one of time nor a zone."""
    return bool(heading.unit) and not _named_unit(Column("", heading.unit)) and not is_zone(heading.unit)


def counts_of(values: Sequence[float], heading: Column, rate: float | None, warn: _Warn = _log.warning) -> Counts:
    """Return the reader of a time column from its first `values`, its `heading` and the user's `rate` in Hz.

    Raise InputError where the numbers could as well be meant in another unit.
    """
    since = _SINCE.fullmatch(heading.unit) or _SINCE.search(heading.name)
    if since and time_unit(since[1]):
        return Counts(time_unit(since[1]) or SECOND, Calendar().read(since[2]))
    if _NO_UNITS_OF_TIME.fullmatch(heading.unit):
        raise InputError(f"the times in {heading.title!r} have no fixed length; write them in s, ms, min, h or days")
    words = re.findall(r"[^\W_]+", heading.name.lower()) or [""]
    unit = _named_unit(heading)
    first = values[0]
    steps = [later - earlier for earlier, later in pairwise(values) if later > earlier]
    step = sorted(steps)[len(steps) // 2] if steps else math.nan
    if "mjd" in words:
        return _rounded(Counts(DAY, _MODIFIED_JULIAN_ZERO), values)
    for zero in (EXCEL_ZERO, _MATLAB_ZERO):
        is_date = _SERIAL_DATES[0] < first * DAY + zero < _SERIAL_DATES[1]
        if is_date and (unit == DAY or (unit is None and _are_days(step, words, heading, rate))):
            return _rounded(Counts(DAY, zero), values)
    if unit in (None, SECOND) and _LABVIEW_SECONDS[0] < first < _LABVIEW_SECONDS[1] and not step > DAY / SECOND:
        warn(f"times from {first:.0f} s on are taken to count from 1904, as LabVIEW's do")
        return Counts(SECOND, LABVIEW_ZERO)
    clock = Counts.like(first, unit)
    return clock if unit else _unless_since_boot(clock, first, step, heading, rate, warn)


def is_datenum(value: float) -> bool:
    """Tell whether `value` has the size of a date in MATLAB's serial days."""
    return _SERIAL_DATES[0] < value * DAY + _MATLAB_ZERO < _SERIAL_DATES[1]


def is_serial_date(clock: Counts) -> bool:
    """Tell whether `clock` reads the dates of a spreadsheet or of MATLAB, which have no zone."""
    return clock.zero in (EXCEL_ZERO, _MATLAB_ZERO)


def _are_days(step: float, words: Sequence[str], heading: Column, rate: float | None) -> bool:
    """Tell whether numbers of a serial date's size are days, and not seconds, from their `step`."""
    seconds = step * DAY / SECOND
    if rate and abs(step * rate - 1) < _RATE_TOLERANCE:
        return False
    if step < _SHORTEST_STEP or {"date", "datetime", "datenum", "serial", "excel"} & set(words):
        return True
    if rate and abs(seconds * rate - 1) < _RATE_TOLERANCE:
        return True
    if any(abs(seconds / interval - 1) < _SAME_STEP for interval in _LOGGING_INTERVALS):
        name = heading.name or "time"
        raise RateNeededError(
            f"its times may be serial dates in days, {seconds:.0f} s apart, or seconds at {1 / step:.0f} Hz; "
            f"name the unit, as in '{name} [d]' or '{name} [s]', or give --rate"
        )
    return False


def _rounded(clock: Counts, values: Sequence[float]) -> Counts:
    """Have `clock` round to milliseconds if its `values` are whole ones, which a fraction of a day cannot hold."""
    past = np.array([value % 1 for value in values]) * DAY % _MILLISECOND
    are_whole = (np.minimum(past, _MILLISECOND - past) < _SERIAL_NOISE).all()
    return replace(clock, grain=_MILLISECOND) if are_whole else clock


def _unless_since_boot(
    clock: Counts, first: float, step: float, heading: Column, rate: float | None, warn: _Warn
) -> Counts:
    """Return `clock`, which takes large counts for dates in ms or µs, unless they may be ns since a device started."""
    if clock.unit not in (1000, _MILLISECOND) or not step >= _SHORTEST_STEP_IN_NS:
        return clock
    seconds = step * clock.unit / SECOND
    if rate:
        return Counts(1) if abs(step * rate / SECOND - 1) < _RATE_TOLERANCE else clock
    is_in_whole_minutes = abs((seconds + 30) % 60 - 30) < 1 < seconds / 30
    is_recent = first * clock.unit > _YEAR_2000
    advice = f"name the unit, as in '{heading.name or 'time'} [ns]', or give --rate"
    if is_recent and is_in_whole_minutes:
        return clock
    if is_recent and clock.unit == 1000:
        warn(f"the times are taken as µs since 1970, {seconds:g} s apart; if they are not, {advice}")
        return clock
    raise RateNeededError(
        f"its times may be dates {seconds:g} s apart, or nanoseconds since a device started; {advice}"
    )
