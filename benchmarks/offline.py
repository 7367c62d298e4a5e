"""`spanwatch estimate` on WinDaq files, and beside a plain script."""

import cProfile
import resource
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import reference
from click.testing import CliRunner
from filterpy.kalman import KalmanFilter
from kernels import DELAY, RATIO, TAPS
from rig import Rig, watched
from scipy import signal
from timing import least_cpu

from spanwatch.estimators.methods import designer
from spanwatch.estimators.recurrence import Recurrence
from spanwatch.estimators.running import Estimator
from spanwatch.numerics.arrays import Floats
from spanwatch.pipeline.conditioning.health import Health
from spanwatch.pipeline.conditioning.resample import Resampler
from spanwatch.pipeline.derived.events import EventDetector
from spanwatch.pipeline.zeroing.zeroing import Zeroing
from spanwatch.records.record import ReadOptions
from spanwatch.records.selection import Selection
from spanwatch_workbench.cli import main
from spanwatch_workbench.files import select_channels

_SHORT, _HOUR = 10, 3600  # s
_PARTS: dict[str, Callable[..., object]] = {
    "reading": Selection.__iter__,
    "health": Health.process,
    "resampling": Resampler.process,
    "zeroing": Zeroing.process,
    "estimators and sigmas": Estimator.process,
    "events": EventDetector.process,
}


def _command(rig: Rig, seconds: int) -> tuple[float, float]:
    """Its CPU seconds, and its peak memory in MB."""
    record = reference.write_windaq(rig.folder / "record.wdh", seconds)
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    child = rig.start("estimate", "estimate", rig.folder / "site.toml", record, "-o", rig.folder / "out.csv")
    peak = max(usage.peak for usage in watched(child, 0.05))  # ru_maxrss would count this process's memory too
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime, peak


def _with_filterpy(recurrence: Recurrence, inputs: Floats) -> Floats:
    peer = KalmanFilter(len(recurrence.f), 1, inputs.shape[1])
    peer.F = recurrence.f
    peer.B = recurrence.g
    peer.x = np.zeros(len(recurrence.f))
    states = np.empty((len(inputs), len(recurrence.f)))
    for row, measured in enumerate(inputs):
        states[row] = peer.x
        peer.predict_steadystate(measured)  # the gain is folded into F and B, which spares filterpy its update
    return np.asarray(states @ recurrence.h.T + inputs @ recurrence.j.T)


def _beside_a_script(folder: Path) -> Iterator[str]:
    """The script only reads, decimates and filters. It has no health checks, baselines, sigmas or events."""
    record = reference.write_windaq(folder / "record.wdh", _HOUR)
    plan = reference.pipeline().plan
    assert plan.dynamic
    names = list(reference.SITE.channels)
    filters = []
    for method, problem in ((plan.method, plan.main), ("dual-kalman", plan.dynamic)):
        design = designer(method, problem)(np.ones(len(problem.channels), bool))
        filters.append((design.recurrence, [names.index(name) for name in problem.channels]))

    def selection() -> Selection:
        return select_channels(reference.SITE, record, ReadOptions(), None)

    def decimated(values: Floats) -> Floats:
        return np.asarray(signal.upfirdn(TAPS, values, down=RATIO, axis=0))[DELAY:-DELAY]

    def script() -> None:
        for block in selection():
            values = decimated(block.values)
            for recurrence, columns in filters:
                _with_filterpy(recurrence, values[:, columns])

    def ours() -> None:
        for _ in reference.pipeline().run(selection()):
            pass

    first = decimated(next(iter(selection())).values)
    for recurrence, columns in filters:
        expected = recurrence.run(np.zeros(len(recurrence.f)), first[:, columns])
        np.testing.assert_allclose(_with_filterpy(recurrence, first[:, columns]), expected, atol=1e-9 * expected.max())
    own, plain = least_cpu(ours, script, rounds=2)
    yield f"an hour without writing: {own:.2f} s, a plain script {plain:.2f} s: {plain / own:.1f} times"
    yield from _profile(ours)


def _profile(work: Callable[[], None]) -> Iterator[str]:
    """The share of each part, with all that it calls."""
    profile = cProfile.Profile(time.process_time)
    profile.runcall(work)
    seconds = {entry.code: entry.totaltime for entry in profile.getstats()}
    shares = {title: seconds[part.__code__] / seconds[work.__code__] for title, part in _PARTS.items()}
    yield "  " + ", ".join(f"{title} {100 * share:.0f} %" for title, share in shares.items())


def estimate(folder: Path) -> Iterator[str]:
    with Rig(folder) as rig:
        startup = min(_command(rig, _SHORT)[0] for _ in range(2))  # the first may have to compile
        yield f"start-up, taken as the run on {_SHORT} s: {startup:.2f} s of CPU"
        for hours in (1, 10):
            cpu, peak = _command(rig, hours * _HOUR)
            speed = (hours * _HOUR - _SHORT) / (cpu - startup)
            yield f"{hours} h: {cpu - startup:.1f} s of CPU, {speed:.0f} times real time, {peak:.0f} MB"
    yield from _beside_a_script(folder)


def traffic(folder: Path) -> Iterator[str]:
    """The cost of counting cycles and weighing trucks, as the same `estimate` with both and with neither."""
    record = reference.write_windaq(folder / "record.wdh", _HOUR)
    (folder / "with.toml").write_text(reference.weighing_site_file())
    (folder / "without.toml").write_text(reference.site_file() + "\n[fatigue]\nenabled = false\n")

    def run(site: str, *flags: object) -> None:
        arguments = ["estimate", folder / site, record, "-o", folder / "out.csv", *flags]
        CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)

    files = "--vehicles", folder / "vehicles.csv", "--cycles", folder / "cycles.csv"
    both, neither = least_cpu(lambda: run("with.toml", *files), lambda: run("without.toml"), rounds=3)
    trucks = len((folder / "vehicles.csv").read_text().splitlines()) - 1
    yield f"an hour with {trucks} trucks: {both:.2f} s, and {neither:.2f} s with neither: {both / neither - 1:.0%} more"
