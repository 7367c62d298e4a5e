"""Say what a site's history consists of: its points under their present names, and the time that its results span."""

import sqlite3
from collections.abc import Iterable, Mapping
from copy import copy
from itertools import pairwise

from spanwatch.grid import SECOND
from spanwatch.results.series import Series
from spanwatch.settings.site import Site
from spanwatch.wire.messages import LONGEST_BLOCK, Hello, Outputs
from spanwatch_gateway.failover.ranking import Ranking
from spanwatch_gateway.settings import GatewaySetup
from spanwatch_gateway.store.ranges import Range
from spanwatch_gateway.store.reader import SiteReader
from spanwatch_gateway.store.renames import present_names
from spanwatch_gateway.store.summaries import MINUTE
from spanwatch_gateway.store.waveforms import extent_of_blocks

_LONGEST_STRAY = round(LONGEST_BLOCK * SECOND)  # ns of results that one stray block can hold
_OUTER_RANGES = 1000  # of a node's coverage that are read at each end, which is more than one block breaks into
_MINUTE = MINUTE * SECOND


def descriptions(setup: GatewaySetup, site: str, hellos: Iterable[Hello]) -> list[Site]:
    """Give the distinct settings that are known of a site: the gateway's file first, and then those of its nodes."""
    distinct = {
        hello.site: hello
        for hello in hellos
        if hello.outputs.site == site and (hello.node in setup.expected or not setup.settings.key)
    }
    described = [setup.sites.get(site), *(hello.described_site() for hello in distinct.values())]
    return [each for each in described if each]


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


def _renamed(outputs: Outputs, present: Mapping[str, str]) -> Outputs:
    """Give the outputs with the present names. Two points that they have side by side stay apart."""
    taken = {name for name, _, _ in outputs.names}
    changes = {}
    for former in sorted(taken & present.keys()):
        if present[former] not in taken:
            changes[former] = present[former]
            taken.add(present[former])
    names = tuple((changes.get(name, name), quantity, unit) for name, quantity, unit in outputs.names)
    return Outputs.model_validate(outputs.model_dump() | {"names": names})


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
