"""A node that hands the gateway exactly the messages that a test makes, so that hours of results cost little."""

import re

import numpy as np
from prometheus_client import CollectorRegistry, generate_latest

from spanwatch.results.events import Event
from spanwatch.results.quality import Quality
from spanwatch.results.series import Estimates, rounded
from spanwatch.wire.messages import Batch, Block, Content, Hello, Live, Outputs, describe, encode
from spanwatch_edge.uplink.batching import pieces
from spanwatch_gateway.shared_state import SharedState
from spanwatch_gateway.web.metrics import GatewayCollector
from support.network import EPOCH, at
from support.sites import ONE_SPAN, command, site_of

LIMIT = "displacement-limit"
LIMITED = ONE_SPAN.replace("mid = { x = 14.0", "mid = { x = 14.0, limit = 4")
RATE = 10  # Hz


class Sender:
    """Times are in seconds from the network's zero, and values in mm."""

    def __init__(self, network, name="near", text=LIMITED, variance=1.0, run="1"):
        self.network = network
        self.sequence = 0
        site = site_of(text)
        names = tuple((point, "displacement", "m") for point in site.points)
        self.outputs = Outputs(site=site.name, rate=RATE, names=names, variances=(variance,) * len(names), whole=True)
        self.hello = Hello(
            node=name, spool="1", run=run, outputs=self.outputs, site=describe(site), settings="0", channels=()
        )
        network.run_until(network.now + 2)  # so that an earlier run has let go of the name
        self.say(self.hello)

    def say(self, *messages):
        network = self.network
        for message in messages:
            network.hub.receive((self.hello.node.encode(), None), encode(message), network.now, at(network.now))
        network.hub.tick(network.now, at(network.now))

    def rows(self, start, end, level=1.0, quality=0, sigma=0.02):
        series = self.outputs.series
        shape = round(RATE * (end - start)), len(series)
        values = np.full(shape, np.nan if quality & Quality.MISSING else 1e-3 * level)
        first = RATE * EPOCH + round(RATE * start)
        flags = np.full(shape, quality, np.uint8)
        return Estimates(series, float(RATE), first, *rounded(series, values, 0 * values + 1e-3 * sigma), flags)

    def batch(self, *rows, **parts):
        """Make the next batch, which need not be sent next."""
        blocks = tuple(Block.of(piece) for each in rows for piece in pieces(each))
        content = encode(Content(outputs=self.outputs, blocks=blocks, **parts))
        self.sequence += 1
        return Batch(spool="1", run=self.hello.run, sequence=self.sequence, backfill=False, content=content)

    def measures(self, start, end, **how):
        self.say(self.batch(self.rows(start, end, **how)))

    def sees(self, *events):
        self.say(self.batch(events=events))

    def stays_live(self, seconds, **how):
        """Send live samples for that long, and store nothing."""
        for _ in range(seconds // 2):
            self.network.now += 2
            self.say(self.hello, Live.of(self.rows(self.network.now - 2, self.network.now, **how)))


def exceedance(start, end, peak=5.0, kind=LIMIT, point="mid", withdrawn=False):
    return Event(point, at(start), end and at(end), 1e-3 * peak, 0.0, 0.0, 0, kind, 0.0, withdrawn)


def report(network, *flags):
    """Give the report's page without its pictures."""
    page = network.folder / "report.html"
    command("report", network.folder / "gateway.toml", "--site", "one-span", "-o", page, *flags)
    return re.sub(r'src="[^"]*"', "", page.read_text())


def metrics_page(network):
    shared = SharedState()
    shared.set_snapshot(network.snapshot)
    registry = CollectorRegistry()
    registry.register(GatewayCollector(network.setup, shared))
    return generate_latest(registry).decode()
