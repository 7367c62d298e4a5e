"""Write batches into the store, each exactly once."""

import sqlite3
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from spanwatch.grid import SECOND, Grid
from spanwatch.numerics.arrays import stretches_where
from spanwatch.results.cycles import HourOfCycles
from spanwatch.results.declaration import DerivedResult, WithdrawableResult
from spanwatch.results.derived import Doubt
from spanwatch.results.quality import Quality
from spanwatch.results.series import Estimates
from spanwatch.wire.messages import CONTENT, Batch, Content, Hello, decode, encode
from spanwatch_gateway.failover.ranking import Ranking
from spanwatch_gateway.revision import Revised
from spanwatch_gateway.store.cycles import add_cycles
from spanwatch_gateway.store.doubts import is_covered
from spanwatch_gateway.store.events import add_sighting, first_sighting
from spanwatch_gateway.store.notes import add_note
from spanwatch_gateway.store.ranges import COVERAGE, RECEIVED
from spanwatch_gateway.store.reader import last_hellos
from spanwatch_gateway.store.reconcile import Reconciler
from spanwatch_gateway.store.renames import note_renames
from spanwatch_gateway.store.results import add_result
from spanwatch_gateway.store.summaries import Summaries
from spanwatch_gateway.store.truck_days import note_trucks
from spanwatch_gateway.store.waveforms import extent_of_blocks
from spanwatch_gateway.store.withdrawals import Origin, add_or_withdraw

_NEAR = 3600 * SECOND  # times to be looked at again that lie closer are taken together
_PIECE = 600 * SECOND  # of events that are revised at once, which bounds the memory
_MOST_DOUBTED_PIECES = 12  # that one commit revises, so that a doubt of days does not hold up intake


class _Period(NamedTuple):
    start: int  # ns
    end: int  # ns, included


@dataclass(frozen=True)
class Arrival:
    """An arrival is a batch that has been read and found valid."""

    node: str
    batch: Batch
    content: Content
    estimates: tuple[Estimates, ...]  # its blocks, unpacked

    @classmethod
    def of(cls, node: str, batch: Batch) -> "Arrival":
        """Decode and unpack a node's batch. Raise `WireError` if it is not valid."""
        content = decode(batch.content, CONTENT)
        return cls(node, batch, content, tuple(block.estimates(content.outputs) for block in content.blocks))


class StoredResults(NamedTuple):
    """These are the results of one batch that have changed the store."""

    site: str
    node: str
    rows: list[DerivedResult]


class Writer:
    """A writer makes the writes of one transaction. `served` is the gateway's time of service, in seconds."""

    def __init__(self, db: sqlite3.Connection, served: int) -> None:
        self.results: list[StoredResults] = []
        self._db = db
        self._served = served
        self._summaries = Summaries()
        # (site, point) -> times whose events may change
        self._touched: dict[tuple[str, str], list[_Period]] = {}

    def add_hello(self, hello: Hello) -> None:
        """Store a node's hello, and note the points that it has renamed."""
        before = last_hellos(self._db, hello.outputs.site).get(hello.node)
        site = hello.described_site()
        if site and site.name == hello.outputs.site:
            note_renames(self._db, before.described_site() if before else None, site)
        self._db.execute("REPLACE INTO nodes VALUES (?, ?, ?)", (hello.node, hello.outputs.site, encode(hello)))
        self._run_id(hello.node, hello.spool, hello.run)

    def add(self, arrival: Arrival) -> bool:
        """Store a batch, and tell whether it is new. One that was there already changes nothing."""
        node = arrival.node
        batch = arrival.batch
        content = arrival.content
        run, generation = self._run_id(node, batch.spool, batch.run)
        if RECEIVED.holds(self._db, run, batch.sequence):
            return False
        RECEIVED.add(self._db, run, batch.sequence, batch.sequence + 1)
        site = content.outputs.site
        version = f"{generation:08x} {batch.run} {batch.sequence:016x}"
        for block, estimates in zip(content.blocks, arrival.estimates, strict=True):
            outputs = self._outputs_id(arrival)
            # An original may come after its revision, so it is the overlap that counts.
            if content.revised or extent_of_blocks(self._db, outputs, estimates.start, estimates.end):
                self._summaries.redo(outputs, content.outputs, estimates)
            else:
                self._summaries.add(outputs, estimates)
            is_backfill = batch.backfill or content.revised
            origin = outputs, estimates.start, estimates.end, run, batch.sequence, self._served, is_backfill
            self._db.execute(
                "INSERT INTO blocks VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
                (*origin, block.first, block.count, block.data),
            )
            self._cover(node, estimates)
            if is_backfill:
                self.touch(site, {series.name for series in estimates.series}, estimates.start, estimates.end)
        for event in content.events:
            add_sighting(self._db, site, node, version, event, batch.refill)
            self.touch(site, [event.point], event.start, event.start)  # the reconciler widens that to its length
        for note in content.notes:
            add_note(self._db, site, node, note, version)
        source = Origin(site, node, run, batch.sequence)
        stored = [result for result in content.results if self._add_result(source, result)]
        if stored:
            self.results.append(StoredResults(site, node, stored))
            note_trucks(self._db, site, node, stored)
        return True

    def _add_result(self, origin: Origin, result: DerivedResult) -> bool:
        """Store a result, and tell whether that was done. It is not if a later batch has come first and says more."""
        if isinstance(result, WithdrawableResult):
            return add_or_withdraw(self._db, origin, result)
        if is_covered(self._db, origin.site, origin.node, result):
            return False
        if isinstance(result, HourOfCycles):
            add_cycles(self._db, origin.site, origin.node, result)
        else:
            add_result(self._db, origin.site, origin.node, result)
        if isinstance(result, Doubt):
            doubted = origin.site, result.point, result.time, result.end
            self._db.execute("INSERT OR IGNORE INTO unreconciled VALUES (?, ?, ?, ?)", doubted)
        return True

    def touch(self, site: str, points: Iterable[str], start: int, end: int) -> None:
        """Have the events of this time looked at again."""
        for point in points:
            periods = self._touched.setdefault((site, point), [])
            near = next((each for each in periods if each.start - _NEAR <= end and start <= each.end + _NEAR), None)
            if near:
                periods.remove(near)
                periods.append(_Period(min(near.start, start), max(near.end, end)))
            else:
                periods.append(_Period(start, end))

    def finish(self, rankings: Mapping[str, Ranking], is_heard: Callable[[str], bool]) -> list[Revised]:
        """Write the summaries and revise the events."""
        self._summaries.save(self._db)
        self._touch_doubted()
        revised: list[Revised] = []
        for (site, point), periods in self._touched.items():
            reconciler = Reconciler(self._db, site, point, rankings.get(site) or Ranking({}, ()), is_heard)
            for start, end in periods:
                for piece in self._pieces(site, point, start, end):
                    revised += reconciler.run(*piece)
        return revised

    def _touch_doubted(self) -> None:
        """Take up the next pieces of the doubted times, the shortest time first. The rest waits in the store."""
        query = "SELECT rowid, site, point, start, end FROM unreconciled ORDER BY end - start LIMIT 1"
        for _ in range(_MOST_DOUBTED_PIECES):
            found = self._db.execute(query).fetchone()
            if found is None:
                return
            row, site, point, start, end = found
            piece = next(self._pieces(site, point, start, end))
            self.touch(site, [point], piece.start, piece.end)
            if piece.end < end:
                self._db.execute("UPDATE OR REPLACE unreconciled SET start = ? WHERE rowid = ?", (piece.end, row))
            else:
                self._db.execute("DELETE FROM unreconciled WHERE rowid = ?", (row,))

    def _pieces(self, site: str, point: str, start: int, end: int) -> Iterator[_Period]:
        """Cut a long period into pieces. A piece reaches from its start to `_PIECE` after its first sighting."""
        while end - start > _PIECE:
            first = first_sighting(self._db, site, point, start)
            if first is None or first + _PIECE >= end:
                break
            yield _Period(start, first + _PIECE)
            start = first + _PIECE
        yield _Period(start, end)

    def _cover(self, node: str, estimates: Estimates) -> None:
        """Add the times at which the block has values to the node's coverage."""
        grid = Grid(estimates.rate)
        for start, stop in stretches_where((estimates.quality[:, 0] & Quality.MISSING) == 0):
            COVERAGE.add(self._db, node, grid.time(estimates.first + start), grid.time(estimates.first + stop))

    def _run_id(self, node: str, spool: str, run: str) -> tuple[int, int]:
        """Give the id of a run and the generation of its spool, after storing the run if it is new."""
        query = "SELECT id, generation FROM runs WHERE node = ? AND run = ?"
        found: tuple[int, int] | None = self._db.execute(query, (node, run)).fetchone()
        if found is None:
            self._db.execute(
                """INSERT INTO runs VALUES (NULL, :node, :run, :spool, coalesce(
                    (SELECT generation FROM runs WHERE node = :node AND spool = :spool),
                    (SELECT max(generation) + 1 FROM runs WHERE node = :node), 0))""",
                {"node": node, "spool": spool, "run": run},
            )
        return found or self._run_id(node, spool, run)

    def _outputs_id(self, arrival: Arrival) -> int:
        """Give the id of the arrival's outputs, after storing them if they are new."""
        key = arrival.node, encode(arrival.content.outputs)
        found = self._db.execute("SELECT id FROM outputs WHERE node = ? AND body = ?", key).fetchone()
        if found:
            return int(found[0])
        query = "INSERT INTO outputs VALUES (NULL, ?, ?, ?)"
        return self._db.execute(query, (arrival.content.outputs.site, *key)).lastrowid or 0
