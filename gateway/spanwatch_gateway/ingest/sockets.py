"""Nodes talk to one ZeroMQ socket and subscribers listen to another. A third checks their keys."""

import logging
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import msgpack
import zmq
from zmq.utils import z85

from spanwatch.settings.addresses import Address
from spanwatch.wire.links import LONGEST_HANDSHAKE
from spanwatch.wire.messages import LARGEST_MESSAGE, Reply, encode
from spanwatch_gateway.ingest.hub import Peer
from spanwatch_gateway.ingest.subscribers import SubscriberConnections
from spanwatch_gateway.settings import GatewaySettings
from spanwatch_gateway.views import View

_log = logging.getLogger(__name__)

_MOST_AT_ONCE = 200  # messages between two looks at the clock
_QUEUED_FROM_NODE = 100  # messages
_QUEUED_FOR_NODE = 1000  # messages
_QUEUED_FOR_SUBSCRIBER = 20_000  # messages
_LARGEST_SUBSCRIPTION = 4096  # bytes; a subscriber sends nothing but topics
_KEEPALIVE_IDLE = 60  # s of silence before TCP probes a peer, which frees the connections of those that vanished
_WAITING_CONNECTIONS = 1024  # so that all nodes can connect at once
_SUBSCRIBE = b"\x01"  # begins a subscription
_LINGER = 200  # ms for which the last messages may go out on closing


def _proved_key(frame: Any) -> str:
    """Give the public key that the sender has proved to be its own. A routing id proves nothing."""
    return str(frame.get("User-Id"))


class Sockets:
    """This owns the gateway's sockets.

    Sending never blocks: a peer that does not read loses its own messages, and holds up no other.
    """

    def __init__(self, settings: GatewaySettings, secret_key: str | None) -> None:
        self.refused_keys = 0
        self._context = zmq.Context()
        self._secret_key = secret_key
        self._packer = msgpack.Packer()
        self._names: dict[bytes, dict[str | None, str]] = {}  # for each socket, by key
        self._connections = SubscriberConnections()
        self._locks_subscribers = bool(settings.subscribers)
        self.admit(settings)
        # Without an answer here, CURVE would let in any key.
        self._authenticator = self._context.socket(zmq.REP)
        self._authenticator.bind("inproc://zeromq.zap.01")
        try:
            self._nodes = self._bind(zmq.ROUTER, "listen", settings.listen, secret_key is not None)
            self._subscribers = self._bind(zmq.XPUB, "publish", settings.publish, self._locks_subscribers)
        except OSError:
            self.close()
            raise
        self._poller = zmq.Poller()
        for socket in (self._authenticator, self._nodes, self._subscribers):
            self._poller.register(socket, zmq.POLLIN)

    def admit(self, settings: GatewaySettings) -> None:
        """Let in the keys that the settings list, and no others, also among those that are connected."""
        self._names = {
            b"listen": {node.key: name for name, node in settings.nodes.items()},
            b"publish": {subscriber.key: name for name, subscriber in settings.subscribers.items()},
        }
        self._connections.keep_only(self._names[b"publish"])

    def _bind(self, kind: int, key: str, address: Address, locked: bool) -> zmq.Socket[bytes]:
        """Open a socket at the address that the setting `key` gives. If `locked`, only listed keys may connect."""
        # ZeroMQ's own heartbeats stay off: with a full queue they lose messages or abort the process.
        socket = self._context.socket(kind)
        socket.ipv6 = address.is_ipv6
        socket.maxmsgsize = LARGEST_MESSAGE if kind == zmq.ROUTER else _LARGEST_SUBSCRIPTION
        socket.rcvhwm = _QUEUED_FROM_NODE
        socket.sndhwm = _QUEUED_FOR_SUBSCRIBER if kind == zmq.XPUB else _QUEUED_FOR_NODE
        if kind == zmq.XPUB:
            socket.xpub_verbose = True  # so that every connection shows, also one that repeats another's topic
        socket.tcp_keepalive = 1
        socket.tcp_keepalive_idle = _KEEPALIVE_IDLE
        socket.backlog = _WAITING_CONNECTIONS
        socket.handshake_ivl = round(1000 * LONGEST_HANDSHAKE)
        if locked and self._secret_key:
            socket.curve_server = True
            socket.curve_secretkey = self._secret_key.encode()
            socket.zap_domain = key.encode()
        try:
            socket.bind(address.endpoint)
        except zmq.ZMQError as error:
            socket.close(0)
            raise OSError(f"{key}: cannot listen on {address}: {error.strerror}; choose another address") from None
        return socket

    def receive(self, seconds: float) -> Iterator[tuple[Peer, bytes]]:
        """Give the messages that have come from nodes, after waiting `seconds` at most for the first."""
        ready = dict(self._poller.poll(max(round(1000 * seconds), 0)))
        if self._authenticator in ready:
            self._authenticate()
        if self._subscribers in ready:
            self._take_subscriptions()
        with suppress(zmq.Again):
            for _ in range(_MOST_AT_ONCE if self._nodes in ready else 0):
                connection = self._nodes.recv(zmq.DONTWAIT)
                frame = self._nodes.recv(copy=False)
                data = frame.bytes
                name = self._names[b"listen"].get(_proved_key(frame)) if self._secret_key else None
                while frame.more:  # no message has a second frame
                    data = b""
                    frame = self._nodes.recv(copy=False)
                if name is None and self._secret_key:  # revoked since its handshake
                    self.refused_keys += 1
                else:
                    yield (connection, name), data

    def _take_subscriptions(self) -> None:
        """Note the connection and the key of each new subscription, where subscribers need keys."""
        with suppress(zmq.Again):
            for _ in range(_MOST_AT_ONCE):
                frame = self._subscribers.recv(zmq.DONTWAIT, copy=False)
                if self._locks_subscribers and frame.bytes.startswith(_SUBSCRIBE):
                    self._note_subscriber(frame)

    def _note_subscriber(self, frame: Any) -> None:
        with suppress(zmq.ZMQError):  # it has gone meanwhile
            self._connections.note(frame.get(zmq.SRCFD), _proved_key(frame))
        self._connections.keep_only(self._names[b"publish"])  # it may have waited with this until it was revoked

    def _authenticate(self) -> None:
        """Answer one request of ZeroMQ's authentication protocol, and have the key named on each frame."""
        version, request, domain, address, _, mechanism, *credentials = self._authenticator.recv_multipart()
        key = z85.encode(credentials[0]).decode() if mechanism == b"CURVE" else ""
        name = self._names.get(domain, {}).get(key)
        if name is None:
            self.refused_keys += 1
            _log.warning("%s: refused the unknown key %s from %s", domain.decode(), key, address.decode())
        status = b"200" if name else b"400"
        self._authenticator.send_multipart([version, request, status, b"", key.encode() if name else b"", b""])

    def answer(self, peer: Peer, reply: Reply) -> None:
        connection, _ = peer
        self._nodes.send_multipart([connection, encode(reply)], zmq.DONTWAIT)

    def publish(self, topic: str, view: View) -> None:
        self._subscribers.send(topic.encode(), zmq.SNDMORE)
        self._subscribers.send(self._packer.pack(view))

    def close(self) -> None:
        self._context.destroy(linger=_LINGER)
