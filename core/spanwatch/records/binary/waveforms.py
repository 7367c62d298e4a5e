"""Channels that each have their own times, as binary formats store them, and the record that they make together."""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np

from spanwatch.errors import InputError
from spanwatch.grid import LATEST, SECOND
from spanwatch.numerics.arrays import Floats, Integers
from spanwatch.records.files import unpacked
from spanwatch.records.libraries import guarded, library_errors
from spanwatch.records.merging import Stream, side_by_side
from spanwatch.records.record import (
    EARLIEST_DATE,
    LONGEST_INTERVAL,
    RATE_TOLERANCE,
    SHORTEST_INTERVAL,
    Column,
    ReadOptions,
    Record,
    Rows,
)

_log = logging.getLogger(__name__)

BLOCK = 2**13  # samples of a channel that are handled at once
_SAME_RATE = 1e-4  # relative; one logger's channels may state its measured rate a little differently
_WHOLE_RATE = 5e-6  # relative; a header may keep only six digits of the interval
_SAME_INSTANT = 0.05  # of the shortest interval; channels of different rates share a row within it
_MOST_NAMED = 5  # channels in a message


@dataclass(frozen=True)
class Waveform:
    """A waveform is one channel of a file, with its own times."""

    name: str
    unit: str
    rate: float  # Hz
    start: int  # ns
    end: int  # ns: the time of its last sample
    read: Callable[[], Iterator[Rows]]  # blocks of one column
    group: str = ""  # tells it from others of its name


@dataclass
class Contents:
    """These are the channels of an open file, and what the user should be told about it."""

    waveforms: list[Waveform] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    left_out: dict[str, list[str]] = field(default_factory=dict)  # names, by the reason

    def leave_out(self, name: str, reason: str) -> None:
        """Note that the channel `name` is not read."""
        self.left_out.setdefault(reason, []).append(name)


Opener = Callable[[Path, ReadOptions], AbstractContextManager[Contents]]


def rate_of(interval: float, uncertainty: float = _WHOLE_RATE) -> float:
    """Return the rate in Hz for an `interval` in s: a whole one, if that is within the relative `uncertainty`."""
    if not SHORTEST_INTERVAL <= interval <= LONGEST_INTERVAL:
        raise InputError(f"its samples are said to be {interval:g} s apart, which cannot be; export it again")
    rate = 1 / interval
    return float(round(rate)) if abs(round(rate) / rate - 1) <= uncertainty else rate


def counted_times(start: int, rate: float, first: int, count: int) -> Integers:
    """Return the times in ns of `count` samples from number `first` on, where number 0 is at `start`."""
    if not abs(start) + (first + count) * SECOND / rate < LATEST:
        raise InputError("its times are out of range; export it again")
    offsets: Integers = np.rint(np.arange(first, first + count) * (SECOND / rate)).astype(np.int64)
    return start + offsets


def as_column(values: np.ndarray) -> Floats:
    """Return `values` as one column of floats, with NaN for what is not finite."""
    return np.where(np.isfinite(values), values, np.nan).astype(float)[:, None]


def in_blocks(chunks: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
    """Yield the same samples in blocks of exactly `BLOCK`, but for the last."""
    held: list[np.ndarray] = []
    count = 0
    for chunk in chunks:
        held.append(chunk)
        count += len(chunk)
        if count >= BLOCK:
            whole = np.concatenate(held) if len(held) > 1 else chunk
            for first in range(0, count - BLOCK + 1, BLOCK):
                yield whole[first : first + BLOCK]
            count %= BLOCK
            held = [whole[len(whole) - count :].copy()] if count else []
    if count:
        yield np.concatenate(held)


def waveform_record(path: Path, format_: str, open_contents: Opener, options: ReadOptions) -> Record:
    """Describe the file at `path`. It is opened anew for each reading, so the record holds none of its samples."""
    with unpacked(path) as plain, library_errors(path, format_), open_contents(plain, options) as contents:
        waveforms = _channels(contents)
    for warning in [*contents.warnings, *_left_out(contents)]:
        _log.warning("%s: %s", path, warning)
    rates = _common_rates(waveforms)
    rate = max(rates)
    if options.rate and abs(options.rate / rate - 1) > RATE_TOLERANCE:
        raise InputError(f"{path}: it gives {rate:g} Hz, not {options.rate:g} Hz; leave out --rate")
    columns = tuple(
        Column(each.name, each.unit, None if own == rate else own) for each, own in zip(waveforms, rates, strict=True)
    )
    names = [each.name for each in waveforms]

    def blocks(wanted: Sequence[int]) -> Iterator[Rows]:
        with unpacked(path) as plain, open_contents(plain, options) as contents:
            found = _channels(contents)
            if [each.name for each in found] != names:
                raise InputError("its channels changed while it was read; wait until it is closed")
            chosen = list(wanted) or [rates.index(rate)]
            for times, values in _merged([found[i] for i in chosen], [rates[i] for i in chosen], path):
                yield times, values[:, : len(wanted)]

    def read(wanted: Sequence[int]) -> Iterator[Rows]:
        return guarded(blocks(wanted), path, format_)

    start = min(each.start for each in waveforms)
    return Record(path, format_, columns, rate, start, start > EARLIEST_DATE, read)


def _left_out(contents: Contents) -> list[str]:
    sentences = []
    for reason, names in contents.left_out.items():
        more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
        sentences.append(f"left out {', '.join(map(repr, names[:_MOST_NAMED]))}{more}: {reason}")
    return sentences


def _channels(contents: Contents) -> list[Waveform]:
    """Return the record's channels. Waveforms of one name are joined if they follow each other, or else told apart."""
    if not contents.waveforms:
        raise InputError("; ".join(["holds no channel of samples in time", *_left_out(contents)]))
    by_name: dict[str, list[Waveform]] = {}
    for waveform in contents.waveforms:
        by_name.setdefault(waveform.name, []).append(waveform)
    channels = []
    for waveform in contents.waveforms:
        namesakes = by_name[waveform.name]
        pieces = sorted(namesakes, key=lambda piece: piece.start)
        if not all(_follows(later, earlier) for earlier, later in pairwise(pieces)):
            channels.append(replace(waveform, name=f"{waveform.group}/{waveform.name}".removeprefix("/")))
        elif waveform is namesakes[0]:
            channels.append(replace(pieces[0], end=pieces[-1].end, read=partial(_read_in_turn, pieces)))
    if len({channel.start > EARLIEST_DATE for channel in channels}) > 1:
        undated = min(channels, key=lambda channel: channel.start)
        raise InputError(f"{undated.name!r} has no date, unlike other channels, so they cannot be put side by side")
    return channels


def _follows(later: Waveform, earlier: Waveform) -> bool:
    is_alike = later.unit == earlier.unit and abs(later.rate / earlier.rate - 1) <= _SAME_RATE
    return is_alike and later.start > earlier.end


def _read_in_turn(pieces: Sequence[Waveform]) -> Iterator[Rows]:
    for piece in pieces:
        yield from piece.read()


def _common_rates(waveforms: Sequence[Waveform]) -> list[float]:
    """Return each waveform's rate, with those that are nearly the same made equal."""
    rates: list[float] = []
    for waveform in waveforms:
        alike = (rate for rate in rates if abs(waveform.rate / rate - 1) <= _SAME_RATE)
        rates.append(next(alike, waveform.rate))
    return rates


def _merged(waveforms: Sequence[Waveform], rates: Sequence[float], path: Path) -> Iterator[Rows]:
    """Yield rows with a column for each of `waveforms`. Channels of one rate always share their rows."""
    groups = []
    positions = []
    for rate in sorted(set(rates), reverse=True):
        members = [i for i, own in enumerate(rates) if own == rate]
        streams = [Stream(f"{path}: {waveforms[i].name}", waveforms[i].start, waveforms[i].read) for i in members]
        read = partial(side_by_side, streams, [[i] for i in range(len(members))], round(SECOND / rate / 2))
        groups.append(Stream(streams[0].name, min(stream.start for stream in streams), read))
        positions.append(members)
    if len(groups) == 1:
        return groups[0].read()
    return side_by_side(groups, positions, round(_SAME_INSTANT * SECOND / max(rates)))
