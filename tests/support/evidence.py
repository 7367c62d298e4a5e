"""Channels for tests: a buffer for a node of the in-memory network, and evidence for a stored event."""

import numpy as np

from spanwatch.grid import SECOND, Grid
from spanwatch.samples import GridSamples, Samples
from spanwatch.wire.channels import MOST_ROW_BYTES, Rows
from spanwatch_edge.storage.budget import Budget
from spanwatch_edge.storage.buffer import BufferWriter
from spanwatch_edge.uplink.evidence import EvidenceSender
from spanwatch_gateway.shared_state import SharedState
from spanwatch_gateway.store import stretches
from spanwatch_gateway.store.reader import last_hellos
from spanwatch_gateway.stretch import Stretch, period_around
from spanwatch_gateway.web.channel_routes import ChannelRoutes
from support.network import at
from support.sites import ONE_SPAN, site_of

CHANNELS = ("a1", "a2", "s1", "s2", "s3")


def readings(first, count):
    """Noise that depends only on the grid index, and hardly compresses."""
    rows = np.arange(first, first + count) % 10**6
    return np.sin(1e3 * np.sqrt(rows[:, None] + 0.1 * np.arange(len(CHANNELS)))).astype("<f4").astype(float)


class Recorder:
    """Keeps a node's `readings` in a real buffer. A channel in `faulty` gives none."""

    def __init__(self, node, budget, buffer):
        self.node, self.budget, self.buffer, self.faulty = node, budget, buffer, []
        self.writer = None

    def start(self, hello):
        self.close()
        folder = self.node.folder / "buffer"
        self.writer = BufferWriter(folder, self.buffer, CHANNELS, np.ones(len(CHANNELS)), 100.0)
        budget = Budget(self.node.folder / "budget.json", self.budget, lambda: at(self.node.network.now))
        sender = EvidenceSender(folder if self.buffer else None, budget)
        return hello.model_copy(update={"channels": CHANNELS, "evidence_budget": self.budget}), sender

    def measure(self, first, count):
        values = readings(first, count)
        values[:, [CHANNELS.index(name) for name in self.faulty]] = np.nan
        self.writer.write(GridSamples(first, values))
        self.writer.flush()

    def close(self):
        if self.writer:
            self.writer.close()


def recording_node(network, name="west", budget=20 * 10**6, buffer=10**9, past=200):
    """Add a node whose buffer has `past` seconds already, and whose point has a limit of 1 mm."""
    node = network.add(name)
    node.kill()
    node.site = site_of(ONE_SPAN.replace("x = 14.0 }", "x = 14.0, limit = 1.0 }")).model_dump_json(
        exclude_defaults=True
    )
    node.recorder = Recorder(node, budget, buffer)
    node.start()
    for second in range(-past, 0):
        node.recorder.measure(at(network.now + second) // 10**7, 100)
    return node


def routes_of(network):
    """The queries of the HTTP routes, as they would answer now."""
    shared = SharedState()
    shared.set_snapshot(network.snapshot)
    return ChannelRoutes(network.setup, shared, None, None)


def give_evidence(db, event_id, site=None):
    """Store made-up channels of a passing truck for an event, whose node has said hello. Give the stretch.

    `db` writes the store. The channels are those of `site`, or else of the node's own settings.
    """
    stretches.create_stretches(db)
    revision = stretches.event_of(db, event_id)
    event = revision.event
    hello = last_hellos(db)[revision.node]
    site = site or hello.described_site()
    names = tuple(site.motion_channels(site.channels))
    start, end = period_around(event, hello)
    grid = Grid(hello.outputs.rate)
    rng = np.random.default_rng(0)
    with stretches.writing(db):
        for hole_start, hole_end in stretches.holes(db, revision.node, start, end):
            times = grid.times(grid.index_from(hole_start), grid.index_from(hole_end) - grid.index_from(hole_start))
            seconds = (times - (event.start + (event.end or event.start)) // 2) / SECOND
            load = np.exp(-((seconds / 1.5) ** 2))
            shapes = {"strain": 80e-6 * load, "acceleration": 0.3 * load * np.sin(22 * seconds)}
            channels = [site.channels[name] for name in names]
            values = np.column_stack([shapes.get(each.kind, -1e-3 * load) / each.to_si for each in channels])
            values += 0.005 * np.abs(values).max(axis=0) * rng.normal(size=values.shape)
            size = MOST_ROW_BYTES // (4 * len(names))
            for first in range(0, len(times), size):
                samples = Samples(names, grid.rate, times, values).rows(first, first + size)
                stretches.add_rows(db, revision.node, Rows.of(int(times[first]), samples))
        old = stretches.find_stretches(db, {"event": event_id})
        stretch = Stretch(
            revision.site,
            revision.node,
            start,
            end,
            reached=end,
            event=event_id,
            point=event.point,
            progress="done",
            id=old[0].id if old else None,
        )
        return stretches.save_stretch(db, stretch)
