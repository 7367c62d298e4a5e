"""The run loop shares its state with the HTTP thread. Each part is replaced whole, so it is read without a lock."""

from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field

from spanwatch_gateway.analysis.judging import Limit, Reason
from spanwatch_gateway.analysis.site_limits import SiteLimits
from spanwatch_gateway.channel_desk import ChannelDesk
from spanwatch_gateway.nodes.status import NodeStatus
from spanwatch_gateway.revision import Revision
from spanwatch_gateway.store.space import Usage
from spanwatch_gateway.store.writes import Writes
from spanwatch_gateway.views import LiveShape, View

_STALLED = 10.0  # s without a turn of the run loop, after which /healthz fails
_QUEUE_LENGTH = 2000  # messages that wait for one client; beyond that it loses the oldest


@dataclass(frozen=True)
class LimitStatus:
    """This is the state of one limit, by the samples that are shown live."""

    site: str
    limit: Limit
    reason: Reason  # why it is not judged now
    seconds: Mapping[Reason, float]  # for which each reason has held since the gateway's start
    largest: Revision | None  # the exceedance that its alert names


@dataclass(frozen=True)
class LiveSites:
    """This is what the sites are measured against, and what their points show at one moment."""

    limits: Mapping[str, SiteLimits] = field(default_factory=dict)  # by site
    flags: Mapping[tuple[str, str], int] = field(default_factory=dict)  # of the newest fresh sample, by site and point
    going_on: tuple[Revision, ...] = ()  # the exceedances and warnings that have not ended

    def limits_at(self, site: str) -> SiteLimits:
        """Give a site's points and limits, of which one that nothing describes has none."""
        return self.limits.get(site) or SiteLimits()


@dataclass(frozen=True)
class Snapshot:
    """A snapshot is the gateway's state at one moment. It never changes, so any thread may read it."""

    taken: float = 0.0  # s, by the clock that is never set
    nodes: tuple[NodeStatus, ...] = ()
    counts: Mapping[tuple[str, str], int] = field(default_factory=dict)  # by metric and label
    revisions: int = 0  # of events, since the start
    is_storing: bool = True  # the last commit went well
    settings_problem: str | None = None  # why the gateway does not run as its files say
    store_bytes: int = 0
    store_usage: Usage = field(default_factory=Usage)
    epoch: str = ""  # the store's, which changes when its cursors can have gone back
    exceedances: Mapping[tuple[str, str], int] = field(default_factory=dict)  # recent ones, by site and point
    warnings: Mapping[tuple[str, str], int] = field(default_factory=dict)  # likewise
    overweight: Mapping[tuple[str, str], int] = field(default_factory=dict)  # likewise, trucks over the weight limit
    heaviest: Mapping[tuple[str, str], Revision] = field(default_factory=dict)  # of those, which their alerts name
    limits: tuple[LimitStatus, ...] = ()
    sites: LiveSites = field(default_factory=LiveSites)

    def is_stalled(self, now: float) -> bool:
        """Tell whether the run loop should long have taken another. `now` is by the same clock as `taken`."""
        return now - self.taken > _STALLED


class SharedState:
    """The run loop writes the snapshot, the deflected shapes and the live samples here; the HTTP thread reads them."""

    def __init__(self) -> None:
        self.snapshot = Snapshot()
        self.writes = Writes()  # which alone go the other way
        self.shapes: Mapping[str, LiveShape] = {}  # by node
        self.channels = ChannelDesk()
        self._subscriptions: tuple[tuple[str | None, deque[View]], ...] = ()  # each client's site and queue

    def set_snapshot(self, snapshot: Snapshot) -> None:
        self.snapshot = snapshot

    def use_shapes(self, shapes: Mapping[str, LiveShape]) -> None:
        """Share the hub's shapes. They are not copied, so readers see the hub's updates."""
        self.shapes = shapes

    def use_channels(self, desk: ChannelDesk) -> None:
        """Share the desk at which the hub takes requests for channels."""
        self.channels = desk

    def offer(self, message: View) -> None:
        """Queue a published message for each client of its site, if it has vehicles, or samples of no dynamic part."""
        has_samples = "values" in message and message["quantity"] != "dynamic"
        if not (has_samples or "vehicles" in message):
            return
        for site, queue in self._subscriptions:
            if site == message["site"]:
                queue.append(message)

    @contextmanager
    def subscribe(self, site: str | None) -> Iterator[deque[View]]:
        """Give a queue that fills with the site's live samples and vehicles. With None it stays empty."""
        queue: deque[View] = deque(maxlen=_QUEUE_LENGTH)
        self._subscriptions += ((site, queue),)
        try:
            yield queue
        finally:
            self._subscriptions = tuple((name, other) for name, other in self._subscriptions if other is not queue)
