"""Write the demo's records and settings files."""

from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path

import numpy as np

from spanwatch.numerics.arrays import Floats, Integers
from spanwatch.pipeline.pipeline import Pipeline
from spanwatch.records.tables import RecordTable
from spanwatch.settings.editing import edited
from spanwatch.settings.loading import load, loads
from spanwatch.settings.site import Site
from spanwatch.system.text import replacing
from spanwatch.tuning.records import Source
from spanwatch.tuning.tune import tune
from spanwatch_workbench.emulators.microstrain import CHANNELS_PER_NODE, FIRST_NODE
from spanwatch_workbench.simulator.lanes import lanes_for
from spanwatch_workbench.simulator.simulation import simulate
from spanwatch_workbench.simulator.traffic import Vehicle, random_traffic
from spanwatch_workbench.simulator.true_trucks import first_in_each_direction, true_trucks

NODES = {
    "south": ("a1", "a2", "s1", "s2", "s3", "s4", "s5", "s6", "t1"),
    "middle": ("a3", "a4", "s7", "s8", "s9", "s10", "s11", "s12"),
    "north": ("a5", "a6", "s13", "s14", "s15", "s16", "s17", "s18"),
}
_RATE = 1000.0  # Hz, of the loggers
_TUNING_SECONDS = 300.0
_TUNING_RATE = 200.0  # Hz
_FIRST_VEHICLE = 9.0  # s, by when every node has found its instrument, warmed up and taken its points
_HEADWAY = 8.0  # s between vehicles, on average


@dataclass(frozen=True, eq=False)
class Truth:
    """The truth is each point's simulated displacement, as (samples,) arrays."""

    times: Integers  # ns from the start
    points: dict[str, Floats]  # m


def write_site(folder: Path, seed: int) -> Site:
    """Tune the demo's site on other traffic than that of `seed`, write it into `folder`, and give its settings."""
    text = files(__package__).joinpath("site.toml").read_text()
    path = folder / "site.toml"
    drawn = loads(Site, text, path)
    assert drawn.beam is not None
    vehicles = _traffic(drawn, _TUNING_SECONDS, seed + 1)
    blocks = [block.samples for block in simulate(drawn, vehicles, _TUNING_SECONDS, _TUNING_RATE, seed + 1)]
    source = Source("the simulated record", list(drawn.channels), _TUNING_RATE, blocks)
    known = first_in_each_direction(true_trucks(vehicles, drawn.beam.length))
    tuning = tune(drawn, [source], lambda _: None, known)
    path.write_text(edited(text, {key: value for key, value in tuning.changes.items() if key[0] != "events"}))
    return load(Site, path)


def _traffic(site: Site, duration: float, seed: int) -> list[Vehicle]:
    assert site.beam is not None
    return random_traffic(seed, _FIRST_VEHICLE, duration, _HEADWAY, trucks=0.6, lanes=lanes_for(site.beam))


def write_records(folder: Path, site: Site, duration: float, seed: int) -> Truth:
    """Simulate `duration` seconds, write one record for each node's logger, and give the true displacements."""
    blocks = list(simulate(site, _traffic(site, duration, seed), duration, _RATE, seed))
    for node, channels in NODES.items():
        columns = [list(site.channels).index(name) for name in channels]
        with replacing(folder / f"{node}.csv") as file:
            table = RecordTable(file, channels, digits=8)
            for block in blocks:
                table.write(block.samples.times, block.samples.values[:, columns])
    Pipeline(site, site.channels, blocks[0].samples.rate).process(blocks[0].samples)  # compiles the kernels for all
    truth = np.concatenate([block.truth for block in blocks])
    times = np.concatenate([block.samples.times for block in blocks])
    return Truth(times=times, points=dict(zip(site.points, truth.T, strict=True)))


def gateway_tables(site: Site) -> str:
    """Give the TOML that lists the site and its nodes in the gateway file."""
    nodes = "".join(f'\n[nodes.{node}]\nsite = "{site.name}"\n' for node in NODES)
    return f'\n[sites.{site.name}]\nfile = "site.toml"\n{nodes}'


def instrument(folder: Path, node: str, port: int) -> tuple[str, list[str]]:
    """Give the TOML keys of the node's source, and the arguments that emulate it: at `port`, if it needs one."""
    names = NODES[node]
    record = str(folder / f"{node}.csv")
    address = f"127.0.0.1:{port}"
    inputs = [str(number) for number in range(1, len(names) + 1)]
    if node == "south":
        source = 'type = "windaq"\npath = "south*.wdh"'
        emulator = ["windaq", record, "-o", str(folder / "south1.wdh")]
    else:
        kind = "dataq" if node == "middle" else "microstrain"
        source = f'type = "{kind}"\naddress = "{address}"'
        emulator = [kind, record, "--listen", address]
    if node == "north":
        inputs = [f'"{FIRST_NODE + i // CHANNELS_PER_NODE}:ch{1 + i % CHANNELS_PER_NODE}"' for i in range(len(names))]
    channels = ", ".join(f"{name} = {given}" for name, given in zip(names, inputs, strict=True))
    return f"{source}\nchannels = {{ {channels} }}", [*emulator, "--drift", "40"]
