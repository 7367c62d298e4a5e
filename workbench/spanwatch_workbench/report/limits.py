"""Gather how much of a period each limit was judged in, which is all that an all-clear may rest on."""

from dataclasses import dataclass

from spanwatch.grid import SECOND
from spanwatch_gateway.analysis.judging import Limit, Reason
from spanwatch_gateway.store.judged import Unjudged, time_by_reason, unjudged
from spanwatch_gateway.store.reader import SiteReader

_LEAST_JUDGED = 0.999  # share of the period for an all-clear, which leaves room for a restart each day
_LISTED = 20  # of a limit's unjudged intervals


@dataclass(frozen=True)
class LimitFacts:
    """These facts cover one limit over the report's period."""

    limit: Limit
    judged: float  # share of the period
    seconds: dict[str, float]  # for which it was not judged, by reason, the longest first
    listed: list[Unjudged]  # the most important of those intervals, in order of time

    @property
    def came_near(self) -> bool:
        """Tell whether a value came too near the limit to rule out an exceedance."""
        return Reason.UNCERTAIN.text in self.seconds

    @property
    def allows_all_clear(self) -> bool:
        return self.judged >= _LEAST_JUDGED and not self.came_near


def limit_facts(reader: SiteReader, limits: list[Limit], start: int, end: int) -> list[LimitFacts]:
    """Gather the facts of each limit from `start` to `end`, in ns."""
    intervals = unjudged(reader, limits, start, end)
    facts = []
    for limit in limits:
        own = [each for each in intervals if (each.point, each.quantity) == (limit.point, limit.quantity)]
        times = time_by_reason(own, limit)
        listed = sorted(own, key=_importance, reverse=True)[:_LISTED]
        facts.append(
            LimitFacts(
                limit=limit,
                judged=1 - sum(times.values()) / (end - start),
                seconds={reason: time / SECOND for reason, time in times.items()},
                listed=sorted(listed, key=lambda each: each.start),
            )
        )
    return facts


def _importance(interval: Unjudged) -> tuple[bool, int]:
    """Give a key that is highest for a value near the limit, and then for the longest interval."""
    return interval.reason == Reason.UNCERTAIN.text, interval.end - interval.start
