"""The gateway's page for Prometheus has its own metrics, and those that it relays for the nodes."""

import shutil
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import get_args

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from spanwatch.grid import SECOND
from spanwatch.wire.metrics import metric_families
from spanwatch_gateway.analysis.exceedances import RECENT
from spanwatch_gateway.nodes.liveness import State
from spanwatch_gateway.nodes.status import PROBLEMS, NodeStatus
from spanwatch_gateway.settings import GatewaySetup
from spanwatch_gateway.shared_state import LimitStatus, SharedState, Snapshot
from spanwatch_gateway.store.alarms import TEST, count_open, lasting_tests
from spanwatch_gateway.store.modes import last_residual
from spanwatch_gateway.store.notes import changed_modes
from spanwatch_gateway.store.opening import reading
from spanwatch_gateway.web.fatigue import fatigue_metrics

_COUNTERS = {
    "stored_batches_total": "Batches written to the store.",
    "repeated_batches_total": "Batches that came again after they had been stored.",
    "store_failures_total": "Commits that failed.",
    "analysis_failures_total": "Reviews of a mode's frequency, or of a day's trucks, that failed.",
}
_REFUSALS = ("malformed", "version", "key", "name", "rate")
_NODE_LABELS = ("site", "node")
_LIMIT_LABELS = ("site", "point", "quantity")
_PERCENT_STEP = 10  # of a limit, by which an exceedance that goes on has to grow to be a new alert


def _gauge(name: str, meaning: str, labels: Sequence[str], rows: Sequence[Sequence[object]]) -> Metric:
    """Make a gauge from rows that have the labels' values and then the value. A row with None there is left out."""
    family = GaugeMetricFamily(f"spanwatch_{name}", meaning, labels=labels)
    for *label_values, value in rows:
        if isinstance(value, int | float):
            family.add_metric(list(map(str, label_values)), value)
    return family


class GatewayCollector(Collector):
    """The collector makes the metrics at each scrape, from the last snapshot and from the store."""

    def __init__(self, setup: GatewaySetup, shared: SharedState) -> None:
        self._setup = setup
        self._shared = shared

    def collect(self) -> Iterator[Metric]:
        snapshot = self._shared.snapshot
        yield from _node_metrics(snapshot.nodes)
        for name, meaning in _COUNTERS.items():
            yield CounterMetricFamily(f"spanwatch_{name}", meaning, snapshot.counts.get((name, ""), 0))
        refused = CounterMetricFamily(
            "spanwatch_refused_messages_total", "Messages that were dropped.", labels=["reason"]
        )
        for reason in _REFUSALS:
            refused.add_metric([reason], snapshot.counts.get(("refused_messages_total", reason), 0))
        yield refused
        yield _gauge("store_bytes", "Space that the store uses, with its log.", (), [[snapshot.store_bytes]])
        meaning = "1 while a change of the gateway's files is refused, or waits for a restart."
        yield _gauge("settings_not_taken", meaning, (), [[snapshot.settings_problem is not None]])
        usage = snapshot.store_usage
        yield _gauge("store_log_bytes", "Size of the store's write-ahead log.", (), [[usage.log]])
        yield _gauge("store_log_held", "1 while a reader keeps that log from being cut.", (), [[usage.is_log_held]])
        yield _gauge("store_waveform_bytes", "An estimate of the waveforms' space.", (), [[usage.waveforms]])
        yield _gauge("store_crowded", "1 while rows kept for good crowd out waveforms.", (), [[usage.is_crowded]])
        free = shutil.disk_usage(self._setup.state).free
        yield _gauge("store_free_bytes", "Space left on the store's disk.", (), [[free]])
        meaning = f"Exceedances that go on, or were learnt of in the last {RECENT} s, backfill included."
        recent = [(*place, count) for place, count in snapshot.exceedances.items()]
        yield _gauge("recent_exceedances", meaning, ("site", "point"), recent)
        meaning = f"Times that a warning level was passed, as learnt of in the last {RECENT} s, backfill included."
        recent = [(*place, count) for place, count in snapshot.warnings.items()]
        yield _gauge("recent_warnings", meaning, ("site", "point"), recent)
        yield from _limit_metrics(snapshot.limits)
        yield from _weight_metrics(snapshot)
        yield from self._mode_metrics(snapshot.nodes)
        yield from self._alarm_metrics(snapshot.nodes)
        yield from fatigue_metrics(self._setup)
        # An absent node's last metrics would pass for current ones.
        yield from metric_families((n.site, n.node, n.metrics) for n in snapshot.nodes if n.state != "offline")

    def _alarm_metrics(self, nodes: Sequence[NodeStatus]) -> Iterator[Metric]:
        counts = Counter({(node.site, level): 0 for node in nodes for level in ("warn", "bad")})
        with reading(self._setup.store) as db:
            for alarms in count_open(db):
                if alarms.kind != TEST:
                    counts[alarms.site, alarms.level] += alarms.number
            tests = [(alarm.id, 1) for alarm in lasting_tests(db, time.time_ns())]
        rows = [(*labels, count) for labels, count in counts.items()]
        yield _gauge("open_alarms", "Alarms that nobody has acknowledged yet, without tests.", ("site", "level"), rows)
        yield _gauge("test_alarm", "1 while a test alarm lasts.", ("id",), tests)

    def _mode_metrics(self, nodes: Sequence[NodeStatus]) -> Iterator[Metric]:
        modes = [
            (node.site, node.node, label)
            for node in nodes
            for name, label, _ in node.metrics
            if name == "mode_frequency_hertz"
        ]
        with reading(self._setup.store) as db:
            residuals = [(*mode, last_residual(db, *mode)) for mode in modes]
            alerts = [(*mode, 1) for mode in changed_modes(db)]
        yield _gauge(
            "mode_residual_ratio",
            "How far a frequency lies from what the temperature explains.",
            (*_NODE_LABELS, "mode"),
            residuals,
        )
        yield _gauge("mode_changed", "1 while a frequency shows a lasting change.", (*_NODE_LABELS, "mode"), alerts)


def _limit_metrics(limits: Sequence[LimitStatus]) -> Iterator[Metric]:
    meaning = "Time for which the live samples could not have shown an exceedance."
    unjudged = CounterMetricFamily("spanwatch_limit_unjudged_seconds", meaning, labels=(*_LIMIT_LABELS, "reason"))
    judged = []
    largest = []
    for status in limits:
        labels = status.site, status.limit.point, status.limit.quantity
        judged.append((*labels, not status.reason))
        for reason, seconds in status.seconds.items():
            if reason:
                unjudged.add_metric((*labels, reason.text), seconds)
        if status.largest and status.largest.event.peak >= status.limit.size:
            ratio = status.largest.event.peak / status.limit.size
            percent = int(100 * ratio) // _PERCENT_STEP * _PERCENT_STEP
            largest.append((*labels, status.largest.id, percent, ratio))
    yield _gauge("limit_judged", "1 while the live samples would show an exceedance.", _LIMIT_LABELS, judged)
    yield unjudged
    meaning = "The peak of the largest recent exceedance, over its limit. A larger one has other labels."
    yield _gauge("largest_exceedance_ratio", meaning, (*_LIMIT_LABELS, "event", "percent"), largest)


def _weight_metrics(snapshot: Snapshot) -> Iterator[Metric]:
    meaning = f"Trucks over the weight limit, as learnt of in the last {RECENT} s, backfill included."
    recent = [(*place, count) for place, count in snapshot.overweight.items()]
    yield _gauge("recent_overweight_trucks", meaning, ("site", "point"), recent)
    meaning = "The gross weight of the heaviest of those. A heavier one has other labels."
    heaviest = [(*place, revision.id, revision.event.peak) for place, revision in snapshot.heaviest.items()]
    yield _gauge("heaviest_overweight_truck_newtons", meaning, ("site", "point", "event"), heaviest)


def _node_metrics(nodes: Sequence[NodeStatus]) -> Iterator[Metric]:
    states = [(n.site, n.node, state, n.state == state) for n in nodes for state in get_args(State)]
    yield _gauge("node_state", "1 for the state that the node is in.", (*_NODE_LABELS, "state"), states)
    problems = [(n.site, n.node, problem, problem in n.problems) for n in nodes for problem in PROBLEMS]
    yield _gauge("node_problem", "1 while the node has this problem.", (*_NODE_LABELS, "problem"), problems)
    newest = [(n.site, n.node, n.last_sample and n.last_sample / SECOND) for n in nodes]
    yield _gauge(
        "node_last_sample_timestamp_seconds",
        "Time of the newest sample that has come from the node.",
        _NODE_LABELS,
        newest,
    )
    yield _gauge(
        "node_latency_seconds",
        "Age of the node's newest sample when it came.",
        _NODE_LABELS,
        [(n.site, n.node, n.latency) for n in nodes],
    )
    yield _gauge(
        "node_clock_offset_seconds",
        "How far the node's clock is ahead.",
        _NODE_LABELS,
        [(n.site, n.node, n.clock_offset) for n in nodes],
    )
