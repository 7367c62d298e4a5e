"""Time a file's vectors of samples: by a vector of times beside them, or by counting at a rate."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo

import numpy as np

from spanwatch.errors import InputError
from spanwatch.grid import DAY, LATEST, SECOND
from spanwatch.numerics.arrays import Integers
from spanwatch.records.binary.waveforms import Contents, Waveform, as_column, counted_times, rate_of
from spanwatch.records.epochs import (
    LABVIEW_ZERO,
    counts_of,
    has_other_unit,
    is_datenum,
    is_serial_date,
    may_be_temperature,
    unit_for_rate,
)
from spanwatch.records.record import GAP_STEPS, LEAST_RATE_UNCERTAINTY, RATE_TOLERANCE, Column, RateNeededError, Rows
from spanwatch.records.stamps import Counts, time_unit

_TIME_WORDS = frozenset(
    [
        "t",
        "tt",
        "time",
        "times",
        "timestamp",
        "timestamps",
        "datetime",
        "datenum",
        "tout",
        "tvec",
        "timevec",
        "elapsed",
        "zeit",
        "temps",
        "tiempo",
        "tempo",
    ]
)
_FILLER_WORDS = frozenset(["vec", "vector", "axis", "stamp", "stamps", "data", "in"])
_LONGEST_DATENUM_STEP = 1e-3  # days; in seconds, such steps would be 1 kHz or more after eight days of counting
_LEAST_RISING = 0.9  # the share of a time vector's steps that do not go back
_STEP_TOLERANCE = 0.25  # the share by which a step may be off the typical one, and still be even
_MOST_UNEVEN = 0.1  # the share of steps that may be uneven, as at gaps


@dataclass(frozen=True)
class Vector:
    """A vector is a row of numbers or dates in a file. It may be a channel, or the times of other vectors."""

    name: str
    unit: str
    length: int
    read: Callable[[], Iterator[np.ndarray]]  # in blocks of exactly BLOCK, but for the last
    group: str = ""


@dataclass(frozen=True)
class Clock:
    """A clock gives the time of each sample in vectors of one length."""

    rate: float  # Hz
    start: int  # ns
    end: int  # ns
    read: Callable[[], Iterator[Integers]]  # in the blocks of those vectors

    def waveform(self, vector: Vector) -> Waveform:
        """Return `vector` as a channel with this clock's times."""

        def read() -> Iterator[Rows]:
            for times, values in zip(self.read(), vector.read(), strict=True):
                yield times, as_column(values)

        return Waveform(vector.name, vector.unit, self.rate, self.start, self.end, read, vector.group)


def counted(vector: Vector, rate: float, start: int = 0) -> Waveform:
    """Return `vector` as a channel that is sampled at `rate` Hz from `start`, in ns."""

    def read() -> Iterator[Rows]:
        done = 0
        for values in vector.read():
            yield counted_times(start, rate, done, len(values)), as_column(values)
            done += len(values)

    end = int(counted_times(start, rate, vector.length - 1, 1)[0])
    return Waveform(vector.name, vector.unit, rate, start, end, read, vector.group)


def words_of(name: str) -> list[str]:
    """Split a name such as `timeAcc_2` into its words, in lower case."""
    return re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())


def _first_steps(vector: Vector) -> np.ndarray:
    return np.diff(next(vector.read()).astype(float))


def _is_even(steps: np.ndarray) -> bool:
    typical = np.median(steps)
    return bool(typical > 0 and np.mean(np.abs(steps / typical - 1) < _STEP_TOLERANCE) >= 1 - _MOST_UNEVEN)


def is_time(vector: Vector) -> bool:
    """Tell whether `vector` holds times. Its name is not enough, as `T` may be a temperature."""
    words = words_of(vector.name)
    if next(vector.read()).dtype.kind == "M" or words in (["time"], ["timestamp"]):
        return True
    if vector.length < 2 or (_TIME_WORDS.isdisjoint(words) and not time_unit(vector.unit)):
        return False
    steps = _first_steps(vector)
    heading = Column(vector.name, vector.unit)
    if may_be_temperature(heading):
        return _is_even(steps) and not has_other_unit(heading)
    return bool(np.mean(steps >= 0) >= _LEAST_RISING and np.nansum(steps) > 0)


def is_temperature(vector: Vector, times: Sequence[Vector], rate: float | None) -> bool:
    """Tell whether a rising `vector` is a capital T beside other `times`, or beside a `rate` that it does not fit."""
    if not may_be_temperature(Column(vector.name, vector.unit)) or next(vector.read()).dtype.kind == "M":
        return False
    if any(each.length == vector.length and not may_be_temperature(Column(each.name, each.unit)) for each in times):
        return True
    return rate is not None and not unit_for_rate(float(np.median(_first_steps(vector))), rate)


def is_unnamed_time(vector: Vector, rate: float | None) -> bool:
    """Tell whether a table's first `vector` rises evenly: in the steps of `rate`, or else in steps under a second."""
    steps = _first_steps(vector)
    if len(steps) < 2 or not (steps > 0).all() or not _is_even(steps):
        return False
    step = float(np.median(steps))
    return abs(step * rate - 1) <= RATE_TOLERANCE if rate else step < 1


def times_for(vector: Vector, times: Sequence[Vector]) -> Vector | None:
    """Return the one of `times` that belongs to `vector`, by length and name. Raise InputError if that is open."""
    fitting = [each for each in times if each.length == vector.length]
    own = set(words_of(vector.name))
    stems = [
        {word for word in words_of(each.name) if not time_unit(word)} - _TIME_WORDS - _FILLER_WORDS for each in fitting
    ]
    named = [(len(stem), each) for stem, each in zip(stems, fitting, strict=True) if stem and stem <= own]
    if named:
        longest = max(size for size, _ in named)
        fitting = [each for size, each in named if size == longest]
    for other in fitting[1:]:
        if not all(map(np.array_equal, fitting[0].read(), other.read())):
            raise InputError(
                f"the times of {vector.name!r} may be {fitting[0].name!r} or {other.name!r}; "
                f"keep one of them, or name its own 'time_{vector.name}'"
            )
    return fitting[0] if fitting else None


def _counts(vector: Vector, rate: float | None, contents: Contents) -> Counts:
    """Return what a time vector of numbers counts in and from. It is told as for a column of text."""
    if vector.unit and not time_unit(vector.unit):
        raise InputError(f"the times {vector.name!r} are in {vector.unit!r}; save them in seconds")
    values = next(vector.read()).astype(float)
    if not np.isfinite(values).all():
        raise InputError(f"the times {vector.name!r} are missing or out of range in places; correct them")
    step = float(np.median(np.diff(values)))
    words = words_of(vector.name)
    unit = vector.unit or (words[-1] if len(words) > 1 and time_unit(words[-1]) else "")
    if not unit and rate:
        unit = unit_for_rate(step, rate)
    if not unit and is_datenum(values[0]):  # which is likelier here than in text
        if step >= _LONGEST_DATENUM_STEP and "datenum" not in words:
            raise RateNeededError(f"the times {vector.name!r} may be seconds or MATLAB's serial days; give --rate HZ")
        unit = "d"
    name = "time" if time_unit(vector.name) else vector.name  # a vector called d or h is not in days or hours
    counts = counts_of(values.tolist(), Column(name, unit), rate, contents.warnings.append)
    if not unit and counts.unit != DAY and (counts.unit != SECOND or step >= 1):
        size = f"{counts.unit / SECOND:g} s"
        contents.warnings.append(f"{vector.name!r} has no unit, and is taken to count in {size}; --rate settles it")
    return counts


def _offset(local: int, zone: tzinfo) -> int:
    """Return the ns by which `zone` is ahead of UTC at a `local` time."""
    clock = datetime.fromtimestamp(local // SECOND, UTC)
    offsets = {clock.replace(tzinfo=zone, fold=fold).utcoffset() for fold in (0, 1)}
    offset = offsets.pop()
    if offsets or offset is None:
        raise InputError("its local times lie in the hour when the clocks change; give --zone as an offset")
    return round(offset.total_seconds()) * SECOND


def clock_of(vector: Vector, rate: float | None, zone: tzinfo | None, contents: Contents) -> Clock:
    """Return the clock that a `vector` of times gives. A stated `rate`, in Hz, helps to tell its unit."""
    if vector.length < 2:
        raise InputError("holds only one sample, so it has no rate")
    has_dates = next(vector.read()).dtype.kind == "M"
    scale = Counts(1) if has_dates else _counts(vector, rate, contents)
    unit = scale.unit
    count_at_epoch = -scale.zero // unit  # in 1970; it is taken off first, as MATLAB's days would overflow in ns

    def stamps() -> Iterator[Integers]:
        for block in vector.read():
            if has_dates:
                yield block.astype("datetime64[ns]").astype(np.int64)
                continue
            if not (np.abs(block.astype(float) - count_at_epoch) < LATEST / unit).all():
                raise InputError(f"the times {vector.name!r} are missing or out of range in places; correct them")
            counts = block.astype(np.int64) if block.dtype.kind in "iu" else block.astype(float)
            whole = counts.astype(np.int64)  # apart from the fraction, as a float is too coarse for a date in ns
            times = (whole - count_at_epoch) * unit + np.rint((counts - whole) * unit).astype(np.int64)
            yield (times + scale.grain // 2) // scale.grain * scale.grain

    start, end, own_rate = _checked(stamps(), vector.name)
    shift = 0
    if has_dates and start < 0:  # LabVIEW counts relative times from its epoch too
        shift = LABVIEW_ZERO
    elif is_serial_date(scale) and zone:
        shift = _offset(start, zone)
        if _offset(end, zone) != shift:
            raise InputError("the clocks change during its local times; give --zone as an offset")
    return Clock(own_rate, start - shift, end - shift, lambda: (block - shift for block in stamps()))


def _checked(blocks: Iterator[Integers], name: str) -> tuple[int, int, float]:
    """Return the first and last time and the rate. Raise InputError unless the times rise, and mostly evenly."""
    start = 0
    typical = 0.0
    count = 0
    even_count = 0
    gapless_count = 0
    gapless_sum = 0.0
    spread = 0.0
    last = np.empty(0, np.int64)
    for times in blocks:
        steps = np.diff(np.concatenate([last, times]))
        if not count:
            start = int(times[0])
            typical = float(np.sort(steps)[(len(steps) - 1) // 2])
        if (steps <= 0).any():
            sample = count + int(np.argmax(steps <= 0)) + 2
            raise InputError(
                f"the times {name!r} do not rise at sample {sample}; "
                "correct them, or save the samples with their rate and without these times"
            )
        even = steps[np.abs(steps / typical - 1) < _STEP_TOLERANCE]
        count += len(steps)
        even_count += len(even)
        gapless = steps[steps < GAP_STEPS * typical]  # the rate is from their mean, as single times may be rounded
        gapless_count += len(gapless)
        gapless_sum += float(gapless.sum())
        spread = max(spread, float(np.abs(gapless - typical).max(initial=0)))
        last = times[-1:]
    if count - even_count > max(_MOST_UNEVEN * count, 1):
        raise InputError(f"the times {name!r} are uneven; export the record as CSV, to which a clock is fitted")
    uncertainty = max(2 * spread / gapless_sum, LEAST_RATE_UNCERTAINTY)
    return start, int(last[0]), rate_of(gapless_sum / gapless_count / SECOND, uncertainty)
