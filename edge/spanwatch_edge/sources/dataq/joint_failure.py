"""Decide when the channels of one USB stream have failed together, so that the stream is worth starting afresh."""

from collections.abc import Collection

_SIGNS_OF_SHIFT = ("jump", "spiking", "lost-gravity")  # the states that no load on the structure causes
_LASTING = 5.0  # s; a heavy vehicle that drives the channels beyond their range has passed by then
_RECOVERED = 30.0  # s for which the channels must have been well, before another failure counts


class JointFailure:
    """This asks for one restart each time that most of the channels fail.

    If they go on failing, the stream was not the cause, and further restarts would only cost the other channels.
    """

    def __init__(self) -> None:
        self._failing_since: float | None = None  # s
        self._well_since: float | None = None  # s
        self._has_restarted = False

    def calls_for_restart(self, states: Collection[str], has_marker: bool, now: float) -> bool:
        """Take the channels' `states` at `now`, in steady seconds, and tell whether to restart the stream.

        A marker all but rules out a shift, so with one only a failure that lasts is a reason.
        """
        if not states or "silent" in states:
            self._failing_since = None
            self._well_since = None
            return False
        if 2 * sum(state != "ok" for state in states) <= len(states):
            self._note_well(now)
            return False
        self._well_since = None
        if self._failing_since is None:
            self._failing_since = now
        looks_shifted = not has_marker and 2 * sum(state in _SIGNS_OF_SHIFT for state in states) > len(states)
        if self._has_restarted or not (looks_shifted or now - self._failing_since >= _LASTING):
            return False
        self._has_restarted = True
        return True

    def _note_well(self, now: float) -> None:
        self._failing_since = None
        if self._well_since is None:
            self._well_since = now
        if now - self._well_since >= _RECOVERED:
            self._has_restarted = False
