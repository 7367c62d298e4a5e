"""What the run loop asks of a source."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from spanwatch.samples import Samples
from spanwatch.wire.metrics import MetricValue
from spanwatch_edge.timing.device_clock import Now


@dataclass(frozen=True)
class Start:
    """What the node tells a source when it starts it."""

    now: Now
    checkpoint_file: Path | None = None  # a file in which the source may keep its checkpoint
    reached: int | None = None  # ns: the end of what the node had spooled when it last ran
    interval: float = 0.05  # s between polls


class Source(ABC):
    """A source gives the node the samples of some of the site's channels.

    Making one touches no device. After `start`, `poll` is called many times a second, and must not wait for a device.
    """

    channels: tuple[str, ...]  # the site's channels that it gives
    rate: float  # Hz, of the fastest
    is_live = True  # its times come from the node's clock
    finished = False  # it will give no more
    has_backlog = False  # it has more to give at once

    @abstractmethod
    def start(self, start: Start) -> None: ...

    @abstractmethod
    def poll(self, now: Now) -> list[Samples]:
        """Return the samples that have come since the last call."""

    @abstractmethod
    def close(self) -> None: ...

    def hear_channel_states(self, states: Mapping[str, str], now: Now) -> None:  # noqa: B027
        """Take the state of each channel that the pipeline checks. A source may have a cure for their faults."""

    def metrics(self, label: str) -> list[MetricValue]:
        """Return the source's metrics. `label` is the value of their `source` label."""
        return []
