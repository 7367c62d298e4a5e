"""miniSEED 2 and 3 files, through pymseed."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np
from pymseed import MiniSEEDError, MS3Record, clear_error_messages, get_error_messages

from spanwatch.errors import InputError
from spanwatch.grid import SECOND
from spanwatch.records.binary.waveforms import BLOCK, Contents, Waveform, as_column, counted_times, rate_of
from spanwatch.records.merging import Stream, overlaid
from spanwatch.records.record import ReadOptions, Rows

_TEXT = 0  # the encoding of log records
_SAME_RATE = 1e-3  # relative; a logger may state the rate that it has measured for each record
_RATE_PRECISION = 1e-7  # relative, of a rate that is stored in four bytes


@dataclass
class _Run:
    """A run is a part of the file in which one channel's records follow each other in time, with or without gaps."""

    first_byte: int
    end_byte: int
    start: int  # ns
    end: int  # ns: the time of its last sample


@dataclass
class _Channel:
    """A channel has a new run wherever its records go back in time."""

    rate: float  # Hz
    runs: list[_Run] = field(default_factory=list)


class _Window:
    """A window reads some bytes of a file, and keeps its own place, so that many can share the file."""

    def __init__(self, file: IO[bytes], first: int, end: int) -> None:
        self._file = file
        self._place = first
        self._end = end

    def read(self, size: int) -> bytes:
        self._file.seek(self._place)
        data = self._file.read(min(size, self._end - self._place))
        self._place += len(data)
        return data


@contextmanager
def open_contents(path: Path, options: ReadOptions) -> Iterator[Contents]:
    """Open a miniSEED file, and give its channels as they are stored, which is mostly in counts."""
    with path.open("rb") as file:
        contents = Contents()
        for source, channel in _index(file, contents).items():
            name = _name(source)
            streams = [
                Stream(f"{name} from byte {run.first_byte}", run.start, partial(_read_run, file, source, run))
                for run in sorted(channel.runs, key=lambda run: run.start)
            ]
            read = partial(overlaid, streams, round(SECOND / channel.rate / 2))
            end = max(run.end for run in channel.runs)
            contents.waveforms.append(Waveform(name, "", channel.rate, streams[0].start, end, read))
        contents.waveforms.sort(key=lambda waveform: waveform.name)  # as records arrive in no fixed order
        yield contents


def _name(source: str) -> str:
    """Write a source such as FDSN:XX_PIER__H_N_Z in the customary way, as XX.PIER..HNZ."""
    codes = source.removeprefix("FDSN:").split("_")
    if len(codes) != 6:
        return source
    joint = "" if all(len(code) <= 1 for code in codes[3:]) else "_"
    return ".".join([*codes[:3], joint.join(codes[3:])])


def _has_samples(record: MS3Record) -> bool:
    return bool(record.samplecnt > 0 and record.samprate > 0 and record.encoding != _TEXT)


def _index(file: IO[bytes], contents: Contents) -> dict[str, _Channel]:
    """Go through the records' headers, and return each channel's runs."""
    channels: dict[str, _Channel] = {}
    size = os.fstat(file.fileno()).st_size
    place = 0
    length = 0
    try:
        for record in MS3Record.from_filelike(_Window(file, 0, size)):
            if _has_samples(record):
                _add(channels, record, place)
            length = max(length, record.reclen)
            place += record.reclen
    except MiniSEEDError:
        if size - place >= length and not _is_padding(file, place):
            raise
    if 0 < place < size and not _is_padding(file, place):
        contents.warnings.append(f"its last {size - place} bytes are no whole record, and are left out")
    return channels


def _is_padding(file: IO[bytes], place: int) -> bool:
    file.seek(place)
    return not any(chunk.strip(b"\0") for chunk in iter(partial(file.read, 2**16), b""))


def _add(channels: dict[str, _Channel], record: MS3Record, place: int) -> None:
    source = record.sourceid or ""
    rate = record.samprate
    if source not in channels:
        channels[source] = _Channel(rate_of(1 / rate, _RATE_PRECISION))
    channel = channels[source]
    if abs(rate / channel.rate - 1) > _SAME_RATE:
        raise InputError(f"{_name(source)} changes its rate from {channel.rate:g} to {rate:g} Hz; cut the file there")
    start = record.starttime
    end = start + round((record.samplecnt - 1) * SECOND / rate)
    if not channel.runs or start < channel.runs[-1].end + SECOND / rate / 2:
        channel.runs.append(_Run(place, place, start, end))
    channel.runs[-1].end_byte = place + record.reclen
    channel.runs[-1].end = end


def _read_run(file: IO[bytes], source: str, run: _Run) -> Iterator[Rows]:
    """Yield the samples of `source` in a run. Each record has its own start, so gaps and drift are kept."""
    times = []
    values = []
    count = 0
    for record in MS3Record.from_filelike(_Window(file, run.first_byte, run.end_byte)):
        if (record.sourceid or "") != source or not _has_samples(record):
            continue
        clear_error_messages()
        record.unpack_data()
        if any("integrity" in message for message in get_error_messages()):  # libmseed only warns of it
            raise InputError(f"the samples of {_name(source)} at {record.starttime_str()} are damaged; copy it again")
        values.append(np.array(record.np_datasamples, float))
        times.append(counted_times(record.starttime, record.samprate, 0, len(values[-1])))
        count += len(values[-1])
        if count >= BLOCK:
            yield np.concatenate(times), as_column(np.concatenate(values))
            times = []
            values = []
            count = 0
    if count:
        yield np.concatenate(times), as_column(np.concatenate(values))
