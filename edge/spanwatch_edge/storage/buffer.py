"""The node's rolling buffer: its channels on the output grid, for as long as a cap allows.

Each file is a line of JSON, then rows of little-endian float32 in the logger's units. It is never synced, and a
file that a power cut has cut short is read as far as it goes.
"""

import json
import logging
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


def read_buffer(folder: Path, start: int, end: int) -> Iterator[Samples]:
    """Yield the rows from `start` up to `end`, both in ns, in the logger's units.

    They come in the order in which they were written, with times that rise.
    """
    for path in _files(folder):
        try:
            with path.open("rb") as file:
                head = json.loads(file.readline(_LONGEST_HEAD))
                if head["format"] > FORMAT:
                    raise ValueError("its format is newer than this spanwatch reads")
                grid = Grid(head["rate"])
                width = len(head["channels"])
                row_bytes = _VALUE_BYTES * width
                offset = file.tell()
                first = max(grid.index_from(start), head["first"])
                stop = grid.index_from(end)
                stored = (path.stat().st_size - offset) // row_bytes
                count = min(stop, head["first"] + stored) - first
                if count <= 0:
                    continue
                file.seek(offset + row_bytes * (first - head["first"]))
                values = np.frombuffer(file.read(row_bytes * count), "<f4").reshape(count, width)
        except FileNotFoundError:  # the node has just given it up
            continue
        except (OSError, ValueError, KeyError, TypeError) as error:
            if path != _files(folder)[-1]:  # the newest may not have its first line yet
                _log.warning("%s is passed over: %s", path, error)
            continue
        start = grid.time(first + count)
        yield Samples(tuple(head["channels"]), grid.rate, grid.times(first, count), values.astype(float))
