"""Hang up on a subscriber whose key has been revoked.

ZeroMQ checks a key only at the handshake, and has no call that ends one connection. But it names the descriptor on
which a subscription came, and shutting that down ends the connection as a network would.
"""

import os
import socket
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple


class _Connection(NamedTuple):
    key: str
    address: object  # of the subscriber, which tells whether the descriptor is still that connection's


@contextmanager
def _borrowed(descriptor: int) -> Iterator[socket.socket]:
    """Give a socket for a copy of ZeroMQ's descriptor. Raise OSError if that is no socket any more."""
    copy = os.dup(descriptor)
    try:
        line = socket.socket(fileno=copy)
    except OSError:
        os.close(copy)
        raise
    with line:
        yield line


class SubscriberConnections:
    """This knows the key of each connection that has subscribed to something."""

    def __init__(self) -> None:
        self._connections: dict[int, _Connection] = {}  # by descriptor

    def note(self, descriptor: int, key: str) -> None:
        """Note that a subscription has come."""
        with suppress(OSError), _borrowed(descriptor) as line:
            self._connections[descriptor] = _Connection(key, line.getpeername())

    def keep_only(self, keys: Collection[str | None]) -> None:
        """End the connections of all other keys."""
        for descriptor, connection in list(self._connections.items()):
            if connection.key in keys:
                continue
            del self._connections[descriptor]
            with suppress(OSError), _borrowed(descriptor) as line:
                if line.getpeername() == connection.address:
                    line.shutdown(socket.SHUT_RDWR)
