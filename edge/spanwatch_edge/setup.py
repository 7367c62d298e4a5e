"""From a node file to the things that a node runs on."""

import hashlib
from dataclasses import dataclass
from pathlib import Path

from spanwatch.errors import InputError, naming
from spanwatch.pipeline import Pipeline
from spanwatch.settings.loading import load
from spanwatch.settings.site import Site
from spanwatch.wire.messages import Hello, Outputs
from spanwatch_edge.settings import NodeSettings
from spanwatch_edge.sources.replay import Replay
from spanwatch_edge.sources.source import Source


@dataclass(frozen=True)
class Setup:
    """A node's checked settings, with sources that are not yet started."""

    path: Path
    settings: NodeSettings
    site: Site
    sources: list[Source]

    @property
    def channels(self) -> list[str]:
        return [name for source in self.sources for name in source.channels]

    @property
    def input_rate(self) -> float:
        return max(source.rate for source in self.sources)

    @property
    def state(self) -> Path:
        return self.settings.state or self.path.parent / "state" / self.settings.node

    def pipeline(self) -> Pipeline:
        with naming(self.settings.site):
            return Pipeline(self.site, self.channels, self.input_rate, self.settings.wait)

    def outputs(self, pipeline: Pipeline) -> Outputs:
        with naming(self.settings.site):
            whole_site = Pipeline(self.site, self.site.channels, self.input_rate)
        best = dict(zip(whole_site.series, whole_site.design_variances, strict=True))
        own = zip(pipeline.series, pipeline.design_variances, strict=True)
        return Outputs(
            site=self.site.name,
            rate=float(pipeline.rate),
            names=tuple((series.name, series.quantity, series.unit) for series in pipeline.series),
            variances=tuple(float(f"{variance / best[s]:.4g}") if best.get(s) else 1.0 for s, variance in own),
            whole=not pipeline.plan.main.is_accelerometer.all(),
        )

    def hello(self, outputs: Outputs, spool: str, run: str) -> Hello:
        described = self.site.model_dump_json(exclude_defaults=True)
        return Hello(
            node=self.settings.node,
            spool=spool,
            run=run,
            outputs=outputs,
            site=described,
            settings=hashlib.sha256(described.encode()).hexdigest()[:16],
            channels=tuple(self.channels),
        )


def load_setup(path: Path) -> Setup:
    settings = load(NodeSettings, path)
    site = load(Site, settings.site)
    if settings.metrics and not settings.metrics.is_loopback and not settings.insecure:
        raise InputError(f"{path}: metrics: {settings.metrics} is open to the network; set insecure = true to allow it")
    if site.estimator.published:
        raise InputError(f"{settings.site}: estimator.published: that filter drifts without bound, so no node runs it")
    sources: list[Source] = []
    for number, source in enumerate(settings.sources, 1):
        with naming(f"{path}: sources[{number}]"):
            sources.append(Replay(source, site))
            if twice := set(sources[-1].channels) & {name for other in sources[:-1] for name in other.channels}:
                raise InputError(f"{min(twice)!r} also comes from an earlier source; list each source's `channels`")
    return Setup(path, settings, site, sources)
