"""The store's one writer: it commits in groups, and lets waveforms age out."""

import logging
import sqlite3
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from spanwatch.grid import DAY, SECOND
from spanwatch.results.derived import ModeResult
from spanwatch.system.database import transaction
from spanwatch.wire.messages import Hello
from spanwatch_gateway.failover.ranking import Ranking
from spanwatch_gateway.revision import Revised, Revision
from spanwatch_gateway.settings import GatewaySettings
from spanwatch_gateway.store import raising
from spanwatch_gateway.store.modes import review
from spanwatch_gateway.store.news import note_news
from spanwatch_gateway.store.outages import Outage, save_outages
from spanwatch_gateway.store.renames import present_names
from spanwatch_gateway.store.space import Space, Usage
from spanwatch_gateway.store.truck_days import digest_one_day
from spanwatch_gateway.store.writer import Arrival, StoredResults, Writer

_log = logging.getLogger(__name__)

_UPKEEP = 5.0  # s between commits while there is nothing new, which record that the gateway is alive
_PRUNED_AT_ONCE = 50  # blocks, beyond as many as have just come, so that pruning never causes a pause
_CONSISTENT_AFTER = 15.0  # s with no inconsistent sample that end its alarm; a slow link brings a batch sooner
_MOST_RECONSIDERED = 1000  # periods that are kept while commits fail


class Commit(NamedTuple):
    """A commit lists what has reached the disk."""

    results: Sequence[StoredResults] = ()
    revisions: Sequence[Revision] = ()
    news: Sequence[int] = ()  # the cursors of those revisions that are news to the alerts
    present_names: Mapping[str, Mapping[str, str]] = {}  # by former name, for each site that had a new hello


class Committer:
    """What is added goes into the next commit. `now` is in seconds by a clock that is never set.

    Waveforms age by the time for which the gateway has been running, so that no wrong clock can make them old.
    """

    def __init__(self, db: sqlite3.Connection, settings: GatewaySettings, now: float) -> None:
        self.is_storing = True  # the last commit went well
        self.counts: Counter[tuple[str, str]] = Counter()  # by metric and label
        served, alive = db.execute("SELECT served, alive FROM service").fetchone()
        self.last_alive: int | None = alive  # ns: when the gateway last ran, before this start
        self._db = db
        self._settings = settings
        self._space = Space(db, settings.store.size)
        self._service_began: float = now - served
        self._last_upkeep = now - _UPKEEP
        self._is_pruning = False
        self._has_committed = False
        self._started = now
        self._inconsistent: dict[str, float] = {}  # s: when each alarm of an inconsistent point was last prolonged
        self._hellos: dict[str, Hello] = {}
        self._arrivals: list[Arrival] = []
        self._reconsidered: list[tuple[str, int, int]] = []
        # The site, node and number of each mode with new results, in order; one is reviewed after each commit.
        self._unreviewed: dict[tuple[str, str, int], None] = {}

    @property
    def usage(self) -> Usage:
        return self._space.usage

    @property
    def size(self) -> int:
        """Give the bytes that the store uses, with its log."""
        return self.usage.tables + self.usage.log

    def follow_settings(self, settings: GatewaySettings) -> None:
        """Go on under changed settings."""
        if settings.store.size != self._settings.store.size:
            self._space = Space(self._db, settings.store.size)
        self._settings = settings

    def add_hello(self, hello: Hello) -> None:
        self._hellos[hello.node] = hello

    def add_arrival(self, arrival: Arrival) -> None:
        self._arrivals.append(arrival)

    def reconsider(self, site: str, start: int, end: int) -> None:
        """Have the site's events of this time looked at again."""
        self._reconsidered.append((site, start, end))

    def commit(
        self,
        outages: Sequence[Outage],
        rankings: Mapping[str, Ranking],
        is_heard: Callable[[str], bool],
        now: float,
        utc: int,
    ) -> Commit | None:
        """Write what has been added, and `outages`. Gives None if that failed: no batch may then be acknowledged."""
        arrivals = self._arrivals
        self._arrivals = []
        upkeep = now - self._last_upkeep >= _UPKEEP
        added = arrivals or self._hellos or self._reconsidered or outages
        if not (added or upkeep or self._is_pruning or self._unreviewed):
            return Commit()
        served = round(now - self._service_began)
        try:
            with transaction(self._db):
                if upkeep:
                    self._db.execute("UPDATE service SET served = ?, alive = ?", (served, utc))
                writer = Writer(self._db, served)
                for hello in self._hellos.values():
                    writer.add_hello(hello)
                stored = [arrival for arrival in arrivals if writer.add(arrival)]
                new = len(stored)
                for site, start, end in self._reconsidered:
                    writer.touch(site, {series.name for series in rankings[site].series}, start, end)
                revised = writer.finish(rankings, is_heard)
                cursors = [each.new.cursor for each in revised if note_news(self._db, each, served, utc)]
                greeted = {hello.outputs.site for hello in self._hellos.values()}
                names = {site: present_names(self._db, site) for site in greeted}
                save_outages(self._db, outages)
                self._raise_alarms(stored, revised, outages, now)
                if upkeep:
                    self._end_inconsistencies(now)
                self._is_pruning = self._prune(served, new + _PRUNED_AT_ONCE)
        except sqlite3.Error as error:
            self.counts["store_failures_total", ""] += 1
            _log.error("cannot write to the store: %s; the nodes keep their results meanwhile", error)
            self._reconsidered = self._reconsidered[-_MOST_RECONSIDERED:]
            self.is_storing = False
            return None
        self._hellos = {}
        self._reconsidered = []
        self.is_storing = True
        self._has_committed = True
        if upkeep:
            self._last_upkeep = now
        self.counts["stored_batches_total", ""] += new
        self.counts["repeated_batches_total", ""] += len(arrivals) - new
        self._review_one_mode(arrivals)
        if upkeep:
            self._digest_trucks()
        self._space.tend(now)
        return Commit(writer.results, [each.new for each in revised], cursors, names)

    def _raise_alarms(
        self, stored: list[Arrival], revised: list[Revised], outages: Sequence[Outage], now: float
    ) -> None:
        if self.last_alive and not self._has_committed:
            raising.take_up_present(self._db, self.last_alive)
        raising.raise_events(self._db, revised)
        raising.raise_outages(self._db, outages)
        for arrival in stored:
            self._inconsistent |= dict.fromkeys(raising.raise_inconsistencies(self._db, arrival), now)

    def _end_inconsistencies(self, now: float) -> None:
        self._inconsistent = {name: time for name, time in self._inconsistent.items() if now - time < _CONSISTENT_AFTER}
        if now - self._started >= _CONSISTENT_AFTER:
            raising.end_inconsistencies(self._db, set(self._inconsistent))

    def _review_one_mode(self, arrivals: list[Arrival]) -> None:
        """Review the mode that has waited longest, in a transaction of its own, so that a failure costs only that."""
        for arrival in arrivals:
            for result in arrival.content.results:
                if isinstance(result, ModeResult):
                    self._unreviewed[arrival.content.outputs.site, arrival.node, result.number] = None
        if not self._unreviewed:
            return
        site, node, number = next(iter(self._unreviewed))
        del self._unreviewed[site, node, number]
        entry = self._settings.sites.get(site)
        since = entry.learn_from if entry else None
        try:
            with transaction(self._db):
                review(self._db, site, node, number, round(since.timestamp()) * SECOND if since else 0)
                raising.raise_frequency(self._db, site, node, str(number))
        except Exception:  # whatever it is, the intake goes on, and the mode's next result brings another try
            self.counts["analysis_failures_total", ""] += 1
            _log.exception("cannot judge mode %d of node %s; its results are stored all the same", number, node)

    def _digest_trucks(self) -> None:
        """Sum up one past day of trucks. If that fails, readers go on working the day out from its rows."""
        try:
            with transaction(self._db):
                digest_one_day(self._db)
        except Exception:  # whatever it is, the intake goes on
            self.counts["analysis_failures_total", ""] += 1
            _log.exception("cannot sum up a day of trucks; they are stored all the same")

    def _prune(self, served: int, most: int) -> bool:
        """Remove the blocks that were stored first, if they are too old or the store is too large."""
        oldest = served + 1 if self._space.is_full() else served - self._settings.store.days * (DAY // SECOND)
        first = self._db.execute("SELECT stored FROM blocks ORDER BY id LIMIT 1").fetchone()
        if first is None:
            return False
        (stored,) = first
        if stored >= oldest:
            return False
        self._db.execute(
            "DELETE FROM blocks WHERE id IN (SELECT id FROM blocks ORDER BY id LIMIT ?) AND stored < ?", (most, oldest)
        )
        return True
