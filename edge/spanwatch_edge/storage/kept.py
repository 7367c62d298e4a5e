"""The spool's tables of acknowledged batches: those that it still keeps, and those that it has had to forget."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing
from typing import NamedTuple

from spanwatch.wire.messages import Span
from spanwatch_edge.storage.spooled import Period, Spooled, damage

# A kept batch's id is its run's id times this, plus its sequence. So one tree finds it and gives the order of age.
_RUN = 2**40
_LONGEST_STRETCH = 3600  # batches in one row of `forgotten`, so that a loss is placed to about an hour
_SELECT = f"SELECT 0, run, kept.id % {_RUN}, start, end, content FROM kept JOIN runs ON runs.id = kept.id / {_RUN}"


class _Stretch(NamedTuple):
    """A stretch is a row of `forgotten`: batches that follow each other, with no hole between their waveforms."""

    first: int  # id
    last: int  # id, included
    start: int | None  # ns; None if they had no waveforms
    end: int | None

    def extended(self, number: int, start: int | None, end: int | None) -> "_Stretch | None":
        """Give the stretch with one more batch, or None if that does not belong to it."""
        if number != self.last + 1 or number - self.first >= _LONGEST_STRETCH:
            return None
        if start is None or end is None:
            return self._replace(last=number)
        if self.start is None or self.end is None:
            return _Stretch(self.first, number, start, end)
        if not self.start <= start <= self.end:
            return None
        return self._replace(last=number, end=max(self.end, end))


class Kept:
    """This class reads and writes those tables. Writes belong in the caller's transaction, and errors go through."""

    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db

    def _origin(self, run: str) -> int | None:
        """Give the id that sequence 0 of this run would have, or None if nothing of the run is known."""
        found = self._db.execute("SELECT id FROM runs WHERE run = ?", (run,)).fetchone()
        return found[0] * _RUN if found else None

    def add(self, spooled: Spooled) -> int:
        """Keep a batch, and return the bytes of content that this adds."""
        if not 0 <= spooled.sequence < _RUN:  # only damage makes such a number
            return 0
        origin = self._origin(spooled.run)
        if origin is None:
            origin = _RUN * (self._db.execute("INSERT INTO runs VALUES (NULL, ?)", (spooled.run,)).lastrowid or 0)
        start, end = spooled.period or (None, None)
        row = (origin + spooled.sequence, start, end, spooled.content)
        return len(spooled.content) * self._db.execute("INSERT OR IGNORE INTO kept VALUES (?, ?, ?, ?)", row).rowcount

    def remove(self, run: str, sequence: int) -> int:
        """Remove a batch that is to be sent again, and return the bytes of content that this frees."""
        origin = self._origin(run)
        if origin is None:
            return 0
        query = "DELETE FROM kept WHERE id = ? RETURNING length(content)"
        return sum(size for (size,) in self._db.execute(query, (origin + sequence,)).fetchall())

    def forget(self, size: int, most_stretches: int) -> int:
        """Remove about `size` bytes of the oldest batches, record which they were, and return the bytes freed."""
        freed = 0
        rows = []
        with closing(self._db.execute("SELECT id, start, end, length(content) FROM kept ORDER BY id")) as oldest:
            for number, start, end, length in oldest:
                if not isinstance(length, int) or not isinstance(start or 0, int) or not isinstance(end or 0, int):
                    raise damage("a row is not what was written")
                rows.append((number, start, end))
                freed += length
                if freed >= size:
                    break
        if not rows:
            return 0
        self._db.execute("DELETE FROM kept WHERE id <= ?", (rows[-1][0],))
        query = (
            f"DELETE FROM alarms WHERE run = (SELECT run FROM runs WHERE id = ?1 / {_RUN}) AND sequence = ?1 % {_RUN}"
        )
        self._db.executemany(query, [(number,) for number, start, _ in rows if start is None])
        self._record(rows)
        self._shorten_record(most_stretches)
        return freed

    def _record(self, rows: list[tuple[int, int | None, int | None]]) -> None:
        """Add the id, start and end of each forgotten batch to the stretches."""
        query = "SELECT * FROM forgotten WHERE first < ? ORDER BY first DESC LIMIT 1"
        stretches = [_Stretch(*row) for row in self._db.execute(query, (rows[0][0],))]
        for number, start, end in rows:
            longer = stretches[-1].extended(number, start, end) if stretches else None
            if longer:
                stretches[-1] = longer
            else:
                stretches.append(_Stretch(number, number, start, end))
        self._db.executemany("REPLACE INTO forgotten VALUES (?, ?, ?, ?)", stretches)

    def _shorten_record(self, most_stretches: int) -> None:
        """Drop the oldest stretches, and the runs of which nothing is left."""
        newest_dropped = "SELECT first FROM forgotten ORDER BY first DESC LIMIT 1 OFFSET ?"
        if self._db.execute(f"DELETE FROM forgotten WHERE first <= ({newest_dropped})", (most_stretches,)).rowcount:
            self._db.execute(f"DELETE FROM runs WHERE id < (SELECT min(first) FROM forgotten) / {_RUN}")

    def spans(self) -> Iterator[Span]:
        """Give a span for each run, oldest first, that takes in all of its kept and forgotten batches."""
        query = """SELECT min(low), max(high) FROM (
            SELECT min(first) AS low, max(last) AS high FROM forgotten WHERE first BETWEEN ?1 AND ?2
            UNION ALL SELECT min(id), NULL FROM kept WHERE id BETWEEN ?1 AND ?2
            UNION ALL SELECT NULL, max(id) FROM kept WHERE id BETWEEN ?1 AND ?2)"""
        for number, run in self._db.execute("SELECT id, run FROM runs ORDER BY id").fetchall():
            origin = number * _RUN
            low, high = self._db.execute(query, (origin, origin + _RUN - 1)).fetchone()
            if low is not None:
                yield Span(run, low - origin, high - origin + 1)

    def newest(self) -> Spooled | None:
        row = self._db.execute(f"{_SELECT} ORDER BY kept.id DESC LIMIT 1").fetchone()
        return Spooled.of_row(*row) if row else None

    def within(self, span: Span, size: int) -> list[Spooled]:
        """Give the span's first batches, until they make up `size` bytes or there are no more."""
        origin = self._origin(span.run)
        found: list[Spooled] = []
        if origin is None:
            return found
        query = f"{_SELECT} WHERE kept.id >= ? AND kept.id < ? ORDER BY kept.id"
        with closing(self._db.execute(query, (origin + span.start, origin + span.end))) as rows:
            for row in rows:
                found.append(Spooled.of_row(*row))
                size -= len(found[-1].content)
                if size <= 0:
                    break
        return found

    def alarms_within(self, span: Span) -> list[int]:
        """Give the sequence numbers of the span's batches that hold alarms."""
        query = "SELECT sequence FROM alarms WHERE run = ? AND sequence >= ? AND sequence < ? ORDER BY sequence"
        return [sequence for (sequence,) in self._db.execute(query, span)]

    def forgotten_within(self, span: Span) -> list[Period | None]:
        """Give the period of each forgotten stretch that has batches of the span, or None if it had no waveforms."""
        origin = self._origin(span.run)
        if origin is None:
            return []
        query = f"SELECT start, end FROM forgotten WHERE first > ?1 - {_LONGEST_STRETCH} AND first < ?2 AND last >= ?1"
        rows = self._db.execute(query, (origin + span.start, origin + span.end))
        return [None if start is None else (start, end) for start, end in rows]
