"""Keep what people wrote when they acknowledged alarms. None of it is ever removed."""

import sqlite3
from typing import NamedTuple

from spanwatch.grid import LATEST
from spanwatch_gateway.store.alarms import IS_OPEN
from spanwatch_gateway.store.results import has_table

MOST_AT_ONCE = 5000  # alarms that one acknowledgement takes, so that writing it does not hold up the intake


class Acknowledgement(NamedTuple):
    """Someone has seen an alarm, and says what they made of it."""

    time: int  # ns
    by: str  # as they gave it, which nothing checks
    note: str


class Acknowledged(NamedTuple):
    """This sums up those alarms of one topic that an acknowledgement took."""

    acknowledgement: Acknowledgement
    text: str  # of the first
    start: int  # ns, of the first
    alarms: int


def alike_alarms(db: sqlite3.Connection, names: list[str]) -> list[str]:
    """Give the ids of the other open alarms that are like any of `names`."""
    topics = {db.execute("SELECT site, topic FROM alarms WHERE id = ?", (name,)).fetchone() for name in names} - {None}
    query = f"SELECT id FROM alarms WHERE site = ? AND topic = ? AND {IS_OPEN}"
    known = set(names)
    return [name for topic in sorted(topics) for (name,) in db.execute(query, topic) if name not in known]


def unseen_alarms(db: sqlite3.Connection, through: int) -> set[str]:
    """Give the ids of the open alarms that have come or become worse since the number `through` was the last."""
    query = f"SELECT id FROM alarms INDEXED BY alarms_by_number WHERE number > ? AND {IS_OPEN}"
    return {name for (name,) in db.execute(query, (through,))}


def acknowledge(db: sqlite3.Connection, names: list[str], acknowledgement: Acknowledgement) -> None:
    """Acknowledge the alarms whose ids are `names`. One that is acknowledged already only gains the note."""
    if not names:
        return
    number = db.execute("INSERT INTO acknowledgements VALUES (NULL, ?, ?, ?)", acknowledgement).lastrowid
    rows = [(number, name) for name in names]
    db.executemany(
        "UPDATE alarms SET acknowledgement = ?, accepted = coalesce(accepted, worse_above) WHERE id = ?", rows
    )
    db.executemany("INSERT INTO acknowledged (acknowledgement, alarm) VALUES (?, ?)", rows)


def acknowledgements_of(db: sqlite3.Connection, name: str) -> list[Acknowledgement]:
    """Give every acknowledgement of the alarm whose id is `name`, the oldest first."""
    query = """SELECT time, author, note FROM acknowledged JOIN acknowledgements ON id = acknowledgement
        WHERE alarm = ? ORDER BY id"""
    return [Acknowledgement(*row) for row in db.execute(query, (name,))]


def acknowledged_during(db: sqlite3.Connection, site: str, start: int, end: int) -> list[Acknowledged]:
    """Give the acknowledgements of a site's alarms that overlap a period (ns), whenever they were written."""
    if not has_table(db, "acknowledged"):
        return []
    query = f"""SELECT time, author, note, text, min(start), count(*)
        FROM alarms JOIN acknowledged ON alarm = alarms.id
        JOIN acknowledgements ON acknowledgements.id = acknowledged.acknowledgement
        WHERE site = ? AND start < ? AND coalesce(end, {LATEST}) >= ?
        GROUP BY acknowledgements.id, topic, withdrawn ORDER BY min(start), acknowledgements.id"""
    rows = db.execute(query, (site, end, start))
    return [Acknowledged(Acknowledgement(time, by, note), *rest) for time, by, note, *rest in rows]
