"""Keep the store and its write-ahead log within the store's size, and tell what takes the space."""

import logging
import random
import sqlite3
from dataclasses import dataclass, replace
from pathlib import Path

from spanwatch.system.database import used_bytes

_log = logging.getLogger(__name__)

_LOG_SHARE = 0.1  # of the store's size that is set aside for the log, up to `_LOG_ROOM`
_LOG_ROOM = 16 * 2**20  # bytes: four times what the log reaches between SQLite's own checkpoints
_LOG_PATIENCE = 30.0  # s for which readers may keep the log from being cut, before they are waited for
_READER_WAIT = 200  # ms that they are then waited for: one commit's interval, which no node notices
_CROWDED = 0.8  # share of the room; when what is kept for good takes more, the owner has to act
_SURVEY_INTERVAL = 60.0  # s between estimates of the waveforms' space
_SURVEYED = 200  # blocks that are drawn for an estimate, as reading all would take minutes
_BLOCK_OVERHEAD = 70  # bytes of a block's other columns and its entry in the index


@dataclass(frozen=True)
class Usage:
    """This says how the store's space is used. Sizes are in bytes."""

    tables: int = 0
    log: int = 0
    waveforms: int = 0  # an estimate of their part of `tables`
    is_crowded: bool = False  # what is kept for good leaves the waveforms little room, or none
    is_log_held: bool = False  # a reader has long kept the log from being cut back


class Space:
    """This watches the space of the store that `db` writes, which may take `size` bytes with its log.

    The log has a fixed part of that size. Removing waveforms for a log that a reader holds beyond it would free nothing
    on the disk, and would only lengthen the log.
    """

    def __init__(self, db: sqlite3.Connection, size: int) -> None:
        _, _, file = db.execute("PRAGMA database_list").fetchone()
        self._db = db
        self._log_file = Path(f"{file}-wal")
        self._log_room = min(round(_LOG_SHARE * size), _LOG_ROOM)
        self._table_room = size - self._log_room
        self._next_survey = -float("inf")  # s
        self._next_wait: float | None = None  # s: when readers are waited for; None while the log is within its room
        self.usage = Usage(tables=used_bytes(db), log=self._log_bytes())

    def is_full(self) -> bool:
        """Tell whether the tables take more than their room, so that waveforms have to go."""
        return used_bytes(self._db) > self._table_room

    def tend(self, now: float) -> None:
        """Cut the log back if it has outgrown its room, and measure the store. Call it between transactions."""
        try:
            self._limit_log(now)
            self.usage = replace(self.usage, tables=used_bytes(self._db), log=self._log_bytes())
            if now >= self._next_survey:
                self._next_survey = now + _SURVEY_INTERVAL
                self._survey()
        except sqlite3.Error as error:  # what was committed is safe in the log
            _log.error("cannot cut back the store's log, or measure the store: %s", error)

    def _log_bytes(self) -> int:
        try:
            return self._log_file.stat().st_size
        except OSError:
            return 0

    def _limit_log(self, now: float) -> None:
        """Empty a log that is too long. Readers that always overlap are waited for, briefly and seldom."""
        waits = self._next_wait is not None and now >= self._next_wait
        if self._log_bytes() <= self._log_room or self._empty_log(_READER_WAIT if waits else 0):
            self._next_wait = None
            self.usage = replace(self.usage, is_log_held=False)
            return
        if waits or self._next_wait is None:
            self._next_wait = now + _LOG_PATIENCE
        if waits and not self.usage.is_log_held:
            _log.warning("a backup or another program keeps reading the store; its log grows until that ends")
            self.usage = replace(self.usage, is_log_held=True)

    def _empty_log(self, wait: int) -> bool:
        """Move the log into the store's file, and tell whether its readers let go of it within `wait` ms."""
        (usual_wait,) = self._db.execute("PRAGMA busy_timeout").fetchone()
        self._db.execute(f"PRAGMA busy_timeout = {wait}")
        try:
            is_busy, _, _ = self._db.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()
        finally:
            self._db.execute(f"PRAGMA busy_timeout = {usual_wait}")
        return not is_busy

    def _survey(self) -> None:
        """Estimate the waveforms' space, and say so when the rest begins to crowd them out."""
        waveforms = min(_waveform_bytes(self._db), self.usage.tables)
        kept_for_good = self.usage.tables - waveforms
        is_crowded = kept_for_good > _CROWDED * self._table_room
        if is_crowded and not self.usage.is_crowded:
            _log.warning(
                "summaries, events and other rows that are kept for good take about %.0f %% of the store's room, "
                "and crowd out the waveforms; raise `size` under [store]",
                100 * kept_for_good / self._table_room,
            )
        self.usage = replace(self.usage, waveforms=waveforms, is_crowded=is_crowded)


def _waveform_bytes(db: sqlite3.Connection) -> int:
    """Estimate the bytes that the blocks take, from some that are drawn at random."""
    first, last = db.execute("SELECT (SELECT min(id) FROM blocks), (SELECT max(id) FROM blocks)").fetchone()
    if first is None:
        return 0
    ids = range(first, last + 1)
    drawn = random.Random(last).sample(ids, min(len(ids), _SURVEYED))
    query = f"SELECT total(length(data) + ?) FROM blocks WHERE id IN ({', '.join('?' * len(drawn))})"
    (drawn_bytes,) = db.execute(query, (_BLOCK_OVERHEAD, *drawn)).fetchone()
    return round(float(drawn_bytes) * len(ids) / len(drawn))
