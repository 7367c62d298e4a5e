"""Say what a site's history consists of: its points under their present names, and the time that its results span."""

import sqlite3
from collections.abc import Iterable, Mapping
from copy import copy
from itertools import pairwise

from spanwatch.grid import LATEST, SECOND
from spanwatch.results.series import Series
from spanwatch.settings.site import Site
from spanwatch.wire.messages import LONGEST_BLOCK, Hello, Outputs
from spanwatch_gateway.failover.ranking import Ranking
from spanwatch_gateway.settings import GatewaySetup
from spanwatch_gateway.store.ranges import COVERAGE, Range
from spanwatch_gateway.store.reader import SiteReader, last_hellos
from spanwatch_gateway.store.renames import present_names
from spanwatch_gateway.store.summaries import MINUTE
from spanwatch_gateway.store.waveforms import extent_of_blocks

_LONGEST_STRAY = round(LONGEST_BLOCK * SECOND)  # ns of results that one stray block can hold
_OUTER_RANGES = 1000  # of a node's coverage that are read at each end, which is more than one block breaks into
_MINUTE = MINUTE * SECOND
_UNDER_WAY = 30 * SECOND  # that results may take to reach the store from a healthy node, even on a slow link
_FUTURE = 60 * SECOND  # beyond the gateway's last record of its time, which no working clock is ahead by


def descriptions(setup: GatewaySetup, site: str, hellos: Iterable[Hello], present: Mapping[str, str]) -> list[Site]:
    """Give the distinct settings that are known of a site: the gateway's file first, and then those of its nodes.

    Their points have the `present` names, which are given by former name.
    """
    distinct = {hello.site: hello for hello in _in_service(setup, site, hellos)}
    described = [setup.sites.get(site), *(hello.described_site() for hello in distinct.values())]
    return [_renamed_site(each, present) for each in described if each]


def live_names(setup: GatewaySetup, site: str, hellos: Iterable[Hello], present: Mapping[str, str]) -> dict[str, str]:
    """Give those of the `present` names that hold for live samples, which is once no node uses the former one."""
    in_use = {name for hello in _in_service(setup, site, hellos) for name, _, _ in hello.outputs.names}
    return {former: name for former, name in present.items() if former not in in_use}


def _in_service(setup: GatewaySetup, site: str, hellos: Iterable[Hello]) -> list[Hello]:
    return [hello for hello in hellos if hello.outputs.site == site and not setup.is_retired(hello.node)]


def under_present_names(reader: SiteReader, expected: Mapping[str, str]) -> SiteReader:
    """Give a reader for which each point has always had its present name. `expected` is as for any reader."""
    present = present_names(reader.db, reader.site)
    if not present:
        return reader
    renamed = copy(reader)
    renamed.outputs = {number: (node, _renamed(each, present)) for number, (node, each) in reader.outputs.items()}
    known = {node: _renamed(outputs, present) for node, outputs in reader.ranking.known.items()}
    renamed.ranking = Ranking(known, [node for node, site in expected.items() if site == reader.site])
    stored = [series for _, outputs in renamed.outputs.values() for series in outputs.series]
    renamed.series = tuple(dict.fromkeys([*stored, *renamed.ranking.series]))
    return renamed


def _changes(names: Iterable[str], present: Mapping[str, str]) -> dict[str, str]:
    """Give the present name for each of `names` that has another. Two points that stand side by side stay apart."""
    taken = set(names)
    changes = {}
    for former in sorted(taken & present.keys()):
        if present[former] not in taken:
            changes[former] = present[former]
            taken.add(present[former])
    return changes


def _renamed(outputs: Outputs, present: Mapping[str, str]) -> Outputs:
    changes = _changes((name for name, _, _ in outputs.names), present)
    names = tuple((changes.get(name, name), quantity, unit) for name, quantity, unit in outputs.names)
    return Outputs.model_validate(outputs.model_dump() | {"names": names})


def _renamed_site(site: Site, present: Mapping[str, str]) -> Site:
    changes = _changes(site.points, present)
    if not changes:
        return site
    points = {}
    for name, point in site.points.items():
        between = point.between and [changes.get(each, each) for each in point.between]
        points[changes.get(name, name)] = point.model_copy(update={"between": between})
    return site.model_copy(update={"points": points})


def _last_ran(db: sqlite3.Connection) -> int:
    """Give the time (ns) at which the gateway last ran, to within a few seconds, or 0 if it never has."""
    return int(db.execute("SELECT coalesce(alive, 0) FROM service").fetchone()[0])


def span_to_judge(reader: SiteReader, setup: GatewaySetup) -> Range | None:
    """Give the time for which the site should have results, or None if it has none. A verdict's open ends are these.

    It ends when the gateway last ran, so that dead nodes count. It ends with the results if the rest may still be
    under way, or if they are a replay's, whose times are not those of the clock.
    """
    span = span_of_results(reader)
    hellos = list(last_hellos(reader.db, reader.site).values())
    deciding = _in_service(setup, reader.site, hellos) or hellos
    if span is None or all(hello.replay for hello in deciding):
        return span
    last_ran = _last_ran(reader.db)
    return span if last_ran - span.end <= _UNDER_WAY else Range(span.start, last_ran)


def last_coverage(db: sqlite3.Connection, node: str) -> Range | None:
    """Give the node's newest unbroken results, if it has any. Strays that lie in the gateway's future do not count."""
    query = """SELECT start, end FROM coverage WHERE node = ? AND (start <= ? OR end - start > ?)
        ORDER BY start DESC LIMIT 1"""
    found = db.execute(query, (node, _last_ran(db) + _FUTURE, _LONGEST_STRAY)).fetchone()
    return Range(*found) if found else COVERAGE.at_or_before(db, node, LATEST)


def span_of_results(reader: SiteReader) -> Range | None:
    """Give the time from the site's first value to its last, in ns, or None if it has none. Default periods use it.

    A stray is left out at either end: as much as one block holds, if it lies farther from the rest than it is long.
    """
    nodes = {node for node, _ in reader.outputs.values()}
    earliest = _outer_ranges(reader.db, nodes, "ASC")
    if not earliest:
        return None
    mirrored = [Range(-end, -start) for start, end in _outer_ranges(reader.db, nodes, "DESC")]
    return Range(_start_without_strays(united(earliest)), -_start_without_strays(united(mirrored)))


def _outer_ranges(db: sqlite3.Connection, nodes: Iterable[str], order: str) -> list[Range]:
    query = f"SELECT start, end FROM coverage WHERE node = ? ORDER BY start {order} LIMIT {_OUTER_RANGES}"
    return [Range(*row) for node in nodes for row in db.execute(query, (node,))]


def _start_without_strays(ranges: list[Range]) -> int:
    """Give the start of the first of these ordered ranges that is no stray. Strays are always the lesser part."""
    total = sum(end - start for start, end in ranges)
    start = ranges[0].start
    passed = 0
    for outer, inner in pairwise(ranges):
        passed += outer.end - outer.start
        if passed > _LONGEST_STRAY or 2 * passed >= total:
            break
        if inner.start - outer.end > passed:
            start = inner.start
    return start


def united(ranges: Iterable[tuple[int, int]]) -> list[Range]:
    """Give the same times as ranges that neither touch nor overlap, in order."""
    merged: list[Range] = []
    for start, end in sorted(ranges):
        if merged and start <= merged[-1].end:
            merged[-1] = Range(merged[-1].start, max(merged[-1].end, end))
        else:
            merged.append(Range(start, end))
    return merged


def times_of_series(reader: SiteReader, node: str, series: Series, start: int, end: int) -> list[Range]:
    """Give the parts of a period (ns) in which the series was among the node's outputs.

    Where the node's points have changed, that is exact while the waveforms are kept, and afterwards to a minute.
    """
    own = {number: outputs for number, (its_node, outputs) in reader.outputs.items() if its_node == node}
    able = {number: outputs for number, outputs in own.items() if series in outputs.series}
    if len(able) == len(own):
        return [Range(start, end)]
    query = "SELECT start FROM summaries WHERE seconds = ? AND outputs = ? AND position = ? AND start > ? AND start < ?"
    times = []
    for number, outputs in able.items():
        minutes = reader.db.execute(query, (MINUTE, number, outputs.series.index(series), start - _MINUTE, end))
        for first, last in united((minute, minute + _MINUTE) for (minute,) in minutes):
            opening, _ = extent_of_blocks(reader.db, number, first, first + _MINUTE) or (first, last)
            _, closing = extent_of_blocks(reader.db, number, last - _MINUTE, last) or (first, last)
            times.append((max(opening, first), min(closing, last)))
    return united(times)
