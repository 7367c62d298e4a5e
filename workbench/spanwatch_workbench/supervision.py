"""Tell systemd that a daemon is ready, still turning, or stopping (the sd_notify protocol)."""

import os
import socket
import time
from collections.abc import Callable


class Supervision:
    """A daemon's loop calls `goes_on` at each turn. So it is ready only once it turns, and a hung loop goes unfed."""

    def __init__(self, should_stop: Callable[[], bool]) -> None:
        self._should_stop = should_stop
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = f"\0{address[1:]}" if address.startswith("@") else address  # @ marks an abstract socket
        self._interval = int(os.environ.get("WATCHDOG_USEC") or 20_000_000) / 1e6 / 4
        self._fed: float | None = None
        self._stopping = False

    def goes_on(self) -> bool:
        now = time.monotonic()
        is_due = self._fed is None or now - self._fed >= self._interval
        if is_due and self._notify("READY=1" if self._fed is None else "WATCHDOG=1"):
            self._fed = now
        if self._should_stop() and not self._stopping:
            self._stopping = True
            self._notify("STOPPING=1")
        return not self._stopping

    def _notify(self, message: str) -> bool:
        """False if it could not be sent, as when systemd's queue is full during a busy boot. It never waits."""
        if self._address:
            try:
                with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as line:
                    line.sendto(message.encode(), socket.MSG_DONTWAIT, self._address)
            except OSError:
                return False
        return True
