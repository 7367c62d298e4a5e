"""The gateway's ZeroMQ sockets: one that nodes talk to, and one that subscribers listen to."""

from collections.abc import Iterator
from contextlib import suppress

import msgpack
import zmq

from spanwatch.errors import InputError
from spanwatch.settings.addresses import Address
from spanwatch.wire.messages import LARGEST_MESSAGE, Reply, encode
from spanwatch_gateway.settings import GatewaySettings
from spanwatch_gateway.views import View

_MOST_AT_ONCE = 200  # messages between two looks at the clock


class Sockets:
    """Sending never blocks: a peer that does not read loses its own messages, and holds up no other."""

    def __init__(self, settings: GatewaySettings) -> None:
        self._context = zmq.Context()
        try:
            self._nodes = self._bind(zmq.ROUTER, "listen", settings.listen)
            self._subscribers = self._bind(zmq.PUB, "publish", settings.publish)
        except InputError:
            self.close()
            raise

    def _bind(self, kind: int, key: str, address: Address) -> zmq.Socket[bytes]:
        # ZeroMQ's own heartbeats stay off: with a full queue they lose messages or abort the process.
        socket = self._context.socket(kind)
        socket.linger = 0
        socket.ipv6 = address.is_ipv6
        socket.maxmsgsize = LARGEST_MESSAGE
        socket.tcp_keepalive, socket.tcp_keepalive_idle = 1, 60  # frees the connections of peers that vanished
        try:
            socket.bind(address.endpoint)
        except zmq.ZMQError as error:
            socket.close()
            raise InputError(f"{key}: cannot listen on {address}: {error.strerror}; choose another address") from None
        return socket

    def receive(self, seconds: float) -> Iterator[tuple[bytes, bytes]]:
        """The (peer, message) pairs that are there, after waiting that long at most for the first."""
        if self._nodes.poll(max(round(1000 * seconds), 0)):
            with suppress(zmq.Again):
                for _ in range(_MOST_AT_ONCE):
                    peer, *frames = self._nodes.recv_multipart(zmq.DONTWAIT)
                    yield peer, frames[0] if len(frames) == 1 else b""

    def answer(self, peer: bytes, reply: Reply) -> None:
        self._nodes.send_multipart([peer, encode(reply)], zmq.DONTWAIT)

    def publish(self, topic: str, view: View) -> None:
        self._subscribers.send_multipart([topic.encode(), msgpack.packb(view)], zmq.DONTWAIT)

    def close(self) -> None:
        self._context.destroy(linger=200)
