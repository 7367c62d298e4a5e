"""The node's rolling buffer: its channels on the output grid, for as long as a cap allows.

Each file is a line of JSON, then rows of little-endian float32 in the logger's units. It is synced only at an
alarm, and a file that a power cut has cut short is read as far as it goes.
"""

import json
import logging
import os
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from spanwatch.grid import Grid
from spanwatch.numerics.arrays import Floats
from spanwatch.samples import GridSamples, Samples

_log = logging.getLogger(__name__)

FORMAT = 1
_LARGEST_FILE = 8 * 2**20  # bytes
_FEWEST_FILES = 8  # that the cap is shared among, so that little is lost with the oldest
_DISK_BLOCK = 4096  # bytes that even the smallest file takes
_LONGEST_HEAD = 2**16  # bytes of the line of JSON
_VALUE_BYTES = 4  # a float32
_SYNCED_FILES = 2  # the open one, and the one before it, which may have been closed a moment ago
_MOST_MENDED = 256  # of the newest files, in which rows can be replaced


def _files(folder: Path) -> list[Path]:
    return sorted(folder.glob("[0-9]" * 12 + ".rows"))


class _Written(NamedTuple):
    """This says where the rows of a file of this run lie."""

    path: Path
    first: int  # grid index of its first row
    offset: int  # bytes before that row


class BufferWriter:
    """The writer keeps `cap` bytes of rows in `folder`, or none if `cap` is 0.

    `to_si`, shape (channels,), takes the logger's units to SI, and `rate` is the grid's, in Hz. A failure to write is
    logged, and never stops the node.
    """

    def __init__(self, folder: Path, cap: int, channels: Sequence[str], to_si: Floats, rate: float) -> None:
        self._folder = folder
        self._cap = cap
        self._file_cap = min(_LARGEST_FILE, cap / _FEWEST_FILES)  # bytes, after which a new file is begun
        self._to_si = to_si
        self._head = {"format": FORMAT, "channels": list(channels), "rate": rate}
        self._kept = deque((path, path.stat().st_size) for path in _files(folder))  # closed files, with their bytes
        self._number = int(self._kept[-1][0].stem) if self._kept else 0  # of the newest file
        self._file: BinaryIO | None = None
        self._next: int | None = None  # the grid index that would continue that file
        self._written: deque[_Written] = deque(maxlen=_MOST_MENDED)

    def write(self, block: GridSamples) -> None:
        """Append `block`, which is in SI units. A gap before it begins a new file."""
        if not self._cap:
            return
        try:
            if self._file is None or block.first != self._next or self._file.tell() > self._file_cap:
                self._begin(block.first)
            if self._file:
                self._file.write(self._bytes(block.values))
            self._next = block.end
        except OSError as error:
            self._fail(error)

    def _bytes(self, values: Floats) -> bytes:
        return (values / self._to_si).astype("<f4").tobytes()

    def replace(self, block: GridSamples) -> None:
        """Put `block` in the place of the rows that were written for its time, as far as they are still kept."""
        self.flush()
        row_bytes = _VALUE_BYTES * len(self._to_si)
        for path, first, offset in reversed(self._written):
            if first >= block.end:
                continue
            with suppress(OSError), path.open("r+b") as file:
                stored = (path.stat().st_size - offset) // row_bytes
                start = max(block.first, first)
                stop = max(min(block.end, first + stored), start)
                file.seek(offset + row_bytes * (start - first))
                file.write(self._bytes(block.values[start - block.first : stop - block.first]))
            if first <= block.first:
                return

    def flush(self) -> None:
        try:
            if self._file:
                self._file.flush()
        except OSError as error:
            self._fail(error)

    def sync(self) -> None:
        """Put the newest rows on the disk, so that a power cut leaves the evidence behind an alarm."""
        self.flush()
        newest = [written.path for written in self._written][-_SYNCED_FILES:]
        for path in (*newest, self._folder) if newest else ():
            with suppress(OSError):
                descriptor = os.open(path, os.O_RDONLY)
                try:
                    os.fsync(descriptor)
                finally:
                    os.close(descriptor)

    def _fail(self, error: OSError) -> None:
        _log.warning("the rolling buffer cannot be written: %s", error.strerror)
        self.close()
        self.shrink()

    def shrink(self) -> bool:
        """Delete the oldest closed file, and tell whether there was one."""
        if not self._kept:
            return False
        oldest, _ = self._kept.popleft()
        with suppress(OSError):
            oldest.unlink()
        return True

    def _begin(self, first: int) -> None:
        self.close()
        while sum(size for _, size in self._kept) > self._cap - self._file_cap:
            self.shrink()
        self._folder.mkdir(exist_ok=True)
        self._number += 1
        self._file = (self._folder / f"{self._number:012d}.rows").open("wb")
        self._file.write(json.dumps(self._head | {"first": first}).encode() + b"\n")
        self._written.append(_Written(Path(self._file.name), first, self._file.tell()))

    def close(self) -> None:
        file = self._file
        if file:
            self._file = None
            with suppress(OSError):
                file.close()
            with suppress(OSError):
                path = Path(file.name)
                self._kept.append((path, max(path.stat().st_size, _DISK_BLOCK)))


class Extent(NamedTuple):
    """An extent says which rows a file holds."""

    path: Path
    channels: tuple[str, ...]
    grid: Grid
    first: int  # grid index
    end: int  # grid index after its last whole row
    offset: int  # bytes before its first row

    @property
    def follows_deleted_files(self) -> bool:
        """Tell whether the buffer has had files before this one, which is so for all but its very first."""
        return int(self.path.stem) > 1

    def read(self, first: int, count: int) -> Samples:
        """Read rows from the grid index `first`. Raise OSError or ValueError if the file no longer has them."""
        width = len(self.channels)
        with self.path.open("rb") as file:
            file.seek(self.offset + _VALUE_BYTES * width * (first - self.first))
            values = np.frombuffer(file.read(_VALUE_BYTES * width * count), "<f4").reshape(count, width)
        return Samples(self.channels, self.grid.rate, self.grid.times(first, count), values.astype(float))


def _extent(path: Path, is_newest: bool) -> Extent | None:
    """Read a file's first line. Give None if that cannot be done, or if the file has no rows."""
    try:
        with path.open("rb") as file:
            head = json.loads(file.readline(_LONGEST_HEAD))
            offset = file.tell()
        if head["format"] > FORMAT:
            raise ValueError("its format is newer than this spanwatch reads")
        channels = tuple(head["channels"])
        count = (path.stat().st_size - offset) // (_VALUE_BYTES * len(channels))
        first = head["first"]
        return Extent(path, channels, Grid(head["rate"]), first, first + count, offset) if count else None
    except FileNotFoundError:  # the node has just given it up
        return None
    except (OSError, ValueError, KeyError, TypeError, ZeroDivisionError) as error:
        if not is_newest:  # which may not have its first line yet
            _log.warning("%s is passed over: %s", path, error)
        return None


class BufferIndex:
    """The index lists the buffer in `folder`, and looks only once into each file that is closed."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._closed: dict[Path, Extent | None] = {}

    def extents(self) -> list[Extent]:
        """Give the extents as they are now, in the order in which they were written."""
        paths = _files(self._folder)
        known = self._closed
        self._closed = {path: known[path] if path in known else _extent(path, is_newest=False) for path in paths[:-1]}
        newest = [_extent(path, is_newest=True) for path in paths[-1:]]
        return [extent for extent in (*self._closed.values(), *newest) if extent]


def read_buffer(folder: Path, start: int, end: int) -> Iterator[Samples]:
    """Yield the rows from `start` up to `end`, both in ns, in the logger's units.

    They come in the order in which they were written, with times that rise.
    """
    for extent in BufferIndex(folder).extents():
        first = max(extent.grid.index_from(start), extent.first)
        count = min(extent.grid.index_from(end), extent.end) - first
        if count <= 0:
            continue
        try:
            samples = extent.read(first, count)
        except FileNotFoundError:  # the node has just given it up
            continue
        except (OSError, ValueError) as error:
            _log.warning("%s is passed over: %s", extent.path, error)
            continue
        start = extent.grid.time(first + count)
        yield samples
