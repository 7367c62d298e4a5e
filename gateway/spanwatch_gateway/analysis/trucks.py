"""Sum up the trucks of one node. A digest covers a day at most, and a longer period is put together from digests.

Weights are in N. Those of a site that known trucks have not calibrated are relative, and are never mixed with these.
"""

import heapq
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from statistics import median
from typing import Literal, NamedTuple

from spanwatch.results.quality import Quality
from spanwatch.results.well_weighed import is_well_weighed

HEAVIEST = 10  # trucks that are listed
STANDARD_WEIGHT = 100e3  # N, for which the deflection is given
_GROSS_BIN = 20e3  # N: about one sigma of a heavy truck's weight
_RELATIVE_BIN = 0.1  # of the median truck, which is about the same
_LAST_BIN = 10**6  # far beyond any train; it takes whatever a faulty node may send

Measure = Literal["share", "axis", "deflection", "weight"]


class Crossing(NamedTuple):
    """A crossing has those fields of a `Vehicle` that are summed up."""

    time: int
    gross: float | None
    relative: float
    speed: float | None
    quality: int
    lane: int
    enters: int
    leaves: int
    point: str
    deflection: float | None

    @property
    def weight(self) -> float:
        return self.relative if self.gross is None else self.gross


class Reading(NamedTuple):
    """A reading is a girder's share or its neutral axis under the truck of that `time`."""

    measure: Measure
    time: int
    channel: str
    value: float


@dataclass(frozen=True)
class Tally:
    """A tally covers the trucks that are alike in its first three fields."""

    lane: int
    is_relative: bool
    is_ok: bool
    trucks: int
    weight: float  # of all together
    timed: int  # how many have a speed
    speed: float  # m/s: the sum of those, whatever their direction
    bins: dict[int, int]  # trucks, by their weight in whole `bin_width`s
    heaviest: list[tuple[float, int]]  # the weight and the time of each


class Trended(NamedTuple):
    """This names one trend."""

    measure: Measure
    subject: str  # the channel of a share or an axis, the point of a deflection, and empty for the weight
    lane: int
    is_relative: bool = False  # it rests on relative weights


class Median(NamedTuple):
    """A median is one step of a trend."""

    of: Trended
    time: int  # the start of its step
    trucks: int
    value: float


@dataclass(frozen=True)
class Digest:
    """A digest holds all that a summary needs of some trucks. The store keeps one for each node and day."""

    tallies: list[Tally]
    medians: list[Median]
    places: dict[str, tuple[float, float]]  # x and y in m, of each channel that has a share


def bin_width(is_relative: bool) -> float:
    return _RELATIVE_BIN if is_relative else _GROSS_BIN


def tallies(trucks: Iterable[Crossing]) -> list[Tally]:
    """Give a tally for each lane, scale and quality that has trucks."""
    groups: dict[tuple[int, bool, bool], list[Crossing]] = defaultdict(list)
    for truck in trucks:
        groups[truck.lane, truck.gross is None, is_well_weighed(truck.quality)].append(truck)
    return [_tally(*key, alike) for key, alike in groups.items()]


def _tally(lane: int, is_relative: bool, is_ok: bool, trucks: list[Crossing]) -> Tally:
    speeds = [abs(truck.speed) for truck in trucks if truck.speed is not None]
    width = bin_width(is_relative)
    return Tally(
        lane=lane,
        is_relative=is_relative,
        is_ok=is_ok,
        trucks=len(trucks),
        weight=sum(truck.weight for truck in trucks),
        timed=len(speeds),
        speed=sum(speeds),
        bins=dict(Counter(int(min(truck.weight / width, _LAST_BIN)) for truck in trucks)),
        heaviest=heapq.nlargest(HEAVIEST, [(truck.weight, truck.time) for truck in trucks]),
    )


def lone_times(trucks: Iterable[Crossing]) -> set[int]:
    """Give the time of each truck that had the spans to itself."""
    ordered = sorted(trucks, key=lambda truck: truck.enters)
    lone = set()
    last_left = None  # when the spans were clear of all earlier trucks
    for place, truck in enumerate(ordered):
        was_clear = last_left is None or last_left <= truck.enters
        stayed_clear = place + 1 == len(ordered) or truck.leaves <= ordered[place + 1].enters
        if was_clear and stayed_clear:
            lone.add(truck.time)
        last_left = truck.leaves if last_left is None else max(last_left, truck.leaves)
    return lone


def medians(trucks: Sequence[Crossing], lone: set[int], readings: Iterable[Reading], step: int) -> list[Median]:
    """Give each trend's median in each `step` (ns): the weight of all `ok` trucks, and the rest of the lone ones."""
    values: dict[tuple[Trended, int], list[float]] = defaultdict(list)
    # A node gives shares and axes only where they can be trusted, which takes no weight.
    lanes = {
        truck.time: truck.lane for truck in trucks if truck.time in lone and not truck.quality & Quality.INCONSISTENT
    }
    for truck in trucks:
        if not is_well_weighed(truck.quality):
            continue
        is_relative = truck.gross is None
        values[Trended("weight", "", truck.lane, is_relative), truck.time // step].append(truck.weight)
        if truck.time in lone and truck.deflection is not None and truck.weight > 0:
            standard = 1.0 if is_relative else STANDARD_WEIGHT
            trend = Trended("deflection", truck.point, truck.lane, is_relative)
            values[trend, truck.time // step].append(truck.deflection * standard / truck.weight)
    for measure, time, channel, value in readings:
        if time in lanes:
            values[Trended(measure, channel, lanes[time]), time // step].append(value)
    return [Median(trend, number * step, len(own), median(own)) for (trend, number), own in values.items()]
