"""Sum up the trucks of a period, for the API and the report.

Each node weighs every truck on its own spans, so a summary is that of one node.
"""

import heapq
import math
import sqlite3
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from spanwatch.errors import InputError, suggest
from spanwatch.grid import DAY, SECOND
from spanwatch.results.vehicles import Vehicle
from spanwatch_gateway.analysis.trucks import HEAVIEST, Digest, Measure, Median, Tally, Trended, bin_width
from spanwatch_gateway.settings import GatewaySetup
from spanwatch_gateway.store.events import movement_at
from spanwatch_gateway.store.filters import Filter
from spanwatch_gateway.store.history import descriptions
from spanwatch_gateway.store.reader import last_hellos
from spanwatch_gateway.store.renames import present_names
from spanwatch_gateway.store.results import find_results, has_table
from spanwatch_gateway.store.truck_days import counts_by_node, digests

_HOUR = 3600 * SECOND
# The step of a trend, by the longest time for which it is used. A longer time has days, whose digests are stored.
_STEPS = {3 * _HOUR: _HOUR // 12, 3 * DAY: _HOUR}
_FLAGGED_REACH = 2  # times the heaviest `ok` truck, as two that were taken for one may weigh
_MOST_BINS = 60  # of a histogram, whose bins are widened beyond that


@dataclass(frozen=True)
class Histogram:
    """Bin i counts the trucks that weigh from i times `width` up to the next."""

    width: float
    ok: list[int]
    flagged: list[int]
    beyond: int  # flagged trucks that lie far beyond the last bin


@dataclass(frozen=True)
class Lane:
    """This sums up one lane. The means are those of its `ok` trucks."""

    lane: int
    trucks: int
    flagged: int
    mean_weight: float | None
    mean_speed: float | None  # m/s


@dataclass(frozen=True)
class Trend:
    """A trend has the median of one measure in one lane, for each step that had trucks."""

    measure: Measure
    subject: str  # a channel or a point; empty for the weight
    lane: int
    x: float | None  # m, of a share's gauge
    y: float | None
    time: list[int]  # the start of each step
    value: list[float]
    trucks: list[int]


@dataclass(frozen=True)
class TruckSummary:
    """A summary covers one node's trucks in a period. Weights are in N, or else `relative` to the median truck."""

    node: str
    nodes: dict[str, int]  # how many `ok` trucks each node has
    first: int  # the time of its first truck
    last: int
    trucks: int
    flagged: int
    relative: bool
    uncalibrated: int  # trucks that are counted and no more, as they have a relative weight among gross ones
    limit: float | None  # N
    histogram: Histogram
    lanes: list[Lane]
    heaviest: list[dict[str, Any]]  # rows of the store, the heaviest first
    heaviest_flagged: list[dict[str, Any]]
    step: int  # ns, of the trends
    trends: list[Trend]


def summarise_trucks(
    db: sqlite3.Connection, setup: GatewaySetup, site: str, start: int, end: int, node: str | None = None
) -> TruckSummary | None:
    """Sum up a node's trucks, by default of the node with most that are `ok`. Give None if it has none."""
    counts = counts_by_node(db, site, start, end) if has_table(db, "truck_days") else {}
    if node and node not in counts:
        _check_node(db, site, node)
        return None
    if not counts:
        return None
    node = node or max(counts, key=lambda name: counts[name])
    own = Filter({"site": site, "node": node}, start, end, limit=1)
    ends = [row["time"] for newest in (False, True) for row in find_results(db, Vehicle, own, newest)]
    if not ends:  # its only truck has just been withdrawn
        return None
    first, last = ends[0], ends[-1]
    step = next((step for longest, step in _STEPS.items() if last - first <= longest), DAY)
    days = list(digests(db, site, node, start, end, step))
    everything = [tally for day in days for tally in day.tallies]
    is_relative = all(tally.is_relative for tally in everything)
    weighed = [tally for tally in everything if tally.is_relative == is_relative]
    return TruckSummary(
        node=node,
        nodes={name: ok for name, (ok, _) in counts.items()},
        first=first,
        last=last,
        trucks=_trucks(everything),
        flagged=_trucks(tally for tally in everything if not tally.is_ok),
        relative=is_relative,
        uncalibrated=_trucks(everything) - _trucks(weighed),
        limit=_weight_limit(db, setup, site),
        histogram=_histogram(weighed, bin_width(is_relative)),
        lanes=[_lane(lane, everything, is_relative) for lane in sorted({tally.lane for tally in everything})],
        heaviest=_heaviest(db, site, node, [tally for tally in weighed if tally.is_ok]),
        heaviest_flagged=_heaviest(db, site, node, [tally for tally in weighed if not tally.is_ok]),
        step=step,
        trends=_trends(days, is_relative, present_names(db, site)),
    )


def with_event(db: sqlite3.Connection, vehicle: dict[str, Any]) -> dict[str, Any]:
    """Give a vehicle's row with `event`: the id of the movement that holds its peak, or None."""
    found = movement_at(db, vehicle["site"], vehicle["point"], vehicle["peak_time"])
    return vehicle | {"event": found.id if found else None}


def _check_node(db: sqlite3.Connection, site: str, node: str) -> None:
    known = last_hellos(db, site)
    if node not in known:
        raise InputError(f"the site has no node {node[:100]!r}; {suggest(node, known)}")


def _weight_limit(db: sqlite3.Connection, setup: GatewaySetup, site: str) -> float | None:
    """Give the site's weight limit in N, by the first of its descriptions that has one."""
    limits = [each.weighing.limit for each in descriptions(setup, site, last_hellos(db, site).values(), {})]
    return next((1e3 * limit for limit in limits if limit), None)


def _trucks(tallies: Iterable[Tally]) -> int:
    return sum(tally.trucks for tally in tallies)


def _histogram(tallies: list[Tally], width: float) -> Histogram:
    """Add up the tallies' bins. A flagged truck may be far off, and must not squeeze the rest into a corner."""
    last_ok = max((max(tally.bins) for tally in tallies if tally.is_ok), default=math.inf)
    last = max(number for tally in tallies for number in tally.bins if number <= _FLAGGED_REACH * last_ok)
    joined = math.ceil((last + 1) / _MOST_BINS)
    ok = [0] * (last // joined + 1)
    flagged = ok.copy()
    beyond = 0
    for tally in tallies:
        counts = ok if tally.is_ok else flagged
        for number, trucks in tally.bins.items():
            if number > last:
                beyond += trucks
            else:
                counts[number // joined] += trucks
    return Histogram(joined * width, ok, flagged, beyond)


def _lane(lane: int, tallies: list[Tally], is_relative: bool) -> Lane:
    own = [tally for tally in tallies if tally.lane == lane]
    ok = [tally for tally in own if tally.is_ok]
    weighed = [tally for tally in ok if tally.is_relative == is_relative]
    timed = sum(tally.timed for tally in ok)
    return Lane(
        lane=lane,
        trucks=_trucks(own),
        flagged=_trucks(own) - _trucks(ok),
        mean_weight=sum(tally.weight for tally in weighed) / _trucks(weighed) if weighed else None,
        mean_speed=sum(tally.speed for tally in ok) / timed if timed else None,
    )


def _heaviest(db: sqlite3.Connection, site: str, node: str, tallies: list[Tally]) -> list[dict[str, Any]]:
    rows = []
    for _, time in heapq.nlargest(HEAVIEST, (truck for tally in tallies for truck in tally.heaviest)):
        found = find_results(db, Vehicle, Filter({"site": site, "node": node}, time, time + 1))
        rows += [with_event(db, row) for row in found]
    return rows


def _trends(days: list[Digest], is_relative: bool, present: dict[str, str]) -> list[Trend]:
    """Join the days' medians. A point's trend goes on under its `present` name, which is given by former name."""
    places = {channel: place for day in days for channel, place in day.places.items()}
    steps: dict[Trended, dict[int, Median]] = {}
    for day in days:
        for median in day.medians:
            trend = median.of
            if trend.is_relative and not is_relative:
                continue
            if trend.measure == "deflection":
                trend = trend._replace(subject=present.get(trend.subject, trend.subject))
            steps.setdefault(trend, {})[median.time] = median
    trends = []
    for trend, by_time in sorted(steps.items()):
        x, y = places[trend.subject] if trend.measure == "share" else (None, None)
        times = sorted(by_time)
        values = [by_time[time].value for time in times]
        trucks = [by_time[time].trucks for time in times]
        trends.append(Trend(trend.measure, trend.subject, trend.lane, x, y, times, values, trucks))
    return trends
