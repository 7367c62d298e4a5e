"""Turn a node file into the things that a node runs on."""

import multiprocessing
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from spanwatch.errors import InputError, naming
from spanwatch.estimators.shape import Shape
from spanwatch.grid import SECOND
from spanwatch.pipeline.pipeline import Pipeline
from spanwatch.samples import Samples
from spanwatch.settings.keys import SECRET, read_private
from spanwatch.settings.loading import load
from spanwatch.settings.site import Site
from spanwatch.system.state_folder import default_state
from spanwatch.wire.messages import Hello, Outputs, Station, describe, fingerprint, station_keys
from spanwatch_edge.settings import NodeSettings, SourceSettings
from spanwatch_edge.sources.dataq.source import Dataq
from spanwatch_edge.sources.microstrain.source import Microstrain
from spanwatch_edge.sources.replay import Replay
from spanwatch_edge.sources.source import Source
from spanwatch_edge.sources.windaq.source import Windaq
from spanwatch_edge.storage.budget import Budget
from spanwatch_edge.uplink.evidence import EvidenceSender

_TRIAL_DURATION = 4  # s of noise that are run through the pipeline to compile its kernels
_TRIAL_OFFSET = SECOND // 300  # ns, which puts the trial's samples off the output grid, as real ones are


@dataclass(frozen=True)
class Setup:
    """A setup holds a node's checked settings, with sources that are not yet started."""

    path: Path
    settings: NodeSettings
    site: Site
    sources: list[Source]

    @property
    def channels(self) -> list[str]:
        return [name for source in self.sources for name in source.channels]

    @property
    def input_rate(self) -> float:
        """Give the rate of the fastest source, in Hz."""
        return max(source.rate for source in self.sources)

    @property
    def state(self) -> Path:
        """Give the folder in which the node keeps its state."""
        return self.settings.state or default_state(self.path, self.settings.node)

    @property
    def buffer(self) -> Path:
        """Give the folder of the rolling buffer."""
        return self.state / "buffer"

    def pipeline(self) -> Pipeline:
        """Make a new pipeline for the node's channels."""
        with naming(self.settings.site):
            return Pipeline(self.site, self.channels, self.input_rate, self.settings.wait, self.settings.backfill)

    def compile_kernels(self) -> None:
        """Compile the pipeline's kernels now, so that the first samples need not wait for that.

        The compiler never gives its memory back. So it runs in a child process, and this one loads what that cached.
        """
        count = round(_TRIAL_DURATION * self.input_rate)
        times = np.rint(np.arange(count) * SECOND / self.input_rate).astype(np.int64) + _TRIAL_OFFSET
        values = 1e-6 * np.random.default_rng(0).normal(size=(count, len(self.channels)))
        pipeline = self.pipeline()

        def trial() -> None:
            list(pipeline.run([Samples(tuple(self.channels), self.input_rate, times, values)]))

        with suppress(OSError):
            child = multiprocessing.get_context("fork").Process(target=trial)
            child.start()
            child.join()
        trial()

    def keys(self) -> tuple[str, str] | None:
        """Give the node's secret key and the gateway's public one, or None if the link is not encrypted."""
        key = self.settings.key
        gateway_key = self.settings.gateway_key
        return (read_private(key, SECRET), gateway_key) if key and gateway_key else None

    def evidence_sender(self) -> EvidenceSender:
        """Make what answers the gateway's wants from the rolling buffer."""
        budget = Budget(self.state / "evidence-budget.json", self.settings.evidence_budget, time.time_ns)
        return EvidenceSender(self.buffer if self.settings.buffer else None, budget)

    def outputs(self, pipeline: Pipeline) -> Outputs:
        """Describe the pipeline's series, with each variance over what all of the site's channels would give."""
        with naming(self.settings.site):
            whole_site = Pipeline(self.site, self.site.channels, self.input_rate)
        best = dict(zip(whole_site.series, whole_site.design_variances, strict=True))
        variances = []
        for series, variance in zip(pipeline.series, pipeline.design_variances, strict=True):
            ratio = variance / best[series] if best.get(series) else 1.0
            variances.append(float(f"{ratio:.4g}"))
        return Outputs(
            site=self.site.name,
            rate=float(pipeline.rate),
            names=tuple((series.name, series.quantity, series.unit) for series in pipeline.series),
            variances=tuple(variances),
            whole=bool(pipeline.plan.main.sees_static_load.any()),
        )

    def hello(self, outputs: Outputs, shape: Shape, spool: str, run: str) -> Hello:
        """Make the message that opens a conversation. `spool` and `run` are the ids of the spool and of this run."""
        stations = [Station(place, error) for place, error in zip(shape.stations, shape.errors, strict=True)]
        return Hello(
            node=self.settings.node,
            spool=spool,
            run=run,
            outputs=outputs,
            site=describe(self.site),
            settings=fingerprint(self.site),
            channels=tuple(name for name in self.channels if self.site.channels[name].sensor.measures_motion),
            replay=not any(source.is_live for source in self.sources),
            evidence_budget=self.settings.evidence_budget,
            **station_keys(stations),
        )


def _source(settings: SourceSettings, site: Site, wait: float) -> Source:
    match settings.type:
        case "replay":
            return Replay(settings, site)
        case "windaq":
            return Windaq(settings, site)
        case "dataq":
            return Dataq(settings, site)
        case "microstrain":
            return Microstrain(settings, site, wait)


def load_setup(path: Path) -> Setup:
    """Read a node file and its site file, and make the sources. No channel may come from two of them."""
    settings = load(NodeSettings, path)
    site = load(Site, settings.site)
    if site.estimator.published:
        raise InputError(f"{settings.site}: estimator.published: that filter drifts without bound, so no node runs it")
    sources: list[Source] = []
    for number, source in enumerate(settings.sources, 1):
        with naming(f"{path}: sources[{number}]"):
            sources.append(_source(source, site, settings.wait))
            twice = set(sources[-1].channels) & {name for other in sources[:-1] for name in other.channels}
            if twice:
                raise InputError(f"{min(twice)!r} also comes from an earlier source; list each source's `channels`")
    return Setup(path, settings, site, sources)
