"""The reference load: 26 accelerometers and 9 gauges at 1000 Hz on a simulated three-span bridge, and three points."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from spanwatch.grid import SECOND
from spanwatch.pipeline.pipeline import Pipeline
from spanwatch.records.record import Column
from spanwatch.records.tables import RecordTable
from spanwatch.results.events import Event
from spanwatch.results.output import Output
from spanwatch.results.series import Estimates, joined
from spanwatch.samples import Samples
from spanwatch.settings.editing import Changes, edited
from spanwatch.settings.loading import loads
from spanwatch.settings.site import Site
from spanwatch.system.text import replacing
from spanwatch.tuning.records import Source
from spanwatch.tuning.tune import tune
from spanwatch_workbench.emulators.windaq import Layout
from spanwatch_workbench.simulator.simulation import Simulated, simulate
from spanwatch_workbench.simulator.traffic import random_traffic
from spanwatch_workbench.simulator.true_trucks import first_in_each_direction, true_trucks

RATE, OUTPUT_RATE = 1000, 100  # Hz
LOOP = 300  # s of traffic that are simulated; longer loads repeat them
DAY = 86_400  # s
_OPENED = 1_700_000_000  # s, the start of a WinDaq file

_GAUGES = 7.5, 15.0, 22.5, 40.0, 50.0, 60.0, 77.5, 85.0, 92.5  # m
_PER_VOLT = {"acceleration": 0.2, "strain": 100.0}  # g, and microstrain


def site_file(in_volts: bool = False) -> str:
    def channel(name: str, kind: str, rest: str) -> str:
        return f'{name} = {{ kind = "{kind}", {rest}{f", scale = {_PER_VOLT[kind]}" if in_volts else ""} }}'

    return "\n".join(
        [
            'name = "reference"',
            "beam = { spans = [30.0, 40.0, 30.0], frequency = 3.0, damping = 0.02 }",
            "points = { mid = { x = 50.0 }, third = { x = 44.0 }, side = { x = 15.0 } }",
            "[channels]",
            *(channel(f"a{i}", "acceleration", f'unit = "g", x = {i * 100 / 27:.2f}') for i in range(1, 27)),
            *(
                channel(f"s{i}", "strain", f'unit = "microstrain", x = {x}, depth = 1.2')
                for i, x in enumerate(_GAUGES, 1)
            ),
        ]
    )


SITE = loads(Site, site_file(), Path("site.toml"))


@cache
def _simulated() -> list[Simulated]:
    """The deck is empty at both ends, so that the record can follow itself."""
    return list(simulate(SITE, random_traffic(0, 10.0, LOOP - 20.0), LOOP, RATE))


@cache
def weighing_site_file() -> str:
    """Give the site with influence lines that known trucks have calibrated, and with a fatigue detail."""
    vehicles = random_traffic(1, 10.0, LOOP - 20.0)
    blocks = [block.samples for block in simulate(SITE, vehicles, LOOP, OUTPUT_RATE, 1)]
    assert SITE.beam is not None
    known = first_in_each_direction(true_trucks(vehicles, SITE.beam.length))
    tuning = tune(SITE, [Source("record", list(SITE.channels), OUTPUT_RATE, blocks)], lambda _: None, known)
    sections: Changes = {("weighing_sections",): tuning.changes["weighing_sections",]}
    return edited(site_file() + '\n[details]\nweld = { gauge = "s5", category = 71 }\n', sections)


def first_samples() -> Samples:
    return _simulated()[0].samples


def pipeline() -> Pipeline:
    return Pipeline(SITE, SITE.channels, RATE)


def write_csv(path: Path, seconds: int) -> None:
    """With relative times, and for a loop at most."""
    with replacing(path) as file:
        table = RecordTable(file, list(SITE.channels), digits=7)
        for samples in (block.samples for block in _simulated() if block.samples.times[0] < seconds * SECOND):
            table.write(samples.times, samples.values)


def write_windaq(
    path: Path, seconds: int, names: Sequence[str] = tuple(SITE.channels), opened: int = _OPENED, in_volts: bool = False
) -> Path:
    columns = [list(SITE.channels).index(name) for name in names]
    values = np.concatenate([block.samples.values[:, columns] for block in _simulated()])
    if in_volts:
        values /= [_PER_VOLT[SITE.channels[name].kind] for name in names]
    layout = Layout([Column(name) for name in names], 2 ** np.ceil(np.log2(1.25 * np.abs(values).max(axis=0))), RATE)
    loop = layout.scans(values)
    size = len(loop) * seconds // LOOP
    with path.open("wb") as file:
        file.write(layout.header(opened, size, opened + seconds))
        for written in range(0, size, len(loop)):
            file.write(loop[: size - written])
        file.write(layout.trailer())
    return path


@cache
def results() -> tuple[Estimates, tuple[Event, ...]]:
    """One loop's estimates from time 0, and its events. They are of the second round, when the filters have settled."""
    blocks = [
        replace(block.samples, times=block.samples.times + turn * LOOP * SECOND)
        for turn in (-1, 0, 1)
        for block in _simulated()
    ]
    output = sum(pipeline().run(blocks), Output())
    (whole,) = joined(output.estimates)
    events = tuple(event for event in output.events if 0 <= event.start < LOOP * SECOND)
    return whole.rows(-whole.first, LOOP * OUTPUT_RATE - whole.first), events


def outputs_by_second(start: int, seconds: int) -> Iterator[Output]:
    """What the pipeline gives in each second from `start`, which is in seconds since 1970."""
    block, events = results()
    reports: dict[int, list[Event]] = {}
    for event in events:
        reports.setdefault(min((event.end or event.start) // SECOND, LOOP - 1), []).append(event)
    for second in range(seconds):
        within = second % LOOP
        shift = (start + second - within) * SECOND
        rows = block.rows(within * OUTPUT_RATE, (within + 1) * OUTPUT_RATE)
        yield Output(
            (replace(rows, first=(start + second) * OUTPUT_RATE),),
            tuple(replace(e, start=e.start + shift, end=e.end and e.end + shift) for e in reports.get(within, ())),
        )
