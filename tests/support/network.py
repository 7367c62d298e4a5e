"""Nodes and a gateway that talk in memory, on a clock that the test turns."""

import random
import shutil
import sqlite3
from collections import deque
from contextlib import closing
from itertools import pairwise

import numpy as np

from spanwatch.grid import LATEST
from spanwatch.results.events import MOVEMENT, Event
from spanwatch.results.output import Output
from spanwatch.results.quality import Quality
from spanwatch.results.series import Estimates, Series, joined, rounded
from spanwatch.wire.messages import FROM_GATEWAY, LARGEST_MESSAGE, Heartbeat, Hello, Outputs, decode, encode
from spanwatch_edge.storage.spool import Spool
from spanwatch_edge.uplink.batching import Batcher
from spanwatch_edge.uplink.delivery import Delivery
from spanwatch_gateway.ingest.hub import Hub
from spanwatch_gateway.settings import load_gateway
from spanwatch_gateway.store.events import current_events
from spanwatch_gateway.store.opening import open_store
from spanwatch_gateway.store.reader import SiteReader
from spanwatch_workbench.relay import FAST, Line
from support.sites import ONE_SPAN, site_of

MID = Series("mid", "displacement", "m")
STEP = 0.25  # s
EPOCH = 1_800_000_000  # s
OVERHEAD = 90  # bytes of encryption, TCP and IP around a message


def at(seconds):
    return EPOCH * 10**9 + round(seconds * 1e9)


class Pipe:
    """One direction of a connection."""

    def __init__(self, rng):
        self.line, self.held = Line(rng), deque()

    def put(self, data, speed, now):
        self.held.append((now if speed == FAST else self.line.arrival(len(data) + OVERHEAD, speed, now), data))

    def arrived(self, now):
        while self.held and self.held[0][0] <= now:
            yield self.held.popleft()[1]


class Node:
    """Gives a steady `level` in mm, so that its samples can be told from another node's."""

    def __init__(self, network, name, level, variance, cap):
        self.network, self.name, self.level = network, name, level
        self.outputs = Outputs(
            site="one-span", rate=100.0, names=(("mid", "displacement", "m"),), variances=(variance,), whole=True
        )
        self.cap, self.clock_error, self.silent_for, self.settings = cap, 0, 0.0, "0"
        self.linked = self.running = True
        self.quality, self.events, self.connections = 0, [], 0
        self.speed, self.figures, self.shape = FAST, (), b""
        self.site = site_of(ONE_SPAN).model_dump_json(exclude_defaults=True)
        self.sent = []  # (time, message)
        self.recorder = None  # a `support.evidence.Recorder`, without which it cannot send its channels
        self.folder = network.folder / f"{name}{len(network.nodes)}"
        self.folder.mkdir()
        self.start()

    def start(self):
        self.spool = Spool(self.folder, self.cap, self.outputs)
        self.hello = Hello(
            node=self.name,
            spool=self.spool.id,
            run=self.spool.run,
            outputs=self.outputs,
            site=self.site,
            settings=self.settings,
            channels=("a1",),
        )
        evidence = None
        if self.recorder:
            self.hello, evidence = self.recorder.start(self.hello)
        self.delivery = Delivery(self.hello, self.spool, self.network.now, evidence)
        self.batcher = Batcher(self.outputs, self.network.now)
        self.running = True
        self.connect()

    def connect(self):
        """Begin a new connection. What the old one held is lost."""
        self.connections += 1
        self.up, self.down = Pipe(self.network.rng), Pipe(self.network.rng)
        self.delivery.begin(self.network.now, self.speed.round_trip)

    def stop(self):
        self.transmit(self.delivery.commit(self.batcher.take(self.network.now), {}, self.network.now))
        self.transmit(self.delivery.stop())
        self.kill()

    def transmit(self, messages):
        network = self.network
        for message in messages:
            data = encode(message)
            assert len(data) <= LARGEST_MESSAGE, "the gateway would drop the connection"
            self.sent.append((network.now, message))
            if self.linked and not network.loses():
                self.up.put(data, self.speed, network.now)
        for data in self.up.arrived(network.now):
            network.hub.receive(self.peer, data, network.now, at(network.now))

    def listen(self):
        for data in self.down.arrived(self.network.now):
            self.delivery.receive(decode(data, FROM_GATEWAY), self.network.now)

    def kill(self):
        self.spool.close()
        self.running = False

    def sees(self, start, end, peak=1e-3, kind=MOVEMENT.name):
        self.events.append(Event("mid", at(start), end and at(end), peak, peak / 3, peak / 2, 0, kind))

    @property
    def peer(self):
        return f"{id(self)} {self.connections}".encode(), None

    def step(self, now):
        values = np.full((25, 1), np.nan if self.quality & Quality.MISSING else 1e-3 * self.level)
        flags = np.full((25, 1), self.quality, np.uint8)
        block = Estimates((MID,), 100.0, at(now - STEP) // 10**7, *rounded((MID,), values, values / 50), flags)
        self.batcher.add(Output((block,), tuple(self.events)))
        self.events = []
        if self.recorder:
            self.recorder.measure(block.first, len(block))
        if self.delivery.has_timed_out(now):
            self.connect()
        messages = self.delivery.due(now) + self.delivery.live([block], now, self.shape)
        if self.batcher.is_due(now):
            messages += self.delivery.commit(self.batcher.take(now), {}, now)
        figures = self.figures if now % 2 == 0 else ()
        beat = Heartbeat(time=at(now + self.clock_error), silent_for=self.silent_for, figures=figures)
        if self.speed == FAST or now % 0.5 == 0:
            messages.append(self.delivery.beat(beat, now))
        return messages


class Network:
    def __init__(self, folder, settings=""):
        self.folder, self.now, self.nodes, self.published = folder, 0.0, [], []
        self.loses, self.rng = lambda: False, random.Random(0)
        (folder / "gateway.toml").write_text(settings)
        self.setup = load_gateway(folder / "gateway.toml")
        self.setup.state.mkdir(parents=True)
        self._open()

    def _open(self):
        self.db = open_store(self.setup.store)
        self.db.execute("PRAGMA synchronous = OFF")
        self.restart_gateway()

    def back_up(self, whole_folder=False):
        """Give a folder with a copy of the store, and if asked of the files beside it."""
        copy = self.folder / f"backup{self.now}"
        left_out = shutil.ignore_patterns("store.sqlite*" if whole_folder else "*")
        shutil.copytree(self.setup.state, copy, ignore=left_out)
        with closing(sqlite3.connect(copy / "store.sqlite")) as db:
            self.db.backup(db)
        return copy

    def restore(self, backup):
        """Stop the gateway, copy the files back with no command, and start it. None stands for an empty store."""
        self.db.close()
        self.setup.store.unlink()
        if backup:
            shutil.copytree(backup, self.setup.state, dirs_exist_ok=True)
        self._open()

    def restart_gateway(self):
        self.hub = Hub(
            self.setup, self.db, self._answer, lambda *message: self.published.append(message), self.now, at(self.now)
        )

    def add(self, name, level=1, variance=1.0, cap=10**9):
        self.nodes.append(Node(self, name, level, variance, cap))
        return self.nodes[-1]

    def _answer(self, peer, reply):
        for node in self.nodes:
            if node.peer == peer and node.linked and node.running and not self.loses():
                node.down.put(encode(reply), node.speed, self.now)
                node.listen()

    def run_until(self, end):
        while self.now < end:
            self.now += STEP
            for node in self.nodes:
                if node.running:
                    node.listen()
                    node.transmit(node.step(self.now))
            self.hub.tick(self.now, at(self.now))

    @property
    def snapshot(self):
        return self.hub.snapshot(self.now)

    def states(self):
        return {status.node: status.state for status in self.snapshot.nodes}

    def stored(self):
        """Runs of (start, end, level in mm, quality)."""
        reader = SiteReader(self.db, "one-span", self.setup.expected)
        return runs(joined(list(reader.estimates(0, LATEST))))

    def shown(self):
        from spanwatch_workbench.subscriber import samples_in

        return runs(
            joined([samples_in(message) for topic, message in self.published if topic.startswith("displacement/")])
        )

    def events(self):
        return current_events(self.db, "one-span", 0, LATEST)

    def revisions(self):
        return [message for topic, message in self.published if topic.startswith("event/")]


def runs(blocks):
    found = []
    for block in blocks:
        levels, flags = np.nan_to_num(np.rint(1e3 * block.values[:, 0])), block.quality[:, 0]
        edges = [0, *np.flatnonzero((np.diff(levels) != 0) | (np.diff(flags) != 0)) + 1, len(block)]
        first = block.first - 100 * EPOCH
        found += [((first + i) / 100, (first + j) / 100, levels[i], flags[i]) for i, j in pairwise(edges)]
    return found
