"""Read what one node has delivered. Where its blocks overlap, the one that it made later wins. Times are in ns."""

import sqlite3

import numpy as np
from pydantic import TypeAdapter

from spanwatch.grid import SECOND, Grid
from spanwatch.results.quality import Quality
from spanwatch.results.series import Estimates, Series
from spanwatch.wire.messages import LONGEST_BLOCK, Outputs, decode
from spanwatch.wire.packing import unpack

_OUTPUTS = TypeAdapter(Outputs)
_LONGEST_BLOCK = round(LONGEST_BLOCK * SECOND)
_OVERLAPS = f"outputs = :number AND start >= :start - {_LONGEST_BLOCK} AND start < :end AND end > :start"


def extent_of_blocks(db: sqlite3.Connection, number: int, start: int, end: int) -> tuple[int, int] | None:
    """Give the first start and the last end of the blocks that overlap this time, under the outputs of id `number`."""
    query = f"SELECT min(start), max(end) FROM blocks WHERE {_OVERLAPS}"
    first, last = db.execute(query, {"number": number, "start": start, "end": end}).fetchone()
    return None if first is None else (first, last)


def latest_rows(db: sqlite3.Connection, number: int, outputs: Outputs, start: int, end: int) -> Estimates:
    """Give every row of this time under the outputs of id `number`. One that no block has is flagged as missing."""
    grid = Grid(outputs.rate)
    first = grid.index_from(start)
    shape = grid.index_from(end) - first, len(outputs.series)
    values = np.full(shape, np.nan, np.float32)
    sigmas = values.copy()
    quality = np.full(shape, Quality.MISSING, np.uint8)
    query = f"""SELECT first, count, data FROM blocks JOIN runs ON runs.id = blocks.run
        WHERE {_OVERLAPS} ORDER BY generation, runs.run, sequence"""
    for stored in db.execute(query, {"number": number, "start": start, "end": end}):
        block = unpack(outputs.series, outputs.rate, *stored)
        block = block.rows(max(first - block.first, 0), first + len(values) - block.first)
        rows = slice(block.first - first, block.first - first + len(block))
        has_value = ~np.isnan(block.values)
        np.copyto(values[rows], block.values, where=has_value)
        np.copyto(sigmas[rows], block.sigmas, where=has_value)
        np.copyto(quality[rows], block.quality, where=has_value)
    return Estimates(outputs.series, outputs.rate, first, values, sigmas, quality)


def quality_at(db: sqlite3.Connection, node: str, series: Series, time: int) -> int:
    """Give the flags of the node's last stored sample up to `time`, or 0 if there is no such sample."""
    query = f"""SELECT body, first, count, data
        FROM outputs CROSS JOIN blocks ON blocks.outputs = outputs.id JOIN runs ON runs.id = blocks.run
        WHERE outputs.node = :node AND start <= :time AND start >= (
            SELECT max(start) FROM blocks WHERE blocks.outputs = outputs.id AND start <= :time) - {_LONGEST_BLOCK}
        ORDER BY min(end, :time + 1) DESC, generation DESC, runs.run DESC, sequence DESC LIMIT 1"""
    for body, first, count, data in db.execute(query, {"node": node, "time": time}):
        outputs = decode(body, _OUTPUTS)
        if series in outputs.series:
            block = unpack(outputs.series, outputs.rate, first, count, data)
            row = min(Grid(outputs.rate).index_from(time + 1) - 1 - first, count - 1)
            return int(block.quality[row, outputs.series.index(series)])
    return 0
