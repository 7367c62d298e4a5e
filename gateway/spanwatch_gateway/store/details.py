"""Judge a site's details by its stored cycles, under the settings as they are now."""

import sqlite3
from dataclasses import dataclass

from spanwatch.fatigue.assessment import Assessment, assess
from spanwatch.fatigue.damage import miner_damage
from spanwatch.fatigue.histogram import Histogram
from spanwatch.grid import LATEST, SECOND
from spanwatch.results.cycles import HOUR
from spanwatch.settings.fatigue import Detail
from spanwatch_gateway.settings import GatewaySetup
from spanwatch_gateway.store.cycles import stored_histograms
from spanwatch_gateway.store.history import descriptions
from spanwatch_gateway.store.reader import last_hellos


@dataclass(frozen=True)
class JudgedDetail:
    """This is a detail with all that has been counted on its gauge, and what follows from that."""

    name: str
    detail: Detail
    counted: Histogram | None
    found: Assessment


def site_details(db: sqlite3.Connection, setup: GatewaySetup, site: str) -> dict[str, Detail]:
    """Give a site's details by name. The gateway's own site file goes before those of the nodes."""
    details: dict[str, Detail] = {}
    for described in descriptions(setup, site, last_hellos(db, site).values(), {}):
        for name, detail in described.details.items():
            details.setdefault(name, detail)
    return details


def judged_details(db: sqlite3.Connection, setup: GatewaySetup, site: str, end: int = LATEST) -> list[JudgedDetail]:
    """Judge each of a site's details by all cycles up to `end`, in ns."""
    judged = []
    for name, detail in site_details(db, setup, site).items():
        counted = detail_cycles(db, site, detail, -LATEST, end)
        judged.append(JudgedDetail(name, detail, counted, assess(detail, counted)))
    return judged


def detail_cycles(db: sqlite3.Connection, site: str, detail: Detail, start: int, end: int) -> Histogram | None:
    """Sum a detail's cycles in the hours that overlap a period (ns), leaving out each that began before its `since`."""
    return stored_histograms(db, site, counted_from(detail, start), end, detail.gauge).get(detail.gauge)


def counted_from(detail: Detail, start: int) -> int:
    """Give `start`, or the first whole hour after the detail's `since` if that is later. Both are in ns."""
    if not detail.since:
        return start
    since = round(detail.since.timestamp()) * SECOND
    return max(start, -(-since // HOUR) * HOUR)


def period_damage(db: sqlite3.Connection, site: str, detail: Detail, start: int, end: int) -> float:
    """Give the damage that a detail took in the hours that overlap a period (ns), as far as they were observed."""
    counted = detail_cycles(db, site, detail, start, end)
    return miner_damage(detail, counted.ranges, counted.counts) if counted else 0.0
