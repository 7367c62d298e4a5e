"""The registry holds what the gateway knows of each node: its state, its outages and its problems."""

import logging
from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from spanwatch.grid import SECOND
from spanwatch.settings.site import Site
from spanwatch.wire.links import longest_stall
from spanwatch.wire.messages import Heartbeat, Hello, fingerprint
from spanwatch.wire.metrics import MetricValue
from spanwatch_gateway.nodes.liveness import Liveness, State
from spanwatch_gateway.nodes.outage_log import OutageLog
from spanwatch_gateway.nodes.status import NodeStatus
from spanwatch_gateway.settings import GatewaySettings, GatewaySetup
from spanwatch_gateway.store.outages import Cause

_log = logging.getLogger(__name__)

_WRONG_CLOCK = 2.0  # s of offset beyond which a node's clock is reported
_DUPLICATE_AFTER = 3.0  # s for which a second node must keep asking for a name; a restarted one gets it sooner
_HEARTBEATS_KEPT = 20
_LEAST_HEARTBEATS = 3  # before a clock is judged, as a single one may have been delayed
_LONGEST_SILENCE = 1e9  # s; a longer one that a node reports is cut, so that its start fits into 64 bits


class _NameClaim(NamedTuple):
    """A second node has been asking for a name that is in use."""

    first: float  # s: when it first asked
    last: float  # s


@dataclass
class Node:
    """This is the gateway's record of one node. `now` is in seconds by a clock that is never set, and `utc` in ns."""

    name: str
    site: str
    liveness: Liveness
    hello: Hello | None = None  # its last one; None if it has never connected
    state: State = "late"  # as last announced
    problems: tuple[str, ...] = ()  # as last announced
    last_heard: int | None = None  # ns
    expected_since: int | None = None  # ns: the start of the gateway, or when its file came to list the node
    returned: int | None = None  # ns: when it was first heard after a silence
    last_sample: int | None = None  # ns: the end of its newest live samples
    latency: float | None = None  # s: their age when they came
    metrics: tuple[MetricValue, ...] = ()
    offsets: deque[float] = field(default_factory=lambda: deque(maxlen=_HEARTBEATS_KEPT))  # s that its clock is ahead
    round_trips: deque[float] = field(default_factory=lambda: deque(maxlen=_HEARTBEATS_KEPT))  # s, as it reports them
    is_live_paused: bool = False  # its link cannot carry live messages
    silent_for: float = 0.0  # s since any of its sources gave a sample
    stalls: int | None = None  # how often its process has stalled in this run
    absence: Cause = "lost link"  # what has been learnt of it since it was last live
    name_claim: _NameClaim | None = None

    @property
    def clock_offset(self) -> float | None:
        """Give the seconds that the node's clock is ahead, by the heartbeat that was least delayed."""
        return max(self.offsets) if self.offsets and self.hello and not self.hello.replay else None

    @property
    def has_wrong_clock(self) -> bool:
        """Tell whether the clock is off by more than a slow link explains, which makes it seem to be behind."""
        offset = self.clock_offset
        if offset is None or len(self.offsets) < _LEAST_HEARTBEATS:
            return False
        return offset > _WRONG_CLOCK or offset + max(self.round_trips) < -_WRONG_CLOCK

    def heard(self, now: float, utc: int) -> None:
        """Note that a message has come."""
        if not self.liveness.is_heard:
            self.returned = utc
        self.last_heard = utc
        self.liveness.heard(now)

    def greeted(self, hello: Hello) -> None:
        """Note a hello. One from a new run shows that the node has restarted, and whether that was planned."""
        if self.hello and self.hello.run != hello.run:
            is_same_spool = self.hello.spool == hello.spool
            was_planned = is_same_spool and hello.clean_since is not None and hello.clean_since <= self.hello.run
            self.absence = "planned stop" if was_planned and self.absence != "dead node" else "dead node"
            self.stalls = None
            self.silent_for = 0.0
        self.site = hello.outputs.site
        self.hello = hello

    def name_was_claimed(self, now: float) -> None:
        """Note that a second node has asked for this one's name."""
        first = self.name_claim.first if self.name_claim else now
        self.name_claim = _NameClaim(first=first, last=now)

    def expire_name_claim(self, now: float) -> None:
        """Forget a second node that has stopped asking for this one's name."""
        if self.name_claim and now - self.name_claim.last > _DUPLICATE_AFTER:
            self.name_claim = None

    def clear_interruption(self) -> None:
        self.absence = "lost link"

    def update_status(self, problems: tuple[str, ...]) -> bool:
        """Adopt the present state and these problems, and tell whether either has changed."""
        has_changed = self.state != self.liveness.state or self.problems != problems
        self.state = self.liveness.state
        self.problems = problems
        return has_changed

    def delivered(self, end: int, utc: int) -> None:
        """Note that live samples up to `end` have come at `utc`."""
        self.last_sample = end
        self.latency = None if self.hello is None or self.hello.replay else (utc - end) / SECOND

    def beat(self, heartbeat: Heartbeat, utc: int) -> None:
        """Note a heartbeat that has come at `utc`. One without metrics leaves the last ones in place."""
        self.offsets.append((heartbeat.time - utc) / SECOND)
        self.round_trips.append(heartbeat.round_trip)
        self.liveness.allow_for(longest_stall(heartbeat.round_trip))
        self.is_live_paused = heartbeat.live_paused
        if self.stalls is not None and heartbeat.stalls > self.stalls:
            self.absence = "dead node"
        self.metrics = heartbeat.figures or self.metrics
        self.silent_for = heartbeat.silent_for
        self.stalls = heartbeat.stalls

    @property
    def status(self) -> NodeStatus:
        return NodeStatus(
            node=self.name,
            site=self.site,
            state=self.state,
            problems=self.problems,
            last_heard=self.last_heard,
            last_sample=self.last_sample,
            latency=self.latency,
            clock_offset=self.clock_offset,
            channels=self.hello.channels if self.hello else (),
            metrics=self.metrics,
        )


class Registry:
    """The registry begins with the listed nodes and the stored `hellos`, and writes their outages to `log`."""

    def __init__(self, setup: GatewaySetup, hellos: Mapping[str, Hello], log: OutageLog, now: float, utc: int) -> None:
        self._outages = log
        self.nodes: dict[str, Node] = {}
        self._setup = setup
        self._fingerprints: dict[str, tuple[Site, str]] = {}  # of the gateway's own site files, by site
        self.follow_settings(hellos, now, utc)

    def follow_settings(self, hellos: Mapping[str, Hello], now: float, utc: int) -> list[Node]:
        """Have the nodes that the settings now list or allow, with their stored `hellos`. Give those dropped."""
        setup = self._setup
        old = self._fingerprints
        self._fingerprints = {
            name: old[name] if name in old and old[name][0] is site else (site, fingerprint(site))
            for name, site in setup.sites.items()
        }
        dropped = [node for node in self.nodes.values() if self._is_dropped(node)]
        for name in [*(node.name for node in dropped), *filter(setup.is_retired, [*hellos, *setup.settings.retired])]:
            self.nodes.pop(name, None)
            self._outages.end(name, utc)
        known = set(self.nodes)
        for name, site in setup.expected.items():
            self.node(name, site, now)
        for name, hello in hellos.items():
            if name not in known and not setup.is_retired(name):
                self.node(name, hello.outputs.site, now).greeted(hello)
        for node in self.nodes.values():
            node.expected_since = node.expected_since or utc
            node.liveness.set_limits(setup.settings.late_after, setup.settings.offline_after)
        return dropped

    def _is_dropped(self, node: Node) -> bool:
        """Tell whether a node is retired, or was known only by an entry that has changed."""
        is_as_listed = self._setup.expected.get(node.name) == node.site
        return self._setup.is_retired(node.name) or (node.hello is None and not is_as_listed)

    @property
    def _settings(self) -> GatewaySettings:
        return self._setup.settings

    def node(self, name: str, site: str, now: float) -> Node:
        """Give the node of this name, after adding it if it is new."""
        if name not in self.nodes:
            self.nodes[name] = Node(name, site, Liveness(self._settings.late_after, self._settings.offline_after, now))
        return self.nodes[name]

    def is_heard(self, name: str) -> bool:
        return name in self.nodes and self.nodes[name].liveness.is_heard

    def said_goodbye(self, node: Node, utc: int) -> None:
        """Begin the outage of a planned stop."""
        node.liveness.left()
        self._outages.end(node.name, utc)
        self._outages.begin(node.site, node.name, utc, "planned stop")

    def gateway_stalled(self, seconds: float, utc: int) -> None:
        """Log that the gateway itself stalled for `seconds` until `utc`, and do not blame the nodes for it."""
        self._outages.gateway_was_down(utc - round(seconds * SECOND), utc)
        for node in self.nodes.values():
            node.liveness.excuse(seconds)

    def tick(self, now: float, utc: int) -> Iterator[Node]:
        """Update each node and its outages, and give the nodes whose state or problems have changed."""
        settings: dict[str, set[str]] = {site: {known} for site, (_, known) in self._fingerprints.items()}
        for node in self.nodes.values():
            node.liveness.tick(now)
            if node.hello and node.liveness.is_heard and node.site not in self._fingerprints:
                settings.setdefault(node.site, set()).add(node.hello.settings)
        for node in self.nodes.values():
            self._log_outages(node, utc)
            node.expire_name_claim(now)
            problems = tuple(self._problems(node, settings.get(node.site, set())))
            if node.update_status(problems):
                level = logging.INFO if node.state == "live" and not problems else logging.WARNING
                _log.log(level, "node %s is %s", node.name, ", ".join([node.state, *problems]))
                yield node

    def _has_silent_source(self, node: Node) -> bool:
        return node.liveness.is_heard and node.silent_for >= self._settings.offline_after

    def _log_outages(self, node: Node, utc: int) -> None:
        log = self._outages
        state = node.liveness.state
        silent_source = log.open_cause(node.name) == "silent source"
        if state == "offline":
            if silent_source:
                log.end(node.name, node.last_heard or utc)
            start = node.last_heard or node.expected_since or utc
            log.begin(node.site, node.name, start, "unknown" if node.hello else "never connected")
        elif state == "live":
            if not silent_source:
                log.end(node.name, node.returned or utc, node.absence)
                node.clear_interruption()
            if self._has_silent_source(node):
                silence = round(min(node.silent_for, _LONGEST_SILENCE) * SECOND)
                log.begin(node.site, node.name, utc - silence, "silent source")
            else:
                log.end(node.name, utc)

    def _problems(self, node: Node, settings: set[str]) -> Iterator[str]:
        """Name the node's problems. `settings` has the fingerprints that its own must match."""
        claim = node.name_claim
        if claim and claim.last - claim.first >= _DUPLICATE_AFTER:
            yield "duplicate name"
        if not node.liveness.is_heard or node.hello is None:
            return
        if settings - {node.hello.settings}:
            yield "settings differ"
        if node.has_wrong_clock:
            yield "wrong clock"
        if self._has_silent_source(node):
            yield "silent source"
