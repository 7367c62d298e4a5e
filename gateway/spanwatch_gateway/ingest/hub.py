"""The gateway's side of the protocol. It owns no socket and no clock: messages and the time in, messages out."""

import logging
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from spanwatch.grid import SECOND, Grid
from spanwatch.results.alarms import is_overweight
from spanwatch.results.declaration import DerivedResult
from spanwatch.results.series import Estimates
from spanwatch.wire.channels import Lack, Rows, Traces
from spanwatch.wire.messages import (
    FROM_NODE,
    VERSION,
    Batch,
    Goodbye,
    Heartbeat,
    Hello,
    Inventory,
    Live,
    OpenEvents,
    Reply,
    SitePart,
    VersionError,
    decode,
    results_by_kind,
)
from spanwatch.wire.packing import WireError
from spanwatch_gateway.failover.live import LiveChooser
from spanwatch_gateway.failover.ranking import Ranking
from spanwatch_gateway.ingest.alarms import Alarms
from spanwatch_gateway.ingest.evidence import Evidence
from spanwatch_gateway.ingest.rate_limit import RateLimit
from spanwatch_gateway.ingest.site_transfers import SiteTransfers
from spanwatch_gateway.nodes.outage_log import OutageLog
from spanwatch_gateway.nodes.registry import Node, Registry
from spanwatch_gateway.nodes.status import NodeStatus
from spanwatch_gateway.settings import MOST_NODES, GatewaySetup
from spanwatch_gateway.shared_state import Snapshot
from spanwatch_gateway.store.audit import check_inventory, close_abandoned
from spanwatch_gateway.store.committer import Committer
from spanwatch_gateway.store.epoch import Epoch
from spanwatch_gateway.store.opening import Connection
from spanwatch_gateway.store.outages import last_outage_id, open_outages
from spanwatch_gateway.store.reader import last_hellos
from spanwatch_gateway.store.writer import Arrival
from spanwatch_gateway.views import LiveShape, View, event_view, node_view, result_view, samples_view

_log = logging.getLogger(__name__)

_NAME_HELD = 1.5  # s since a node was heard, within which no other gets its name
_STALL = 3.0  # s between ticks that show that the gateway itself stalled
_RECONSIDERED = 60 * SECOND  # of events about when a node fell silent, which another node may have to stand in for
_LONGEST_REFUSAL = 500  # characters, which is all that a reply may carry
_NO_BACKLOG = ("spool_batches", "", 0.0)  # among a heartbeat's metrics

Peer = tuple[bytes, str | None]  # a connection, and the name that its key proves
Answer = Callable[[Peer, Reply], None]
Publish = Callable[[str, View], None]  # under a topic


class _RefusedError(WireError):
    """A valid message is refused. `reason` is the label under which that is counted."""

    def __init__(self, reason: str, text: str) -> None:
        super().__init__(text)
        self.reason = reason


@dataclass
class _Conversation:
    """A conversation lasts from a node's hello on one connection until its goodbye or its next hello."""

    peer: Peer
    node: Node
    hello: Hello
    heard: float  # s: when its last message came
    rate_limit: RateLimit = field(default_factory=RateLimit)


class Hub:
    """The hub takes the nodes' messages, publishes their live samples, and stores and acknowledges their batches.

    `now` is in seconds by a clock that is never set, and `utc` in nanoseconds.
    """

    def __init__(
        self, setup: GatewaySetup, db: Connection, answer: Answer, publish: Publish, now: float, utc: int
    ) -> None:
        self._counts: Counter[tuple[str, str]] = Counter()
        self._setup = setup
        self._db = db
        self._epoch = Epoch(db, setup.store)
        self._transfers = SiteTransfers()
        self._answer = answer
        self._publish = publish
        self._last_tick = now
        self._outages = OutageLog(open_outages(db), last_outage_id(db))
        self._registry = Registry(setup, last_hellos(db), self._outages, now, utc)
        self._committer = Committer(db, setup.settings, now)
        if self._committer.last_alive:
            self._outages.gateway_was_down(self._committer.last_alive, utc)
        self._revisions = 0
        self._alarms = Alarms(setup, db, now, utc)
        self.evidence = Evidence(setup, db, self._registry.nodes)
        self.shapes = {name: LiveShape(node.hello) for name, node in self._registry.nodes.items() if node.hello}
        self._by_peer: dict[Peer, _Conversation] = {}
        self._by_name: dict[str, _Conversation] = {}
        self._ungreeted_limit = RateLimit()  # shared by all that have not been greeted
        self._rankings: dict[str, Ranking] = {}
        self._choosers: dict[str, LiveChooser] = {}
        for site in {node.site for node in self._registry.nodes.values()}:
            self._rank(site)
        self._pending_acks: dict[Peer, list[tuple[str, int]]] = {}  # (run, sequence), until the next commit

    @property
    def epoch(self) -> str:
        """Give the store's epoch, which changes when its cursors can have gone back."""
        return self._epoch.name

    def follow_settings(self, changed: GatewaySetup, now: float, utc: int) -> None:
        """Go on under changed settings. Only the nodes that they no longer allow are affected."""
        sites = {*self._rankings, *self._setup.sites, *changed.sites}
        self._setup.settings = changed.settings
        self._setup.sites = changed.sites
        self._committer.follow_settings(changed.settings)
        for node in self._registry.follow_settings(last_hellos(self._db), now, utc):
            self._end(self._by_name.get(node.name))
            self.shapes.pop(node.name, None)
        for name, site in changed.expected.items():
            if name in self._by_name and self._by_name[name].node.site != site:
                self._end(self._by_name[name])  # its next hello is refused, with the reason
        for site in sites | {node.site for node in self._registry.nodes.values()}:
            self._rank(site)

    def _reply(self, peer: Peer, **keys: Any) -> None:
        """Answer with these keys of a `Reply`, and with those that every reply has."""
        conversation = self._by_peer.get(peer)
        wanted = self._transfers.wanted(conversation.node.name) if conversation else None
        if conversation:
            keys |= self.evidence.reply_keys(conversation.node.name, self._last_tick)
        self._answer(peer, Reply(known=conversation is not None, epoch=self.epoch, site_wanted=wanted, **keys))

    def receive(self, peer: Peer, data: bytes, now: float, utc: int) -> None:
        """Handle one message. One that is invalid or beyond the rate limit is dropped and counted."""
        conversation = self._by_peer.get(peer)
        rate_limit = conversation.rate_limit if conversation else self._ungreeted_limit
        if not rate_limit.allows(len(data), now):
            self._counts["refused_messages_total", "rate"] += 1
            return
        try:
            message = decode(data, FROM_NODE)
            if isinstance(message, Hello):
                conversation = self._greet(peer, message, now)
            if conversation is None:
                self._reply(peer, echo=message.number if isinstance(message, Heartbeat) else 0)
            else:
                self._take(conversation, message, now, utc)
        except WireError as error:
            reason = "version" if isinstance(error, VersionError) else getattr(error, "reason", "malformed")
            self._counts["refused_messages_total", reason] += 1
            _, proved_name = peer
            sender = conversation.node.name if conversation else proved_name or "a stranger"
            _log.warning("dropped a message of %s: %s", sender, error)
            self._reply(peer, refusal=str(error)[:_LONGEST_REFUSAL])

    def _take(self, conversation: _Conversation, message: object, now: float, utc: int) -> None:
        node = conversation.node
        conversation.heard = now
        node.heard(now, utc)
        match message:
            case Live() if conversation.rate_limit.live.allows(1, now):
                self._show(conversation, message.estimates(conversation.hello.outputs), now, utc)
                self.shapes[node.name] = LiveShape(conversation.hello, message.shape, now)
            case Live():
                self._counts["refused_messages_total", "rate"] += 1
            case Batch():
                self._take_batch(conversation, message, now, utc)
            case Heartbeat():
                node.beat(message, utc)
                self._reply(conversation.peer, echo=message.number)
                if not message.number and _NO_BACKLOG in message.figures:  # from a node of the first release
                    self._close_abandoned(conversation.hello, None)
            case SitePart():
                conversation.hello = self._transfers.add(conversation.hello, message)
                self._adopt(node, conversation.hello)
                self._reply(conversation.peer)
            case Inventory():
                self._take_inventory(conversation, message)
            case OpenEvents():
                self._close_abandoned(conversation.hello, message)
            case Rows() | Lack() | Traces():
                self.evidence.take(node.name, message, now)
            case Goodbye():
                self._end(conversation)
                self._registry.said_goodbye(node, utc)

    def _greet(self, peer: Peer, hello: Hello, now: float) -> _Conversation:
        """Open a conversation, unless the node's name or its site is refused."""
        name = hello.node
        site = hello.outputs.site
        _, proved_name = peer
        if proved_name is not None and proved_name != name:
            raise _RefusedError("name", f"this key is that of node {proved_name!r}, not of {name!r}")
        if name in self._setup.settings.retired:
            raise _RefusedError("name", f"node {name!r} is under `retired` in the gateway's file; take it off there")
        self._check_site(name, site)
        if name not in self._registry.nodes and len(self._registry.nodes) >= MOST_NODES:
            raise _RefusedError("name", f"this gateway has {MOST_NODES} nodes already")
        node = self._registry.node(name, site, now)
        earlier = self._by_name.get(name)
        if earlier and earlier.hello.run != hello.run and now - earlier.heard < _NAME_HELD:
            node.name_was_claimed(now)
            raise _RefusedError("name", f"another node is running under the name {name!r}; give each its own")
        self._end(earlier)
        self._end(self._by_peer.get(peer))
        hello = self._transfers.completed(hello, node.hello)
        rate_limit = earlier.rate_limit if earlier else RateLimit()
        conversation = _Conversation(peer=peer, node=node, hello=hello, heard=now, rate_limit=rate_limit)
        self._by_peer[peer] = conversation
        self._by_name[name] = conversation
        self._adopt(node, hello)
        self._reply(peer)
        return conversation

    def _adopt(self, node: Node, hello: Hello) -> None:
        """Make this the node's last hello."""
        if node.hello != hello:
            sites = {node.site, hello.outputs.site}
            node.greeted(hello)
            self._committer.add_hello(hello)
            self.evidence.greeted(node.name)
            for each in sites:
                self._rank(each)

    def _end(self, conversation: _Conversation | None) -> None:
        if conversation:
            del self._by_peer[conversation.peer]
            del self._by_name[conversation.node.name]

    def _check_site(self, name: str, site: str) -> None:
        listed = self._setup.settings.nodes.get(name)
        if listed and listed.site != site:
            raise _RefusedError("name", f"node {name!r} is listed for the site {listed.site!r}, not for {site!r}")

    def _rank(self, site: str) -> None:
        """Rank the site's nodes anew, by their last hellos."""
        nodes = {name: node for name, node in self._registry.nodes.items() if node.site == site}
        ranking = Ranking({name: node.hello.outputs for name, node in nodes.items() if node.hello}, nodes)
        self._rankings[site] = ranking
        self._choosers.setdefault(site, LiveChooser(ranking)).rerank(ranking)
        self._alarms.describe(site, [node.hello for node in nodes.values() if node.hello])

    def _show(self, conversation: _Conversation, block: Estimates, now: float, utc: int) -> None:
        """Publish those series of a live block for which this node is the best."""
        site = conversation.node.site
        conversation.node.delivered(block.end, utc)
        self._alarms.delivered(conversation.hello)

        def show(node: str, shown: Estimates, column: int, flags: int) -> None:
            series = shown.series[column]
            view = samples_view(site, node, shown, column, flags)
            view |= self._alarms.judge(conversation.hello, shown, column, flags, now)
            self._publish(f"{series.quantity}/{site}/{series.name}", view)

        self._choosers[site].take(conversation.node.name, conversation.hello.outputs, block, now, show)

    def _take_batch(self, conversation: _Conversation, batch: Batch, now: float, utc: int) -> None:
        """Add a batch to the next commit, after which it is acknowledged."""
        acks = self._pending_acks.setdefault(conversation.peer, [])
        key = (batch.run, batch.sequence)
        try:
            arrival = Arrival.of(conversation.node.name, batch)
        except WireError as error:
            if not isinstance(error, VersionError):  # damaged in the spool: sending it again would not fix it
                acks.append(key)
            raise
        _, proved_name = conversation.peer
        if proved_name is not None:
            self._check_site(arrival.node, arrival.content.outputs.site)
        self._committer.add_arrival(arrival)
        acks.append(key)
        if conversation.node.is_live_paused and not batch.backfill and batch.run == conversation.hello.run:
            for block in arrival.estimates:  # they stand in for the live samples, a second at a time
                shown = Grid(block.rate).index_from(conversation.node.last_sample or block.start) - block.first
                if shown < len(block) and block.series == conversation.hello.outputs.series:
                    self._show(conversation, block.rows(max(shown, 0), len(block)), now, utc)

    def _take_inventory(self, conversation: _Conversation, inventory: Inventory) -> None:
        name = conversation.node.name
        finding = check_inventory(self._db, name, inventory)
        if finding.has_gone_back:
            self._epoch.renew(f"the store lacks results of node {name} that it once had")
        self._reply(conversation.peer, shortfall=finding.shortfall)

    def _close_abandoned(self, hello: Hello, told: OpenEvents | None) -> None:
        for site, start in close_abandoned(self._db, hello, told):
            if site in self._rankings:
                self._committer.reconsider(site, start, start)

    def tick(self, now: float, utc: int) -> None:
        """Announce changes of state; store what has come, and only then acknowledge and publish it."""
        if now - self._last_tick > _STALL:
            self._registry.gateway_stalled(now - self._last_tick, utc)
        self._last_tick = now
        for node in self._registry.tick(now, utc):
            self.announce(node.status)
            if node.state != "live" and node.last_sample:
                self._committer.reconsider(
                    node.site, node.last_sample - _RECONSIDERED, node.last_sample + _RECONSIDERED
                )
        self._alarms.tick(now)
        acks = self._pending_acks
        self._pending_acks = {}
        commit = self._committer.commit(self._outages.unsaved, self._rankings, self._registry.is_heard, now, utc)
        for name in self.evidence.tick(bool(commit and commit.revisions), now, utc):
            if commit and name in self._by_name:
                acks.setdefault(self._by_name[name].peer, [])  # so that it hears of its new want at once
        if commit is None:
            return
        self._outages.mark_saved()
        self._epoch.save()
        for peer, keys in acks.items():
            self._reply(peer, stored=tuple(keys))
        for results in commit.results:
            self._publish_results(*results)
        self._revisions += len(commit.revisions)
        self._alarms.take(commit, now)
        for revision in commit.revisions:
            view = {"v": VERSION, "epoch": self.epoch, **event_view(revision)}
            self._publish(f"event/{revision.site}/{revision.event.point}", view)

    def _publish_results(self, site: str, node: str, results: list[DerivedResult]) -> None:
        for name, rows in results_by_kind(results).items():
            message = {"v": VERSION, "site": site, "node": node, name: list(map(result_view, rows))}
            self._publish(f"{name}/{site}/{node}", message)

    def announce(self, status: NodeStatus) -> None:
        """Publish a node's status."""
        self._publish(f"status/{status.site}/{status.node}", {"v": VERSION, **node_view(status)})

    def snapshot(self, now: float, refused_keys: int = 0) -> Snapshot:
        """Give the gateway's present state. `refused_keys` is the sockets' count, as those never get this far."""
        return Snapshot(
            taken=now,
            nodes=tuple(node.status for _, node in sorted(self._registry.nodes.items())),
            counts=self._counts + self._committer.counts + Counter({("refused_messages_total", "key"): refused_keys}),
            revisions=self._revisions,
            is_storing=self._committer.is_storing,
            epoch=self.epoch,
            store_bytes=self._committer.size,
            store_usage=self._committer.usage,
            exceedances=self._alarms.counts(lambda event: event.is_exceedance),
            warnings=self._alarms.counts(lambda event: event.is_warning),
            overweight=self._alarms.counts(is_overweight),
            heaviest=self._alarms.heaviest(),
            limits=self._alarms.statuses(),
            sites=self._alarms.live_sites(),
        )
