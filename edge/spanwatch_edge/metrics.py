"""The node's figures, and their page for Prometheus."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

from prometheus_client import CollectorRegistry, ProcessCollector, start_http_server
from prometheus_client.core import Metric
from prometheus_client.registry import Collector

from spanwatch.errors import InputError
from spanwatch.results import Output, Quality
from spanwatch.settings.addresses import Address
from spanwatch.wire.figures import Figure, metric_families


class NodeMetrics(Collector):
    """The run loop counts, and now and then takes a snapshot. Only the snapshot is read by the server's threads."""

    def __init__(self, site: str, node: str) -> None:
        self._site, self._node = site, node
        self._totals: Counter[tuple[str, str]] = Counter()
        self._snapshot: tuple[Figure, ...] = ()

    def count(self, name: str, amount: int, label: str = "") -> None:
        self._totals[name, label] += amount

    def observe(self, output: Output) -> None:
        for block in output.estimates:
            self.count("output_samples_total", len(block))
            self.count("missing_samples_total", int((block.quality[:, 0] & Quality.MISSING).astype(bool).sum()))

    def snapshot(self, levels: list[Figure]) -> tuple[Figure, ...]:
        totals = [(name, label, float(total)) for (name, label), total in self._totals.items()]
        self._snapshot = (*totals, *levels)
        return self._snapshot

    def collect(self) -> Iterator[Metric]:
        return metric_families([(self._site, self._node, self._snapshot)])


@contextmanager
def serving(metrics: NodeMetrics, address: Address | None) -> Iterator[None]:
    if address is None:
        yield
        return
    registry = CollectorRegistry()
    registry.register(metrics)
    ProcessCollector(registry=registry)
    try:
        server, _ = start_http_server(address.port, address.host, registry)
    except OSError as error:
        raise InputError(f"metrics: cannot listen on {address}: {error.strerror}; choose another address") from None
    try:
        yield
    finally:
        server.shutdown()
        server.server_close()
