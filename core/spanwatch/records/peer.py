"""PEER's strong-motion files (AT2, VT2 and DT2): one channel, with several samples on each line."""

import logging
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from spanwatch.errors import InputError
from spanwatch.grid import LATEST, SECOND
from spanwatch.records.files import line_chunks
from spanwatch.records.record import (
    LONGEST_INTERVAL,
    RATE_TOLERANCE,
    SHORTEST_INTERVAL,
    Column,
    NoRowsError,
    Record,
    Rows,
)

_log = logging.getLogger(__name__)

_HEADER_LINES = 4
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:E[+-]?\d+)?"
_SIZES = (
    re.compile(rf"\s*NPTS\s*=\s*(\d{{1,12}})[\s,]*DT\s*=\s*({_NUMBER})", re.ASCII | re.IGNORECASE),
    re.compile(rf"\s*(\d{{1,12}})[\s,]+({_NUMBER})\s+NPTS\s*,\s*DT", re.ASCII | re.IGNORECASE),
)
_QUANTITY = re.compile(r"\s*([a-z]+) .*UNITS OF ([a-z/^2]+)", re.IGNORECASE)
_BEFORE_A_MINUS = re.compile(r"(?<=\d)(?=-)")  # numbers of a fixed width may touch


def _size(lines: Sequence[str]) -> re.Match[str] | None:
    line = "".join(lines[_HEADER_LINES - 1 : _HEADER_LINES])
    return _SIZES[0].match(line) or _SIZES[1].match(line)


def peer_record(path: Path, lines: Sequence[str], given_rate: float | None) -> Record | None:
    """Describe the file at `path` if its first `lines` are those of a PEER file, or else return None."""
    size = _size(lines)
    if size is None:
        return None
    count = int(size[1])
    interval = float(size[2])
    if not (SHORTEST_INTERVAL < interval < LONGEST_INTERVAL and 0 < count * interval * SECOND < LATEST):
        raise InputError(f"{path}: line {_HEADER_LINES}: NPTS and DT of this PEER AT2 file cannot be; correct them")
    if given_rate and abs(given_rate * interval - 1) > RATE_TOLERANCE:
        raise InputError(f"{path}: its header gives {1 / interval:g} Hz, not {given_rate:g} Hz; leave out --rate")
    quantity = _QUANTITY.match(lines[2])
    column = Column(quantity[1].lower(), quantity[2].lower().replace("sec", "s")) if quantity else Column("ch1")

    def read(columns: Sequence[int]) -> Iterator[Rows]:
        for times, values in _samples(path, count, interval):
            yield times, values[:, list(columns)]

    return Record(path, "PEER AT2", (column,), 1 / interval, 0, False, read)


def _samples(path: Path, count: int, interval: float) -> Iterator[Rows]:
    """Yield the `count` samples, which are `interval` seconds apart. Zeros may pad the last line."""
    done = 0
    number = 0
    for lines in line_chunks(path):
        values: list[float] = []
        for line in lines:
            number += 1
            if number <= _HEADER_LINES:
                continue
            try:
                found = [float(word) for word in _BEFORE_A_MINUS.sub(" ", line.strip("\x1a\0")).split()]
            except ValueError:
                raise InputError(f"{path}: line {number}: is not a line of numbers; correct it") from None
            room = count - done - len(values)
            if any(found[room:]):
                raise InputError(f"{path}: line {number}: holds more than the {count} samples of NPTS; correct it")
            values += found[:room]
        if values:
            times = np.rint((done + np.arange(len(values))) * (interval * SECOND)).astype(np.int64)
            yield times, np.where(np.isinf(values), np.nan, values).reshape(-1, 1)
            done += len(values)
    if not done:
        raise NoRowsError(f"{path}: has a header but no rows")
    if done < count:
        _log.warning("%s: is cut short: it holds %d of the %d samples of NPTS", path, done, count)
