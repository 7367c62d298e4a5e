"""Keep the exceedances of limits and of warning levels that go on or were lately learnt of, for the alerts."""

from collections.abc import Container, Iterable

from spanwatch.results.alarms import is_alarm
from spanwatch_gateway.revision import Revision

RECENT = 600  # s for which an exceedance counts
RECALLED = 2 * RECENT  # s for which one may be named, as a smaller one can prolong its alert


def _limit_of(revision: Revision) -> tuple[str, str, str]:
    return revision.site, revision.event.point, revision.event.kind


class RecentExceedances:
    """An exceedance counts for `RECENT` seconds after there was last news of it. Times are in seconds.

    Each limit's alert names one exceedance, and naming another makes a new alert. So only news changes which.
    """

    def __init__(self) -> None:
        self._known: dict[str, Revision] = {}  # the last of each that is open or recent, by the event's id
        self._news: dict[str, float] = {}  # when that last came, for each that counts
        self._named: dict[tuple[str, str, str], Revision] = {}  # by site, point and kind

    def take(self, revisions: Iterable[Revision], news: Container[int], now: float) -> None:
        """Note the exceedances among `revisions`. `news` has the cursors of those that are news."""
        for revision in revisions:
            if is_alarm(revision.event):
                self._revise(revision)
                if revision.cursor in news:
                    self.renew(revision, now)

    def _revise(self, revision: Revision) -> None:
        """Keep an event's new state. If the named one proves smaller or false, the largest that counts is named."""
        if revision.change == "withdrawn":
            self._known.pop(revision.id, None)
            self._news.pop(revision.id, None)
        else:
            self._known[revision.id] = revision
        limit = _limit_of(revision)
        named = self._named.get(limit)
        if named is None or named.id != revision.id:
            return
        self._named[limit] = revision
        if revision.change == "withdrawn" or revision.event.peak < named.event.peak:
            del self._named[limit]
            counting = [each for each in self.recent if _limit_of(each) == limit]
            if counting:
                self._named[limit] = max(counting, key=lambda each: each.event.peak)

    def renew(self, revision: Revision, time: float) -> None:
        """Note that an exceedance was news or going on at `time`. It is named unless a larger one counts then."""
        self._known[revision.id] = revision
        self._news[revision.id] = time
        named = self._named.get(_limit_of(revision))
        still_counts = named is not None and named.id in self._news and time - self._news[named.id] < RECENT
        if not (named and still_counts and named.event.peak >= revision.event.peak):
            self._named[_limit_of(revision)] = revision

    def forget_old(self, now: float) -> None:
        """Stop counting those without recent news. An open one stays known, as its node may return."""
        self._news = {name: time for name, time in self._news.items() if now - time < RECENT}
        self._known = {name: each for name, each in self._known.items() if name in self._news or each.event.end is None}
        alerting = set(map(_limit_of, self.recent))
        self._named = {limit: each for limit, each in self._named.items() if limit in alerting}

    @property
    def open(self) -> list[Revision]:
        """Give those whose end has not been reported."""
        return [revision for revision in self._known.values() if revision.event.end is None]

    @property
    def recent(self) -> list[Revision]:
        return [self._known[name] for name in self._news]

    @property
    def named(self) -> list[Revision]:
        """Give the exceedance that the alert of each limit or warning level names."""
        return list(self._named.values())
