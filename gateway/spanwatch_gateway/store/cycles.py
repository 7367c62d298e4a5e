"""Write hourly histograms of cycles, and sum them over a period of any length.

Each week that is over has its sum in `cycle_weeks`, so that ten years are read as 520 rows. A sum is dropped whenever
one of its hours changes, and until it has been made again the hours themselves are read.
"""

import sqlite3

import numpy as np

from spanwatch.fatigue.histogram import Histogram, Row, histogram_of, summed
from spanwatch.grid import DAY, LATEST
from spanwatch.results.cycles import HOUR, HourOfCycles
from spanwatch_gateway.store.results import add_result, has_table

_WEEK = 7 * DAY
_SUMMED_AT_ONCE = 4  # weeks of one gauge, so that a long backlog does not hold up intake


def create_cycle_weeks(db: sqlite3.Connection) -> None:
    """Create the table of weekly sums, if there is none. Like a result's table, it is no change of format."""
    db.execute(
        """CREATE TABLE IF NOT EXISTS cycle_weeks (
            site TEXT NOT NULL, channel TEXT NOT NULL, week INTEGER NOT NULL, observed REAL, start INTEGER,
            "end" INTEGER, largest REAL, gate REAL, bins BLOB, PRIMARY KEY (site, channel, week))"""
    )


def add_cycles(db: sqlite3.Connection, site: str, node: str, row: HourOfCycles) -> None:
    """Store a histogram, unless a later one with its key has come first, as it does during a backfill."""
    later = """SELECT 1 FROM cycles
        WHERE site = ? AND time = ? AND node = ? AND channel = ? AND (elapsed, revision) > (?, ?)"""
    if db.execute(later, (site, row.time, node, row.channel, row.elapsed, row.revision)).fetchone():
        return
    add_result(db, site, node, row)
    key = site, row.channel, row.time // _WEEK
    db.execute("REPLACE INTO cycle_weeks (site, channel, week) VALUES (?, ?, ?)", key)
    if row.end % HOUR == 0:
        _sum_weeks_before(db, *key)


def _sum_weeks_before(db: sqlite3.Connection, site: str, channel: str, before: int) -> None:
    query = "SELECT week FROM cycle_weeks WHERE site = ? AND channel = ? AND week < ? AND bins IS NULL LIMIT ?"
    for (week,) in db.execute(query, (site, channel, before, _SUMMED_AT_ONCE)).fetchall():
        total = histogram_of(_hours(db, site, week, [channel], -LATEST, LATEST))
        bins = np.array([total.ranges, total.counts], "<f8").tobytes()
        values = site, channel, week, total.observed, total.start, total.end, total.largest, total.gate, bins
        db.execute("REPLACE INTO cycle_weeks VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)", values)


def _hours(db: sqlite3.Connection, site: str, week: int, channels: list[str], start: int, end: int) -> list[Row]:
    """Give the rows of a week that overlap a period (ns)."""
    query = f"""SELECT * FROM cycles WHERE site = ? AND time >= ? AND time < ? AND (time >= ? OR "end" > ?)
        AND channel IN ({", ".join("?" * len(channels))})"""
    found = db.execute(query, (site, week * _WEEK, min((week + 1) * _WEEK, end), start, start, *channels))
    columns = [name for name, *_ in found.description]
    return [dict(zip(columns, row, strict=True)) for row in found.fetchall()]


def stored_histograms(
    db: sqlite3.Connection, site: str, start: int = -LATEST, end: int = LATEST, gauge: str | None = None
) -> dict[str, Histogram]:
    """Sum the cycles of one `gauge`, or of all, over a period (ns). An hour that overlaps it counts whole."""
    if not has_table(db, "cycle_weeks"):
        return {}
    parts: dict[str, list[Histogram]] = {}
    unsummed: dict[int, list[str]] = {}  # the gauges whose hours have to be read, by week
    query = "SELECT * FROM cycle_weeks WHERE site = ? AND week BETWEEN ? AND ?"
    values: list[object] = [site, start // _WEEK, end // _WEEK]
    if gauge is not None:
        query += " AND channel = ?"
        values.append(gauge)
    for _, channel, week, observed, first, last, largest, gate, bins in db.execute(query, values).fetchall():
        if bins is not None and start <= first and last <= end:
            ranges, counts = np.frombuffer(bins, "<f8").reshape(2, -1)
            parts.setdefault(channel, []).append(Histogram(ranges, counts, observed, first, last, largest, gate))
        else:
            unsummed.setdefault(week, []).append(channel)
    for week, channels in unsummed.items():
        hours: dict[str, list[Row]] = {}
        for row in _hours(db, site, week, channels, start, end):
            hours.setdefault(row["channel"], []).append(row)
        for channel, rows in hours.items():
            parts.setdefault(channel, []).append(histogram_of(rows))
    return {channel: summed(parts[channel]) for channel in sorted(parts)}
