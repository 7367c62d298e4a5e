"""Raise the alarms, each in the transaction that stores its cause, so that no crash can part the two.

Times are in ns.
"""

import hashlib
import secrets
import sqlite3
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from spanwatch.errors import InputError
from spanwatch.grid import SECOND, Grid
from spanwatch.results.alarms import is_alarm, is_overweight
from spanwatch.results.quality import Quality
from spanwatch_gateway.revision import Revised, Revision
from spanwatch_gateway.store.alarms import (
    FREQUENCY,
    INCONSISTENT,
    OUTAGE,
    TEST,
    Alarm,
    has_alarm,
    lasting_tests,
    merge_alarm,
    save_alarm,
    select_alarms,
)
from spanwatch_gateway.store.events import known_until, open_or_recent_events
from spanwatch_gateway.store.filters import Condition, Filter
from spanwatch_gateway.store.modes import last_residual
from spanwatch_gateway.store.notes import changed_modes, find_notes
from spanwatch_gateway.store.outages import Outage, open_outages
from spanwatch_gateway.store.reader import site_names
from spanwatch_gateway.store.writer import Arrival

_WORSE_PEAK = 1.1  # times the acknowledged peak, which is about the step that makes a new alert in Prometheus
_WORSE_RESIDUAL = 2.0  # times the acknowledged change of a frequency; single results scatter too much for less
_TAKEN_UP = 3600 * SECOND  # before the gateway last ran, within which an event with no alarm gets one at the start
_ONE_SPELL = 60 * SECOND  # inconsistent samples of a point that lie closer than this share an alarm
_TEST_LASTS = 180 * SECOND  # which lets Prometheus scrape it, and Alertmanager wait for its group
_MOST_TESTS = 20  # at once, as each is a series in Prometheus and a message to someone
_NO_OUTAGES = ("planned stop", "never connected", "gateway down")  # in which no working node was lost


def _id_of(*cause: object) -> str:
    return hashlib.sha256("/".join(map(str, cause)).encode()).hexdigest()[:16]


def take_up_present(db: sqlite3.Connection, last_ran: int) -> None:
    """Raise what went on when the gateway `last_ran`, or had just ended, as an earlier release kept no alarms."""
    since = last_ran - _TAKEN_UP
    for site in site_names(db):
        for revision in open_or_recent_events(db, site, since):
            if is_alarm(revision.event) and known_until(db, site, revision.node, revision.event) > since:
                save_alarm(db, _event_alarm(revision))
    raise_outages(db, open_outages(db))
    for site, node, number in changed_modes(db):
        raise_frequency(db, site, node, number)


def raise_events(db: sqlite3.Connection, revised: Iterable[Revised]) -> None:
    """Raise or revise the alarms of these events. One from before there were alarms gets one only if it is worse."""
    for new, old in revised:
        if not is_alarm(new.event):
            continue
        is_news = old is None or old.change == "withdrawn" or new.event.peak > _WORSE_PEAK * old.event.peak
        if is_news or has_alarm(db, new.id):
            save_alarm(db, _event_alarm(new))


def _event_alarm(revision: Revision) -> Alarm:
    event = revision.event
    topic = f"{event.kind}/{event.point}"
    if is_overweight(event):
        text = f"A truck over the weight limit passed {event.point}"
        topic = event.kind  # the node of each span weighs the same truck
    elif event.is_warning:
        text = f"The warning level at {event.point} was passed"
    else:
        text = f"The {event.quantity} limit at {event.point} was exceeded"
    alarm = Alarm(
        id=revision.id,
        site=revision.site,
        kind=event.kind,
        subject=event.point,
        topic=topic,
        level="bad" if event.is_exceedance else "warn",
        start=event.start,
        end=event.end,
        text=text,
        event=revision.id,
        peak=event.peak,
        severity=event.peak,
        worse_above=_WORSE_PEAK * event.peak,
    )
    return _withdrawn(alarm, "its event no longer stands") if revision.change == "withdrawn" else alarm


def _withdrawn(alarm: Alarm, reason: str) -> Alarm:
    """Give the alarm as one that has lost its cause. Should that return, the alarm comes open again."""
    text = f"Withdrawn, as {reason}: {alarm.text}"
    end = alarm.start if alarm.end is None else alarm.end
    return replace(alarm, level="warn", end=end, text=text, withdrawn=True, severity=0.0, worse_above=0.0)


def raise_outages(db: sqlite3.Connection, outages: Iterable[Outage]) -> None:
    """Raise or revise the alarms of these outages."""
    for outage in outages:
        state = {"unknown": "went offline", "silent source": "got no samples from its sources"}
        alarm = Alarm(
            id=_id_of(OUTAGE, outage.node, outage.id, outage.start),
            site=outage.site,
            kind=OUTAGE,
            subject=outage.node,
            topic=f"{OUTAGE}/{outage.node}",
            level="bad",
            start=outage.start,
            end=outage.end,
            text=f"Node {outage.node} {state.get(outage.cause, f'went offline ({outage.cause})')}",
        )
        if outage.cause not in _NO_OUTAGES:
            save_alarm(db, alarm)
        elif has_alarm(db, alarm.id):
            save_alarm(db, _withdrawn(alarm, "it proved to be planned"))


def raise_frequency(db: sqlite3.Connection, site: str, node: str, number: str) -> None:
    """Raise or revise the alarm on the frequency of a node's mode. Call it after each review of that mode."""
    change = abs(last_residual(db, site, node, number) or 0.0)
    for note in find_notes(db, Filter({"node": node, "kind": "frequency", "subject": number})):
        name = _id_of(FREQUENCY, node, number, note.start)
        known = select_alarms(db, Condition("id = ?", (name,)))
        if note.end is not None:
            for alarm in known:
                save_alarm(db, replace(alarm, end=note.end))
            continue
        severity = max([change, *(alarm.severity for alarm in known)])
        alarm = Alarm(
            id=name,
            site=site,
            kind=FREQUENCY,
            subject=f"mode {number}",
            topic=f"{FREQUENCY}/{number}",
            level="bad",
            start=note.start,
            end=None,
            text=f"The frequency of mode {number} changed, as node {node} measures it: {note.reason}",
            severity=severity,
            worse_above=_WORSE_RESIDUAL * severity,
        )
        save_alarm(db, alarm)


def raise_inconsistencies(db: sqlite3.Connection, arrival: Arrival) -> list[str]:
    """Raise or prolong an alarm for each point with inconsistent samples in a batch. Give the ids of those that last.

    They come from the batches, so that a spell during a lost link is not missed.
    """
    lasting = []
    is_live = not (arrival.batch.backfill or arrival.content.revised)
    for block in arrival.estimates:
        flagged = block.quality & np.uint8(Quality.INCONSISTENT)
        if not flagged.any():
            continue
        grid = Grid(block.rate)
        for column, series in enumerate(block.series):
            rows = np.flatnonzero(flagged[:, column]).tolist()
            if rows and series.quantity == "displacement":
                start = grid.time(block.first + rows[0])
                end = grid.time(block.first + rows[-1] + 1)
                name = _add_to_spell(db, arrival.content.outputs.site, series.name, start, end, is_live)
                lasting += [name] if is_live else []
    return lasting


def _add_to_spell(db: sqlite3.Connection, site: str, point: str, start: int, end: int, is_live: bool) -> str:
    """Join an inconsistent time to the alarms that it touches, or raise one for it. Give that alarm's id."""
    query = """SELECT id, start, seen, end IS NULL, EXISTS (SELECT 1 FROM acknowledged WHERE alarm = alarms.id)
        FROM alarms INDEXED BY inconsistencies
        WHERE site = ? AND subject = ? AND seen >= ? AND start <= ? ORDER BY 5 DESC, seen DESC"""
    touched = db.execute(query, (site, point, start - _ONE_SPELL, end + _ONE_SPELL)).fetchall()
    name: str = touched[0][0] if touched else _id_of(INCONSISTENT, site, point, start)
    lasts = is_live
    for other, its_start, its_end, it_lasts, is_acknowledged in touched:
        if other != name and is_acknowledged:  # someone's note hangs on it
            continue
        start = min(start, its_start)
        end = max(end, its_end)
        lasts = lasts or it_lasts
        if other != name:  # backfill has closed the gap between two parts of one spell
            merge_alarm(db, other, into=name)
    alarm = Alarm(
        id=name,
        site=site,
        kind=INCONSISTENT,
        subject=point,
        topic=f"{INCONSISTENT}/{point}",
        level="bad",
        start=start,
        end=None if lasts else end,
        text=f"The sensors contradicted each other at {point}",
    )
    save_alarm(db, alarm)
    db.execute("UPDATE alarms SET seen = ? WHERE id = ?", (end, name))
    return name


def end_inconsistencies(db: sqlite3.Connection, lasting: set[str]) -> None:
    """End each inconsistency with its last flagged sample, unless its id is among the `lasting`."""
    for (name,) in db.execute("SELECT id FROM alarms WHERE end IS NULL AND kind = ?", (INCONSISTENT,)).fetchall():
        if name not in lasting:
            db.execute("UPDATE alarms SET end = seen WHERE id = ?", (name,))


def raise_test(db: sqlite3.Connection, utc: int) -> str:
    """Raise a test alarm at the time `utc`, and give its id. Its end is known from the start."""
    if len(lasting_tests(db, utc)) >= _MOST_TESTS:
        raise InputError(f"{_MOST_TESTS} test alarms are going on already; wait {_TEST_LASTS // SECOND} s")
    alarm = Alarm(
        id=secrets.token_hex(8),
        site="",
        kind=TEST,
        subject="",
        topic=TEST,
        level="warn",
        start=utc,
        end=utc + _TEST_LASTS,
        text="A test alarm, which says nothing of any structure",
    )
    save_alarm(db, alarm)
    return alarm.id
