"""A seeded fault run with real processes on loopback: `python tests/soak/faults.py --faults 200 --seed 1`.

Three nodes, each with its own site, read an emulated DATAQ instrument, an emulated base station, and a record. Faults
overlap. `fault_checks.py` says what must hold at the end.
"""

import argparse
import os
import random
import resource
import shutil
import signal
import sys
import tempfile
import time
from collections import Counter
from contextlib import closing
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from soak import power_cut
from soak.fault_checks import check_batches, check_exceedances, check_gaps, check_times, is_sound, stored_batches
from soak.fault_sites import LIMIT, NODES, Sites
from soak.witness import Witness
from spanwatch.grid import LATEST
from spanwatch_gateway.settings import load_gateway
from spanwatch_gateway.store.events import current_events
from spanwatch_gateway.store.opening import reading
from spanwatch_workbench.relay import FAST, SLOW, Relay
from support.cluster import Cluster, eventually
from support.sites import command

LINK_FAULTS = ("cut", "stalled", "half-open", "slow link")
DEATHS = ("kill", "power cut", "truncated spool", "emptied cache", "restore")
FAULTS = [
    *((kind, target) for kind in ("kill", "power cut", "stop", "full disk") for target in ("gateway", "node")),
    *((kind, "node") for kind in (*LINK_FAULTS, "truncated spool")),
    ("emptied cache", "replay"),
    ("clock step", "wired"),
    ("clock step", "gateway"),
    ("restore", "gateway"),
    ("radio outage", "wireless"),
    ("wild stamp", "wireless"),
]
PACE = 2.0  # s between faults, on average
LONGEST = {"slow link": 25.0}  # s that a fault lasts at most, where that is not 7
CLEAR_PEAK = 1.3 * LIMIT
CLOCK_ERRORS = (-7200, -30, -0.4, 0, 3, 86_400)  # s


class FaultRun:
    def __init__(self, cluster, count, seed):
        self.cluster = cluster
        self.folder = cluster.folder
        self.count = count
        self.rng = random.Random(seed)
        self.sites = Sites(cluster, 3 * PACE * count + 400, seed)
        self.witness = cluster.enter_context(closing(Witness(self.folder / "witness")))
        self.links = {name: cluster.enter_context(closing(Relay(cluster.listen, seed))) for name in NODES}
        library = power_cut.build(self.folder)
        self.disks = {
            name: power_cut.Disk(library, self.folder / "state" / name, self.folder / "unsynced" / name)
            for name in ("gateway", *NODES)
        }
        self.store = self.disks["gateway"].folder / "store.sqlite"
        self.backup = self.folder / "backup.sqlite"
        self.unkept = set()  # batches that their node may have lost to a truncated spool
        self.damaged = set()  # nodes whose spool is still damaged by that, which they see only on reading the place
        self.forgiven = set()  # those of them that the store did not have, or lost again in a restore
        self.clock_errors = [(0.0, 0.0)]  # of the wired node: from when, and by how many seconds
        self.undone_writes = 0
        self.children = {}
        self.repairs = {}
        self.done = Counter()

    def set_up(self):
        for name, source in self.sites.start().items():
            self.sites.node_file(name, source, self.links[name].port)
        self.cluster.gateway_file()
        for name in ("gateway", *NODES):
            (self.folder / f"{name}.clock").write_bytes(bytes(8))
            self.start(name)
        self.settle()
        command("backup", self.cluster.file, "-o", self.backup)

    def start(self, name):
        search_path = os.pathsep.join(filter(None, [str(Path(__file__).parent), os.environ.get("PYTHONPATH")]))
        environment = {"PYTHONPATH": search_path, "FAULT_RUN": str(self.folder), "FAULT_RUN_NAME": name}
        environment |= self.disks[name].environment
        environment |= {"NUMBA_CACHE_DIR": str(self.folder / "cache")} if name == "replay" else {}
        arguments = ("gateway", self.cluster.file) if name == "gateway" else ("edge", self.folder / f"{name}.toml")
        self.children[name] = self.cluster.start(name, *arguments, **environment)

    def settle(self):
        """Wait until all nodes measure again, and have nothing left to send."""
        before = {name: self.witness.count(name) for name in NODES}
        eventually(lambda: all(self.witness.count(name) != before[name] for name in NODES), 300)

        def is_settled():
            return all(n["state"] == "live" and n["backlog"] in range(4) for n in self.cluster.json("/api/nodes"))

        eventually(is_settled, 300)

    def inflict(self, kind, name):
        """Give what repairs it."""
        if kind in LINK_FAULTS:
            return self.hamper_link(kind, self.links[name])
        if kind in ("radio outage", "wild stamp"):
            self.sites.trouble_base(kind, self.rng.uniform(3, 20))
            return lambda: None
        if kind == "clock step":
            return self.step_clock(name)
        process = self.children[name].process
        if kind == "stop":
            process.send_signal(signal.SIGSTOP)
            return lambda: process.send_signal(signal.SIGCONT)
        if kind == "full disk":
            return self.fill_disk(name, process)
        assert kind in DEATHS
        assert process.poll() is None, self.children[name].last_words
        process.kill()
        process.wait()
        self.damage(kind, name)
        return lambda: self.start(name)

    @staticmethod
    def hamper_link(kind, link):
        if kind == "slow link":
            link.speed = SLOW
            return lambda: setattr(link, "speed", FAST)
        link.condition = kind
        return lambda: setattr(link, "condition", "up")

    def step_clock(self, name):
        error = self.rng.choice(CLOCK_ERRORS)
        with (self.folder / f"{name}.clock").open("r+b") as file:
            file.write(round(error * 1e9).to_bytes(8, signed=True))
        if name == "wired":
            self.clock_errors.append((time.time(), error))
        return lambda: None

    def fill_disk(self, name, process):
        """Let no file of the process take another byte."""
        if name == "gateway":  # it cannot start on a full disk, and would be left to systemd to try again
            eventually(lambda: self.cluster.get("/api/nodes"))
        resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (0, resource.RLIM_INFINITY))
        return lambda: resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)

    def damage(self, kind, name):
        """Do to the files of a dead process what this fault does."""
        disk = self.disks[name]
        if name in self.damaged:
            self.unkept |= self.witness.reports(name)[0]
            if is_sound(disk.folder):
                self.damaged.remove(name)
        if kind == "power cut":
            self.undone_writes += disk.cut_power(self.rng.choice([None, self.rng]))
            assert name in self.damaged or is_sound(disk.folder), f"a power cut has damaged the files of {name}"
        elif kind == "emptied cache":
            files = sorted((self.folder / "cache").rglob("*.nb?"))
            for path in self.rng.sample(files, min(len(files), 12)):
                path.write_bytes(b"")
        elif kind == "truncated spool":
            disk.sync()
            spooled, _ = self.witness.reports(name)
            self.unkept |= spooled
            self.forgiven |= spooled - self.batches_in(self.store)
            path = self.rng.choice(sorted(disk.folder.glob("spool.sqlite*")))
            os.truncate(path, self.rng.randint(0, path.stat().st_size))
            if not is_sound(disk.folder):
                self.damaged.add(name)
        elif kind == "restore":
            self.restore(disk)

    def restore(self, disk):
        """Go back to the backup, which was made at the last restore."""
        newer = self.folder / "newer.sqlite"
        command("backup", self.cluster.file, "-o", newer)
        disk.sync()
        shutil.rmtree(disk.folder)
        disk.folder.mkdir()
        shutil.copy(self.backup, self.store)
        spooled, acknowledged = self.witness.reports()
        self.unkept |= {key for key in spooled if key[0] in self.damaged}
        self.forgiven |= (self.unkept | (acknowledged - spooled)) - self.batches_in(self.backup)
        newer.replace(self.backup)

    @staticmethod
    def batches_in(store):
        with reading(store) as db:
            return stored_batches(db)

    def run(self):
        deck = []
        while self.done.total() < self.count:
            deck = deck or self.rng.sample(FAULTS, len(FAULTS))
            kind, target = deck[-1]
            name = self.rng.choice(NODES) if target == "node" else target
            slot = (name, "link" if kind in LINK_FAULTS else "process")
            if slot not in self.repairs:
                due = time.monotonic() + self.rng.uniform(0.3, LONGEST.get(kind, 7))
                self.repairs[slot] = due, self.inflict(kind, name)
                self.done[deck.pop()] += 1
                with (self.folder / "faults.log").open("a") as log:
                    print(time.strftime("%H:%M:%S"), kind, "of", name, file=log)
            time.sleep(self.rng.uniform(0.1, 1.9) * PACE)  # the stimulus: faults come at random, recovered or not
            self.repair(time.monotonic())
        self.repair(float("inf"))
        eventually(lambda: self.cluster.get("/healthz"))
        eventually(lambda: all(map(self.has_stored_a_truck, NODES)), 300)
        self.settle()
        for name in (*NODES, "gateway"):
            self.children[name].process.terminate()
            assert self.children[name].process.wait(60) == 0, self.children[name].last_words

    def has_stored_a_truck(self, name):
        """Tell whether the node has come to a clear exceedance. In a short run it may have been down for each."""
        with reading(self.store) as db:
            events = [revision.event for revision in current_events(db, name, 0, LATEST)]
        return any(event.is_exceedance and event.end and event.peak > CLEAR_PEAK for event in events)

    def repair(self, now):
        for slot, (due, repair) in list(self.repairs.items()):
            if due <= now:
                repair()
                del self.repairs[slot]

    def verdict(self):
        spooled, acknowledged = self.witness.reports()
        setup = load_gateway(self.cluster.file)
        with reading(self.store) as db:
            lines = [
                f"{self.done.total()} faults; power cuts undid {self.undone_writes} writes",
                check_batches(db, spooled | acknowledged, self.forgiven),
                check_gaps(db),
                check_times(db, self.sites),
                *(check_exceedances(db, setup, self.sites, name, self.clock_errors) for name in NODES),
            ]
        return "\n".join(lines)


def fault_run(cluster, count, seed):
    run = FaultRun(cluster, count, seed)
    run.set_up()
    run.run()
    return run.verdict()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    given = parser.parse_args()
    scratch = Path(tempfile.mkdtemp(prefix="spanwatch-faults-"))
    print("files and logs are in", scratch, flush=True)
    with Cluster(scratch) as running:
        print(fault_run(running, given.faults, given.seed))
