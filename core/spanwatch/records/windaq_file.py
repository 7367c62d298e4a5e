"""A WinDaq file as a record."""

import io
import logging
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO

import numpy as np

from spanwatch.errors import InputError
from spanwatch.grid import SECOND
from spanwatch.records import windaq
from spanwatch.records.files import open_bytes
from spanwatch.records.record import RATE_TOLERANCE, Column, RateNeededError, Record, Rows

_log = logging.getLogger(__name__)

_CHUNK = 2**19  # bytes
_LARGEST_TRAILER = 2**24  # bytes
_PAGE = 4096  # bytes that are read at a time in the search for the end of the samples


def read_trailer(file: IO[bytes], header: windaq.Header, size: int) -> windaq.Trailer | None:
    """Return the trailer of a `file` of `size` bytes, or None unless it has been closed properly."""
    if not header.may_be_closed(size) or size - header.trailer_start > _LARGEST_TRAILER:
        return None
    file.seek(header.trailer_start)
    return windaq.parse_trailer(header, file.read(size - header.trailer_start))


def written_scans(file: IO[bytes], header: windaq.Header, size: int, known: int = 0) -> int:
    """Count the whole scans in a `file` of `size` bytes that is not closed, less any zeros set aside at its end.

    The first `known` scans are there for sure.
    """

    def filled(offset: int) -> int:
        """Count the bytes of the page at `offset`, up to its last that is not zero."""
        file.seek(offset)
        return len(file.read(min(_PAGE, size - offset)).rstrip(b"\0"))

    low = header.size + known * header.scan_bytes
    high = max(size - _PAGE, low)
    if filled(high) > size - high - header.scan_bytes:
        return (size - header.size) // header.scan_bytes
    while high > low and not filled(high):
        middle = (low + high) // 2
        if filled(middle):
            low = middle + 1
        else:
            high = middle
    end = high + filled(high) + 1  # the last word's high byte may be zero
    return max((end - header.size) // header.scan_bytes, known)


def windaq_record(path: Path, given_rate: float | None) -> Record:
    """Describe the WinDaq file at `path`. `given_rate` is the user's, in Hz, and serves if the header's is lost."""
    with open_bytes(path) as file:
        head = file.read(windaq.LARGEST_HEADER)
        size = file.seek(0, io.SEEK_END)
        try:
            header = windaq.parse_header(head)
            trailer = read_trailer(file, header, size)
            scans = header.data_bytes // header.scan_bytes if trailer else _salvaged(file, header, size, path)
            interval = _interval(header, given_rate)
            stretches = windaq.stretches(header, trailer, scans, interval)
            if not scans:
                raise InputError("holds no samples")
        except InputError as error:
            raise type(error)(f"{path}: {error}") from None

    def read(columns: Sequence[int]) -> Iterator[Rows]:
        at_once = max(_CHUNK // header.scan_bytes, 1)
        wants_all = list(columns) == list(range(len(header.units)))
        with open_bytes(path) as file:
            for first, end, time in stretches:
                file.seek(header.size + first * header.scan_bytes)
                for scan in range(first, end, at_once):
                    words = header.words(file.read(min(at_once, end - scan) * header.scan_bytes))
                    offsets = np.rint((scan - first + np.arange(len(words))) * (interval * SECOND)).astype(np.int64)
                    values = header.values(words)
                    yield time + offsets, values if wants_all else values.take(columns, axis=1)

    names = trailer.names if trailer else [""] * len(header.units)
    columns = tuple(
        Column(name or f"ch{n}", unit) for n, (name, unit) in enumerate(zip(names, header.units, strict=True), 1)
    )
    kind = "WinDaq, 16-bit" if header.high_resolution else "WinDaq, 14-bit"
    if header.oldest:
        kind += ", circular"
    rate = round(1 / interval, 9)
    _, _, start = stretches[0]
    absolute = bool(header.opened or header.closed)
    return Record(path, kind, columns, rate, start, absolute, read)


def _salvaged(file: IO[bytes], header: windaq.Header, size: int, path: Path) -> int:
    _log.warning(
        "%s: was not closed, or its header is damaged; it is read to its end, which may hold false samples", path
    )
    return written_scans(file, header, size)


def _interval(header: windaq.Header, given_rate: float | None) -> float:
    if math.isnan(header.interval):
        if not given_rate:
            raise RateNeededError("its header is damaged: the sample interval is lost; give --rate HZ")
        return 1 / given_rate
    if given_rate and abs(given_rate * header.interval - 1) > RATE_TOLERANCE:
        raise InputError(f"its header gives {1 / header.interval:g} Hz, not {given_rate:g} Hz; leave out --rate")
    return header.interval
