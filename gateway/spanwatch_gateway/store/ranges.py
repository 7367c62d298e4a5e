"""Keep sets of integers in a table, as ranges that neither touch nor overlap."""

import sqlite3
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple


class Range(NamedTuple):
    """A range holds the integers from `start` up to but not including `end`."""

    start: int
    end: int


@dataclass(frozen=True)
class Ranges:
    """This names a table of (`key`, start, end), which holds one set for each owner in the column `key`."""

    table: str
    key: str

    def add(self, db: sqlite3.Connection, owner: str | int, start: int, end: int) -> None:
        """Add a range to the owner's set, and merge it with those that it touches."""
        before = self.at_or_before(db, owner, start)
        if before and before.end >= start:
            start = before.start
        where = f"{self.key} = ? AND start BETWEEN ? AND ?"
        merged = db.execute(f"DELETE FROM {self.table} WHERE {where} RETURNING end", (owner, start, end)).fetchall()
        for (merged_end,) in merged:
            end = max(end, merged_end)
        db.execute(f"INSERT INTO {self.table} VALUES (?, ?, ?)", (owner, start, end))

    def at_or_before(self, db: sqlite3.Connection, owner: str | int, value: int) -> Range | None:
        """Give the owner's last range that starts at or before `value`, if there is one."""
        query = f"SELECT start, end FROM {self.table} WHERE {self.key} = ? AND start <= ? ORDER BY start DESC LIMIT 1"
        found = db.execute(query, (owner, value)).fetchone()
        return Range(*found) if found else None

    def holds(self, db: sqlite3.Connection, owner: str | int, value: int) -> bool:
        found = self.at_or_before(db, owner, value)
        return found is not None and value < found.end

    def holes(self, db: sqlite3.Connection, owner: str | int, start: int, end: int) -> Iterator[Range]:
        """Give the parts of a range that are not in the owner's set, in order."""
        while start < end:
            before = self.at_or_before(db, owner, start)
            if before:
                start = max(start, before.end)
            query = f"SELECT min(start) FROM {self.table} WHERE {self.key} = ? AND start > ?"
            (next_start,) = db.execute(query, (owner, start)).fetchone()
            stop = end if next_start is None else min(next_start, end)
            if start < stop:
                yield Range(start, stop)
            start = stop


RECEIVED = Ranges("received", "run")  # the sequence numbers of each run's stored batches
COVERAGE = Ranges("coverage", "node")  # ns: the times for which each node has delivered values
