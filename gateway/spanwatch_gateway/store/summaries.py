"""Summarise each series by the minute and by the hour. The summaries outlast the waveforms, and keep their peaks."""

import sqlite3
from collections.abc import Iterator

import numpy as np

from spanwatch.grid import SECOND, Grid
from spanwatch.results.quality import Quality
from spanwatch.results.series import Estimates, joined
from spanwatch.wire.messages import Outputs
from spanwatch_gateway.store.waveforms import latest_rows

MINUTE = 60  # s
HOUR = 3600  # s

_ADD = """INSERT INTO summaries VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT DO UPDATE SET
    count = count + excluded.count, low = min(low, excluded.low), high = max(high, excluded.high),
    sum = sum + excluded.sum, squares = squares + excluded.squares,
    sigma = max(sigma, excluded.sigma), quality = quality | excluded.quality"""
# A minute that now counts fewer samples than before has lost waveforms. Its summary then stays, and takes in the rest.
_REPLACE_MINUTE = "DELETE FROM summaries WHERE (seconds, outputs, position, start) = (?, ?, ?, ?) AND count <= ?"
_WIDEN = """INSERT INTO summaries VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT DO UPDATE SET
    low = min(low, excluded.low), high = max(high, excluded.high),
    sigma = max(sigma, excluded.sigma), quality = quality | excluded.quality"""
_ALL_FLAGS = " | ".join(f"max(quality & {flag.value})" for flag in Quality)
_REPLACE_HOUR = f"""REPLACE INTO summaries
    SELECT {HOUR}, outputs, position, :start, sum(count), min(low), max(high), sum(sum), sum(squares), max(sigma),
    {_ALL_FLAGS} FROM summaries WHERE seconds = {MINUTE} AND outputs = :outputs AND position = :position
    AND start >= :start AND start < :start + {HOUR * SECOND} GROUP BY position"""


class Summaries:
    """This gathers the blocks of one transaction, and adds them to the stored summaries at its end."""

    def __init__(self) -> None:
        self._blocks: dict[int, list[Estimates]] = {}
        self._outdated: dict[tuple[int, int], Outputs] = {}  # by the outputs' id and the minute's start in seconds

    def add(self, outputs: int, block: Estimates) -> None:
        """Gather a block. `outputs` is the id of the stored outputs that describe it."""
        self._blocks.setdefault(outputs, []).append(block)

    def redo(self, number: int, outputs: Outputs, block: Estimates) -> None:
        """Have the minutes of a block that overlaps others summarised anew. `number` is the id of its `outputs`."""
        for start, _ in _by_minute(block):
            self._outdated[number, start] = outputs

    def save(self, db: sqlite3.Connection) -> None:
        rows = []
        for outputs, blocks in self._blocks.items():
            for block in joined(blocks):
                for start, part in _by_minute(block):
                    for position, *statistics in _statistics(part):
                        rows.append((MINUTE, outputs, position, start * SECOND, *statistics))
                        rows.append((HOUR, outputs, position, start // HOUR * HOUR * SECOND, *statistics))
        db.executemany(_ADD, rows)
        self._redo_outdated(db)

    def _redo_outdated(self, db: sqlite3.Connection) -> None:
        """Summarise those minutes from the stored waveforms, and then their hours from the minutes."""
        hours = set()
        for (number, start), outputs in self._outdated.items():
            minute = latest_rows(db, number, outputs, start * SECOND, (start + MINUTE) * SECOND)
            for position, count, *statistics in _statistics(minute):
                key = MINUTE, number, position, start * SECOND
                db.execute(_REPLACE_MINUTE, (*key, count))
                db.execute(_WIDEN, (*key, count, *statistics))
                hours.add((number, position, start // HOUR * HOUR * SECOND))
        for number, position, start in hours:
            db.execute(_REPLACE_HOUR, {"outputs": number, "position": position, "start": start})


def _by_minute(block: Estimates) -> Iterator[tuple[int, Estimates]]:
    """Cut a block at each full minute, and give each part with its minute's start in seconds."""
    grid = Grid(block.rate)
    for start in range(block.start // SECOND // MINUTE * MINUTE, (block.end - 1) // SECOND + 1, MINUTE):
        first = grid.index_from(start * SECOND) - block.first
        stop = grid.index_from((start + MINUTE) * SECOND) - block.first
        yield start, block.rows(max(first, 0), stop)


def _statistics(block: Estimates) -> list[tuple[float, ...]]:
    """Give a row for each series that has values and is no dynamic part.

    A row holds its position, count, lowest and highest value, sum, sum of squares, largest sigma, and flags.
    """
    if not len(block):
        return []
    values = block.values.astype(float)
    present = (block.quality & Quality.MISSING) == 0
    filled = np.where(present, values, 0)
    counts = present.sum(axis=0)
    columns = (
        counts,
        np.fmin.reduce(values),
        np.fmax.reduce(values),
        filled.sum(axis=0),
        (filled * filled).sum(axis=0),
        np.fmax.reduce(block.sigmas),
        np.bitwise_or.reduce(np.where(present, block.quality, 0)),
    )
    rows = zip(range(len(block.series)), *(column.tolist() for column in columns), strict=True)
    return [
        row
        for row, count, series in zip(rows, counts, block.series, strict=True)
        if count and series.quantity != "dynamic"
    ]
