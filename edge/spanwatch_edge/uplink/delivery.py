"""The node's side of the protocol. It owns no socket and no clock: messages and the time in, messages out."""

import logging
import math
from collections.abc import Iterable, Sequence

from spanwatch.results.series import Estimates
from spanwatch.wire.channels import Traces
from spanwatch.wire.messages import Content, Goodbye, Heartbeat, Hello, Live, NodeMessage, Reply, encode
from spanwatch_edge.storage.spool import Spool
from spanwatch_edge.storage.stop_record import NO_STOP, StopRecord, last_stop
from spanwatch_edge.uplink.audit import Audit
from spanwatch_edge.uplink.batching import pieces
from spanwatch_edge.uplink.evidence import EvidenceSender
from spanwatch_edge.uplink.greeting import Greeting
from spanwatch_edge.uplink.live_gate import LiveGate
from spanwatch_edge.uplink.outbox import ENVELOPE, Outbox
from spanwatch_edge.uplink.pacing import Pacing

_log = logging.getLogger(__name__)

SILENCE = 4.0  # s without a reply on a fast link, after which the connection is made anew
_CLOGGED = 4  # times that and a horizon: a link that lags so far has slowed down under a full window
_METRICS_SHARE = 0.05  # of a slow link, which the heartbeats' metrics may take


class Delivery:
    """This class decides what the node sends to the gateway, and when. `now` is always in steady seconds.

    It raises InputError if the hello's site is too large to be sent. Without `evidence`, wants go unanswered.
    """

    def __init__(self, hello: Hello, spool: Spool, now: float, evidence: EvidenceSender | None = None) -> None:
        self.connected = False
        self.is_watched = False  # someone is looking at the channels
        self._evidence = evidence
        self._spool = spool
        self._last_stop = last_stop(spool.checkpoint)  # until the first commit
        clean_since = self._last_stop.clean_since if self._last_stop else None
        self._stop = StopRecord(clean_since or hello.run, None)  # what this run leaves if it is stopped on purpose
        self._outputs = hello.outputs
        self._greeting = Greeting(hello.model_copy(update={"clean_since": clean_since}))
        self._audit = Audit(spool)
        self._gate = LiveGate(now)
        self._outbox: Outbox | None = None  # while the gateway knows the node
        self._refusal = ""  # the last one, which is not logged again
        self._beats = 0
        self._metrics_sent = -math.inf  # s
        self.begin(now)

    def begin(self, now: float, round_trip: float = 0.0) -> None:
        """Start on a new connection, whose handshake suggests this `round_trip` in seconds."""
        self._heard = now  # s, of the last reply
        self._pacing = Pacing(now, round_trip)
        self.end()

    def end(self) -> None:
        """Note that the connection is gone, or that the gateway has forgotten the node."""
        self.connected = False
        self._outbox = None
        self._greeting.begin()
        self.is_watched = False
        if self._evidence:
            self._evidence.take(None, self._heard)

    @property
    def unacknowledged(self) -> int:
        """Return the number of batches that the gateway has yet to acknowledge; at least 1 while more may be found."""
        may_find_more = self._spool.may_find_more or (self.connected and self._audit.is_asking)
        return max(self._spool.count, int(may_find_more))

    @property
    def round_trip(self) -> float:
        """Return the seconds that the last answer to a heartbeat took."""
        return self._pacing.round_trip

    @property
    def is_live_paused(self) -> bool:
        return self._gate.is_paused

    @property
    def _patience(self) -> float:
        """Give the seconds within which a working link brings an answer."""
        return SILENCE + self._pacing.stall

    def receive(self, reply: Reply, now: float) -> None:
        """Take the gateway's `reply`: what it has stored, refuses or lacks, and whether it knows this node."""
        self._heard = now
        if reply.refusal and reply.refusal != self._refusal:
            _log.error("the gateway says: %s", reply.refusal)
        self._refusal = reply.refusal or self._refusal
        if reply.echo:
            self._pacing.echo(reply.echo, now)
        elif reply.epoch is None and not reply.stored:
            self._pacing.echo(None, now)
        if self._outbox:
            self._outbox.acknowledge(reply.stored, now)
        self._greeting.receive(reply, is_first=reply.known and not self.connected, now=now)
        if reply.known and not self.connected:
            _log.info("connected to the gateway, with %d batches to send", self.unacknowledged)
            self.connected = True
            self._outbox = Outbox(self._spool, self._pacing, now)
            self._audit.begin(is_understood=reply.epoch is not None)
        elif self.connected and not reply.known:
            self.end()
        if reply.shortfall and self._outbox:
            self._audit.receive(reply.shortfall)
            self._outbox.rewind(now)
        self.is_watched = reply.watched
        if self._evidence:
            self._evidence.take(reply.want, now)

    def has_timed_out(self, now: float) -> bool:
        """Return True once for each period of silence; the caller then makes a new connection."""
        if now - self._heard >= self._patience:
            if self.connected:
                _log.warning("the gateway has stopped answering; results are spooled until it does")
            else:
                _log.warning("the gateway takes the connection, but does not answer the hello; results are spooled")
        elif self._pacing.wait(now) > _CLOGGED * (SILENCE + self._pacing.horizon) + self._pacing.sending_time:
            _log.warning("the link has slowed down; connecting anew, so that alarms need not wait for its queue")
        else:
            return False
        self.begin(now)
        return True

    def live(self, blocks: Iterable[Estimates], now: float, shape: bytes = b"") -> list[NodeMessage]:
        """Return the live messages for `blocks`, as far as the link has room for them. They are not spooled."""
        messages: list[NodeMessage] = []
        if self._outbox is None:
            return messages
        pacing = self._pacing
        giving_way = self._outbox.backlog_in_flight + (self._evidence.in_flight(pacing) if self._evidence else 0)
        for block in blocks:
            for piece in pieces(block):
                message = Live.of(piece, shape)
                size = ENVELOPE + len(message.values) + len(message.sigmas) + len(message.quality) + len(shape)
                self._gate.offer(size, pacing, self._outbox.has_backlog, now)
                has_room = pacing.is_prompt(now) or pacing.in_flight - giving_way < pacing.window
                if has_room and not self._gate.is_paused:
                    pacing.send(size, now)
                    messages.append(message)
        return messages

    def traces(self, traces: Traces, now: float) -> list[NodeMessage]:
        """Return the channels' traces, if the link has room to spare for them. They are not spooled."""
        return self._counted([traces], now) if self.connected and self._pacing.has_spare_room(now) else []

    def beat(self, heartbeat: Heartbeat, now: float) -> Heartbeat:
        """Return the heartbeat as it is to be sent: numbered, and on a slow link mostly without its metrics."""
        pacing = self._pacing
        figures = heartbeat.figures
        size = len(encode(heartbeat)) if figures else 0
        can_afford = pacing.is_prompt(now) or size <= _METRICS_SHARE * pacing.rate * (now - self._metrics_sent)
        if figures and self.connected and can_afford:
            self._metrics_sent = now
        else:
            figures = ()
            size = 0
        self._beats += 1
        pacing.send_heartbeat(self._beats, ENVELOPE + size, now)
        link = {"number": self._beats, "round_trip": pacing.round_trip, "live_paused": self._gate.is_paused}
        return heartbeat.model_copy(update={"figures": figures, **link})

    def commit(self, contents: Sequence[Content], checkpoint: dict[str, bytes], now: float) -> list[NodeMessage]:
        """Spool new batches and the `checkpoint`, and return what to send at once. Revised waveforms are backlog."""
        if self._last_stop:
            checkpoint = checkpoint | NO_STOP
            if self._last_stop.notes:
                contents = [*contents, Content(outputs=self._outputs, notes=self._last_stop.notes)]
            self._last_stop = None
        for content in contents:
            if content.period and not content.revised:
                self._stop = self._stop._replace(reached=content.period[1])
        finds_more = self._spool.may_find_more
        added = self._spool.commit(contents, (), checkpoint)
        open_events = self._audit.committed([event for content in contents for event in content.events], now)
        if self._outbox is None:
            return []
        revised = {spooled.position for spooled, content in zip(added, contents, strict=False) if content.revised}
        batches = self._outbox.new([spooled for spooled in added if spooled.position not in revised], now)
        if finds_more:
            self._outbox.find_alarms()
        return [*batches, *self._counted([open_events], now)]

    def due(self, now: float) -> list[NodeMessage]:
        """Return what is to be sent now: a hello until the gateway knows this node, and then evidence and backlog."""
        if self._outbox is None:
            return self._counted([self._greeting.hello_due(now)], now)
        alarms = self._outbox.waiting_alarms(now)
        patience = self._patience
        others = self._counted([self._audit.inventory_due(now, patience), self._greeting.site_due(now, patience)], now)
        # Evidence goes before the backlog, which is safe in the spool while the buffer rolls on.
        evidence = self._evidence.due(self._pacing, now) if self._evidence else []
        return [*alarms, *others, *evidence, *self._outbox.backlog(now)]

    def stop(self) -> list[NodeMessage]:
        """Record in the spool that this run is stopped on purpose, and return the goodbye if it can be said."""
        self._spool.commit([], (), self._stop.documents)
        return [Goodbye()] if self.connected else []

    def _counted(self, messages: Iterable[NodeMessage | None], now: float) -> list[NodeMessage]:
        """Return those of the messages that there are, and count them as sent."""
        present = [message for message in messages if message]
        for message in present:
            self._pacing.send(ENVELOPE + len(encode(message)), now)
        return present
