"""Decide whether the link has room for live samples. They give way to everything else."""

import logging
import math

from spanwatch_edge.uplink.pacing import Pacing

_log = logging.getLogger(__name__)

_OVERFULL = 1.5  # horizons of lag, which is more than a backlog alone makes
_LEAST_LAG = 2.0  # s; a shorter lag may be no more than a busy gateway
_LIVE_SHARE = 0.5  # of a full link, which is the most that live samples may take from a backlog
_DEMAND_TIME = 2.0  # s over which their bytes are averaged
_FIRST_PAUSE = 1.0  # s
_LONGEST_PAUSE = 300.0  # s; each new try fills the link for a moment, so it should be rare
_PAUSE_GROWTH = 4  # times as long after each relapse
_RELAPSE = 60.0  # s after a pause, within which a new one is a relapse


class LiveGate:
    """The gate pauses live samples while the link is too slow for them, and tries again after ever longer pauses."""

    def __init__(self, now: float) -> None:
        self.is_paused = False
        self._demand = 0.0  # bytes a second that live messages would take
        self._offered = now  # s: when the last one was offered
        self._changed = -math.inf  # s: when the last pause began or ended
        self._pause = _FIRST_PAUSE  # s

    def offer(self, size: int, pacing: Pacing, has_backlog: bool, now: float) -> None:
        """Count a live message of `size` bytes, and begin or end a pause."""
        self._demand = self._demand * math.exp((self._offered - now) / _DEMAND_TIME) + size / _DEMAND_TIME
        self._offered = now
        is_overfull = pacing.lag(now) > max(_OVERFULL * pacing.horizon, _LEAST_LAG)
        starves_backlog = has_backlog and not pacing.is_prompt(now) and self._demand > _LIVE_SHARE * pacing.rate
        has_room = not (is_overfull or starves_backlog)
        if self.is_paused and has_room and now - self._changed >= self._pause:
            self.is_paused = False
            self._changed = now
        elif not self.is_paused and not has_room:
            if now - self._changed < _RELAPSE:
                self._pause = min(_PAUSE_GROWTH * self._pause, _LONGEST_PAUSE)
            else:
                self._pause = _FIRST_PAUSE
                _log.warning("the link has no room for live samples, which pause; all results are still sent")
            self.is_paused = True
            self._changed = now
