"""The gateway's page for Prometheus: its own figures, and those that it relays for the nodes."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import get_args

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from spanwatch.grid import SECOND
from spanwatch.wire.figures import metric_families
from spanwatch_gateway.liveness import State
from spanwatch_gateway.views import NodeStatus

_COUNTERS = {
    "stored_batches_total": "Batches written to the store.",
    "repeated_batches_total": "Batches that came again after they had been stored.",
    "store_failures_total": "Commits that failed.",
}
_REFUSALS = ("malformed", "version", "key", "name", "rate")


@dataclass(frozen=True)
class Snapshot:
    nodes: tuple[NodeStatus, ...] = ()
    counts: Mapping[tuple[str, str], int] = field(default_factory=dict)


class Board(Collector):
    """The run loop replaces `snapshot` whole, so other threads read it without a lock."""

    snapshot = Snapshot()

    def collect(self) -> Iterator[Metric]:
        snapshot = self.snapshot
        yield from _node_states(snapshot.nodes)
        for name, meaning in _COUNTERS.items():
            yield CounterMetricFamily(f"spanwatch_{name}", meaning, snapshot.counts.get((name, ""), 0))
        refused = CounterMetricFamily(
            "spanwatch_refused_messages_total", "Messages that were dropped.", labels=["reason"]
        )
        for reason in _REFUSALS:
            refused.add_metric([reason], snapshot.counts.get(("refused_messages_total", reason), 0))
        yield refused
        # An absent node's last figures would pass for current ones.
        yield from metric_families((n.site, n.node, n.figures) for n in snapshot.nodes if n.state != "offline")


def _node_states(nodes: tuple[NodeStatus, ...]) -> Iterator[Metric]:
    states = GaugeMetricFamily(
        "spanwatch_node_state", "1 for the state that the node is in.", labels=["site", "node", "state"]
    )
    newest = GaugeMetricFamily(
        "spanwatch_node_last_sample_timestamp_seconds", "Time of the node's newest sample.", labels=["site", "node"]
    )
    for node in nodes:
        for state in get_args(State):
            states.add_metric([node.site, node.node, state], node.state == state)
        if node.last_sample is not None:
            newest.add_metric([node.site, node.node], node.last_sample / SECOND)
    yield from (states, newest)
