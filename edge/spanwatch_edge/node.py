"""The node's run loop: sources -> pipeline -> spool -> gateway."""

import logging
import time
from collections.abc import Callable
from contextlib import ExitStack, closing

from spanwatch.database import sole_use
from spanwatch.results import Output
from spanwatch.wire.figures import Figure
from spanwatch.wire.messages import Goodbye, Heartbeat
from spanwatch_edge.batching import Batcher
from spanwatch_edge.delivery import Delivery
from spanwatch_edge.link import Link
from spanwatch_edge.metrics import NodeMetrics, serving
from spanwatch_edge.setup import Setup
from spanwatch_edge.sources.source import Now
from spanwatch_edge.spool import Spool

_log = logging.getLogger(__name__)

_HEARTBEAT = 0.5  # s
_LAST_CALL = 2.0  # s that a stopping node waits for acknowledgements; the rest stays in its spool


def _now() -> Now:
    return Now(time.monotonic(), time.time_ns())


def run_node(setup: Setup, should_stop: Callable[[], bool]) -> None:
    """Run until told to stop, or until finite sources are used up and all is acknowledged."""
    with ExitStack() as stack:
        stack.enter_context(sole_use(setup.state))
        node = _Node(setup, stack)
        _log.info("node %s is running on %s", setup.settings.node, ", ".join(setup.channels))
        try:
            while not should_stop() and not all(source.finished for source in setup.sources):
                node.measure()
        finally:
            node.finish()
        while not should_stop() and node.delivery.unacknowledged:
            node.exchange(0.05)
        node.sign_off()


class _Node:
    def __init__(self, setup: Setup, stack: ExitStack) -> None:
        self._setup = setup
        self._pipeline = setup.pipeline()
        outputs = setup.outputs(self._pipeline)
        self._metrics = NodeMetrics(setup.site.name, setup.settings.node)
        stack.enter_context(serving(self._metrics, setup.settings.metrics))
        self._spool = stack.enter_context(closing(Spool(setup.state)))
        self._link = Link(setup.settings.gateway)
        stack.callback(self._link.close, 0.5)
        now = _now()
        self.delivery = Delivery(setup.hello(outputs, self._spool.id, self._spool.run), self._spool, now.steady)
        self._batcher = Batcher(outputs, now.steady)
        self._beaten = now.steady
        for source in setup.sources:
            stack.enter_context(closing(source)).start(now)

    def measure(self) -> None:
        """One turn of the loop."""
        now = _now()
        for number, source in enumerate(self._setup.sources, 1):
            for samples in source.poll(now):
                self._metrics.count("input_samples_total", len(samples), str(number))
                self._emit(self._pipeline.process(samples))
        hurried = any(source.hurried for source in self._setup.sources)
        turn_ends = now.steady + (0 if hurried else self._setup.settings.live_interval)
        self.exchange(turn_ends - time.monotonic())
        while (left := turn_ends - time.monotonic()) > 0.001:
            self.exchange(left)

    def _emit(self, output: Output) -> None:
        self._link.send(self.delivery.live(output.estimates))
        self._batcher.add(output)
        self._metrics.observe(output)

    def exchange(self, seconds: float) -> None:
        """Spool and send what is due, and wait that long at most for the gateway's reply."""
        now = _now()
        if self._batcher.is_due(now.steady):
            self._commit()
        self._link.send(self.delivery.due(now.steady))
        if now.steady - self._beaten >= _HEARTBEAT:
            self._beaten = now.steady
            figures = self._metrics.snapshot(self._levels())
            self._link.send([Heartbeat(time=now.utc, figures=figures)] if self.delivery.connected else [])
        for reply in self._link.receive(seconds):
            self.delivery.receive(reply, time.monotonic())
        if self.delivery.has_timed_out(time.monotonic()):
            self._link.reconnect()

    def _commit(self) -> None:
        now = time.monotonic()
        self._link.send(self.delivery.commit(self._batcher.take(now), now))

    def _levels(self) -> list[Figure]:
        return [
            ("spool_batches", "", float(self.delivery.unacknowledged)),
            ("spool_bytes", "", float(self._spool.size)),
            ("gateway_connected", "", float(self.delivery.connected)),
        ]

    def finish(self) -> None:
        """Spool all that has been measured."""
        self._emit(self._pipeline.finish())
        self._commit()

    def sign_off(self) -> None:
        deadline = time.monotonic() + _LAST_CALL
        while self.delivery.connected and self.delivery.unacknowledged and time.monotonic() < deadline:
            self.exchange(0.05)
        self._commit()
        self._link.send([Goodbye()] if self.delivery.connected else [])
        _log.info("stopped, with %d batches left in the spool", self.delivery.unacknowledged)
