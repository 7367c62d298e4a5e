"""Keep the alarms, each of which stays open until someone acknowledges it. Times are in ns, and values in SI.

Open alarms of one site and `topic` are alike, such as a limit's exceedances or a node's outages. They can be listed and
acknowledged as one.
"""

import sqlite3
from dataclasses import asdict, dataclass, fields
from typing import Literal, NamedTuple

from spanwatch_gateway.store.filters import Condition

OUTAGE = "outage"
INCONSISTENT = "inconsistent"
FREQUENCY = "frequency"
TEST = "test"
IS_OPEN = "acknowledgement IS NULL"
_NEXT_NUMBER = "(SELECT coalesce(max(number), 0) + 1 FROM alarms)"


@dataclass(frozen=True)
class Alarm:
    """An alarm is one thing that someone has to look at. Its `id` follows from its cause, so it is raised only once."""

    id: str
    site: str  # empty for a test
    kind: str  # an event's kind, or one of those above
    subject: str  # a point, a node or a mode
    topic: str
    level: Literal["warn", "bad"]
    start: int
    end: int | None  # None while it lasts
    text: str
    event: str | None = None  # the id of its event
    peak: float | None = None
    withdrawn: bool = False
    severity: float = 0.0  # how bad it is, in any measure that its kind keeps to
    worse_above: float = 0.0  # the severity that would open it again, if it were acknowledged now


class StoredAlarm(NamedTuple):
    """This is an alarm with its place in the store."""

    alarm: Alarm
    is_open: bool
    alike: int  # the open alarms of its site and topic, with itself; 0 if it is not open
    number: int  # which is given anew whenever it becomes worse


class OpenAlarms(NamedTuple):
    """This counts the open alarms that have all of these in common."""

    site: str
    kind: str
    subject: str
    level: str
    withdrawn: bool
    number: int


_FIELDS = [field.name for field in fields(Alarm)]
_COLUMNS = ", ".join(_FIELDS)


def create_alarms(db: sqlite3.Connection) -> None:
    """Create the tables if there are none. Like a result's table, they are no change of format."""
    db.executescript(
        f"""BEGIN;
        -- An alarm gets the next `number` when it is raised, and whenever it becomes worse. `acknowledgement` is the
        -- one that holds, and does so up to the severity `accepted`. `seen` is when an inconsistency was last seen.
        CREATE TABLE IF NOT EXISTS alarms (
            id TEXT NOT NULL UNIQUE, site TEXT NOT NULL, kind TEXT NOT NULL, subject TEXT NOT NULL, topic TEXT NOT NULL,
            level TEXT NOT NULL, start INTEGER NOT NULL, end INTEGER, text TEXT NOT NULL, event TEXT, peak REAL,
            withdrawn INTEGER NOT NULL, severity REAL NOT NULL, worse_above REAL NOT NULL,
            number INTEGER NOT NULL, acknowledgement INTEGER, accepted REAL, seen INTEGER);
        CREATE INDEX IF NOT EXISTS alarms_by_number ON alarms (number);
        CREATE INDEX IF NOT EXISTS alarms_by_time ON alarms (site, start);
        CREATE INDEX IF NOT EXISTS alarms_by_end ON alarms (end);
        CREATE INDEX IF NOT EXISTS open_alarms ON alarms (site, kind, subject, level, withdrawn) WHERE {IS_OPEN};
        CREATE INDEX IF NOT EXISTS alike_alarms ON alarms (site, topic, withdrawn, severity, start) WHERE {IS_OPEN};
        CREATE INDEX IF NOT EXISTS inconsistencies ON alarms (site, subject, seen) WHERE seen IS NOT NULL;
        CREATE TABLE IF NOT EXISTS acknowledgements (
            id INTEGER PRIMARY KEY, time INTEGER NOT NULL, author TEXT NOT NULL, note TEXT NOT NULL);
        -- Every acknowledgement that an alarm has had.
        CREATE TABLE IF NOT EXISTS acknowledged (
            alarm TEXT NOT NULL, acknowledgement INTEGER NOT NULL, PRIMARY KEY (alarm, acknowledgement)) WITHOUT ROWID;
        COMMIT"""
    )


def save_alarm(db: sqlite3.Connection, alarm: Alarm) -> None:
    """Raise an alarm, or bring it up to date.

    It comes open again if it has become worse than was acknowledged, or if it was withdrawn and stands again.
    """
    old = db.execute("SELECT severity, withdrawn, accepted FROM alarms WHERE id = ?", (alarm.id,)).fetchone()
    values = asdict(alarm)
    places = ", ".join(f":{name}" for name in _FIELDS)
    changes = ", ".join(f"{name} = :{name}" for name in _FIELDS)
    db.execute(
        f"""INSERT INTO alarms ({_COLUMNS}, number) VALUES ({places}, {_NEXT_NUMBER})
        ON CONFLICT (id) DO UPDATE SET {changes}""",
        values,
    )
    if old is None:
        return
    severity, was_withdrawn, accepted = old
    stands_again = was_withdrawn and not alarm.withdrawn
    if stands_again or alarm.severity > severity:
        db.execute(f"UPDATE alarms SET number = {_NEXT_NUMBER} WHERE id = ?", (alarm.id,))
    if stands_again or (accepted is not None and alarm.severity > accepted):
        db.execute("UPDATE alarms SET acknowledgement = NULL, accepted = NULL WHERE id = ?", (alarm.id,))


def merge_alarm(db: sqlite3.Connection, name: str, into: str) -> None:
    """Remove an alarm that has become part of another. That takes the higher number, so that none is given twice."""
    db.execute(
        "UPDATE alarms SET number = (SELECT max(number) FROM alarms WHERE id IN (?, ?)) WHERE id = ?",
        (name, into, into),
    )
    db.execute("DELETE FROM alarms WHERE id = ?", (name,))


def has_alarm(db: sqlite3.Connection, name: str) -> bool:
    """Tell whether there is an alarm whose id is `name`."""
    return db.execute("SELECT 1 FROM alarms WHERE id = ?", (name,)).fetchone() is not None


def select_alarms(db: sqlite3.Connection, condition: Condition) -> list[Alarm]:
    """Give the alarms that meet a condition, the oldest first."""
    rows = db.execute(f"SELECT {_COLUMNS} FROM alarms WHERE {condition.sql}", condition.values)
    return sorted((Alarm(*row) for row in rows), key=lambda alarm: alarm.start)


def stored_alarms(db: sqlite3.Connection, names: list[str]) -> list[StoredAlarm]:
    """Give the alarms whose ids are `names`, in that order. Unknown ones are left out."""
    count = f"SELECT count(*) FROM alarms WHERE site = ? AND topic = ? AND {IS_OPEN}"
    counts: dict[tuple[str, str], int] = {}
    found = []
    for name in names:
        for is_open, number, *row in db.execute(
            f"SELECT {IS_OPEN}, number, {_COLUMNS} FROM alarms WHERE id = ?", (name,)
        ):
            alarm = Alarm(*row)
            key = alarm.site, alarm.topic
            if is_open and key not in counts:
                (counts[key],) = db.execute(count, key).fetchone()
            found.append(StoredAlarm(alarm, bool(is_open), counts[key] if is_open else 0, number))
    return found


def find_alarms(
    db: sqlite3.Connection, site: str | None, is_open: bool | None, grouped: bool, offset: int, limit: int
) -> tuple[int, list[StoredAlarm]]:
    """Give the number of alarms that are wanted, and a page of them. None stands for any.

    Test alarms have no site, and are listed with each.

    The worst open alarm of each topic comes first, so that no topic buries another. If `grouped`, there are no more.
    Then come the other open ones, and then the acknowledged ones, each with the newest first.
    """
    chosen = Condition("TRUE") if site is None else Condition("site IN (?, '')", (site,))
    leaders = [] if is_open is False else _worst_of_each_topic(db, chosen)
    end = offset + limit
    names = list(leaders)
    total = len(leaders)
    if not grouped:
        if is_open is not None:
            chosen = chosen.also(IS_OPEN if is_open else f"NOT {IS_OPEN}")
        (total,) = db.execute(f"SELECT count(*) FROM alarms WHERE {chosen.sql}", chosen.values).fetchone()
        query = f"SELECT id FROM alarms WHERE {chosen.sql} ORDER BY {IS_OPEN} DESC, start DESC, id LIMIT ?"
        listed = set(leaders)
        names += [name for (name,) in db.execute(query, (*chosen.values, end)) if name not in listed]
    return total, stored_alarms(db, names[offset:end])


def _worst_of_each_topic(db: sqlite3.Connection, chosen: Condition) -> list[str]:
    """Give the id of the worst open alarm of each site and topic: the bad ones first, and then the newest."""
    topics = db.execute(f"SELECT DISTINCT site, topic FROM alarms WHERE {chosen.sql} AND {IS_OPEN}", chosen.values)
    query = f"""SELECT level = 'bad', start, id FROM alarms WHERE site = ? AND topic = ? AND {IS_OPEN} AND withdrawn = ?
        ORDER BY severity DESC, start DESC LIMIT 1"""
    worst = [
        db.execute(query, (*topic, False)).fetchone() or db.execute(query, (*topic, True)).fetchone()
        for topic in topics.fetchall()
    ]
    return [name for _, _, name in sorted(worst, reverse=True)]


def last_number(db: sqlite3.Connection) -> int:
    """Give the number of the alarm that was raised or became worse last, or 0 if there is none."""
    return int(db.execute("SELECT coalesce(max(number), 0) FROM alarms").fetchone()[0])


def count_open(db: sqlite3.Connection) -> list[OpenAlarms]:
    """Count the open alarms of all sites."""
    columns = "site, kind, subject, level, withdrawn"
    query = f"SELECT {columns}, count(*) FROM alarms INDEXED BY open_alarms WHERE {IS_OPEN} GROUP BY {columns}"
    return [OpenAlarms(*row) for row in db.execute(query)]


def acknowledged_events(db: sqlite3.Connection, since: int) -> list[tuple[str, str, str]]:
    """Give each site, kind and point that has an acknowledged alarm whose event stands, and ended after `since`."""
    query = f"""SELECT DISTINCT site, kind, subject FROM alarms INDEXED BY alarms_by_end
        WHERE end > ? AND NOT {IS_OPEN} AND event IS NOT NULL AND NOT withdrawn"""
    return db.execute(query, (since,)).fetchall()


def lasting_tests(db: sqlite3.Connection, utc: int) -> list[Alarm]:
    """Give the test alarms that last at the time `utc`."""
    return select_alarms(db, Condition("site = '' AND kind = ? AND start <= ? AND end > ?", (TEST, utc, utc)))
