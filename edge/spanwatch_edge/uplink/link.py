"""The socket to the gateway. Name lookup, TCP and the handshake each have their own timer and their own complaint."""

import logging
import math
import time
from collections.abc import Iterable
from contextlib import suppress
from typing import Literal

import zmq
from zmq.utils.monitor import parse_monitor_message

from spanwatch.settings.addresses import Address
from spanwatch.wire.links import LONGEST_HANDSHAKE
from spanwatch.wire.messages import FROM_GATEWAY, LARGEST_MESSAGE, NodeMessage, Reply, decode, encode
from spanwatch.wire.packing import WireError
from spanwatch_edge.uplink.curve import use_keys
from spanwatch_edge.uplink.lookup import Lookup

_log = logging.getLogger(__name__)

_MOST_REPLIES = 1000  # in one call
_MOST_QUEUED = 2000  # messages that wait to be sent; any more are dropped
_GOODBYE_LINGER = 500  # ms for which closing waits, so that the goodbye gets out
_READABLE = int(zmq.POLLIN)
_TCP_LIMIT = 12.0  # s: TCP asks four times in 7 s, and the last answer may take a slow round trip
_FIRST_HANDSHAKE_LIMIT = 40.0  # s: with keys, four round trips of 3 s and a few lost packets
_LEAST_HANDSHAKE_LIMIT = 20.0  # s, once the link has proved faster; the limit doubles whenever it runs out
_HANDSHAKE_ROUND_TRIPS = 2  # without keys; with them it is more, so a round trip is rather guessed too long
_RETRY = 0.25  # s until the next try
_RETRY_REFUSED = 2.0  # s after a failed handshake, which costs the gateway more, and seldom mends itself

_Stage = Literal["waiting", "tcp", "handshake", "up"]


class Link:
    """The link never blocks on sending: what cannot go is dropped, and the protocol sends again what matters.

    It connects, and connects again, in the course of `receive`.
    """

    def __init__(self, gateway: Address, keys: tuple[str, str] | None = None) -> None:
        """`keys` are the node's secret key and the gateway's public one."""
        self.connections = 0  # that have come up
        self.round_trip = 0.0  # s, as the last handshake suggests
        self._gateway = gateway
        self._keys = keys
        self._lookup = Lookup(gateway)
        self._context = zmq.Context()
        self._socket: zmq.Socket[bytes] | None = None
        self._monitor: zmq.Socket[bytes] | None = None
        self._tries = 0
        self._handshake_limit = _FIRST_HANDSHAKE_LIMIT
        self._complaint = ""  # the last one, which is not logged again
        self._enter("waiting", 0.0)

    @property
    def is_up(self) -> bool:
        return self._stage == "up"

    def _enter(self, stage: _Stage, limit: float) -> None:
        """Begin a stage that lasts `limit` seconds at most."""
        self._stage = stage
        self._entered = time.monotonic()
        self._deadline = self._entered + limit

    def _connect(self, address: Address) -> None:
        # ZeroMQ's own heartbeats stay off: with a full queue they lose messages or abort the process.
        socket = self._context.socket(zmq.DEALER)
        socket.linger = 0
        socket.ipv6 = address.is_ipv6
        socket.maxmsgsize = LARGEST_MESSAGE
        socket.sndhwm = _MOST_QUEUED
        socket.handshake_ivl = 0  # it is timed here
        if self._keys:
            use_keys(socket, *self._keys)
        self._tries += 1
        self._monitor = socket.get_monitor_socket(addr=f"inproc://monitor-{self._tries}")
        self._socket = socket
        socket.connect(address.endpoint)
        self._enter("tcp", _TCP_LIMIT)

    def _disconnect(self, linger: int = 0) -> None:
        if self._socket and self._monitor:
            self._socket.disable_monitor()  # first, as ZeroMQ blocks on an event that nobody can take
            self._monitor.close(linger=0)
            self._socket.close(linger=linger)
        self._socket = None
        self._monitor = None

    def reconnect(self) -> None:
        """Make a new connection, and drop all that the old one queued. A half-open one never fails by itself."""
        self._disconnect()
        self._enter("waiting", 0.0)

    def _fail(self, cause: str, pause: float = _RETRY) -> None:
        if cause != self._complaint:
            _log.warning("the gateway at %s %s; results are spooled meanwhile", self._gateway, cause)
        self._complaint = cause
        self._disconnect()
        self._enter("waiting", pause)

    def _check_timer(self) -> None:
        now = time.monotonic()
        if now < self._deadline:
            return
        if self._stage == "waiting":
            address = self._lookup.address(now)
            if address:
                self._connect(address)
        elif self._stage == "tcp":
            self._fail(f"gives no answer to TCP within {_TCP_LIMIT:g} s: the link is down, or a firewall is in the way")
        else:
            self._fail(f"takes the connection, but the handshake is not done within {self._handshake_limit:g} s")
            self._handshake_limit = min(2 * self._handshake_limit, LONGEST_HANDSHAKE)

    def _take_event(self, event: int) -> None:
        """Follow one event of ZeroMQ's socket monitor."""
        if event == zmq.EVENT_CONNECTED:
            self._enter("handshake", self._handshake_limit)
        elif event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
            took = time.monotonic() - self._entered
            self._handshake_limit = min(max(3 * took, _LEAST_HANDSHAKE_LIMIT), LONGEST_HANDSHAKE)
            self.round_trip = took / _HANDSHAKE_ROUND_TRIPS
            self.connections += 1
            self._complaint = ""
            self._enter("up", math.inf)
        elif event == zmq.EVENT_CONNECT_RETRIED:
            self._fail("refuses TCP or cannot be reached: it is not running there, or there is no route")
        elif event == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
            self._fail(
                "refuses this node's key: run `spanwatch join` there, with the line from `setup node`", _RETRY_REFUSED
            )
        elif event == zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL:
            self._fail("fails the handshake: only one side has keys, or it is no gateway", _RETRY_REFUSED)
        elif event == zmq.EVENT_DISCONNECTED and self.is_up:
            self._fail("has closed the connection")
        elif event == zmq.EVENT_DISCONNECTED:
            keys = "gateway_key is not its key" if self._keys else "it wants keys"
            self._fail(f"hangs up during the handshake: the link broke, or {keys}")

    def send(self, messages: Iterable[NodeMessage]) -> None:
        if self._socket and self.is_up:
            with suppress(zmq.Again):
                for message in messages:
                    self._socket.send(encode(message), zmq.DONTWAIT)

    def receive(self, seconds: float) -> list[Reply]:
        """Return the replies that have come, waiting `seconds` at most for the first or for a change of stage."""
        if self._socket is None:
            self._check_timer()
        if self._socket is None or self._monitor is None:
            time.sleep(max(min(seconds, _RETRY), 0))
            return []
        timeout_ms = max(math.ceil(1000 * seconds), 0)
        ready = dict(zmq.zmq_poll([(self._socket, _READABLE), (self._monitor, _READABLE)], timeout_ms))
        replies = _read(self._socket) if self._socket in ready else []
        if self._monitor in ready:
            self._take_events()
        self._check_timer()
        return replies

    def _take_events(self) -> None:
        with suppress(zmq.Again):
            while self._monitor:
                self._take_event(parse_monitor_message(self._monitor.recv_multipart(zmq.DONTWAIT))["event"])

    def close(self) -> None:
        self._disconnect(_GOODBYE_LINGER)
        self._context.term()


def _read(socket: zmq.Socket[bytes]) -> list[Reply]:
    replies = []
    with suppress(zmq.Again):
        for _ in range(_MOST_REPLIES):
            try:
                replies.append(decode(socket.recv(zmq.DONTWAIT), FROM_GATEWAY))
            except WireError as error:
                _log.warning("the gateway's reply cannot be read: %s", error)
    return replies
