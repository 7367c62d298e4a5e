"""A record of any format, as the commands see it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import tzinfo
from pathlib import Path
from typing import Literal

from spanwatch.errors import InputError
from spanwatch.grid import SECOND
from spanwatch.numerics.arrays import Floats, Integers

DateOrder = Literal["dmy", "mdy"]
Rows = tuple[Integers, Floats]  # times in ns, shape (rows,), and values, shape (rows, columns)

RATE_TOLERANCE = 0.02  # the share by which a rate that the user gives may be off the file's own
SHORTEST_INTERVAL = 1e-7  # s between rows; a header that states one outside these two is not believed
LONGEST_INTERVAL = 1e5
EARLIEST_DATE = 10**8 * SECOND  # 1973: a smaller time counts from the record's own zero
LEAST_RATE_UNCERTAINTY = 1e-7  # relative; a rate that is so near a whole one is always rounded
GAP_STEPS = 1.75  # typical steps; a step as long as this is a gap, and is left out of the rate


class NoRowsError(InputError):
    """The file has no rows, though it may have a header."""


class RateNeededError(InputError):
    """The file can be read only if its rate is given."""


class RepeatedHourError(InputError):
    """All of the file's local times lie in the hour that comes twice when summer time ends."""


@dataclass(frozen=True)
class ReadOptions:
    """These options give what a file may not say for itself."""

    rate: float | None = None  # Hz
    dates: DateOrder | None = None
    zone: tzinfo | None = None  # of local times that name none


@dataclass(frozen=True)
class Column:
    """A column is one channel of a record, with the name and the unit that the file gives it."""

    name: str
    unit: str = ""
    rate: float | None = None  # Hz, where it is sampled less often than the rows come
    clock: int = 0  # columns with the same number are sampled at the same instants

    @property
    def title(self) -> str:
        """Return the column's heading, as in `a1 [g]`."""
        return f"{self.name} [{self.unit}]" if self.unit else self.name


@dataclass(frozen=True)
class Record:
    """A record describes a file of samples. Each call of `read` goes through the file from its start."""

    path: Path
    format: str  # its name, for people
    columns: tuple[Column, ...]  # without the time; numbered from 1 in settings
    rate: float  # Hz
    start: int  # ns
    absolute: bool  # times count from 1970, not from the record's own zero
    read: Callable[[Sequence[int]], Iterator[Rows]]  # these columns, from 0, in blocks of bounded size
    # The same with the file's own stamps, if those rise, where `read` may give the times of a fitted clock.
    read_as_stamped: Callable[[Sequence[int]], Iterator[Rows]] | None = None
