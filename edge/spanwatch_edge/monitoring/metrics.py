"""Keep the node's metrics, and serve their page for Prometheus."""

from collections import Counter, deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
from prometheus_client import CollectorRegistry, ProcessCollector, start_http_server
from prometheus_client.core import Metric
from prometheus_client.registry import Collector

from spanwatch.grid import SECOND
from spanwatch.results.derived import Temperature
from spanwatch.results.events import Event
from spanwatch.results.output import Output
from spanwatch.results.quality import Quality
from spanwatch.results.series import Estimates
from spanwatch.settings.addresses import Address
from spanwatch.wire.metrics import PEAK_WINDOW, MetricValue, metric_families


class _Deflections(NamedTuple):
    """These are the statistics of the valid displacements between two snapshots, as (points,) arrays."""

    taken: float  # s
    peaks: np.ndarray  # m
    squares: np.ndarray  # m², summed
    counts: np.ndarray


_EVENT_COUNTERS = ("events_total", "exceedances_total", "warnings_total")


def _counter_of(event: Event) -> str:
    """Name the counter that an event adds to."""
    if event.is_exceedance:
        return "exceedances_total"
    return "warnings_total" if event.is_warning else "events_total"


class NodeMetrics(Collector):
    """The run loop counts, and now and then takes a snapshot. Only the snapshot is read by the server's threads."""

    def __init__(self, site: str, node: str, points: Sequence[str]) -> None:
        self._site = site
        self._node = node
        self._points = points
        self._totals = Counter({(name, point): 0 for name in _EVENT_COUNTERS for point in points})
        self._totals.update({("output_samples_total", ""): 0, ("missing_samples_total", ""): 0})
        self._counted: dict[tuple[str, str], int] = {}  # ns: the start of the last event, by point and kind
        self._temperatures: dict[str, float] = {}  # °C, by channel
        self._fresh: list[Estimates] = []  # since the last snapshot
        self._recent: deque[_Deflections] = deque()  # of the last `PEAK_WINDOW` seconds
        self._newest: int | None = None  # ns: the end of the newest estimates
        self._snapshot: tuple[MetricValue, ...] = ()

    def count(self, name: str, amount: int, label: str = "") -> None:
        """Add `amount` to a counter."""
        self._totals[name, label] += amount

    def observe(self, output: Output) -> None:
        """Take note of the pipeline's estimates, new events and temperatures."""
        self._fresh += output.estimates
        for event in output.events:
            is_new = self._counted.get((event.point, event.kind)) != event.start  # an open one is reported as it grows
            if is_new and event.end is None and not event.withdrawn:
                self._counted[event.point, event.kind] = event.start
                self.count(_counter_of(event), 1, event.point)
        self._temperatures |= {row.channel: row.celsius for row in output.results if isinstance(row, Temperature)}

    def snapshot(self, given: Iterable[MetricValue], now: float) -> tuple[MetricValue, ...]:
        """Make the snapshot that is served from now on, with the `given` metrics in it. `now` is in seconds."""
        levels = list(given)
        self._summarise_fresh(now)
        levels += self._deflections()
        levels += [("temperature_celsius", channel, celsius) for channel, celsius in self._temperatures.items()]
        if self._newest:
            levels.append(("last_sample_timestamp_seconds", "", self._newest / SECOND))
        totals = [(name, label, float(total)) for (name, label), total in self._totals.items()]
        self._snapshot = (*totals, *levels)
        return self._snapshot

    def _summarise_fresh(self, now: float) -> None:
        """Count the fresh estimates and add them to the window, from which the old ones are dropped."""
        blocks = self._fresh
        if blocks:
            self._fresh = []
            self._newest = blocks[-1].end
            count = len(self._points)
            values = np.concatenate([block.values[:, :count] for block in blocks]).astype(float)
            flags = np.concatenate([block.quality[:, :count] for block in blocks])
            self.count("output_samples_total", len(values))
            self.count("missing_samples_total", int(np.isnan(values[:, 0]).sum()))
            valid = (flags & (Quality.MISSING | Quality.WARMING)) == 0
            sizes = np.where(valid, np.abs(values), 0)
            self._recent.append(
                _Deflections(
                    taken=now, peaks=sizes.max(axis=0), squares=(sizes**2).sum(axis=0), counts=valid.sum(axis=0)
                )
            )
        while self._recent and now - self._recent[0].taken > PEAK_WINDOW:
            self._recent.popleft()

    def _deflections(self) -> Iterator[MetricValue]:
        """Give each point's peak and RMS displacement over the window, in m."""
        if not self._recent:
            return
        peaks = np.max([each.peaks for each in self._recent], axis=0)
        squares = np.sum([each.squares for each in self._recent], axis=0)
        counts = np.sum([each.counts for each in self._recent], axis=0)
        for point, peak, square, count in zip(self._points, peaks, squares, counts, strict=True):
            if count:
                yield "deflection_peak_meters", point, float(peak)
                yield "deflection_rms_meters", point, float(square / count) ** 0.5

    def collect(self) -> Iterator[Metric]:
        return metric_families([(self._site, self._node, self._snapshot)])


@contextmanager
def serving(metrics: NodeMetrics, address: Address | None) -> Iterator[None]:
    """Serve the metrics at `address`, if there is one, for as long as the block lasts."""
    if address is None:
        yield
        return
    registry = CollectorRegistry()
    registry.register(metrics)
    ProcessCollector(registry=registry)
    try:
        server, _ = start_http_server(address.port, address.host, registry)
    except OSError as error:
        raise OSError(f"metrics: cannot listen on {address}: {error.strerror}; choose another address") from None
    try:
        yield
    finally:
        server.shutdown()
        server.server_close()
