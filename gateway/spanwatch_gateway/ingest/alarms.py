"""Follow each limit live, for the alerts and the dashboard: whether it is being judged, and whether it is exceeded."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from spanwatch.grid import SECOND
from spanwatch.results.alarms import is_alarm, is_overweight
from spanwatch.results.events import Event
from spanwatch.results.series import Estimates, Series
from spanwatch.wire.messages import Hello
from spanwatch_gateway.analysis.exceedances import RECENT, RecentExceedances
from spanwatch_gateway.analysis.judging import Limit, Reason, limits_of
from spanwatch_gateway.analysis.site_limits import SiteLimits
from spanwatch_gateway.revision import Revision
from spanwatch_gateway.settings import GatewaySetup
from spanwatch_gateway.shared_state import LimitStatus, LiveSites
from spanwatch_gateway.store.committer import Commit
from spanwatch_gateway.store.events import is_held_open, known_until, open_or_recent_events
from spanwatch_gateway.store.history import descriptions, live_names
from spanwatch_gateway.store.news import last_news
from spanwatch_gateway.store.opening import Connection
from spanwatch_gateway.store.reader import site_names
from spanwatch_gateway.store.renames import present_names
from spanwatch_gateway.views import View

_RENEWAL = 5.0  # s between looks at whether the open exceedances go on


@dataclass
class _Watch:
    """A watch holds what the live samples have shown of one limit."""

    reason: Reason = Reason.NO_DATA  # by the newest samples
    worst: Reason = Reason.NONE  # since the last tick
    heard: float = -math.inf  # s: when those came
    seconds: dict[Reason, float] = field(
        default_factory=lambda: dict.fromkeys(Reason, 0.0)
    )  # since the gateway's start


class Alarms:
    """The hub hands in the samples that it shows and the events that it stores.

    `now` is in seconds by a clock that is never set, and `utc` in nanoseconds.
    """

    def __init__(self, setup: GatewaySetup, db: Connection, now: float, utc: int) -> None:
        self._exceedances = RecentExceedances()
        self._setup = setup
        self._db = db
        self._limits: dict[str, dict[Series, Limit]] = {}  # by site
        self._site_limits: dict[str, SiteLimits] = {}
        self._newest: dict[tuple[str, str], tuple[int, float]] = {}  # a sample's flags and its time, by site and point
        self._hellos: dict[str, Sequence[Hello]] = {}  # by site
        # These two give each site's present names by former name: all, and those that hold for live samples.
        self._stored_names: dict[str, Mapping[str, str]] = {site: present_names(db, site) for site in site_names(db)}
        self._names: dict[str, Mapping[str, str]] = {}
        self._were_open: set[str] = set()  # the ids of the exceedances that were open at the last renewal
        self._watches: dict[tuple[str, Series], _Watch] = {}  # by site and series
        self._delivering: dict[str, str] = {}  # the run of each node that has sent samples since the last renewal
        self._exceeded: set[tuple[str, str, str]] = set()  # the site, point and quantity of each open exceedance
        self._last_tick = now
        self._renewed = now
        for site in setup.sites:
            self.describe(site, ())
        self._recall(now, utc)

    def _recall(self, now: float, utc: int) -> None:
        """Take up the exceedances that are open, ended lately, or were news shortly before the gateway stopped."""
        ages: dict[Revision, float] = dict(last_news(self._db))  # s
        for site in site_names(self._db):
            for revision in open_or_recent_events(self._db, site, utc - RECENT * SECOND):
                event = revision.event
                if is_alarm(event):
                    age = max(utc - known_until(self._db, site, revision.node, event), 0) / SECOND
                    ages[revision] = min(age, ages.get(revision, age))
        for revision in sorted(ages, key=lambda revision: -ages[revision]):
            self._exceedances.renew(revision, now - ages[revision])
        self._exceedances.forget_old(now)
        self._were_open = {revision.id for revision in self._exceedances.open}

    def describe(self, site: str, hellos: Sequence[Hello]) -> None:
        """Take a site's limits anew, from the gateway's file and its nodes' last `hellos`."""
        self._hellos[site] = hellos
        self._names[site] = live_names(self._setup, site, hellos, self._stored_names.get(site, {}))
        described = descriptions(self._setup, site, hellos, self._names[site])
        self._limits[site] = _by_series(limits_of(described))
        self._site_limits[site] = SiteLimits.of(described, self._names[site])

    def take(self, commit: Commit, now: float) -> None:
        """Note the exceedances and the points' new names that have been stored."""
        self._exceedances.take(commit.revisions, set(commit.news), now)
        for site, present in commit.present_names.items():
            self._stored_names[site] = present
            self.describe(site, self._hellos.get(site, ()))

    def _point_of(self, revision: Revision) -> str:
        """Give the present name of an event's point."""
        point = revision.event.point
        return self._names.get(revision.site, {}).get(point, point)

    def counts(self, is_wanted: Callable[[Event], bool]) -> Counter[tuple[str, str]]:
        """Give the number of recent alarms of one sort, by site and point."""
        return Counter((each.site, self._point_of(each)) for each in self._exceedances.recent if is_wanted(each.event))

    def heaviest(self) -> dict[tuple[str, str], Revision]:
        """Give the truck over the weight limit that each alert names, by site and point."""
        named = sorted(self._exceedances.named, key=lambda revision: revision.event.peak)
        return {(each.site, self._point_of(each)): each for each in named if is_overweight(each.event)}

    def delivered(self, hello: Hello) -> None:
        """Note that live samples have come from the run that said this hello."""
        self._delivering[hello.node] = hello.run

    def judge(self, hello: Hello, block: Estimates, column: int, flags: int, now: float) -> View:
        """Judge a column of a node's samples, which is shown with `flags` added. Give the keys that its view gains."""
        site = hello.outputs.site
        series = block.series[column]
        if series.quantity == "displacement" and len(block):
            self._newest[site, series.name] = int(block.quality[-1, column]) | int(flags), now
        limit = self._limits.get(site, {}).get(series)
        if limit is None:
            return {}
        quality = block.quality[:, column] | np.uint8(flags)
        variance = hello.outputs.variances[column] if block.series == hello.outputs.series else math.inf
        reason = Reason(int(limit.reasons(block.values[:, column], block.sigmas[:, column], quality, variance).max()))
        if reason == Reason.UNCERTAIN and (site, limit.point, limit.quantity) in self._exceeded:
            reason = Reason.NONE
        watch = self._watch(site, series)
        watch.reason = reason
        watch.worst = max(watch.worst, reason)
        watch.heard = now
        return {"unjudged": reason.text if reason else None}

    def _watch(self, site: str, series: Series) -> _Watch:
        if (site, series) not in self._watches:
            self._watches[site, series] = _Watch()
        return self._watches[site, series]

    def tick(self, now: float) -> None:
        """Count the time since the last tick against each limit that is not judged, and keep the alerts up to date."""
        elapsed = now - self._last_tick
        self._last_tick = now
        for site, limits in self._limits.items():
            for series in limits:
                watch = self._watch(site, series)
                if now - watch.heard > self._setup.settings.offline_after:
                    watch.reason = Reason.NO_DATA
                watch.seconds[max(watch.worst, watch.reason)] += elapsed
                watch.worst = Reason.NONE
        if now - self._renewed >= _RENEWAL:
            self._renewed = now
            self._renew_open(now)
        self._exceedances.forget_old(now)
        going_on = [each for each in self._exceedances.recent if each.event.is_exceedance and each.event.end is None]
        self._exceeded = {(each.site, each.event.point, each.event.quantity) for each in going_on}

    def _renew_open(self, now: float) -> None:
        """Renew those that go on and were open at the last look too, as a refill brings an end just after its start."""
        for revision in self._exceedances.open:
            if revision.id in self._were_open and self._goes_on(revision):
                self._exceedances.renew(revision, now)
        self._were_open = {revision.id for revision in self._exceedances.open}
        self._delivering = {}

    def _goes_on(self, revision: Revision) -> bool:
        """Tell whether the run that reported an open exceedance still delivers, and has seen no other since."""
        run = self._delivering.get(revision.node)
        return run is not None and is_held_open(self._db, revision, run)

    def live_sites(self) -> LiveSites:
        """Give each site's limits, its points' flags, and the alarming events that go on."""
        oldest = self._last_tick - self._setup.settings.offline_after
        return LiveSites(
            limits=dict(self._site_limits),
            flags={place: flags for place, (flags, heard) in self._newest.items() if heard >= oldest},
            going_on=tuple(each for each in self._exceedances.recent if each.event.end is None),
        )

    def statuses(self) -> tuple[LimitStatus, ...]:
        """Give the present state of every limit."""
        largest: dict[tuple[str, str, str], Revision] = {}
        for revision in sorted(self._exceedances.named, key=lambda revision: revision.event.peak):
            if revision.event.is_exceedance:
                largest[revision.site, self._point_of(revision), revision.event.quantity] = revision
        return tuple(
            LimitStatus(
                site=site,
                limit=limit,
                reason=self._watch(site, series).reason,
                seconds=dict(self._watch(site, series).seconds),
                largest=largest.get((site, limit.point, limit.quantity)),
            )
            for site, limits in self._limits.items()
            for series, limit in limits.items()
        )


def _by_series(limits: Iterable[Limit]) -> dict[Series, Limit]:
    return {limit.series: limit for limit in limits}
