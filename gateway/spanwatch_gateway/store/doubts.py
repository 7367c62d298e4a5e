"""Flag what a node has delivered, and has since come to doubt. The stored samples stay as they came."""

import sqlite3
from dataclasses import replace

import numpy as np

from spanwatch.grid import Grid
from spanwatch.numerics.arrays import Flags, Integers
from spanwatch.results.declaration import DerivedResult
from spanwatch.results.derived import Doubt
from spanwatch.results.quality import Quality
from spanwatch.results.series import Estimates, Series
from spanwatch_gateway.store.renames import present_names
from spanwatch_gateway.store.results import results_during

_FLAG = np.uint8(Quality.INCONSISTENT)


class Doubts:
    """This holds the doubts of a site's nodes that overlap the time from `start` to `end`. Times are in ns."""

    def __init__(self, db: sqlite3.Connection, site: str, start: int, end: int) -> None:
        self._by_node: dict[str, list[Doubt]] = {}
        for row in results_during(db, Doubt, site, start, end):
            self._by_node.setdefault(row["node"], []).append(Doubt.model_validate(row))
        self._present = present_names(db, site) if self._by_node else {}

    def _bears_on(self, doubt: Doubt, series: Series) -> bool:
        """Tell whether a doubt covers a series, under any name that its point has had.

        The dynamic part uses no gauge, so it stands. A force belongs to no point, so every doubt covers it.
        """
        if series.quantity == "force":
            return True
        is_its_point = series.name in (doubt.point, self._present.get(doubt.point))
        return is_its_point and series.quantity != "dynamic"

    def intervals(self, node: str, series: Series) -> list[tuple[int, int]]:
        """Give the start and the end of each of the node's doubts of the series."""
        return [(doubt.time, doubt.end) for doubt in self._by_node.get(node, []) if self._bears_on(doubt, series)]

    def _overlapping(self, node: str, start: int, end: int) -> list[Doubt]:
        return [doubt for doubt in self._by_node.get(node, []) if doubt.time < end and start < doubt.end]

    def flag(self, node: str, series: Series, start: int, end: int) -> int:
        """Give the flag `inconsistent` if the node doubts the series at any time in this interval, or else 0."""
        is_doubted = any(self._bears_on(doubt, series) for doubt in self._overlapping(node, start, end))
        return int(_FLAG) if is_doubted else 0

    def flags(self, node: str, series: Series, starts: Integers, length: int) -> Flags:
        """Give that flag for each of the intervals that begin at `starts` and are `length` long."""
        flags = np.zeros(len(starts), np.uint8)
        for start, end in self.intervals(node, series):
            flags[(start < starts + length) & (starts < end)] = _FLAG
        return flags

    def marked(self, node: str, block: Estimates) -> Estimates:
        """Give a node's block with that flag on each sample that the node doubts."""
        doubts = self._overlapping(node, block.start, block.end)
        if not doubts:
            return block
        grid = Grid(block.rate)
        quality = block.quality.copy()
        for doubt in doubts:
            first = max(grid.index_from(doubt.time) - block.first, 0)
            stop = grid.index_from(doubt.end) - block.first
            columns = [self._bears_on(doubt, series) for series in block.series]
            quality[first:stop, columns] |= _FLAG
        return replace(block, quality=quality)


def is_covered(db: sqlite3.Connection, site: str, node: str, result: DerivedResult) -> bool:
    """Tell whether a result is a doubt that would replace a longer one, as the backlog comes after new batches."""
    if not isinstance(result, Doubt):
        return False
    query = 'SELECT 1 FROM doubts WHERE site = ? AND time = ? AND node = ? AND point = ? AND "end" > ?'
    return bool(db.execute(query, (site, result.time, node, result.point, result.end)).fetchone())
