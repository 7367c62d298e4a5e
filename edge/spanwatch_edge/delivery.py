"""The node's side of the protocol. It owns no socket and no clock: messages and the time in, messages out."""

import logging
from collections.abc import Iterable

from spanwatch.results import Estimates
from spanwatch.wire.messages import Batch, Content, Hello, Live, NodeMessage, Reply
from spanwatch_edge.batching import pieces
from spanwatch_edge.spool import Spool, Spooled

_log = logging.getLogger(__name__)

SILENCE = 4.0  # s without a reply, after which the connection is made anew
_HELLO_INTERVAL = 1.0  # s
_RESEND = 10.0  # s without an acknowledgement
_WINDOW = 256 * 1024  # bytes sent and not yet acknowledged, beyond which the backlog waits
_PAGE = 32  # batches read from the spool at once


class Delivery:
    """New batches go out at once. The backlog follows, oldest first, as fast as it is acknowledged."""

    def __init__(self, hello: Hello, spool: Spool, now: float) -> None:
        self.connected = False
        self._hello = hello
        self._spool = spool
        self._heard = now
        self._greeted = -_HELLO_INTERVAL
        self._refusal = ""
        self._in_flight: dict[tuple[str, int], tuple[float, int]] = {}  # (run, sequence) -> when sent, bytes
        self._acknowledged: set[tuple[str, int]] = set()  # and not yet removed from the spool
        self._swept = 0  # the backlog has been sent up to this sequence number

    @property
    def unacknowledged(self) -> int:
        return self._spool.count - len(self._acknowledged)

    def receive(self, reply: Reply, now: float) -> None:
        self._heard = now
        if reply.refusal and reply.refusal != self._refusal:
            _log.error("the gateway refuses this node: %s", reply.refusal)
        self._refusal = reply.refusal
        self._acknowledged.update(key for key in reply.stored if self._in_flight.pop(key, None))
        if reply.known and not self.connected:
            _log.info("connected to the gateway, with %d batches to send", self.unacknowledged)
            self._in_flight.clear()
            self._swept = 0
        self.connected = reply.known

    def has_timed_out(self, now: float) -> bool:
        """True once for each spell of silence; the caller then makes a new socket."""
        if now - self._heard < SILENCE:
            return False
        if self.connected:
            _log.warning("the gateway does not answer; results are spooled until it does")
        self.connected, self._heard, self._greeted = False, now, -_HELLO_INTERVAL
        return True

    def live(self, blocks: Iterable[Estimates]) -> list[NodeMessage]:
        return [Live.of(piece) for block in blocks for piece in pieces(block)] if self.connected else []

    def commit(self, contents: Iterable[Content], now: float) -> list[NodeMessage]:
        """Spool new batches, remove acknowledged ones, and give the new ones to send."""
        added = self._spool.commit(contents, self._acknowledged)
        self._acknowledged.clear()
        room = self.connected and self._bytes_in_flight < 2 * _WINDOW
        return [self._batch(spooled, now, backfill=False) for spooled in added[:_PAGE] if room]

    def due(self, now: float) -> list[NodeMessage]:
        """A hello until the gateway knows this node, and then the backlog."""
        if not self.connected:
            if now - self._greeted < _HELLO_INTERVAL:
                return []
            self._greeted = now
            return [self._hello]
        if any(now - sent > _RESEND for sent, _ in self._in_flight.values()):
            self._in_flight.clear()
            self._swept = 0
        messages: list[NodeMessage] = []
        while self.unacknowledged > len(self._in_flight) and self._bytes_in_flight < _WINDOW:
            if not (page := self._spool.after(self._swept, _PAGE)):
                break
            self._swept = page[-1].sequence
            waiting = [
                s
                for s in page
                if (s.run, s.sequence) not in self._in_flight and (s.run, s.sequence) not in self._acknowledged
            ]
            messages += [self._batch(spooled, now, backfill=True) for spooled in waiting]
        return messages

    @property
    def _bytes_in_flight(self) -> int:
        return sum(size for _, size in self._in_flight.values())

    def _batch(self, spooled: Spooled, now: float, backfill: bool) -> Batch:
        self._in_flight[spooled.run, spooled.sequence] = now, len(spooled.content)
        return Batch(
            spool=self._spool.id, run=spooled.run, sequence=spooled.sequence, backfill=backfill, content=spooled.content
        )
