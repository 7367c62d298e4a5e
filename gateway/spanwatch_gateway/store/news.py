"""Decide which revisions of alarms are news to the alerts, and keep when each last was.

That time is in seconds of the gateway's service. So neither a wrong clock nor a long stop uses up an alert's time.
"""

import sqlite3

from spanwatch.grid import SECOND
from spanwatch.results.alarms import is_alarm
from spanwatch.results.events import NOTABLE_GROWTH
from spanwatch_gateway.analysis.exceedances import RECALLED, RECENT
from spanwatch_gateway.revision import Revised, Revision
from spanwatch_gateway.store.events import is_refilled, revision_at


def note_news(db: sqlite3.Connection, revised: Revised, served: int, utc: int) -> bool:
    """Tell whether a revision is news, and store that if so. `utc` is the present time in ns."""
    new, old = revised
    if not is_alarm(new.event):
        return False
    if old:
        db.execute("UPDATE news SET cursor = ? WHERE cursor = ?", (new.cursor, old.cursor))
    if not _is_news(db, revised, utc):
        return False
    db.execute("DELETE FROM news WHERE served < ?", (served - RECALLED,))
    db.execute("REPLACE INTO news VALUES (?, ?)", (new.cursor, served))
    return True


def _is_news(db: sqlite3.Connection, revised: Revised, utc: int) -> bool:
    """A start, an end and a larger peak are news, however late, unless the gateway had them before a restore."""
    new, old = revised
    if new.change == "withdrawn":
        return False
    is_old = (new.event.end or new.event.start) < utc - RECENT * SECOND
    if is_old and is_refilled(db, new):
        return False
    return old is None or new.change != "replaced" or new.event.peak > NOTABLE_GROWTH * old.event.peak


def last_news(db: sqlite3.Connection) -> dict[Revision, int]:
    """Give the last revision of each event that was news lately, with the seconds of service since then."""
    rows = db.execute("SELECT cursor, max(service.served - news.served, 0) FROM news, service").fetchall()
    ages = {revision_at(db, cursor): age for cursor, age in rows}
    return {revision: age for revision, age in ages.items() if revision.change != "withdrawn"}
