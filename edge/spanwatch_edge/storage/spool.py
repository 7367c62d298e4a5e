"""The node's spool: each batch until it is acknowledged, and then while there is room. No disk failure stops it."""

import logging
import secrets
import shutil
import sqlite3
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from spanwatch.wire.messages import Content, Outputs, Span, encode
from spanwatch_edge.storage.losses import Losses
from spanwatch_edge.storage.refill import Found, Refill
from spanwatch_edge.storage.salvage import Salvage
from spanwatch_edge.storage.spool_file import SpoolFile
from spanwatch_edge.storage.spooled import Key, Spooled, is_within

_log = logging.getLogger(__name__)

_IN_MEMORY = 32 * 10**6  # bytes that are kept while the disk takes none
_MEMORY_SLACK = _IN_MEMORY / 50  # bytes that are freed beyond the excess, so that not every commit has to trim
_DELIVERED_IN_MEMORY = 4 * 10**6  # bytes of acknowledged batches beside those; each commit tries to write them
_PAGE = 64  # batches that are read, salvaged or given up at a time
_GIVE_UP_DIVISOR = 20  # a full spool gives up about one in this many of its batches at a time, at most
_FORGOTTEN_AT_ONCE = 10**6  # bytes beyond the excess: seldom enough to spare flash, and little enough for no pause
_MOST_FORGOTTEN = 16 * 10**6  # bytes in one commit, so that a cap that was lowered is reached without a pause
_KEPT_SHARE = 0.9  # of the cap, beyond which acknowledged batches go; the rest is a refill's room to move them
_REFILL_SHARE = 0.4  # of the cap, up to which a refill adds to the unsent batches; with one more step, below the alert
_REFILLED_AT_ONCE = 10**6  # bytes in one commit, so that the node is not held up
_MOST_STRETCHES = 5000  # in the record of what is forgotten: over half a year
_CAP_PER_STRETCH = 2000  # bytes, so that the record takes only a few percent of a small spool
# Acknowledged batches leave this share of the disk free, or this many bytes if that is less, for all else on the box.
_SPARE_SHARE = 0.1
_MOST_SPARE = 2 * 10**9
_PRIMARY_CODE = 0xFF  # the bits of an extended SQLite error code that give the primary one
_NO_DAMAGE = (  # the errors after which the file is still valid
    sqlite3.SQLITE_FULL,
    sqlite3.SQLITE_IOERR,
    sqlite3.SQLITE_CANTOPEN,
    sqlite3.SQLITE_READONLY,
    sqlite3.SQLITE_BUSY,
)

_Read = TypeVar("_Read")


class Spool:
    """The spool keeps batches in `folder`, and holds `cap` bytes at most.

    When it is full, acknowledged batches go first. Then go the oldest waveforms and last the events, each such loss
    with a note. `make_room` is asked to free some of the disk when that is full.
    """

    def __init__(
        self, folder: Path, cap: int, outputs: Outputs, make_room: Callable[[], object] = lambda: None
    ) -> None:
        self.failures = 0  # reads and writes that failed
        self.position = 0  # of the last batch in the spool
        self.sequence = 0  # of the last batch in this run
        self._path = folder / "spool.sqlite"
        self._cap = cap
        self._outputs = outputs
        self._make_room = make_room
        self._file: SpoolFile | None = None
        self._unwritten: dict[int, Spooled] = {}  # by position
        self._unmoved: set[Key] = set()  # acknowledged, and still among the file's unsent batches
        self._delivered: deque[Spooled] = deque()  # acknowledged, and never written
        self._losses = Losses()
        self.id = secrets.token_hex(8)
        self.run = f"{0:08x}{secrets.token_hex(6)}"  # the run's number in eight hex digits, then a random part
        self._unsaved: dict[str, bytes] = {}  # documents of the checkpoint that are not yet in the file
        self._salvage = Salvage(folder)
        self._refill = Refill()
        if not self._guarded(self._open):
            self._guarded(self._open)
        self.checkpoint = self._read(SpoolFile.checkpoint) or {}  # the last run's documents, by name

    def _open(self) -> SpoolFile:
        file = SpoolFile(self._path)
        self._file = file
        if not self.sequence:
            self.id = file.id
            self.run = f"{file.runs + 1:08x}{self.run[8:]}"
        if file.last_position >= min(self._unwritten, default=self.position + 1):  # it holds more than was known
            moved = enumerate(self._unwritten.values(), file.last_position + 1)
            self._unwritten = {position: replace(spooled, position=position) for position, spooled in moved}
            self.position = file.last_position + len(self._unwritten)
        return file

    def _guarded(self, action: Callable[[], _Read]) -> _Read | None:
        """Give what `action` gives, or None if the disk fails it. A damaged file is then set aside."""
        try:
            return action()
        except (sqlite3.Error, OSError) as error:
            self.failures += 1
            code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_IOERR)
            if (code & _PRIMARY_CODE) in _NO_DAMAGE:
                _log.error("the spool cannot be written (%s); results are kept in memory", error)
                self._make_room()
            else:
                _log.error("the spool is damaged (%s); a new one is begun, and what can be read is sent", error)
                self._set_aside()
            return None

    def _read(self, query: Callable[[SpoolFile], _Read]) -> _Read | None:
        """Give what `query` finds in the file, or None if there is no file or it fails."""
        file = self._file
        return self._guarded(lambda: query(file)) if file else None

    def _set_aside(self) -> None:
        if self._file:
            self._file.close()
        self._file = None
        self._unmoved = set()
        self._salvage.add(self._path)
        self._losses.damaged(self.run)

    @property
    def count(self) -> int:
        """Return the number of batches that are not yet acknowledged."""
        in_file = max(self._file.count - len(self._unmoved), 0) if self._file else 0
        return len(self._unwritten) + in_file

    @property
    def lost(self) -> int:
        """Return the number of batches that were given up unsent."""
        return self._losses.count

    @property
    def size(self) -> int:
        """Return the bytes that are in use in the spool's file."""
        return self._file.size if self._file else 0

    @property
    def kept_size(self) -> int:
        """Return the bytes of `size` that acknowledged batches take."""
        return self._file.kept_size if self._file else 0

    @property
    def is_refilling(self) -> bool:
        return not self._refill.done

    @property
    def may_find_more(self) -> bool:
        """Tell whether a damaged file or a refill may still add batches to send."""
        return self.is_refilling or not self._salvage.done

    def acknowledge(self, keys: Iterable[Key]) -> None:
        """Note that the store has these batches. The next commit writes that down."""
        for key in keys:
            run, sequence, position = key
            self._refill.strike(run, sequence)
            if position in self._unwritten and self._unwritten[position].key == key:
                self._delivered.append(self._unwritten.pop(position))
            else:
                self._unmoved.add(key)

    def is_acknowledged(self, spooled: Spooled) -> bool:
        """Tell whether this batch is acknowledged, and only waits for a write to move it."""
        return spooled.key in self._unmoved

    def commit(
        self, contents: Iterable[Content], acknowledged: Iterable[Key], checkpoint: dict[str, bytes]
    ) -> list[Spooled]:
        """Add `contents` and record the `acknowledged` in one write, and return what was added, in order.

        `checkpoint` has the documents that are saved for the node's next run, by name.
        """
        self.acknowledge(acknowledged)
        recovered = self._salvage.take(_PAGE) if self.count < _PAGE else []
        if self.is_refilling and self._has_room_to_refill():
            recovered += self._take_from_refill()
        for spooled in recovered:
            self._queue(spooled)
        added = [self._add(content) for content in contents]
        notes = self._losses.take()
        if notes:
            added.append(self._add(Content(outputs=self._outputs, notes=notes)))
        self._unsaved |= checkpoint
        if not self._guarded(self._write):
            self._trim_memory()
        return added

    def _has_room_to_refill(self) -> bool:
        """Tell whether more may be queued. A refill must never fill the spool, which would then give batches up."""
        return len(self._unwritten) < _PAGE and self.size - self.kept_size < _REFILL_SHARE * self._cap

    def _take_from_refill(self) -> list[Spooled]:
        room = min(int(_REFILL_SHARE * self._cap / 2), _REFILLED_AT_ONCE)
        found = self._read(lambda file: self._refill.take(file.kept, room))
        if found is None:  # the next connection asks the store again
            self._refill = Refill()
            found = Found([], [])
        self._losses.forgotten(found.forgotten)
        return [replace(spooled, is_refill=True) for spooled in found.batches]

    def _add(self, content: Content) -> Spooled:
        self.sequence += 1
        return self._queue(Spooled(0, self.run, self.sequence, content.period, encode(content)))

    def _queue(self, spooled: Spooled) -> Spooled:
        """Put a batch at the end of those that are to be sent."""
        self.position += 1
        self._unwritten[self.position] = replace(spooled, position=self.position)
        return self._unwritten[self.position]

    def _write(self) -> bool:
        file = self._file or self._open()
        try:
            self._write_to(file)
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_FULL or not self._forget(file, _MOST_FORGOTTEN):
                raise
            self._write_to(file)
        self._unwritten = {}
        self._unmoved = set()
        self._delivered.clear()
        self._unsaved = {}
        self._salvage.delete_used_up()
        self._keep_to_cap(file)
        self._spare_disk(file)
        return True

    def _write_to(self, file: SpoolFile) -> None:
        run_number = int(self.run[:8], 16)
        file.write(self._unwritten.values(), self._unmoved, self._delivered, self._unsaved, run_number)

    def _forget(self, file: SpoolFile, size: int) -> bool:
        return file.forget(min(size, _MOST_FORGOTTEN), min(self._cap // _CAP_PER_STRETCH, _MOST_STRETCHES))

    def _keep_to_cap(self, file: SpoolFile) -> None:
        kept_up_to = self._cap if self.is_refilling else int(_KEPT_SHARE * self._cap)
        slack = min(self._cap // _GIVE_UP_DIVISOR, _FORGOTTEN_AT_ONCE)
        while file.kept_size and file.size > kept_up_to:
            excess = file.size - kept_up_to
            if not self._forget(file, excess + slack):
                break
            if excess > _MOST_FORGOTTEN:
                return
        while file.size > self._cap:
            given_up = file.give_up(min(_PAGE, file.count // _GIVE_UP_DIVISOR + 1))
            if not given_up:
                return
            self._losses.given_up(given_up, "spool full")

    def _spare_disk(self, file: SpoolFile) -> None:
        """Forget acknowledged batches before the disk is full, as even a deletion takes room in the log."""
        disk = shutil.disk_usage(self._path.parent)
        if disk.free < min(_SPARE_SHARE * disk.total, _MOST_SPARE):
            self._forget(file, _FORGOTTEN_AT_ONCE)
            file.shrink()

    def _trim_memory(self) -> None:
        """Give up unwritten batches, the oldest waveforms first, if they take more than `_IN_MEMORY` bytes."""
        excess = sum(len(spooled.content) for spooled in self._delivered) - _DELIVERED_IN_MEMORY
        while excess > 0:
            excess -= len(self._delivered.popleft().content)
        excess = sum(len(spooled.content) for spooled in self._unwritten.values()) - _IN_MEMORY
        if excess <= 0:
            return
        given_up = []
        waveforms_first = sorted(self._unwritten.values(), key=lambda each: each.period is None)
        for spooled in waveforms_first:
            del self._unwritten[spooled.position]
            given_up.append(spooled.period)
            excess -= len(spooled.content)
            if excess < -_MEMORY_SLACK:
                break
        self._losses.given_up(given_up, "disk full")

    def after(self, position: int, limit: int = _PAGE) -> list[Spooled]:
        """Return the next few batches after `position`, in order. Some may be `is_acknowledged`."""
        found = self._read(lambda file: file.after(position, limit)) or []
        in_memory = [spooled for spooled in self._unwritten.values() if spooled.position > position]
        return found + in_memory[: limit - len(found)]

    def alarms(self) -> list[int]:
        """Return the positions of the batches with alarms, in order. Some may be `is_acknowledged`."""
        in_memory = [position for position, spooled in self._unwritten.items() if spooled.has_alarm]
        return (self._read(SpoolFile.alarms) or []) + in_memory

    def acknowledged_spans(self) -> list[Span]:
        """Return a span for each run, which takes in all of its batches that are known to have been acknowledged."""
        spans = {span.run: span for span in self._read(lambda file: list(file.kept.spans())) or []}
        for run, sequence, _ in (*self._unmoved, *(spooled.key for spooled in self._delivered)):
            span = spans.get(run, Span(run, sequence, sequence + 1))
            spans[run] = Span(run, min(span.start, sequence), max(span.end, sequence + 1))
        return list(spans.values())

    def newest_acknowledged(self) -> tuple[str, int] | None:
        """Return the run and the sequence of the newest batch that is kept, if there is one."""
        newest = self._read(lambda file: file.kept.newest())
        return (newest.run, newest.sequence) if newest else None

    def refill(self, lacking: Sequence[Span]) -> None:
        """Count the batches that the store lacks as unsent again. The next commits put the kept ones in the queue."""

        def is_lacking(key: Key) -> bool:
            run, sequence, _ = key
            return any(is_within(run, sequence, span) for span in lacking)

        self._refill = Refill(lacking)
        self._unmoved = {key for key in self._unmoved if not is_lacking(key)}
        for spooled in self._delivered:
            if is_lacking(spooled.key):
                self._queue(replace(spooled, is_refill=True))
        self._delivered = deque(spooled for spooled in self._delivered if not is_lacking(spooled.key))

    def close(self) -> None:
        self._salvage.close()
        if self._file:
            self._file.close()
