"""Work out what share of a detail's fatigue damage the heaviest trucks did."""

import math
import sqlite3
from dataclasses import dataclass

import numpy as np

from spanwatch.fatigue.damage import cycle_damage
from spanwatch.results.cycles import HOUR
from spanwatch.results.well_weighed import FLAWS
from spanwatch.settings.fatigue import Detail
from spanwatch_gateway.store.details import counted_from, period_damage
from spanwatch_gateway.store.results import has_table

HEAVIEST = 10  # trucks
HEAVIEST_SHARE = 0.1  # of the trucks

_IN_PERIOD = "ranges.site = ? AND ranges.time >= ? AND ranges.time < ? AND channel = ?"
_TRUCK = np.dtype([("enters", "i8"), ("leaves", "i8"), ("gross", "f8"), ("relative", "f8"), ("range", "f8")])


@dataclass(frozen=True)
class TruckDamage:
    """These are shares of a detail's damage in a period. A truck is charged with the one cycle of its largest range."""

    trucks: int  # that are `ok`, and have a strain range at the detail's gauge
    by_all: float
    by_the_heaviest: float  # `HEAVIEST` of them
    by_the_heaviest_share: float  # `HEAVIEST_SHARE` of them


def truck_damage(db: sqlite3.Connection, site: str, detail: Detail, start: int, end: int) -> TruckDamage | None:
    """Give the shares in the hours that overlap a period (ns), or None if those have no damage or no such truck."""
    whole = period_damage(db, site, detail, start, end)
    if not whole or not has_table(db, "ranges"):
        return None
    period = site, counted_from(detail, start // HOUR * HOUR), -(-end // HOUR) * HOUR, detail.gauge
    busiest = f"SELECT node FROM ranges WHERE {_IN_PERIOD} GROUP BY node ORDER BY count(*) DESC, node LIMIT 1"
    query = f"""
        SELECT enters, leaves, coalesce(gross, 0), relative, "range" FROM ranges JOIN vehicles USING (site, time, node)
        WHERE {_IN_PERIOD} AND node = ({busiest}) AND quality & ? = 0 ORDER BY ranges.time"""
    trucks = np.fromiter(db.execute(query, (*period, *period, FLAWS)), _TRUCK)
    if not len(trucks):
        return None
    weights = trucks["gross"] if trucks["gross"].any() else trucks["relative"]
    damages = cycle_damage(detail, trucks["range"])
    # Two trucks that were on the deck together made one cycle, which goes to the heavier.
    for first in np.flatnonzero(trucks["enters"][1:] < trucks["leaves"][:-1]).tolist():
        lighter, heavier = sorted((first, first + 1), key=lambda place: weights[place])
        damages[heavier] = max(damages[heavier], damages[lighter])
        damages[lighter] = 0.0
    shares = np.minimum(np.cumsum(damages[np.argsort(-weights, kind="stable")]) / whole, 1.0).tolist()
    return TruckDamage(
        trucks=len(shares),
        by_all=shares[-1],
        by_the_heaviest=shares[:HEAVIEST][-1],
        by_the_heaviest_share=shares[math.ceil(HEAVIEST_SHARE * len(shares)) - 1],
    )
