"""What the run loop asks of a source."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from spanwatch.samples import Samples


@dataclass(frozen=True)
class Now:
    steady: float  # s, by a clock that is never set
    utc: int  # ns


class Source(ABC):
    """Making one touches no device. After `start`, `poll` is called many times a second, and must never block."""

    channels: tuple[str, ...]  # the site's channels that it gives
    rate: float  # Hz, of the fastest
    finished = False  # it will give no more
    hurried = False  # it has more to give at once

    @abstractmethod
    def start(self, now: Now) -> None: ...

    @abstractmethod
    def poll(self, now: Now) -> list[Samples]:
        """The samples that have come since the last call."""

    @abstractmethod
    def close(self) -> None: ...
