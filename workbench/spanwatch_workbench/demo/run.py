"""Run the demo: a gateway, three nodes with an emulated instrument each, and a link that fails for a while."""

import json
import math
import time
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path

import click

from spanwatch.grid import LATEST, SECOND
from spanwatch.results.series import Estimates, Series
from spanwatch.results.vehicles import Vehicle
from spanwatch_gateway.settings import load_gateway
from spanwatch_gateway.store.events import current_events
from spanwatch_gateway.store.filters import Filter
from spanwatch_gateway.store.reader import reading_site
from spanwatch_gateway.store.results import find_results
from spanwatch_workbench.cluster import PATIENCE, Cluster
from spanwatch_workbench.demo import files
from spanwatch_workbench.demo.scoring import Comparison
from spanwatch_workbench.processes import Child
from spanwatch_workbench.relay import Relay
from spanwatch_workbench.subscriber import Subscriber, samples_in
from spanwatch_workbench.terminal import Screen

_POINT = "mid"
_DROPPING = "middle"
_START_UP = 4.0  # s allowed for the instruments to start
_EARLIEST_CUT = 13.5  # s, so that the first truck is seen with all nodes up
_OVERTIME = 0.5  # s after the end, for the last samples to arrive


class Demo:
    def __init__(self, folder: Path, duration: float, seed: int) -> None:
        self._folder = folder
        self._duration = duration
        self._site = files.write_site(folder, seed)
        self._truth = files.write_records(folder, self._site, duration, seed)
        cut = max(0.45 * duration, _EARLIEST_CUT)
        self._outage = cut, cut + min(0.25 * duration, 15)  # s from the start
        self._start = 0  # s since 1970
        self._shown: list[Estimates] = []

    def run(self, should_stop: Callable[[], bool]) -> None:
        folder = self._folder
        with Cluster(folder) as cluster:
            gateway = cluster.gateway(files.gateway_tables(self._site))
            link = cluster.enter_context(closing(Relay(cluster.listen)))
            ports = {name: cluster.reserve_port() for name in files.NODES}
            instruments = {name: files.instrument(folder, name, port) for name, port in ports.items()}
            nodes = [
                cluster.node(name, source, "trust_clock = true", link.port if name == _DROPPING else None)
                for name, (source, _) in instruments.items()
            ]
            (folder / "processes.json").write_text(json.dumps({c.log.stem: c.process.pid for c in (gateway, *nodes)}))
            dashboard = f"http://127.0.0.1:{cluster.http}/"
            stream = f"tcp://127.0.0.1:{cluster.publish}"
            click.echo(f"Dashboard at {dashboard} and the stream at {stream}\n")

            _await_live(cluster, [gateway, *nodes], should_stop)
            self._start = math.ceil(time.time() + _START_UP)
            devices = [
                cluster.start(f"{name}-device", "emulate", *emulator, "--start", str(self._start))
                for name, (_, emulator) in instruments.items()
            ]
            subscriber = cluster.subscribe()
            screen = cluster.enter_context(closing(Screen("", 5.0)))
            while not should_stop() and time.time() < self._start + self._duration + _OVERTIME:
                self._direct(time.time() - self._start, link, screen)
                self._watch(subscriber, screen)
                _check([gateway, *nodes, *devices])
            link.condition = "up"
            for node in nodes:
                node.close()
            _check(nodes)

    def _direct(self, elapsed: float, link: Relay, screen: Screen) -> None:
        cut, restored = self._outage
        link.condition = "cut" if cut <= elapsed < restored else "up"
        if elapsed < cut:
            screen.retitle("Traffic crosses the bridge; each span has its own node.")
        elif elapsed < restored:
            screen.retitle(f"The link to the {_DROPPING} node is cut; a neighbour stands in for it.")
        else:
            screen.retitle(f"The link is back; the {_DROPPING} node has sent what it spooled.")

    def _watch(self, subscriber: Subscriber, screen: Screen) -> None:
        for topic, message in subscriber.receive(0.05):
            screen.take(topic, message, time.monotonic())
            if topic == f"displacement/{self._site.name}/{_POINT}" and (block := samples_in(message)):
                self._shown.append(block)
        screen.draw(time.monotonic())

    def report(self) -> list[str]:
        with reading_site(load_gateway(self._folder / "gateway.toml"), self._site.name) as reader:
            stored = list(reader.estimates(0, LATEST, (Series(_POINT, "displacement", "m"),)))
            events = current_events(reader.db, self._site.name, 0, LATEST, point=_POINT)
            trucks = list(find_results(reader.db, Vehicle, Filter({"site": self._site.name, "point": _POINT})))
        if not self._shown or not stored:
            raise click.ClickException("no samples arrived")
        live, kept = (Comparison.of(each, self._truth, _POINT, self._start * SECOND) for each in (self._shown, stored))
        cut, restored = self._outage
        away = live.inferred | ((cut * SECOND <= live.times) & (live.times < restored * SECOND))
        return [
            "Midspan deflection against the simulated truth, slow part included:",
            f"  live, all nodes up:      {live.verdict(~away)}",
            f"  live, inferred:          {live.verdict(away)}",
            f"  stored, after backfill:  {kept.verdict()}",
            f"  events at midspan:       {len(events)}",
            f"  trucks weighed there:    {len(trucks)}",
        ]


def _await_live(cluster: Cluster, children: list[Child], should_stop: Callable[[], bool]) -> None:
    """The traffic waits for the nodes, however slow the machine. One that missed the empty deck would be far off."""
    deadline = time.monotonic() + PATIENCE
    while not should_stop() and time.monotonic() < deadline:
        _check(children)
        with suppress(OSError):
            if all(node["state"] == "live" for node in json.loads(cluster.get("/api/nodes"))):
                return
        time.sleep(0.1)


def _check(children: list[Child]) -> None:
    for child in children:
        if (child.process.poll() or 0) > 0:  # one that was killed by a signal is the watcher's own experiment
            raise click.ClickException(f"{child.log.stem} failed:\n{child.last_words}")
