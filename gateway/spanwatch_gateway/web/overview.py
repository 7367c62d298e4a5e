"""Gather the state of every site from the snapshot and the store, and give the verdict on each."""

import logging
import time
from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import get_args

from spanwatch.grid import LATEST, SECOND
from spanwatch.results.alarms import is_overweight
from spanwatch.results.events import event_kind
from spanwatch.results.quality import Quality, quality_text
from spanwatch_gateway.analysis.judging import Reason
from spanwatch_gateway.analysis.site_limits import SiteLimits
from spanwatch_gateway.analysis.verdict import LEVELS, NodeState, SiteState, judge_site, worst
from spanwatch_gateway.nodes.liveness import State
from spanwatch_gateway.nodes.status import NodeStatus
from spanwatch_gateway.revision import Revision
from spanwatch_gateway.settings import GatewaySetup
from spanwatch_gateway.shared_state import SharedState, Snapshot
from spanwatch_gateway.store.alarms import OpenAlarms, acknowledged_events, count_open
from spanwatch_gateway.store.events import newest_events
from spanwatch_gateway.store.notes import changed_modes
from spanwatch_gateway.store.opening import Connection, StoreError, reading
from spanwatch_gateway.views import View, node_view, ratio_view
from spanwatch_gateway.web.parameters import Parameters

_log = logging.getLogger(__name__)

_REMEMBERED = 3600 * SECOND  # after its end, for which an acknowledged event is still mentioned
_ONE_CROSSING = 30 * SECOND  # within which a truck has moved all points of a site, and its events have begun


@dataclass
class _Gathered:
    """This is what the snapshot and the store hold of one site."""

    nodes: list[NodeStatus] = field(default_factory=list)
    unjudged: list[tuple[str, Reason]] = field(default_factory=list)
    going_on: list[Revision] = field(default_factory=list)
    newest: list[Revision] = field(default_factory=list)
    alarms: list[OpenAlarms] = field(default_factory=list)
    acknowledged: list[tuple[str, str]] = field(default_factory=list)
    changed_modes: list[str] = field(default_factory=list)


def overview(setup: GatewaySetup, shared: SharedState, given: Mapping[str, str]) -> View:
    """Give the verdict on each site that has a node in service, a file or an open alarm, the worst first."""
    Parameters(given)
    snapshot = shared.snapshot
    now = time.time_ns()
    sites: defaultdict[str, _Gathered] = defaultdict(_Gathered, {name: _Gathered() for name in setup.sites})
    for status in snapshot.nodes:
        sites[status.site].nodes.append(status)
    faults = []
    if snapshot.is_stalled(time.monotonic()):
        faults.append("The gateway is stalled, so this is old")
    if not snapshot.is_storing:
        faults.append("The gateway cannot store, so it raises no alarms")
    try:
        with reading(setup.store) as db:
            _gather_stored(db, sites, now)
    except StoreError as error:
        _log.error("%s", error)
        faults.append("The gateway's store cannot be read")
    _gather_live(snapshot, sites)
    views = [_site_view(name, site, snapshot, faults) for name, site in sites.items() if name]
    views.sort(key=_worst_first)
    return {
        "time": now,
        "epoch": snapshot.epoch,
        "level": "bad" if faults else worst(view["level"] for view in views) if views else "warn",
        "open_alarms": sum(each.number for site in sites.values() for each in site.alarms),
        "sites": views,
    }


def _gather_stored(db: Connection, sites: defaultdict[str, _Gathered], now: int) -> None:
    for alarms in count_open(db):
        sites[alarms.site].alarms.append(alarms)
    for name, kind, point in acknowledged_events(db, now - _REMEMBERED):
        if name in sites:
            sites[name].acknowledged.append((kind, point))
    for name, _, number in changed_modes(db):
        if name in sites:
            sites[name].changed_modes.append(number)
    for name, site in sites.items():
        # An event that a wrong clock once put in the future would otherwise stay the last.
        delivered = [node.last_sample + _ONE_CROSSING for node in site.nodes if node.last_sample]
        site.newest = newest_events(db, name, min(max(delivered, default=LATEST), LATEST), _ONE_CROSSING)


def _gather_live(snapshot: Snapshot, sites: Mapping[str, _Gathered]) -> None:
    for status in snapshot.limits:
        if status.reason and status.site in sites:
            sites[status.site].unjudged.append((status.limit.point, status.reason))
    for revision in snapshot.sites.going_on:
        if revision.site in sites:
            sites[revision.site].going_on.append(revision)


def _node_state(status: NodeStatus) -> NodeState:
    view = node_view(status)
    return NodeState(status.node, status.state, status.problems, view["channels"], view["inconsistent"])


def _site_view(name: str, site: _Gathered, snapshot: Snapshot, faults: list[str]) -> View:
    limits = snapshot.sites.limits_at(name)
    events = [(each.event.kind, each.event.point) for each in site.going_on]
    events += [(each.kind, each.subject) for each in site.alarms if not each.withdrawn]
    open_alarms: Counter[str] = Counter()
    for each in site.alarms:
        open_alarms[each.level] += each.number
    state = SiteState(
        nodes=[_node_state(status) for status in site.nodes],
        points={point: snapshot.sites.flags.get((name, point), int(Quality.MISSING)) for point in limits.points},
        unjudged=site.unjudged,
        events=[(kind, limits.present.get(point, point)) for kind, point in events],
        acknowledged=[(kind, limits.present.get(point, point)) for kind, point in site.acknowledged],
        changed_modes=site.changed_modes,
        open_alarms=open_alarms,
        gateway_faults=faults,
        has_old_settings=snapshot.settings_problem is not None,
    )
    findings = judge_site(state)
    return {
        "site": name,
        "level": worst(finding.level for finding in findings),
        "reasons": [finding._asdict() for finding in findings],
        "open_alarms": open_alarms.total(),
        "exceeded": any(event_kind(kind).is_exceedance for kind, _ in events),
        "nodes": {each: sum(node.state == each for node in site.nodes) for each in get_args(State)},
        "peak": _last_peak(site.going_on + site.newest, limits),
    }


def _last_peak(revisions: list[Revision], limits: SiteLimits) -> View | None:
    """Give the peak among these events that is nearest to its limit, or with no limits the largest deflection."""
    peaks = [
        {
            "point": each.event.point,
            "time": each.event.start,
            "value": each.event.peak,
            "unit": each.event.unit,
            **ratio_view(each.event.peak, limits.limit(each.event.kind, each.event.point)),
            "quality": quality_text(each.event.quality),
            "event": each.id,
        }
        for each in sorted(revisions, key=lambda each: (not each.event.is_exceedance, each.event.is_movement))
        if not is_overweight(each.event)
    ]
    return max(peaks, key=lambda peak: (peak["ratio"] or 0, peak["value"]), default=None)


def _worst_first(view: View) -> tuple[int, bool, str]:
    """Give a key that puts an exceeded limit before other faults. Peaks play no part, so that the order keeps still."""
    return -LEVELS.index(view["level"]), not view["exceeded"], view["site"]
