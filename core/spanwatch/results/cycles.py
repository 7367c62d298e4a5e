"""The result of rainflow counting: a histogram of strain ranges for each gauge and hour."""

import base64
from typing import Annotated, ClassVar

import numpy as np
from pydantic import AfterValidator, Field

from spanwatch.grid import SECOND
from spanwatch.numerics.arrays import Floats
from spanwatch.results.declaration import DerivedResult, ResultKind
from spanwatch.results.fields import Measured, Time
from spanwatch.settings.loading import Name

HOUR = 3600 * SECOND
MICROSTRAIN = 1e-6

# The edges between bins, as strain. Bins are 9 % wide up to 16 microstrain, where cycles are many and harmless, and
# 2.2 % from there on. Each bin keeps the cubic mean of its ranges, so that its width takes nothing from Σn·S³.
BIN_EDGES: Floats = MICROSTRAIN * 2 ** np.concatenate([np.arange(-31.5, 32) / 8, np.arange(128.5, 512) / 32])
BINS = len(BIN_EDGES) + 1

_ENTRY = np.dtype([("range", "<f2"), ("halves", "<u2")])  # microstrain, and half cycles
_MOST_HALVES = 2**16 - 1  # in one entry; a fuller bin takes several
_LARGEST_RANGE = float(np.finfo(np.float16).max)  # microstrain, far beyond the breaking of any gauge
_LONGEST_TEXT = 2**16  # characters, which an hour at the highest rate stays far below

Seconds = Annotated[float, Field(ge=0, le=1e9), Measured("s")]
Strain = Annotated[float, Field(ge=0, le=1e3), Measured("m/m", "microstrain")]


def packed(halves: Floats, cubes: Floats) -> str:
    """Give bins as text. `halves` has each bin's half cycles, and `cubes` the sum of their strain ranges cubed."""
    used = np.flatnonzero(halves)
    counts = halves[used].astype(np.int64)
    ranges = np.cbrt(cubes[used] / counts) / MICROSTRAIN
    lengths = -(-counts // _MOST_HALVES)
    entries = np.empty(lengths.sum(), _ENTRY)
    entries["range"] = np.repeat(np.minimum(ranges, _LARGEST_RANGE), lengths)
    entries["halves"] = _MOST_HALVES
    entries["halves"][lengths.cumsum() - 1] = counts - (lengths - 1) * _MOST_HALVES
    return base64.b64encode(entries.tobytes()).decode()


def unpacked(*texts: str) -> tuple[Floats, Floats]:
    """Give the strain ranges in packed bins, and the half cycles of each. Raise ValueError for other text."""
    entries = np.frombuffer(b"".join(base64.b64decode(text, validate=True) for text in texts), _ENTRY)
    if not np.isfinite(entries["range"]).all() or (entries["range"] < 0).any():
        raise ValueError("a strain range is negative, or is no number")
    return MICROSTRAIN * entries["range"].astype(float), entries["halves"].astype(float)


def binned(ranges: Floats, counts: Floats) -> tuple[Floats, Floats]:
    """Give each bin's count, and its sum of count times range cubed. Both have the shape (BINS,)."""
    bins = np.searchsorted(BIN_EDGES, ranges)
    totals = np.bincount(bins, counts, BINS).astype(float)
    return totals, np.bincount(bins, counts * ranges**3, BINS).astype(float)


def _checked(text: str) -> str:
    unpacked(text)
    return text


PackedBins = Annotated[str, Field(max_length=_LONGEST_TEXT), AfterValidator(_checked)]


class HourOfCycles(DerivedResult):
    """A gauge's cycles from `time` until `end`, which lie in one hour of the clock.

    It is sent again as it grows. Of two with one key, that with the greater (`elapsed`, `revision`) holds, in whichever
    order they arrive. An hour hands its residue on to the next, so the sum of all rows counts each cycle once.
    """

    kind: ClassVar = ResultKind("cycles", "Strain cycles", subject=("channel",))

    channel: Name
    time: Time
    end: Time
    observed: Seconds  # for which the gauge was sound, and so was counted
    gate: Strain
    largest: Strain  # of all its ranges
    closed: PackedBins
    residue: PackedBins  # the half cycles that are open at `end`, unless a later row has taken them over
    elapsed: Seconds  # of samples, sound or not
    revision: Annotated[int, Field(ge=0, lt=2**62)]  # rises where late samples have made the node count again
