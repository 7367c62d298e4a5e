"""Read modal results and temperatures from the store, and raise the alerts that follow from them."""

import sqlite3
from dataclasses import dataclass

import numpy as np

from spanwatch.grid import DAY, SECOND
from spanwatch.results.derived import ModeResult
from spanwatch.wire.messages import Note
from spanwatch_gateway.analysis import seasons
from spanwatch_gateway.store.filters import Filter
from spanwatch_gateway.store.notes import StoredNote, add_note, open_frequency_alert
from spanwatch_gateway.store.results import find_results

_NEAR = 3600 * SECOND  # a temperature further from a result than this is not its own
_REMEMBERED = 2 * 365 * DAY  # of results that a mode is judged against
_RETRIED = 7 * DAY  # a temperature may come from another node, and later
_ONE_MODE = "site = ? AND node = ? AND number = ?"


@dataclass(frozen=True)
class StoredMode:
    """A stored mode is a `ModeResult` with its origin, and with what the gateway has added to it."""

    site: str
    node: str
    number: int
    time: int  # ns
    frequency: float  # Hz
    damping: float  # share of critical
    cmi: float
    mac: float
    temperature: float | None  # °C
    residual: float | None  # of the days up to it, as a share of the frequency


def stored_modes(db: sqlite3.Connection, wanted: Filter) -> list[StoredMode]:
    return [StoredMode(**row) for row in find_results(db, ModeResult, wanted)]


def last_residual(db: sqlite3.Connection, site: str, node: str, number: str) -> float | None:
    """Give the residual of a mode's newest result, as a share of its frequency, if it could be judged."""
    row = db.execute(
        f"SELECT residual FROM modes WHERE {_ONE_MODE} ORDER BY time DESC LIMIT 1", (site, node, number)
    ).fetchone()
    return row[0] if row else None


def structure_temperature(db: sqlite3.Connection, site: str, time: int) -> float | None:
    """Give the weighted mean in °C of each channel's reading nearest to `time` (ns), or None if none is near."""
    query = """SELECT sum(celsius * weight) / sum(weight) FROM (
        SELECT celsius, weight, min(abs(time - :time)) FROM temperatures
        WHERE site = :site AND time BETWEEN :time - :near AND :time + :near GROUP BY channel)"""
    found: float | None = db.execute(query, {"site": site, "time": time, "near": _NEAR}).fetchone()[0]
    return found


def review(db: sqlite3.Connection, site: str, node: str, number: int, learn_from: int) -> None:
    """Give a mode's results their temperatures, and raise or end its alert. `learn_from` is in ns."""
    key = site, node, number
    (newest,) = db.execute(f"SELECT max(time) FROM modes WHERE {_ONE_MODE}", key).fetchone()
    if newest is None:
        return
    query = f"SELECT time FROM modes WHERE {_ONE_MODE} AND time > ? AND temperature IS NULL"
    for (time,) in db.execute(query, (*key, newest - _RETRIED)).fetchall():
        temperature = structure_temperature(db, site, time)
        db.execute(f"UPDATE modes SET temperature = ? WHERE {_ONE_MODE} AND time = ?", (temperature, *key, time))
    subject = str(number)
    alert = open_frequency_alert(db, node, number)
    verdict = _judged(db, key, max(newest - _REMEMBERED, learn_from), alert)
    if verdict:
        db.execute(f"UPDATE modes SET residual = ? WHERE {_ONE_MODE} AND time = ?", (verdict.residual, *key, newest))
    if alert and (alert.start < learn_from or (verdict and verdict.recovered)):
        ended = Note(kind="frequency", subject=subject, reason=alert.reason, start=alert.start, end=newest)
        add_note(db, site, node, ended, "")
    elif verdict and verdict.changed and not alert:
        reason = f"{100 * verdict.residual:+.1f} % from what the temperature explains"
        add_note(db, site, node, Note(kind="frequency", subject=subject, reason=reason, start=newest, end=None), "")


def _judged(
    db: sqlite3.Connection, key: tuple[str, str, int], since: int, alert: StoredNote | None
) -> seasons.Verdict | None:
    """Judge the results after `since` (ns) of the mode whose site, node and number are `key`."""
    where = f"{_ONE_MODE} AND time > ? AND temperature IS NOT NULL ORDER BY time"
    rows = db.execute(f"SELECT time / 1e9, temperature, frequency FROM modes WHERE {where}", (*key, since)).fetchall()
    if not rows:
        return None
    seconds, celsius, hertz = np.array(rows).T
    return seasons.judge(seconds, celsius, hertz, alert.start / SECOND if alert else None)
