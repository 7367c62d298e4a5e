"""Play a record as if it were being measured."""

from collections import deque
from dataclasses import replace

import numpy as np

from spanwatch.grid import LATEST, SECOND
from spanwatch.records.reader import open_record
from spanwatch.records.record import ReadOptions, Record
from spanwatch.records.selection import Selection, match_columns
from spanwatch.samples import Samples
from spanwatch.settings.site import Site
from spanwatch_edge.settings import ReplaySettings
from spanwatch_edge.sources.source import Source, Start
from spanwatch_edge.timing.device_clock import Now

_STRIDE = SECOND  # of the record in one poll at most, which keeps several replays at full speed in step
_READ_AHEAD = 2 * _STRIDE  # ns of the record that are read beyond what is played
_SHORTEST_PAUSE = 10 * _STRIDE  # ns; a longer gap in the record is crossed in one poll


class Replay(Source):
    """This source gives a record's samples as they fall due, at the speed that its settings ask for."""

    is_live = False

    def __init__(self, settings: ReplaySettings, site: Site, record: Record | None = None) -> None:
        """A `record` that is given stands in for the file's."""
        self._settings = settings
        record = record or open_record(settings.path, ReadOptions(settings.rate, settings.dates, settings.zone))
        self.record = record
        columns = match_columns(site, record.columns, settings.channels, str(record.path))
        self.channels = tuple(columns)
        self.rate = record.rate
        self._unread = iter(Selection(record, columns))
        self._ahead: deque[Samples] = deque()  # read, and not yet given out
        self._played = record.start  # ns: the record's time up to which it has been given out
        self._skipped = record.start  # ns: the record's time up to which the last run gave it out
        self._shift = 0  # ns from the record's times to those that are given out
        self._begins = 0.0  # s, steady, at which the record's start is due

    def start(self, start: Start) -> None:
        """Relative times begin at `start` or the next whole second, and the replay waits for a start to come."""
        now = start.now
        self._begins = now.steady
        if not self.record.absolute:
            given = self._settings.start
            zero = round(given.timestamp() * 1e6) * 1000 if given else (now.utc // SECOND + 1) * SECOND
            self._shift = zero - self.record.start // SECOND * SECOND
            self._begins += max(self.record.start + self._shift - now.utc, 0) / SECOND
        if start.reached and (self.record.absolute or self._settings.start):  # go on where the last run broke off
            self._played = max(start.reached - self._shift, self._played)
            self._skipped = self._played
            self._begins -= (self._played - self.record.start) / SECOND / (self._settings.speed or 1)

    def poll(self, now: Now) -> list[Samples]:
        speed = self._settings.speed
        until = self._played + _STRIDE
        due = self.record.start + round((now.steady - self._begins) * speed * SECOND) if speed else LATEST
        self._read_past(until)
        if not self._ahead:
            self.finished = True
            self.has_backlog = False
            return []
        following = min(int(block.times[0]) for block in self._ahead)
        if following > until + _SHORTEST_PAUSE:
            until = following  # a pause in the record
        self._played = max(min(until, due), self._played)
        self.has_backlog = due > until
        given = []
        for _ in range(len(self._ahead)):
            block = self._ahead.popleft()
            count = int(np.searchsorted(block.times, self._played))
            if count:
                given.append(replace(block.rows(0, count), times=block.times[:count] + self._shift))
            if count < len(block):
                self._ahead.append(block.rows(count))
        return given

    def _read_past(self, time: int) -> None:
        while not self._ahead or self._ahead[-1].times[0] <= time + _READ_AHEAD:
            block = next(self._unread, None)
            if block is None:
                return
            block = block.rows(int(np.searchsorted(block.times, self._skipped)))
            if len(block):
                self._ahead.append(block)

    def close(self) -> None:
        self._unread = iter(())
