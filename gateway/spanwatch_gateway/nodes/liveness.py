"""Tell whether one node is live, late or offline. This owns no clock: the time is passed in, in seconds."""

from typing import Literal

State = Literal["live", "late", "offline"]

_FIRST_HOLD = 1.0  # s for which a node must be heard steadily after its first silence
_LONGEST_HOLD = 30.0  # s
_HOLD_GROWTH = 4  # times as long after each relapse
_RELAPSE = 60.0  # s after a recovery, within which a new silence is a relapse


class Liveness:
    """A node that has fallen silent must be heard steadily for a while to be live again, longer after each relapse.

    So a link that comes and goes shows as one long interval. It begins as late, until it has had its time to connect.
    """

    def __init__(self, late_after: float, offline_after: float, now: float) -> None:
        self.state: State = "late"
        self._late_after = late_after
        self._offline_after = offline_after
        self._heard = now  # s: when its last message came
        self._steady_since: float | None = None  # s: when its last silence ended; None during one
        self._hold = 0.0  # s for which it must be heard steadily to be live again
        self._recovered = -_RELAPSE  # s: when it last became live
        self._stall = 0.0  # s of silence that its link may add

    @property
    def is_heard(self) -> bool:
        """Tell whether the node's messages are coming in, even if it does not yet count as live."""
        return self._steady_since is not None

    def set_limits(self, late_after: float, offline_after: float) -> None:
        self._late_after = late_after
        self._offline_after = offline_after

    def heard(self, now: float) -> None:
        """Note that a message has come."""
        self._heard = now
        if self._steady_since is None:
            self._steady_since = now
        if self.state != "live" and now - self._steady_since >= self._hold:
            self.state = "live"
            self._recovered = now

    def allow_for(self, stall: float) -> None:
        """Allow for `stall` seconds more of silence from now on, as a slow link has while it repeats lost packets."""
        self._stall = stall

    def left(self) -> None:
        """Note a planned stop, after which the node is live again with its first message."""
        self.state = "offline"
        self._steady_since = None
        self._hold = 0.0

    def excuse(self, seconds: float) -> None:
        """Do not count `seconds` as silence, because the gateway itself stalled for that long."""
        self._heard += seconds

    def tick(self, now: float) -> None:
        """Make the node late or offline if it has been silent for long enough."""
        silence = now - self._heard - self._stall
        if silence >= self._late_after and self.is_heard:
            relapse = self._hold and (self.state != "live" or now - self._recovered < _RELAPSE)
            self._steady_since = None
            self._hold = min(_HOLD_GROWTH * self._hold, _LONGEST_HOLD) if relapse else _FIRST_HOLD
            if self.state == "live":
                self.state = "late"
        if silence >= self._offline_after:
            self.state = "offline"
