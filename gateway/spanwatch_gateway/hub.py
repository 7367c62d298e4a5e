"""The gateway's side of the protocol. It owns no socket and no clock: messages and the time in, messages out."""

import logging
import sqlite3
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

from spanwatch.database import transaction
from spanwatch.grid import SECOND
from spanwatch.results import Estimates
from spanwatch.wire.figures import Figure
from spanwatch.wire.messages import FROM_NODE, VERSION, Batch, Goodbye, Heartbeat, Hello, Live, Reply, decode
from spanwatch.wire.packing import WireError
from spanwatch_gateway.live import LiveChooser
from spanwatch_gateway.liveness import Liveness, State
from spanwatch_gateway.ranking import Ranking
from spanwatch_gateway.settings import MOST_NODES, GatewaySetup
from spanwatch_gateway.store.reader import last_hellos
from spanwatch_gateway.store.writer import Arrival, Writer
from spanwatch_gateway.views import NodeStatus, View, event_view, node_view, samples_view

_log = logging.getLogger(__name__)

_FORGET = 60.0  # s of silence after which a connection has to say hello again
_RECONSIDERED = 60 * SECOND  # of events before a node fell silent, which another node may have to stand in for

Answer = Callable[[bytes, Reply], None]  # to a peer
Publish = Callable[[str, View], None]  # under a topic


@dataclass
class _Node:
    site: str
    hello: Hello | None = None
    state: State = "late"  # as last announced
    last_heard: int | None = None
    last_sample: int | None = None
    figures: tuple[Figure, ...] = ()


@dataclass
class _Conversation:
    hello: Hello
    heard: float


class Hub:
    """`now` is in seconds by a clock that is never set, and `utc` in nanoseconds."""

    def __init__(
        self, setup: GatewaySetup, db: sqlite3.Connection, answer: Answer, publish: Publish, now: float
    ) -> None:
        self.counts: Counter[tuple[str, str]] = Counter()
        self._setup, self._db, self._answer, self._publish = setup, db, answer, publish
        self._nodes = {name: _Node(site) for name, site in setup.expected.items()}
        self._nodes |= {name: _Node(hello.outputs.site, hello) for name, hello in last_hellos(db).items()}
        self._liveness = Liveness(setup.settings.late_after, setup.settings.offline_after)
        for name in self._nodes:
            self._liveness.expect(name, now)
        self._conversations: dict[bytes, _Conversation] = {}
        self._rankings: dict[str, Ranking] = {}
        self._choosers: dict[str, LiveChooser] = {}
        for site in {node.site for node in self._nodes.values()}:
            self._rank(site)
        self._hellos: dict[str, Hello] = {}  # these three wait for the next commit
        self._arrivals: list[tuple[bytes, Arrival]] = []
        self._fallen: set[str] = set()

    def receive(self, peer: bytes, data: bytes, now: float, utc: int) -> None:
        try:
            message = decode(data, FROM_NODE)
            if isinstance(message, Hello):
                self._greet(peer, message, now)
            if (conversation := self._conversations.get(peer)) is None:
                self._answer(peer, Reply(known=False))
                return
            hello, conversation.heard = conversation.hello, now
            node = self._nodes[hello.node]
            node.last_heard = utc
            self._liveness.heard(hello.node, now)
            match message:
                case Live():
                    self._show(hello, message.estimates(hello.outputs), now)
                case Batch():
                    self._arrivals.append((peer, Arrival.of(hello.node, message)))
                case Heartbeat():
                    node.figures = message.figures
                    self._answer(peer, Reply(known=True))
                case Goodbye():
                    del self._conversations[peer]
                    self._liveness.left(hello.node, now)
        except WireError as error:
            self.counts["refused_messages_total", "malformed"] += 1
            _log.warning("dropped a message: %s", error)
            self._answer(peer, Reply(known=peer in self._conversations, refusal=str(error)))

    def _greet(self, peer: bytes, hello: Hello, now: float) -> None:
        if hello.node not in self._nodes and len(self._nodes) >= MOST_NODES:
            raise WireError(f"this gateway has {MOST_NODES} nodes already")
        node = self._nodes.setdefault(hello.node, _Node(hello.outputs.site))
        self._conversations[peer] = _Conversation(hello, now)
        if node.hello != hello:
            sites = {node.site, hello.outputs.site}
            node.site, node.hello, self._hellos[hello.node] = hello.outputs.site, hello, hello
            for site in sites:
                self._rank(site)
        self._answer(peer, Reply(known=True))

    def _rank(self, site: str) -> None:
        nodes = {name: node for name, node in self._nodes.items() if node.site == site}
        ranking = Ranking({name: node.hello.outputs for name, node in nodes.items() if node.hello}, nodes)
        self._rankings[site] = ranking
        self._choosers.setdefault(site, LiveChooser(ranking)).rerank(ranking)

    def _show(self, hello: Hello, block: Estimates, now: float) -> None:
        site = hello.outputs.site
        self._nodes[hello.node].last_sample = block.end

        def show(node: str, shown: Estimates, column: int, flags: int) -> None:
            series = shown.series[column]
            self._publish(f"{series.quantity}/{site}/{series.name}", samples_view(site, node, shown, column, flags))

        self._choosers[site].take(hello.node, hello.outputs, block, now, show)

    def tick(self, now: float, utc: int) -> None:
        """Announce changes of state, and store, acknowledge and publish what has come."""
        self._liveness.tick(now)
        for name, node in self._nodes.items():
            if (state := self._liveness.state(name)) != node.state:
                self._fallen.update([name] if node.state == "live" else [])
                node.state = state
                _log.log(logging.INFO if state == "live" else logging.WARNING, "node %s is %s", name, state)
                self.announce(name)
        self._conversations = {peer: c for peer, c in self._conversations.items() if now - c.heard < _FORGET}
        if self._hellos or self._arrivals or self._fallen:
            self._commit(utc)

    def _commit(self, utc: int) -> None:
        arrivals, self._arrivals = self._arrivals, []
        try:
            with transaction(self._db):
                writer = Writer(self._db, utc)
                for hello in self._hellos.values():
                    writer.add_hello(hello)
                new = [arrival for _, arrival in arrivals if writer.add(arrival)]
                for node in map(self._nodes.__getitem__, self._fallen):
                    if node.hello and node.last_sample:
                        points = {series.name for series in node.hello.outputs.series}
                        writer.touch(
                            node.site, points, node.last_sample - _RECONSIDERED, node.last_sample + _RECONSIDERED
                        )
                revised = writer.revise_events(self._rankings, lambda name: self._liveness.state(name) == "live")
        except sqlite3.Error as error:  # nothing is acknowledged, so the nodes keep it and send it again
            self.counts["store_failures_total", ""] += 1
            _log.error("cannot write to the store: %s", error)
            return
        self._hellos.clear()
        self._fallen.clear()
        self.counts["stored_batches_total", ""] += len(new)
        self.counts["repeated_batches_total", ""] += len(arrivals) - len(new)
        stored: dict[bytes, list[tuple[str, int]]] = {}
        for peer, arrival in arrivals:
            stored.setdefault(peer, []).append((arrival.batch.run, arrival.batch.sequence))
        for peer, keys in stored.items():
            self._answer(peer, Reply(known=True, stored=tuple(keys)))
        for revision in revised:
            self._publish(f"event/{revision.site}/{revision.event.point}", {"v": VERSION, **event_view(revision)})

    def announce(self, name: str) -> None:
        status = self._status(name)
        self._publish(f"status/{status.site}/{name}", {"v": VERSION, **node_view(status)})

    def statuses(self) -> tuple[NodeStatus, ...]:
        return tuple(map(self._status, sorted(self._nodes)))

    def _status(self, name: str) -> NodeStatus:
        node = self._nodes[name]
        channels = node.hello.channels if node.hello else ()
        return NodeStatus(name, node.site, node.state, node.last_heard, node.last_sample, channels, node.figures)
