"""Which nodes are live, late or offline. It owns no clock: the time is passed in."""

from dataclasses import dataclass
from typing import Literal

State = Literal["live", "late", "offline"]


@dataclass
class _Watch:
    state: State
    heard: float  # or when the watch began
    since: float  # when the state began


class Liveness:
    def __init__(self, late_after: float, offline_after: float) -> None:
        self._late_after, self._offline_after = late_after, offline_after
        self._watches: dict[str, _Watch] = {}

    def expect(self, node: str, now: float) -> None:
        """Watch a node that has not been heard. It is late until it has had its time to connect."""
        self._watches.setdefault(node, _Watch("late", now, now))

    def heard(self, node: str, now: float) -> None:
        watch = self._watches.setdefault(node, _Watch("live", now, now))
        watch.heard = now
        self._enter(watch, "live", now)

    def left(self, node: str, now: float) -> None:
        self._enter(self._watches[node], "offline", now)

    def tick(self, now: float) -> None:
        for watch in self._watches.values():
            if now - watch.heard >= self._offline_after:
                self._enter(watch, "offline", now)
            elif now - watch.heard >= self._late_after and watch.state == "live":
                self._enter(watch, "late", now)

    def state(self, node: str) -> State:
        return self._watches[node].state

    def live_for(self, node: str, now: float) -> float | None:
        """Seconds for which a node has been live without a break; None if it is not."""
        watch = self._watches.get(node)
        return now - watch.since if watch and watch.state == "live" else None

    @staticmethod
    def _enter(watch: _Watch, state: State, now: float) -> None:
        if watch.state != state:
            watch.state, watch.since = state, now
