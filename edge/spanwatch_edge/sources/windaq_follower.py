"""Follow one file while WinDaq writes it. The time is passed in."""

import io
import math
from collections import deque
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from spanwatch.errors import InputError
from spanwatch.grid import SECOND
from spanwatch.records import windaq
from spanwatch.records.windaq_file import read_trailer, written_scans
from spanwatch.samples import Samples
from spanwatch.stages.clock import Clock, Now
from spanwatch_edge.devices.timing import Stamper

_MARGIN = 512  # bytes before the last write that are held back too, in case a trailer comes in several
_MOST_AT_ONCE = 2**19  # bytes
_PAUSE = 1.5  # s


@dataclass(frozen=True)
class Place:
    """A scan of a recording whose time is known."""

    opened: int  # the recording's open time, which tells it from others
    scan: int
    time: int  # ns
    drift: float


class Follower:
    """Gives the scans of the recording with this `header`, from scan `first` on, or with None from its present end.

    `columns` gives each channel's place in a scan, from 0.
    """

    def __init__(
        self, path: Path, header: windaq.Header, columns: dict[str, int], first: int | None, known: Place | None
    ) -> None:
        if math.isnan(header.interval):
            raise InputError(f"{path}: its header is damaged: the sample interval is lost")
        self.path, self.header = path, header
        self.done = False  # closed and read to its end, or replaced by another recording
        self.place = known
        self.stamper = Stamper(tuple(columns), round(1 / header.interval, 9), _PAUSE)
        self._columns = columns
        self._next = first
        self._written: int | None = None  # scans at the last look
        self._safe = 0  # scans that cannot be part of a trailer
        self._unsure_before = 0  # the scan before which times are not to be trusted
        self._held: deque[Samples] = deque()
        self._given = first or 0  # the scan that `_held` begins with

    def read(self, now: Now) -> list[Samples]:
        """One look at the file. It is opened anew each time, as a share shows no growth otherwise."""
        with self.path.open("rb", buffering=0) as file:
            size = file.seek(0, io.SEEK_END)
            written = written_scans(file, self.header, size, self._written or 0) if size >= self.header.size else 0
            file.seek(0)
            head = file.read(self.header.size)  # after the size, so that a trailer within that size is known for one
            header = windaq.parse_header(head) if windaq.is_windaq(head) else None
            if (
                header is None
                or header.opened != self.header.opened
                or size < header.size + self._safe * header.scan_bytes
            ):
                self.done = True
                return []
            trailer = read_trailer(file, header, size) if header.closed else None
            written = header.data_bytes // header.scan_bytes if trailer else written
            if self._next is None:
                self._next = self._given = written
            grown = self._written is not None and written > self._written
            if grown:
                self._safe = max((self._written or 0) - math.ceil(_MARGIN / header.scan_bytes), self._safe)
            self._written = written
            # Until the file is seen to grow, nothing tells when its newest scan was made.
            if self._next < written and (grown or trailer or self.stamper.clock):
                file.seek(header.size + self._next * header.scan_bytes)
                words = header.words(file.read(min((written - self._next) * header.scan_bytes, _MOST_AT_ONCE)))
                self._hold(words, written, now, grown, trailer)
        self.done = bool(trailer) and self._next >= written
        return self._release(written if trailer else self._safe)

    def abandon(self) -> list[Samples]:
        """What was held back of a file that will never be closed."""
        return self._release((self._written or 0) - math.ceil(_MARGIN / self.header.scan_bytes))

    def _hold(self, words: np.ndarray, written: int, now: Now, grown: bool, trailer: windaq.Trailer | None) -> None:
        header, first = self.header, self._next or 0
        self._next = first + len(words)
        values = header.values(words)
        lowest, highest = (-32_768, 32_767) if header.high_resolution else (-32_765, 32_764)
        values = np.where((words <= lowest) | (words >= highest), np.copysign(np.inf, words), values)
        values = values.take(list(self._columns.values()), axis=1)
        place = self.place or Place(header.opened, 0, header.opened * SECOND, 0.0)
        then = Now(now.steady - (now.utc - place.time) / SECOND, place.time)
        known = Clock(place.scan * header.interval, then, place.drift)
        if grown and not trailer:
            if self.stamper.clock is None:
                # If the scans since then do not fill the time since then, there was a pause, and none can say where.
                if abs(known.delay((written - 1) * header.interval, now)) > (0.5 if self.place else _PAUSE + 1):
                    self._unsure_before = written - round(_PAUSE / header.interval)
                elif self.place:
                    self.stamper.clock = known
            self._held += self.stamper.stamp(first, values, written, now)
            return
        paused = trailer and any(scan > place.scan for scan, _ in trailer.starts)
        if self.stamper.clock is None and (self.place is None or paused):  # closed before it was seen to grow
            self._unsure_before = written
        self._held += self.stamper.stamp_known(first, values, known)

    def _release(self, end: int) -> list[Samples]:
        released = []
        while self._held and self._given < end:
            samples = self._held.popleft()
            if len(samples) > end - self._given:
                self._held.appendleft(samples.rows(end - self._given))
                samples = samples.rows(0, end - self._given)
            released.append(replace(samples, synchronized=self._given >= self._unsure_before))
            self._given += len(samples)
        if released and len(released[-1]) and released[-1].synchronized and self.stamper.clock:
            self.place = Place(
                self.header.opened, self._given - 1, int(released[-1].times[-1]), self.stamper.clock.drift
            )
        return released
