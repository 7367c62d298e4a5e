"""The bridges and instruments of a fault run. All three measure the same traffic, whose true deflection is known."""

import threading
import time
from contextlib import closing

import numpy as np

from spanwatch.grid import SECOND
from spanwatch.records.tables import RecordTable
from spanwatch.settings.addresses import Address
from spanwatch_workbench.emulators import microstrain
from spanwatch_workbench.emulators.playback import FaultInterval, Faults, Playback
from spanwatch_workbench.emulators.serving import Stream, elapsed_since, serve
from spanwatch_workbench.simulator.traffic import random_traffic
from support.sites import ONE_SPAN, simulated, site_of

NODES = ("wired", "wireless", "replay")  # each is also the name of its site
LIMIT = 2.5e-3  # m
RATE = 200  # Hz
SITE = (
    ONE_SPAN.replace('unit = "g",', 'unit = "g", scale = 0.2,')
    .replace("depth", "scale = 200.0, depth")
    .replace("mid = { x = 14.0 }", f"mid = {{ x = 14.0, limit = {1000 * LIMIT} }}")
)
REPLAY_AGE = 7300  # s by which the replay's times lie back


class Sites:
    """The record lasts `duration` seconds, and begins at `zero`, in seconds since 1970."""

    def __init__(self, cluster, duration, seed):
        self.cluster = cluster
        self.samples, truth = simulated(site_of(SITE), random_traffic(seed, 15, duration), duration, RATE, seed)
        self.truth = truth[:, 0]  # m, for each row
        self.zero = int(time.time())
        self._base_faults = []

    def start(self):
        """Start the instruments, and give each node's source."""
        record = self.cluster.folder / "record.csv"
        with record.open("w") as file:
            RecordTable(file, self.samples.channels).write(self.samples.times, self.samples.values)
        self.zero = int(time.time())
        logger = f"127.0.0.1:{self.cluster.reserve_port()}"
        self.cluster.start("logger", "emulate", "dataq", record, "--listen", logger, "--start", self.zero)
        wired = "channels = { a1 = 1, a2 = 2, s1 = 3, s2 = 4, s3 = 5 }"
        wireless = 'channels = { a1 = "101:1", a2 = "101:2", s1 = "102:1", s2 = "102:2", s3 = "102:3" }'
        return {
            "wired": f'type = "dataq"\naddress = "{logger}"\nrate = {RATE}\n{wired}',
            "wireless": f'type = "microstrain"\naddress = "{self._start_base()}"\nrate = 128\n{wireless}',
            "replay": f'type = "replay"\npath = "record.csv"\nstart = {self.zero - REPLAY_AGE}',
        }

    def _start_base(self):
        """Run a base station in a thread, where its faults can be added to. The gauges have a node of their own."""
        values = self.samples.values[:, [0, 1, 1, 2, 3, 4]]
        blocks = [(self.samples.times[i : i + 4096], values[i : i + 4096]) for i in range(0, len(values), 4096)]
        base = microstrain.BaseEmulator(
            Playback(blocks, RATE, 128), Faults(self._base_faults), 0.0, 128.0, 1, self.zero * SECOND
        )
        address = Address("127.0.0.1", self.cluster.reserve_port())
        line = self.cluster.enter_context(closing(Stream(address)))
        is_over = threading.Event()
        thread = threading.Thread(target=serve, args=[base, line, elapsed_since(self.zero), is_over.is_set])
        thread.start()
        self.cluster.callback(thread.join)
        self.cluster.callback(is_over.set)
        return address

    def trouble_base(self, kind, seconds):
        start = time.time() - self.zero + 0.2
        name = {"radio outage": "outage", "wild stamp": "wild-stamp"}[kind]
        self._base_faults.append(FaultInterval(name, start, start + seconds))

    def node_file(self, name, source, port):
        (self.cluster.folder / f"{name}-site.toml").write_text(SITE.replace("one-span", name))
        path = self.cluster.node_file(name, source, "trust_clock = true", port)
        path.write_text(path.read_text().replace("site.toml", f"{name}-site.toml"))

    def true_peaks(self, least):
        """Give the time, in seconds since 1970, of the peak of each interval in which the truth is beyond `least`."""
        sizes = np.abs(self.truth)
        rows = np.flatnonzero(sizes > least)
        intervals = np.split(rows, np.flatnonzero(np.diff(rows) > 2 * RATE) + 1)
        return [self.zero + each[sizes[each].argmax()] / RATE for each in intervals if len(each)]
