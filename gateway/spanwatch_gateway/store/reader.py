"""Read a site's results back: for each sample, the estimate of the best node that has delivered it."""

import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from pydantic import TypeAdapter

from spanwatch.errors import InputError, suggest
from spanwatch.grid import SECOND, Grid
from spanwatch.numerics.arrays import stretches_where
from spanwatch.results.quality import Quality
from spanwatch.results.series import Estimates, Series
from spanwatch.wire.messages import FROM_NODE, LONGEST_BLOCK, Hello, Outputs, decode
from spanwatch.wire.packing import unpack
from spanwatch_gateway.failover.ranking import PENALTIES, Ranking, variances
from spanwatch_gateway.settings import GatewaySetup
from spanwatch_gateway.store.doubts import Doubts
from spanwatch_gateway.store.opening import reading_at_length

_OUTPUTS = TypeAdapter(Outputs)
_WINDOW = 60 * SECOND  # read at once
_LONGEST_BLOCK = round(LONGEST_BLOCK * SECOND)


def last_hellos(db: sqlite3.Connection, site: str | None = None) -> dict[str, Hello]:
    """Give each node's last hello by its name, for one site or for all."""
    rows = db.execute("SELECT hello FROM nodes WHERE site = coalesce(?, site) ORDER BY node", (site,))
    messages = [decode(data, FROM_NODE) for (data,) in rows]
    return {message.node: message for message in messages if isinstance(message, Hello)}


def site_names(db: sqlite3.Connection) -> list[str]:
    return [site for (site,) in db.execute("SELECT site FROM outputs UNION SELECT site FROM nodes")]


def sites_with_results(db: sqlite3.Connection) -> set[str]:
    return {site for (site,) in db.execute("SELECT site FROM outputs")}


@dataclass(frozen=True)
class _StoredBlock:
    node: str
    outputs: Outputs
    order: tuple[int | str, ...]  # among its node's blocks: generation, run and sequence
    estimates: Estimates


class _ColumnMap(NamedTuple):
    """This says where a node's series go among the wanted ones. Each field has an entry for each series in both."""

    source: list[int]  # its column in the node's blocks
    target: list[int]  # its column among the wanted series
    variances: np.ndarray  # as designed
    inferred: np.ndarray  # the flag that it carries when it is shown


def _overlap(one: Estimates, other: Estimates) -> bool:
    return one.start < other.end and other.start < one.end


class SiteReader:
    """A reader merges the stored waveforms of one site's nodes. Times are in ns.

    `expected` gives the site of each node that the gateway file lists.
    """

    def __init__(self, db: sqlite3.Connection, site: str, expected: Mapping[str, str]) -> None:
        names = site_names(db)
        if site not in names:
            raise InputError(f"the store holds nothing of a site {site[:100]!r}; {suggest(site, names)}")
        self.db = db
        self.site = site
        rows = db.execute("SELECT id, node, body FROM outputs WHERE site = ? ORDER BY id", (site,))
        self.outputs = {number: (node, decode(body, _OUTPUTS)) for number, node, body in rows}
        known = {node: hello.outputs for node, hello in last_hellos(db, site).items()}
        self.ranking = Ranking(known, [node for node, its_site in expected.items() if its_site == site])
        stored = [series for _, outputs in self.outputs.values() for series in outputs.series]
        self.series = tuple(dict.fromkeys([*stored, *self.ranking.series]))

    def estimates(self, start: int, end: int, series: tuple[Series, ...] | None = None) -> Iterator[Estimates]:
        """Give blocks of `series`, or of all, in order of time. A time for which no node has a row is left out.

        Samples that their node has since come to doubt are flagged as inconsistent, and ranked as such.
        The blocks end where the waveforms did when the first was asked for, however slowly they are taken.
        """
        end = min(end, self._last_end())
        while (first := self._first_after(start)) is not None:
            start = max(start, first)
            if start >= end:
                return
            stop = min(start + _WINDOW, end)
            yield from self._window(start, stop, series or self.series)
            start = stop

    def has_waveforms_before(self, time: int) -> bool:
        query = "SELECT 1 FROM blocks WHERE outputs = ? AND start < ? LIMIT 1"
        return any(self.db.execute(query, (number, time)).fetchone() for number in self.outputs)

    def _last_end(self) -> int:
        """Give the latest end of any block, or 0 if there is none."""
        query = """SELECT max(end) FROM blocks
            WHERE outputs = :number AND start >= (SELECT max(start) FROM blocks WHERE outputs = :number) - :longest"""
        found = [self.db.execute(query, {"number": n, "longest": _LONGEST_BLOCK}).fetchone() for n in self.outputs]
        return max((int(end) for (end,) in found if end is not None), default=0)

    def _first_after(self, time: int) -> int | None:
        """Give the start of the first block that ends after `time`, if there is one."""
        query = "SELECT start FROM blocks WHERE outputs = ? AND start > ? AND end > ? ORDER BY start LIMIT 1"
        rows = [self.db.execute(query, (number, time - _LONGEST_BLOCK - 1, time)).fetchone() for number in self.outputs]
        return min((start for (start,) in filter(None, rows)), default=None)

    def _window(self, start: int, end: int, series: tuple[Series, ...]) -> list[Estimates]:
        """Read and merge all blocks of a time that is short enough to hold in memory."""
        query = """SELECT generation, runs.run, sequence, first, count, data
            FROM blocks JOIN runs ON runs.id = blocks.run
            WHERE outputs = ? AND start > ? AND start < ? AND end > ?"""
        doubts = Doubts(self.db, self.site, start, end)
        by_rate: dict[float, list[_StoredBlock]] = {}
        for number, (node, outputs) in self.outputs.items():
            grid = Grid(outputs.rate)
            rows = self.db.execute(query, (number, start - _LONGEST_BLOCK - 1, end, start)).fetchall()
            for *order, first, count, data in rows:
                block = unpack(outputs.series, outputs.rate, first, count, data)
                block = block.rows(max(grid.index_from(start) - first, 0), grid.index_from(end) - first)
                if len(block):
                    block = doubts.marked(node, block)
                    by_rate.setdefault(outputs.rate, []).append(_StoredBlock(node, outputs, tuple(order), block))
        # Rows of different rates cannot be merged, so the faster rate has the times that it covers.
        found: list[Estimates] = []
        for rate in sorted(by_rate, reverse=True):
            free = [each for each in by_rate[rate] if not any(_overlap(each.estimates, block) for block in found)]
            if free:
                found += self._merged(free, rate, series)
        return sorted(found, key=lambda block: block.start)

    def _merged(self, stored: list[_StoredBlock], rate: float, series: tuple[Series, ...]) -> list[Estimates]:
        """Merge blocks of one rate: within a node the later block wins, and among nodes the better score."""
        first = min(each.estimates.first for each in stored)
        count = max(each.estimates.first + len(each.estimates) for each in stored) - first
        best = _Merge(count, len(series))
        for node in sorted({each.node for each in stored}):
            own = _Merge(count, len(series))
            column_maps: dict[int, _ColumnMap] = {}  # by the identity of the outputs, which are slow to hash
            own_blocks = [each for each in stored if each.node == node]
            for each in sorted(own_blocks, key=lambda each: each.order):
                key = id(each.outputs)
                if key not in column_maps:
                    column_maps[key] = self._column_map(each.outputs, series)
                own.overlay(each.estimates, first, column_maps[key])
            best.take_better(own)
        merged = Estimates(series, rate, first, best.values, best.sigmas, best.quality)
        return [merged.rows(start, stop) for start, stop in stretches_where(best.filled)]

    def _column_map(self, outputs: Outputs, series: tuple[Series, ...]) -> _ColumnMap:
        source = [i for i, each in enumerate(outputs.series) if each in series]
        return _ColumnMap(
            source=source,
            target=[series.index(outputs.series[i]) for i in source],
            variances=variances(outputs)[source],
            inferred=self.ranking.inferred(outputs)[source],
        )


@contextmanager
def reading_site(setup: GatewaySetup, site: str) -> Iterator[SiteReader]:
    """Give a reader on a connection of its own. It may be kept for long, as it holds nothing between its reads."""
    with reading_at_length(setup.store) as db:
        yield SiteReader(db, site, setup.expected)


class _Merge:
    """A merge holds (rows, columns) arrays of the best estimates so far, with the score of each."""

    def __init__(self, rows: int, columns: int) -> None:
        self.values = np.full((rows, columns), np.nan, np.float32)
        self.sigmas = self.values.copy()
        self.quality = np.full((rows, columns), Quality.MISSING, np.uint8)
        self.scores = np.full((rows, columns), np.inf)
        self.filled = np.zeros(rows, bool)

    def overlay(self, block: Estimates, first: int, column_map: _ColumnMap) -> None:
        """Lay a node's block over its earlier ones, wherever it has values. `first` is the grid index of row 0."""
        rows = slice(block.first - first, block.first - first + len(block))
        columns = column_map.target
        quality = block.quality[:, column_map.source]
        scores = PENALTIES[quality] * column_map.variances
        usable = scores < np.inf

        def put(target: np.ndarray, source: np.ndarray) -> None:
            target[rows, columns] = source if usable.all() else np.where(usable, source, target[rows, columns])

        put(self.values, block.values[:, column_map.source])
        put(self.sigmas, block.sigmas[:, column_map.source])
        put(self.quality, quality | column_map.inferred)
        put(self.scores, scores)
        self.filled[rows] = True

    def take_better(self, other: "_Merge") -> None:
        """Take each sample of `other` that has a lower score."""
        better = other.scores < self.scores
        for name in ("values", "sigmas", "quality", "scores"):
            np.copyto(getattr(self, name), getattr(other, name), where=better)
        self.filled |= other.filled
