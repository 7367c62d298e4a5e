"""The Python API's results of weighing. Import these names from `spanwatch` itself."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from spanwatch.errors import InputError
from spanwatch.grid import LATEST, SECOND
from spanwatch.records.trucks import HEAVIEST, LIGHTEST, KnownTruck
from spanwatch.results.declaration import DerivedResult, fields_of
from spanwatch.results.quality import quality_text


@dataclass(frozen=True)
class Vehicle:
    """A vehicle is a truck whose middle was at the middle of the instrumented spans at `time`.

    Times are in s, and the rest in SI. What the gauges cannot tell is None.
    """

    time: float
    gross: float | None  # N; None until known trucks have calibrated the site
    speed: float | None  # m/s, negative against x
    y: float | None  # m
    quality: str
    sigma: float | None  # N, of `gross`
    relative: float  # its weight over that of the median truck when the site was tuned
    relative_sigma: float
    lane: int  # from 1, as `tune` found them; 0 is in none of them
    enters: float  # the instrumented spans
    leaves: float
    point: str
    deflection: float | None  # m: the point's peak in that time, up or down
    peak_time: float  # of that peak, which lies within the point's `Event` if there was one


@dataclass(frozen=True)
class GirderShare:
    """This is the `share` of a lone truck that the girder at `y` took, by its gauge at `x`. Both are in m."""

    time: float  # s: that of the `Vehicle`
    channel: str
    x: float
    y: float
    lane: int
    share: float  # those of one truck and one x add up to 1


@dataclass(frozen=True)
class NeutralAxis:
    """A neutral axis is where a girder had no strain under a lone truck: `height` m above the gauge `channel`."""

    time: float  # s: that of the `Vehicle`
    channel: str
    height: float


def offered_fields(results: Iterable[DerivedResult], kind: type[DerivedResult]) -> list[dict[str, Any]]:
    """Give the fields of each result of one kind, in order of time, with times in seconds and flags as text."""
    rows = []
    for result in results:
        if not isinstance(result, kind):
            continue
        row = {}
        for field in fields_of(kind):
            value = getattr(result, field.name)
            row[field.name] = value / SECOND if field.is_time else value
        if "quality" in row:
            row["quality"] = quality_text(row["quality"])
        rows.append(row)
    return sorted(rows, key=lambda row: row["time"])


def known_trucks(trucks: Iterable[tuple[float, float]]) -> list[KnownTruck]:
    """Check the caller's pairs of a time in seconds and a gross weight in newtons."""
    known = []
    for number, pair in enumerate(trucks, 1):
        try:
            time, gross = map(float, pair)
        except (TypeError, ValueError):
            raise InputError(f"trucks: number {number} is no pair of a time in s and a weight in N") from None
        if not (abs(time) < LATEST / SECOND and LIGHTEST <= gross < HEAVIEST):
            raise InputError(f"trucks: number {number} has {time:g} s and {gross:g} N; give its weight in N, not in kN")
        known.append(KnownTruck(round(time * SECOND), gross, f"truck {number}"))
    return known
