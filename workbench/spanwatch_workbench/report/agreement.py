"""Gather the evidence that a period's numbers are right: how the sensors agreed, and what was flagged or doubted."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from spanwatch.grid import SECOND
from spanwatch.results.derived import Doubt
from spanwatch.results.quality import Quality
from spanwatch_gateway.store.agreements import StoredAgreement, last_agreements, worst_agreements
from spanwatch_gateway.store.overview import Overview, overview
from spanwatch_gateway.store.reader import SiteReader
from spanwatch_gateway.store.renames import present_names
from spanwatch_gateway.store.results import results_during

_FLAG_BINS = 20_000  # in which flagged time is counted: single minutes for two weeks
_TREND_BINS = 450  # about one for every two pixels


@dataclass(frozen=True)
class FlaggedTime:
    """This says for how long the displacement of a point carried a flag."""

    point: str
    seconds: float
    share: float  # of the period


@dataclass(frozen=True)
class AgreementFacts:
    """These facts cover the sensors' agreement over the report's period."""

    inconsistent: list[FlaggedTime]  # of each point that had the flag, the longest first
    unverified: list[FlaggedTime]  # likewise
    step: float  # s, in which those times are counted
    trends: dict[str, list[StoredAgreement]]  # by point
    latest: list[tuple[StoredAgreement, StoredAgreement]]  # the last and the worst; points first, and then channels
    doubts: list[dict[str, Any]]  # rows of the store


def agreement_facts(reader: SiteReader, start: int, end: int) -> AgreementFacts:
    """Gather the facts of the reader's site from `start` to `end`, in ns."""
    db = reader.db
    displacements = [series for series in reader.series if series.quantity == "displacement"]
    overviews = {series.name: overview(reader, series, start, end, _FLAG_BINS) for series in displacements}
    trends: dict[str, list[StoredAgreement]] = {point: [] for point in overviews}
    present = present_names(db, reader.site)
    for row in worst_agreements(db, reader.site, start, end, _TREND_BINS):
        point = present.get(row.name, row.name)
        if point in trends:
            trends[point].append(row)
    last = last_agreements(db, reader.site, start, end)
    worst = worst_agreements(db, reader.site, start, end, bins=1)
    latest = list(zip(last, worst, strict=True))
    latest.sort(key=lambda pair: pair[0].name not in trends)
    return AgreementFacts(
        inconsistent=_flagged_times(overviews, Quality.INCONSISTENT, start, end),
        unverified=_flagged_times(overviews, Quality.UNVERIFIED, start, end),
        step=max((found.step for found in overviews.values()), default=0) / SECOND,
        trends={point: rows for point, rows in trends.items() if rows},
        latest=latest,
        doubts=list(results_during(db, Doubt, reader.site, start, end)),
    )


def _flagged_times(overviews: dict[str, Overview], flag: Quality, start: int, end: int) -> list[FlaggedTime]:
    """Give the time for which each point had the flag. A bin counts whole if any of its samples had it."""
    times = []
    for point, found in overviews.items():
        edges = found.start + found.step * np.arange(len(found.quality) + 1)
        lengths = np.diff(np.clip(edges, start, end))
        flagged = int(lengths[(found.quality & flag) > 0].sum())
        if flagged:
            times.append(FlaggedTime(point, flagged / SECOND, flagged / (end - start)))
    return sorted(times, key=lambda time: -time.seconds)
