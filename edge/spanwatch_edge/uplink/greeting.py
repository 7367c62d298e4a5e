"""Say hello, and hand the gateway a large site's settings as it asks for them."""

import math

from spanwatch.wire.links import SLOWEST_RATE
from spanwatch.wire.messages import LARGEST_MESSAGE, Hello, Reply, SitePart, encode
from spanwatch.wire.site_parts import LONGEST_IN_HELLO, SiteParts

_HELLO_INTERVAL = 1.0  # s


class Greeting:
    """This says when a hello or a part of the site is due. It raises InputError if the site is too large to send."""

    def __init__(self, hello: Hello) -> None:
        self._parts = SiteParts(hello.site)
        self._hello = hello
        self._whole: Hello | None = None  # for a gateway of the first release, which knows no parts
        if len(hello.site) > LONGEST_IN_HELLO:
            self._hello = hello.model_copy(update={"site": ""})
            self._whole = hello if len(encode(hello)) < LARGEST_MESSAGE else None
        self._size = len(encode(self._hello))
        self.begin()

    def begin(self) -> None:
        """Start afresh, as the gateway does not know the node."""
        self._next_hello = -math.inf  # s
        self._wanted: int | None = None  # the offset of the part that the gateway asks for
        self._part_sent = -math.inf  # s
        self._owes_whole = False

    def hello_due(self, now: float) -> Hello | None:
        """Give the hello, unless the last one may still be under way."""
        if now < self._next_hello:
            return None
        self._next_hello = now + max(_HELLO_INTERVAL, self._size / SLOWEST_RATE)
        return self._hello

    def receive(self, reply: Reply, is_first: bool, now: float) -> None:
        """Take a reply. `is_first` says that it is the first to know the node."""
        if reply.refusal:
            self._next_hello = min(self._next_hello, now + _HELLO_INTERVAL)
        if is_first:
            self._owes_whole = reply.epoch is None
        if reply.site_wanted != self._wanted:
            self._wanted = reply.site_wanted
            self._part_sent = -math.inf

    def site_due(self, now: float, patience: float) -> Hello | SitePart | None:
        """Give what the gateway still needs of the site. A part is sent again after `patience` seconds."""
        if self._owes_whole:
            self._owes_whole = False
            return self._whole
        if self._wanted is None or now - self._part_sent < patience:
            return None
        self._part_sent = now
        return self._parts.at(self._wanted)
