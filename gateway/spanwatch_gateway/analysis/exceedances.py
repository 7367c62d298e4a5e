"""Keep the exceedances of limits and of warning levels that go on or were lately learnt of, for the alerts."""

from collections import Counter
from collections.abc import Iterable

from spanwatch.results.events import NOTABLE_GROWTH
from spanwatch_gateway.revision import Revision

RECENT = 600  # s for which an exceedance counts


class RecentExceedances:
    """An exceedance counts for `RECENT` seconds after there was last news of it. Times are in seconds."""

    def __init__(self) -> None:
        self._known: dict[str, Revision] = {}  # the last of each that is open or recent, by the event's id
        self._news: dict[str, float] = {}  # when that last came, for each that counts

    def take(self, revisions: Iterable[Revision], now: float) -> None:
        """Note the exceedances among `revisions`. A start, an end and a larger peak are news."""
        for revision in revisions:
            if not (revision.event.is_exceedance or revision.event.is_warning):
                continue
            old = self._known.pop(revision.id, None)
            if revision.change == "withdrawn":
                self._news.pop(revision.id, None)
                continue
            self._known[revision.id] = revision
            has_grown = old is not None and revision.event.peak > NOTABLE_GROWTH * old.event.peak
            if revision.change != "replaced" or has_grown:
                self._news[revision.id] = now

    def renew(self, revision: Revision, time: float) -> None:
        """Note that an exceedance was going on at `time`."""
        self._known[revision.id] = revision
        self._news[revision.id] = time

    def forget_old(self, now: float) -> None:
        """Stop counting those without recent news. An open one stays known, as its node may return."""
        self._news = {name: time for name, time in self._news.items() if now - time < RECENT}
        self._known = {name: each for name, each in self._known.items() if name in self._news or each.event.end is None}

    @property
    def open(self) -> list[Revision]:
        """Give those whose end has not been reported."""
        return [revision for revision in self._known.values() if revision.event.end is None]

    @property
    def recent(self) -> list[Revision]:
        return [self._known[name] for name in self._news]

    def counts(self, warnings: bool = False) -> Counter[tuple[str, str]]:
        """Give the number of recent exceedances, or else of recent `warnings`, by site and point."""
        return Counter((each.site, each.event.point) for each in self.recent if each.event.is_warning == warnings)
