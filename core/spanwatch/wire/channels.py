"""The messages by which a node's channels reach the gateway: rows of its buffer, and live traces.

The gateway asks in its replies, and a node that is not asked sends none of these. Values are in the logger's units.
"""

import zlib
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from spanwatch.grid import SECOND, Grid
from spanwatch.numerics.arrays import Floats
from spanwatch.results.fields import Time
from spanwatch.samples import Samples
from spanwatch.settings.loading import Name, NotNegative
from spanwatch.wire.packing import decompressed, from_planes, to_planes
from spanwatch.wire.part import Count, Part, Text

VALUE_BYTES = 4  # a float32
MOST_ROW_BYTES = 2**16  # of the values in one message, which take a node about 2 ms to pack
_PACKING_SLACK = 256  # bytes, which is more than zlib adds to what it cannot compress
TRACE_STEP = SECOND // 10  # ns in a bin of a live trace, which shows a tap on a sensor as it happens
MOST_TRACE_BINS = 20  # in one message: four heartbeats' worth
MOST_CHANNELS = 256  # in one message, as in a hello
MOST_TRACES = 64  # in one message: a source has one for each group of channels that is sampled together

# The reasons of a `Lack`.
OVERWRITTEN = "overwritten"
NOT_MEASURED = "not measured"
NO_BUFFER = "no buffer"
UNREADABLE = "unreadable"
OVER_BUDGET = "budget"


def _distinct(names: tuple[str, ...]) -> tuple[str, ...]:
    if len(set(names)) < len(names):
        raise ValueError("a channel is named twice")
    return names


ChannelNames = Annotated[tuple[Name, ...], Field(min_length=1, max_length=MOST_CHANNELS), AfterValidator(_distinct)]


class Want(Part):
    """The gateway wants the rows from `start` up to `end`. The node answers with the first of them, or with a lack."""

    start: Time
    end: Time
    # An exceedance's peak over its limit, or 0 for an overweight truck. With None, a person has asked.
    severity: NotNegative | None
    is_final: bool = True  # the event has ended; one that lasts may yet be withdrawn as a sensor's fault


class Rows(Part):
    """These are `count` consecutive rows of a node's buffer, from the first one at or after `start`."""

    type: Literal["rows"] = "rows"
    start: Time  # as in the want that this answers
    channels: ChannelNames
    rate: Annotated[float, Field(ge=0.01, le=10_000)]  # Hz
    count: Annotated[int, Field(ge=1)]
    data: Annotated[bytes, Field(max_length=MOST_ROW_BYTES + _PACKING_SLACK)]

    @model_validator(mode="after")
    def _bounded(self) -> Self:
        if VALUE_BYTES * self.count * len(self.channels) > MOST_ROW_BYTES:
            raise ValueError(f"rows hold {MOST_ROW_BYTES} bytes at most")
        return self

    @classmethod
    def of(cls, start: int, samples: Samples) -> "Rows":
        """Pack samples as float32, without loss, and with their gaps."""
        bits = np.ascontiguousarray(samples.values.T, "<f4").view("<i4")
        data = zlib.compress(to_planes(bits, VALUE_BYTES))
        return cls(start=start, channels=samples.channels, rate=float(samples.rate), count=len(samples), data=data)

    @property
    def last(self) -> int:
        """Give the time of the last row, in ns."""
        grid = Grid(self.rate)
        return grid.time(grid.index_from(self.start) + self.count - 1)

    @property
    def end(self) -> int:
        """Give the time of the row that follows these, in ns."""
        grid = Grid(self.rate)
        return grid.time(grid.index_from(self.start) + self.count)

    def samples(self) -> Samples:
        """Unpack the rows. Raise `WireError` if they are damaged."""
        width = len(self.channels)
        raw = decompressed(self.data, VALUE_BYTES * self.count * width)
        values = from_planes(raw, VALUE_BYTES, width).view("<f4").T
        grid = Grid(self.rate)
        return Samples(self.channels, self.rate, grid.times(grid.index_from(self.start), self.count), _finite(values))


def _finite(values: np.ndarray) -> Floats:
    """Give the values as float64, with NaN for all that are no finite number."""
    return np.where(np.isfinite(values), values, np.nan).astype(float)


class Lack(Part):
    """The node sends no rows from the start of the `want` up to `end`, and says why."""

    type: Literal["lack"] = "lack"
    want: Want  # all of it, as a budget that refuses one severity may allow another
    end: Time
    reason: Annotated[str, Field(min_length=1, max_length=50)]
    renewed_in: Annotated[Count, Field(le=86_400)] = 0  # s until the budget is new, if that is the reason


class Trace(Part):
    """A trace gives the lowest and the highest sample in each bin, as the logger gave them and before any check."""

    channels: ChannelNames
    times: Annotated[tuple[Time, ...], Field(min_length=1, max_length=MOST_TRACE_BINS)]  # at which the bins begin
    lows: bytes  # float32, (bins, channels)
    highs: bytes

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not len(self.lows) == len(self.highs) == VALUE_BYTES * len(self.times) * len(self.channels):
            raise ValueError("the arrays do not fit the channels and the times")
        return self

    def extremes(self) -> tuple[Floats, Floats]:
        """Give the lows and the highs, each of shape (bins, channels)."""
        shape = len(self.times), len(self.channels)
        lows = np.frombuffer(self.lows, "<f4").reshape(shape)
        highs = np.frombuffer(self.highs, "<f4").reshape(shape)
        return _finite(lows), _finite(highs)


class Traces(Part):
    """This carries the newest samples of all channels while someone looks. It is never stored or sent again."""

    type: Literal["traces"] = "traces"
    traces: Annotated[tuple[Trace, ...], Field(max_length=MOST_TRACES)]
    left_out: Annotated[dict[Name, Text], Field(max_length=MOST_CHANNELS)] = {}  # the reason, by channel

    @model_validator(mode="after")
    def _bounded(self) -> Self:
        if sum(len(trace.channels) for trace in self.traces) > MOST_CHANNELS:
            raise ValueError(f"traces have {MOST_CHANNELS} channels at most")
        return self
