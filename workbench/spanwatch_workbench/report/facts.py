"""Gather what the store says of a period. Times are in ns, and values in SI."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from spanwatch.errors import InputError
from spanwatch.grid import DAY, LATEST, SECOND
from spanwatch.results.events import Event
from spanwatch.results.series import Series
from spanwatch.settings.site import Site
from spanwatch_gateway.settings import GatewaySetup
from spanwatch_gateway.store.events import events_of_period
from spanwatch_gateway.store.filters import Filter
from spanwatch_gateway.store.gaps import coverage
from spanwatch_gateway.store.history import descriptions, span_to_judge, times_of_series, under_present_names
from spanwatch_gateway.store.judged import site_limits
from spanwatch_gateway.store.modes import StoredMode, stored_modes
from spanwatch_gateway.store.notes import StoredNote, find_notes
from spanwatch_gateway.store.opening import Connection
from spanwatch_gateway.store.outages import Outage, find_outages
from spanwatch_gateway.store.overview import Overview, overview
from spanwatch_gateway.store.reader import SiteReader, last_hellos
from spanwatch_gateway.store.renames import present_names
from spanwatch_workbench.report.agreement import AgreementFacts, agreement_facts
from spanwatch_workbench.report.fatigue import FatigueFacts, fatigue_facts
from spanwatch_workbench.report.limits import LimitFacts, limit_facts
from spanwatch_workbench.report.remarks import Remark, remarks_on
from spanwatch_workbench.report.results import ResultFacts, result_facts
from spanwatch_workbench.report.trucks import TruckFacts, truck_facts

_LARGEST = 6  # events whose waveforms are shown
_MARGIN = 3 * SECOND  # of waveform to each side of an event
_BINS = 900  # of an overview: about one for each pixel


class Statistics(NamedTuple):
    """These describe one measure of a day's events, in m. The report's columns are in this order."""

    maximum: float
    median: float
    mean: float
    deviation: float

    @classmethod
    def of(cls, values: list[float]) -> "Statistics":
        return cls(
            maximum=float(np.max(values)),
            median=float(np.median(values)),
            mean=float(np.mean(values)),
            deviation=float(np.std(values)),
        )


@dataclass(frozen=True)
class DayOfEvents:
    """This sums up the events of one day at one point."""

    day: int  # ns, its start in UTC
    point: str
    count: int
    peak: Statistics
    rms: Statistics
    peak_rms: Statistics


@dataclass(frozen=True)
class PointFacts:
    """These facts cover one point's displacement over the period."""

    name: str
    limit: float | None  # m
    warning: float | None  # m
    overview: Overview
    events: int
    available: float  # share of the period with a value, from any node
    own: float  # and from the point's own


@dataclass(frozen=True)
class Facts:
    """The facts are all that the report's template shows."""

    site: str
    start: int
    end: int
    available: float  # share of the period with a value at any point
    points: list[PointFacts]
    limits: list[LimitFacts]
    days: list[DayOfEvents]
    largest: list[tuple[Event, Overview]]  # each with its waveform
    exceedances: list[Event]
    warnings: list[Event]  # in which a warning level was passed
    modes: list[StoredMode]
    alerts: list[StoredNote]
    availability: dict[str, float]  # by node: the share of the period with a value
    outages: list[Outage]
    faults: dict[tuple[str, str], float]  # (channel, reason) -> s
    results: list[ResultFacts]
    agreement: AgreementFacts
    trucks: TruckFacts
    fatigue: FatigueFacts
    remarks: list[Remark]


def gather(reader: SiteReader, setup: GatewaySetup, start: int, end: int) -> Facts:
    """Gather the facts of the reader's site, with each point under its present name.

    An open end of the period is that of the time for which the site should have results.
    """
    reader = under_present_names(reader, setup.expected)
    db = reader.db
    name = reader.site
    present = present_names(db, name)
    # Events and results are chosen by the period as it was asked for, so that none at its open ends is lost.
    asked = Filter({"site": name}, start, end)
    all_events = [
        replace(event, point=present.get(event.point, event.point)) for event in events_of_period(db, name, start, end)
    ]
    start, end = _closed(reader, setup, start, end)
    hellos = last_hellos(db, name)
    nodes = sorted({node for node, _ in reader.outputs.values()} | hellos.keys())
    covered = {node: _covered(db, node, start, end) for node in nodes}
    everything = [interval for own in covered.values() for interval in own]
    if start >= end or not everything:
        raise InputError(f"the store holds no results of {name!r} for that time")
    events = [event for event in all_events if event.is_movement and event.end]
    counts = Counter(event.point for event in events)
    limits = site_limits(reader, setup)
    sizes = {limit.series: limit.size for limit in limits}
    warning_levels = _warning_levels(descriptions(setup, name, hellos.values(), present))

    def point(series: Series) -> PointFacts:
        delivered = {node: _common(covered[node], times_of_series(reader, node, series, start, end)) for node in nodes}
        own_nodes = {
            node
            for node, outputs in reader.outputs.values()
            if series in outputs.series and not reader.ranking.flag(outputs, series)
        }
        return PointFacts(
            name=series.name,
            limit=sizes.get(series),
            warning=warning_levels.get(series.name),
            overview=overview(reader, series, start, end, _BINS),
            events=counts[series.name],
            available=_share([interval for node in nodes for interval in delivered[node]], start, end),
            own=_share([interval for node in own_nodes for interval in delivered[node]], start, end),
        )

    def waveform(event: Event) -> Overview:
        series = Series(event.point, "displacement", "m")
        return overview(reader, series, event.start - _MARGIN, (event.end or 0) + _MARGIN, _BINS)

    during = Filter({"site": name}, start, end)

    def notes(kind: str) -> list[StoredNote]:
        """Give the notes that went on past the period's start, oldest first."""
        return sorted(find_notes(db, Filter({"site": name, "kind": kind}, start + 1, end)), key=lambda note: note.start)

    faults: dict[tuple[str, str], float] = {}
    for note in notes("channel"):
        key = (note.subject, note.reason)
        lasted = min(note.end or end, end) - max(note.start, start)
        faults[key] = faults.get(key, 0) + lasted / SECOND
    return Facts(
        site=name,
        start=start,
        end=end,
        available=_share(everything, start, end),
        points=[point(series) for series in reader.series if series.quantity == "displacement"],
        limits=limit_facts(reader, limits, start, end),
        days=_by_day(events),
        largest=[(event, waveform(event)) for event in _largest(events)],
        exceedances=[event for event in all_events if event.is_exceedance],
        warnings=[event for event in all_events if event.is_warning],
        modes=stored_modes(db, during),
        alerts=notes("frequency"),
        availability={node: _share(own, start, end) for node, own in covered.items()},
        outages=sorted(find_outages(db, during), key=lambda outage: outage.start),
        faults=faults,
        results=result_facts(db, asked),
        agreement=agreement_facts(reader, start, end),
        trucks=truck_facts(db, setup, asked, all_events),
        fatigue=fatigue_facts(reader, setup, asked.start, asked.end),
        remarks=remarks_on(db, name, asked.start, asked.end),
    )


def _closed(reader: SiteReader, setup: GatewaySetup, start: int, end: int) -> tuple[int, int]:
    """Give the period with its open ends filled in."""
    first, last = span_to_judge(reader, setup) or (0, 0)
    return first if start <= -LATEST else start, last if end >= LATEST else end


def _warning_levels(sites: list[Site]) -> dict[str, float]:
    """Give each point's warning level in m, by the first of the `sites` that has one."""
    levels: dict[str, float] = {}
    for site in sites:
        for point in site.points:
            level = site.warnings_at(point).get("displacement")
            if level:
                levels.setdefault(point, level)
    return levels


def _common(intervals: Sequence[tuple[int, int]], others: Sequence[tuple[int, int]]) -> list[tuple[int, int]]:
    """Give the times that lie in both."""
    pairs = ((max(first, start), min(last, end)) for first, last in intervals for start, end in others)
    return [(first, last) for first, last in pairs if first < last]


def _covered(db: Connection, node: str, start: int, end: int) -> list[tuple[int, int]]:
    """Give the intervals in which the node has delivered values, if they overlap the period."""
    return [(first, last) for first, last in coverage(db, node, start, end) if first < end and last > start]


def _share(intervals: list[tuple[int, int]], start: int, end: int) -> float:
    """Give the share of the period that the intervals cover. They may overlap."""
    covered = 0
    reached = start
    for first, last in sorted(intervals):
        covered += max(min(last, end) - max(first, reached), 0)
        reached = max(reached, last)
    return covered / (end - start)


def _largest(events: list[Event]) -> list[Event]:
    """Give the largest events: one for each vehicle, at the point where it was largest."""
    chosen: list[Event] = []
    for event in sorted(events, key=lambda event: -event.peak):
        if len(chosen) == _LARGEST:
            break
        overlaps = any(event.start < (other.end or 0) and other.start < (event.end or 0) for other in chosen)
        if not overlaps:
            chosen.append(event)
    return chosen


def _by_day(events: list[Event]) -> list[DayOfEvents]:
    days: dict[tuple[int, str], list[Event]] = {}
    for event in events:
        day = event.start // DAY * DAY
        days.setdefault((day, event.point), []).append(event)
    return [
        DayOfEvents(
            day=day,
            point=point,
            count=len(own),
            peak=Statistics.of([event.peak for event in own]),
            rms=Statistics.of([event.rms for event in own]),
            peak_rms=Statistics.of([event.peak_rms for event in own]),
        )
        for (day, point), own in sorted(days.items())
    ]
