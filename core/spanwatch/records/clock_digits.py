"""Tell times of day that are written as bare digits, such as 93000 or 0910, from counts of seconds."""

import logging
import re
from collections.abc import Sequence

import numpy as np

from spanwatch.errors import InputError
from spanwatch.grid import DAY, SECOND
from spanwatch.numerics.arrays import Floats
from spanwatch.records import cells
from spanwatch.records.record import Column

_log = logging.getLogger(__name__)

HHMM = len("hhmm")
HHMMSS = len("hhmmss")

_DAY = DAY // SECOND  # s
_DIGITS = re.compile(r"\d{1,6}(?:[.,]\d+)?")
_SAME_STEP = 0.4  # the share by which a rounded step may be off the median, and still be even


def clock_digits(column: Sequence[str], heading: Column) -> int | None:
    """Return HHMMSS or HHMM if the numbers in `column` spell times of day, or None if they count seconds.

    A clock shows itself by its carry: after 59 comes 100. Raise InputError if it may be either kind of clock.
    """
    if not column or not all(map(_DIGITS.fullmatch, column)):
        return None
    values = np.array([cells.number(cell, ".,") for cell in column])
    readings = {HHMMSS: _seconds(values), HHMM: None if (values % 1).any() else _seconds(values * 100)}
    uneven = {digits: _uneven_steps(seconds) for digits, seconds in readings.items() if seconds is not None}
    if not uneven:
        return None
    title = heading.title.lower()
    if "hhmm" in title:
        return HHMMSS if "hhmmss" in title else HHMM
    fewest = min(uneven.values())
    best = [digits for digits, count in uneven.items() if count == fewest]
    as_seconds = _uneven_steps(values)
    advice = f"name the column '{heading.name} [hhmmss]', '{heading.name} [hhmm]' or '{heading.name} [s]'"
    if fewest > as_seconds:
        return None
    if fewest == as_seconds and values[0] <= _DAY:
        if values[0] >= 1000 or re.match(r"0\d", column[0]):
            _log.warning("times such as %s are taken as seconds; if they spell a time of day, %s", column[0], advice)
        return None
    if len(best) == 1:
        return best[0]
    if all(len(cell) == HHMM for cell in column):
        return HHMM
    raise InputError(f"times such as {column[-1]} may be hours and minutes, or minutes and seconds; {advice}")


def _seconds(values: Floats) -> Floats | None:
    """Return the seconds since midnight that `values` spell as hhmmss, or None if any is no time of day."""
    minutes = values // 100 % 100
    seconds = values % 100
    total: Floats = values // 10_000 * 3600 + minutes * 60 + seconds
    return total if minutes.max() < 60 and seconds.max() < 60 and total.max() <= _DAY else None


def _uneven_steps(seconds: Floats) -> int:
    steps = np.diff(seconds) % _DAY
    steps = steps[steps > 0]
    return int(np.sum(np.abs(steps / np.median(steps) - 1) > _SAME_STEP)) if len(steps) else 0
