"""Blocks of sensor samples, before and after resampling."""

from dataclasses import dataclass, replace

from spanwatch.arrays import Floats, Integers


@dataclass(frozen=True, eq=False)
class Samples:
    """Channels that are sampled together, as the logger gives them. NaN marks a missing value."""

    channels: tuple[str, ...]
    rate: float  # Hz, nominal; the times count
    times: Integers  # ns, one for each row
    values: Floats  # infinite where the converter was at the end of its range
    synchronized: bool = True  # the times can be trusted

    def __len__(self) -> int:
        return len(self.times)

    def rows(self, start: int, stop: int | None = None) -> "Samples":
        return replace(self, times=self.times[start:stop], values=self.values[start:stop])


@dataclass(frozen=True, eq=False)
class GridSamples:
    """Consecutive samples on the output grid, in SI units."""

    first: int  # grid index of row 0
    values: Floats

    @property
    def end(self) -> int:
        return self.first + len(self.values)
