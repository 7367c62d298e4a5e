"""Write batches into the store, each exactly once."""

import sqlite3
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from spanwatch.grid import Grid
from spanwatch.results import Estimates, Quality
from spanwatch.wire.messages import CONTENT, Batch, Content, Hello, decode, encode
from spanwatch_gateway.ranking import Ranking
from spanwatch_gateway.store.events import Reconciler, Revision, add_sighting
from spanwatch_gateway.store.ranges import COVERAGE, RECEIVED


@dataclass(frozen=True)
class Arrival:
    """A batch that has been read and found sound."""

    node: str
    batch: Batch
    content: Content
    estimates: tuple[Estimates, ...]  # its blocks, unpacked

    @classmethod
    def of(cls, node: str, batch: Batch) -> "Arrival":
        content = decode(batch.content, CONTENT)
        return cls(node, batch, content, tuple(block.estimates(content.outputs) for block in content.blocks))


class Writer:
    """The writes of one transaction."""

    def __init__(self, db: sqlite3.Connection, now: int) -> None:
        self._db = db
        self._now = now
        self._touched: dict[tuple[str, str], tuple[int, int]] = {}  # (site, point) -> times whose events may change

    def add_hello(self, hello: Hello) -> None:
        self._db.execute("REPLACE INTO nodes VALUES (?, ?, ?)", (hello.node, hello.outputs.site, encode(hello)))
        self._run(hello.node, hello.spool, hello.run)

    def add(self, arrival: Arrival) -> bool:
        """False if the batch was there already."""
        node, batch, content = arrival.node, arrival.batch, arrival.content
        run, generation = self._run(node, batch.spool, batch.run)
        if RECEIVED.holds(self._db, run, batch.sequence):
            return False
        RECEIVED.add(self._db, run, batch.sequence, batch.sequence + 1)
        site = content.outputs.site
        for block, estimates in zip(content.blocks, arrival.estimates, strict=True):
            origin = self._outputs(arrival), estimates.start, estimates.end, generation, batch.sequence
            self._db.execute(
                "INSERT INTO blocks VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
                (*origin, self._now, batch.backfill, block.first, block.count, block.data),
            )
            self._cover(node, estimates)
            if batch.backfill:
                self.touch(site, {series.name for series in estimates.series}, estimates.start, estimates.end)
        for sighting in content.events:
            add_sighting(self._db, site, node, sighting.event)
            self.touch(site, [sighting.point], sighting.start, sighting.end or sighting.start)
        return True

    def touch(self, site: str, points: Iterable[str], start: int, end: int) -> None:
        """Have the events of this time looked at again."""
        for point in points:
            earliest, latest = self._touched.get((site, point), (start, end))
            self._touched[site, point] = min(earliest, start), max(latest, end)

    def revise_events(self, rankings: Mapping[str, Ranking], is_live: Callable[[str], bool]) -> list[Revision]:
        return [
            revision
            for (site, point), times in self._touched.items()
            for revision in Reconciler(self._db, site, point, rankings.get(site) or Ranking({}, ()), is_live).run(
                *times
            )
        ]

    def _cover(self, node: str, estimates: Estimates) -> None:
        present = np.concatenate([[False], (estimates.quality[:, 0] & Quality.MISSING) == 0, [False]])
        grid = Grid(estimates.rate)
        for start, end in np.flatnonzero(present[1:] != present[:-1]).reshape(-1, 2).tolist():
            COVERAGE.add(self._db, node, grid.time(estimates.first + start), grid.time(estimates.first + end))

    def _run(self, node: str, spool: str, run: str) -> tuple[int, int]:
        """Its id, and the generation of its spool."""
        query = "SELECT id, generation FROM runs WHERE node = ? AND spool = ? AND run = ?"
        found: tuple[int, int] | None = self._db.execute(query, (node, spool, run)).fetchone()
        if found is None:
            self._db.execute(
                """INSERT INTO runs VALUES (NULL, :node, :spool, :run, coalesce(
                    (SELECT generation FROM runs WHERE node = :node AND spool = :spool),
                    (SELECT max(generation) + 1 FROM runs WHERE node = :node), 0))""",
                {"node": node, "spool": spool, "run": run},
            )
        return found or self._run(node, spool, run)

    def _outputs(self, arrival: Arrival) -> int:
        key = arrival.node, encode(arrival.content.outputs)
        if found := self._db.execute("SELECT id FROM outputs WHERE node = ? AND body = ?", key).fetchone():
            return int(found[0])
        query = "INSERT INTO outputs VALUES (NULL, ?, ?, ?)"
        return self._db.execute(query, (arrival.content.outputs.site, *key)).lastrowid or 0
