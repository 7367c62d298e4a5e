"""A gauge's cycles over any period, summed from its hours."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from spanwatch.numerics.arrays import Floats
from spanwatch.results.cycles import HOUR, HourOfCycles, binned, unpacked
from spanwatch.results.declaration import DerivedResult

Row = Mapping[str, Any]  # the fields of an `HourOfCycles`, and from a store also its `node`


@dataclass(frozen=True, eq=False)
class Histogram:
    """This holds a gauge's cycles, with what is left open as half cycles."""

    ranges: Floats  # strain, rising: the cubic mean of each bin that has cycles
    counts: Floats  # cycles
    observed: float  # s
    start: int  # ns
    end: int  # ns
    largest: float  # strain
    gate: float  # strain: the widest that was in use


def _in_bins(ranges: Floats, counts: Floats) -> tuple[Floats, Floats]:
    """Give the range and the count of each bin that these cycles fall in."""
    totals, cubes = binned(ranges, counts)
    used = totals > 0
    return np.cbrt(cubes[used] / totals[used]), totals[used]


def summed(parts: Sequence[Histogram]) -> Histogram:
    """Add up one or more histograms of different times."""
    ranges = np.concatenate([part.ranges for part in parts])
    counts = np.concatenate([part.counts for part in parts])
    return Histogram(
        *_in_bins(ranges, counts),
        observed=sum(part.observed for part in parts),
        start=min(part.start for part in parts),
        end=max(part.end for part in parts),
        largest=max(part.largest for part in parts),
        gate=max(part.gate for part in parts),
    )


def histogram_of(rows: Iterable[Row]) -> Histogram:
    """Add up one or more rows of one gauge. A time that several nodes have counted is taken once."""
    chosen = _without_repeats(rows)
    ranges, halves = unpacked(*(row[part] for row in chosen for part in ("closed", "residue")))
    return Histogram(
        *_in_bins(ranges, halves / 2),
        observed=sum(row["observed"] for row in chosen),
        start=min(row["time"] for row in chosen),
        end=max(row["end"] for row in chosen),
        largest=max(row["largest"] for row in chosen),
        gate=max(row["gate"] for row in chosen),
    )


def _without_repeats(rows: Iterable[Row]) -> list[Row]:
    """Of the rows of different nodes that overlap, keep the one that has observed the longest."""
    hours: dict[int, list[Row]] = {}
    for row in sorted(rows, key=lambda row: (-row["observed"], row.get("node"))):
        kept = hours.setdefault(row["time"] // HOUR, [])
        rivals = (other for other in kept if other.get("node") != row.get("node"))
        if not any(row["time"] <= other["end"] and other["time"] <= row["end"] for other in rivals):
            kept.append(row)
    return [row for kept in hours.values() for row in kept]


class CycleTotals:
    """This gathers the histograms among the results of one pass over a record."""

    def __init__(self) -> None:
        self._rows: dict[str, dict[int, Row]] = {}  # by gauge and time

    def add(self, results: Iterable[DerivedResult]) -> None:
        for result in results:
            if isinstance(result, HourOfCycles):
                self._rows.setdefault(result.channel, {})[result.time] = dict(result)

    def histograms(self) -> dict[str, Histogram]:
        """Give the sum of each gauge that has been observed."""
        return {gauge: histogram_of(rows.values()) for gauge, rows in self._rows.items()}
