"""Gather what people have written on a period: annotations, and the notes with which they acknowledged alarms."""

from typing import NamedTuple

from spanwatch_gateway.store.acknowledgements import acknowledged_during
from spanwatch_gateway.store.annotations import find_annotations
from spanwatch_gateway.store.opening import Connection


class Remark(NamedTuple):
    """A remark is one row of the report's table of notes, and one mark on its charts."""

    time: int  # ns: what it is about, which for a long alarm may lie before the period
    text: str
    by: str
    written: int  # ns
    alarm: str = ""  # the text of the first alarm that it acknowledged, if it did
    alarms: int = 0  # how many of those it acknowledged


def remarks_on(db: Connection, site: str, start: int, end: int) -> list[Remark]:
    """Give the remarks on a site's period (ns), in order of time."""
    remarks = [Remark(each.time, each.text, each.by, each.written) for each in find_annotations(db, site, start, end)]
    for (written, by, note), alarm, time, alarms in acknowledged_during(db, site, start, end):
        remarks.append(Remark(time, note, by, written, alarm, alarms))
    return sorted(remarks, key=lambda remark: remark.time)
