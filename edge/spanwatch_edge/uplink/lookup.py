"""Look the gateway's name up in a thread, as ZeroMQ would hide how long that takes and why it fails."""

import ipaddress
import logging
import math
import socket
import threading

from spanwatch.settings.addresses import Address

_log = logging.getLogger(__name__)

_FRESH = 30.0  # s for which an answer is used, before a new connection has the name looked up again
_RETRY = 2.0  # s between lookups that fail
_SLOW = 30.0  # s after which a lookup is reported; it cannot be broken off, and the resolver has limits of its own


class Lookup:
    """A lookup gives the gateway's last known address at once, so a failing name server cuts off no known gateway."""

    def __init__(self, gateway: Address) -> None:
        self._gateway = gateway
        self._found: Address | None = None
        self._thread: threading.Thread | None = None
        self._busy = -math.inf  # s: when a lookup was last seen to be under way
        self._report_at = math.inf  # s
        try:
            ipaddress.ip_address(gateway.host)
        except ValueError:
            return
        self._found = gateway
        self._busy = math.inf

    def address(self, now: float) -> Address | None:
        """Give the address in numbers, or None while it is not known. `now` is in steady seconds."""
        if self._thread and self._thread.is_alive():
            self._busy = now
            if now >= self._report_at:
                self._report_at = math.inf
                _log.warning("the lookup of the name %s has had no answer for %g s", self._gateway.host, _SLOW)
        elif now - self._busy >= (_FRESH if self._found else _RETRY):
            self._busy = now
            self._report_at = now + _SLOW
            self._thread = threading.Thread(target=self._look_up, name="lookup", daemon=True)
            self._thread.start()
        return self._found

    def _look_up(self) -> None:
        try:
            answers = socket.getaddrinfo(self._gateway.host, self._gateway.port, socket.AF_INET, socket.SOCK_STREAM)
        except (OSError, UnicodeError) as error:
            _log.warning("the gateway's name %s cannot be looked up: %s", self._gateway.host, error)
            return
        *_, (host, *_) = answers[0]
        self._found = Address(str(host), self._gateway.port)
