"""Find the times in which a site's limits were not judged, by the rule in `analysis/judging.py`. Times are in ns.

The summaries settle each hour or minute that is whole, has no telling flag and stays clear of the limit. Any other
minute is read from the waveforms, to the second. Without them it counts as not judged, all of it.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from spanwatch.grid import DAY, SECOND, Grid
from spanwatch.numerics.arrays import Flags, Floats, Mask
from spanwatch.results.events import LIMIT_KINDS
from spanwatch.results.series import Estimates
from spanwatch.wire.messages import Outputs
from spanwatch_gateway.analysis.judging import Limit, Reason, limits_of
from spanwatch_gateway.failover.ranking import design_scores
from spanwatch_gateway.settings import GatewaySetup
from spanwatch_gateway.store.doubts import Doubts
from spanwatch_gateway.store.events import known_until, overlapping_events
from spanwatch_gateway.store.history import descriptions
from spanwatch_gateway.store.reader import SiteReader, last_hellos
from spanwatch_gateway.store.renames import present_names
from spanwatch_gateway.store.summaries import HOUR, MINUTE
from spanwatch_gateway.store.waveforms import extent_of_blocks, latest_rows

# A fault that lasts for weeks would take minutes to read. So after this many minutes of waveforms, one that has the
# same flaw as both of its neighbours is taken to have it throughout.
_MOST_MINUTES_READ = 720


@dataclass(frozen=True)
class Unjudged:
    """In this interval a limit could have been exceeded unseen."""

    point: str
    quantity: str
    start: int
    end: int
    reason: str  # the text of a `Reason`


class _Summarised(NamedTuple):
    """This is what the summaries of one length say of a limit."""

    reasons: Flags  # the worst that each hour or minute may have
    flawed: list[int]  # the places in it of those that have values, and a reason


def site_limits(reader: SiteReader, setup: GatewaySetup) -> list[Limit]:
    """Give the limits that the gateway's file or any node sets at the reader's site, under the present names."""
    hellos = last_hellos(reader.db, reader.site).values()
    return limits_of(descriptions(setup, reader.site, hellos, present_names(reader.db, reader.site)))


def unjudged(reader: SiteReader, limits: Sequence[Limit], start: int, end: int) -> list[Unjudged]:
    """Give the intervals from `start` to `end` in which each limit was not judged, in order of their start.

    They are rounded outwards to whole seconds, and cut at the period's edges.
    """
    found: dict[Limit, list[Unjudged]] = {limit: [] for limit in limits}
    minutes_left = _MOST_MINUTES_READ
    for midnight in range(start // DAY * DAY, end, DAY):
        day = _Day(reader, limits, max(midnight, start), min(midnight + DAY, end), minutes_left)
        for limit, intervals in found.items():
            _extend(intervals, day.unjudged(limit))
        minutes_left = day.minutes_left
    return sorted((each for intervals in found.values() for each in intervals), key=lambda each: each.start)


def time_by_reason(intervals: Iterable[Unjudged], limit: Limit) -> dict[str, int]:
    """Give the time for which a limit was not judged, by reason, the longest first."""
    totals: dict[str, int] = {}
    for each in intervals:
        if (each.point, each.quantity) == (limit.point, limit.quantity):
            totals[each.reason] = totals.get(each.reason, 0) + each.end - each.start
    return dict(sorted(totals.items(), key=lambda total: -total[1]))


def _extend(intervals: list[Unjudged], later: Iterable[Unjudged]) -> None:
    """Append intervals, and join those that go on over midnight."""
    for each in later:
        if intervals and (intervals[-1].end, intervals[-1].reason) == (each.start, each.reason):
            intervals[-1] = replace(intervals[-1], end=each.end)
        else:
            intervals.append(each)


class _Day:
    """This judges a period within one day. Its arrays have an entry for each second of the whole hours around that."""

    def __init__(self, reader: SiteReader, limits: Sequence[Limit], start: int, end: int, minutes_left: int) -> None:
        self.minutes_left = minutes_left  # of waveforms that may be read
        self._reader = reader
        self._limits = limits
        self._start = start
        self._end = end
        self._origin = start // (HOUR * SECOND) * HOUR * SECOND  # of the arrays
        self._hours = (end - 1 - self._origin) // (HOUR * SECOND) + 1
        self._read: dict[tuple[int, int], dict[Limit, Flags]] = {}  # by the outputs' id and the minute

    def unjudged(self, limit: Limit) -> Iterator[Unjudged]:
        """Give the intervals in which the limit was not judged, in order."""
        during = self._seconds(self._start, self._end)
        reasons = self._reasons(limit)[during]
        changes = np.flatnonzero(reasons[1:] != reasons[:-1]) + 1
        zero = self._origin + during.start * SECOND
        for first, stop in pairwise([0, *changes.tolist(), len(reasons)]):
            if reasons[first]:
                start = max(zero + first * SECOND, self._start)
                end = min(zero + stop * SECOND, self._end)
                yield Unjudged(limit.point, limit.quantity, start, end, Reason(int(reasons[first])).text)

    def _seconds(self, start: int, end: int) -> slice:
        """Give the seconds that overlap this time and the period."""
        first = (max(start, self._start) - self._origin) // SECOND
        last = (min(end, self._end) - 1 - self._origin) // SECOND
        return slice(first, max(last + 1, first))

    def _reasons(self, limit: Limit) -> Flags:
        """Let the best node with sound values decide each second. Without one, the best with any gives the reason."""
        reader = self._reader
        able = {number: outputs for number, (_, outputs) in reader.outputs.items() if limit.series in outputs.series}
        reasons = np.full(self._hours * HOUR, Reason.NO_DATA, np.uint8)
        undecided = np.zeros(len(reasons), bool)
        undecided[self._seconds(self._start, self._end)] = True
        for number in sorted(able, key=lambda number: design_scores(able[number])[limit.series]):
            own = self._of_outputs(limit, number, undecided)
            if own is not None:
                np.copyto(reasons, own, where=undecided & ((own <= Reason.UNCERTAIN) | (reasons == Reason.NO_DATA)))
                undecided &= reasons > Reason.UNCERTAIN
        if (reasons == Reason.UNCERTAIN).any():
            self._settle_by_exceedances(limit, reasons)
        return reasons

    def _settle_by_exceedances(self, limit: Limit, reasons: Flags) -> None:
        """Count a value near or beyond the limit as judged while an exceedance is on record."""
        db = self._reader.db
        site = self._reader.site
        present = present_names(db, site)
        for revision in overlapping_events(db, site, self._start, self._end, kind=LIMIT_KINDS[limit.quantity].name):
            event = revision.event
            if present.get(event.point, event.point) == limit.point:
                during = reasons[self._seconds(event.start, known_until(db, site, revision.node, event))]
                during[during == Reason.UNCERTAIN] = Reason.NONE

    def _of_outputs(self, limit: Limit, number: int, wanted: Mask) -> Flags | None:
        """Give the reasons by the outputs of id `number` alone, for the `wanted` seconds, or None if there are none."""
        by_hour = self._by_summaries(limit, number, HOUR) if wanted.any() else None
        if by_hour is None:
            return None
        by_minute = self._by_summaries(limit, number, MINUTE) if by_hour.reasons.any() else None
        summarised = by_minute or by_hour
        reasons = np.repeat(summarised.reasons, len(wanted) // len(summarised.reasons))
        if by_minute:
            self._refine(limit, number, by_minute, wanted, reasons)
        node, _ = self._reader.outputs[number]
        doubts = Doubts(self._reader.db, self._reader.site, self._start, self._end)
        for start, end in doubts.intervals(node, limit.series):
            doubted = reasons[self._seconds(start, end)]
            doubted[doubted < Reason.INCONSISTENT] = Reason.INCONSISTENT
        return reasons

    def _by_summaries(self, limit: Limit, number: int, seconds: int) -> _Summarised | None:
        """Give the worst that the summaries of this length allow, or None if there are none."""
        _, outputs = self._reader.outputs[number]
        query = """SELECT (start - :origin) / :step, count, max(-low, high), sigma, quality FROM summaries
            WHERE seconds = :seconds AND outputs = :number AND position = :position
            AND start >= :origin AND start < :end"""
        step = seconds * SECOND
        values = {"origin": self._origin, "end": self._end, "step": step, "seconds": seconds, "number": number}
        rows = self._reader.db.execute(query, values | {"position": outputs.series.index(limit.series)}).fetchall()
        if not rows:
            return None
        places, counts, sizes, sigmas, flags = np.array(rows).T
        places = places.astype(int)
        grid = Grid(outputs.rate)
        slots = self._hours * HOUR // seconds
        whole_counts = np.diff([grid.index_from(self._origin + slot * step) for slot in range(slots + 1)])
        own = self._judge(limit, outputs, sizes, sigmas, flags.astype(np.uint8))
        reasons = np.full(slots, Reason.NO_DATA, np.uint8)
        reasons[places] = np.where(counts == whole_counts[places], own, Reason.NO_DATA)
        return _Summarised(reasons, places[reasons[places] > 0].tolist())

    def _judge(self, limit: Limit, outputs: Outputs, values: Floats, sigmas: Floats, quality: Flags) -> Flags:
        inferred = np.uint8(self._reader.ranking.flag(outputs, limit.series))
        variance = outputs.variances[outputs.series.index(limit.series)]
        return limit.reasons(values, sigmas, quality | inferred, variance)

    def _refine(self, limit: Limit, number: int, by_minute: _Summarised, wanted: Mask, reasons: Flags) -> None:
        """Put what the waveforms say into `reasons`, for the flawed minutes that have `wanted` seconds."""
        is_wanted = np.asarray(wanted.reshape(-1, MINUTE).any(axis=1))
        for minute in by_minute.flawed:
            around = by_minute.reasons[max(minute - 1, 0) : minute + 2]
            is_affordable = self.minutes_left > 0 or (number, minute) in self._read or around.min() != around.max()
            if is_wanted[minute] and is_affordable:
                exact = self._by_waveforms(number, minute).get(limit)
                if exact is not None:
                    reasons[minute * MINUTE : (minute + 1) * MINUTE] = exact

    def _by_waveforms(self, number: int, minute: int) -> dict[Limit, Flags]:
        """Give each limit's reasons for the seconds of a minute, or nothing if its waveforms are gone."""
        if (number, minute) not in self._read:
            db = self._reader.db
            _, outputs = self._reader.outputs[number]
            start = self._origin + minute * MINUTE * SECOND
            end = start + MINUTE * SECOND
            self._read[number, minute] = {}
            if extent_of_blocks(db, number, start, end):
                self.minutes_left -= 1
                rows = latest_rows(db, number, outputs, start, end)
                self._read[number, minute] = self._by_second(outputs, rows, start) if len(rows) else {}
        return self._read[number, minute]

    def _by_second(self, outputs: Outputs, rows: Estimates, start: int) -> dict[Limit, Flags]:
        """Give the worst reason of each second of the minute from `start`. Rows outside the period do not count."""
        times = rows.times
        is_outside = (times + round(SECOND / rows.rate) <= self._start) | (times >= self._end)
        first_rows = np.minimum(np.searchsorted(times, start + SECOND * np.arange(MINUTE)), len(rows) - 1)
        found = {}
        for limit in self._limits:
            if limit.series in outputs.series:
                column = outputs.series.index(limit.series)
                values = rows.values[:, column].astype(float)
                sigmas = rows.sigmas[:, column].astype(float)
                reasons = self._judge(limit, outputs, values, sigmas, rows.quality[:, column])
                reasons[is_outside] = Reason.NONE
                found[limit] = np.maximum.reduceat(reasons, first_rows)
        return found
