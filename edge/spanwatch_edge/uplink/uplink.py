"""Everything between the pipeline's output and the gateway: batching, spool, protocol and socket."""

import time
from collections.abc import Iterable

from spanwatch.results.output import Output
from spanwatch.wire.channels import Traces
from spanwatch.wire.messages import Goodbye, Heartbeat, Hello, Note
from spanwatch.wire.metrics import MetricValue
from spanwatch_edge.storage.spool import Spool
from spanwatch_edge.uplink.batching import Batcher
from spanwatch_edge.uplink.delivery import Delivery
from spanwatch_edge.uplink.evidence import EvidenceSender
from spanwatch_edge.uplink.link import Link


class Uplink:
    """The node hands results in, calls `commit` whenever `is_commit_due`, and spends its idle time in `exchange`."""

    def __init__(self, hello: Hello, spool: Spool, link: Link, evidence: EvidenceSender | None = None) -> None:
        self._spool = spool
        self._link = link
        self._connection = 0  # the link's count when the present conversation began
        self._delivery = Delivery(hello, spool, time.monotonic(), evidence)
        self._batcher = Batcher(hello.outputs, time.monotonic())

    @property
    def is_connected(self) -> bool:
        return self._delivery.connected

    @property
    def is_watched(self) -> bool:
        """Whether someone is looking at the channels, so that their traces are wanted."""
        return self._delivery.is_watched

    @property
    def backlog(self) -> int:
        """How many spooled batches the gateway has not acknowledged."""
        return self._delivery.unacknowledged

    @property
    def is_commit_due(self) -> bool:
        return self._batcher.is_due(time.monotonic())

    def send(self, output: Output, shape: bytes = b"") -> None:
        """Send the estimates live, with the deflected `shape`, and keep all of `output` for the next commit."""
        self._link.send(self._delivery.live(output.estimates, time.monotonic(), shape))
        self._batcher.add(output)

    def send_revised(self, output: Output) -> None:
        """Keep `output` for the next commit. Its estimates replace earlier ones, and go as backfill and never live."""
        self._batcher.add_revised(output)

    def send_traces(self, traces: Traces) -> None:
        self._link.send(self._delivery.traces(traces, time.monotonic()))

    def add_notes(self, notes: Iterable[Note]) -> None:
        self._batcher.add_notes(notes)

    def commit(self, checkpoint: dict[str, bytes]) -> None:
        """Spool what has been handed in, in one transaction with the node's `checkpoint`, and send it."""
        now = time.monotonic()
        self._link.send(self._delivery.commit(self._batcher.take(now), checkpoint, now))

    def exchange(self, seconds: float) -> None:
        """Send what is due of the backlog, and wait that long at most for the gateway's reply."""
        self._send_due()
        for reply in self._link.receive(seconds):
            self._delivery.receive(reply, time.monotonic())
        if not self._link.is_up:
            self._delivery.end()
        elif self._link.connections != self._connection:
            self._connection = self._link.connections
            self._delivery.begin(time.monotonic(), self._link.round_trip)
        elif self._delivery.has_timed_out(time.monotonic()):
            self._link.reconnect()
        self._send_due()  # so that waiting alarms go ahead of the next live samples

    def _send_due(self) -> None:
        if self._link.is_up:
            self._link.send(self._delivery.due(time.monotonic()))

    def say(self, message: Heartbeat | Goodbye) -> None:
        """Send a message if the gateway is there. A goodbye is also recorded, for the next run to tell."""
        if isinstance(message, Goodbye):
            self._link.send(self._delivery.stop())
        elif self._link.is_up:
            self._link.send([self._delivery.beat(message, time.monotonic())])

    def metrics(self) -> list[MetricValue]:
        metrics = [
            ("spool_batches", "", float(self.backlog)),
            ("spool_bytes", "", float(self._spool.size - self._spool.kept_size)),
            ("spool_kept_bytes", "", float(self._spool.kept_size)),
            ("spool_lost_batches_total", "", float(self._spool.lost)),
            ("spool_failures_total", "", float(self._spool.failures)),
            ("gateway_connected", "", float(self.is_connected)),
            ("link_live_paused", "", float(self._delivery.is_live_paused)),
        ]
        if self.is_connected:
            metrics.append(("link_round_trip_seconds", "", self._delivery.round_trip))
        return metrics
