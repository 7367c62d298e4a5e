"""Results as subscribers and HTTP clients get them. These keys are a public format."""

from dataclasses import dataclass
from typing import Any

from spanwatch.results import Estimates, quality_text
from spanwatch.wire.figures import Figure
from spanwatch.wire.messages import VERSION
from spanwatch_gateway.liveness import State
from spanwatch_gateway.store.events import Revision

View = dict[str, Any]


@dataclass(frozen=True)
class NodeStatus:
    node: str
    site: str
    state: State
    problems: tuple[str, ...]
    last_heard: int | None  # ns, by the gateway's clock
    last_sample: int | None  # ns
    clock_offset: float | None  # s that its clock is ahead
    channels: tuple[str, ...]
    figures: tuple[Figure, ...]

    def figure(self, name: str) -> float | None:
        return next((value for found, _, value in self.figures if found == name), None)


def node_view(status: NodeStatus) -> View:
    backlog = status.figure("spool_batches")
    view = {key: value for key, value in vars(status).items() if key != "figures"}
    return view | {"backlog": None if backlog is None else int(backlog)}


def samples_view(site: str, node: str, block: Estimates, column: int, flags: int) -> View:
    series = block.series[column]
    return {
        "v": VERSION,
        "site": site,
        "point": series.name,
        "quantity": series.quantity,
        "unit": series.unit,
        "node": node,
        "start": block.start,
        "rate": block.rate,
        "values": block.values[:, column].astype("<f4").tobytes(),
        "sigmas": block.sigmas[:, column].astype("<f4").tobytes(),
        "quality": (block.quality[:, column] | flags).tobytes(),
    }


def event_view(revision: Revision) -> View:
    origin = {key: value for key, value in vars(revision).items() if key != "event"}
    figures = {key: value for key, value in vars(revision.event).items() if key != "withdrawn"}
    return origin | figures | {"quality": quality_text(revision.event.quality)}
