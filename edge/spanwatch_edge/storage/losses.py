"""Make the notes that tell the gateway what the spool has lost."""

import logging
from collections.abc import Iterable

from spanwatch.wire.messages import Note
from spanwatch_edge.storage.spooled import Period

_log = logging.getLogger(__name__)

_LOST_IN_RESTORE = "lost in restore"


class Losses:
    """This gathers notes of losses until the next commit takes them."""

    def __init__(self) -> None:
        self.count = 0  # batches given up
        self._notes: list[Note] = []
        self._last_gaps: dict[str, Note] = {}  # by reason
        self._told: set[Period | None] = set()  # what this run has reported as lost in a restore

    def take(self) -> tuple[Note, ...]:
        notes = tuple(self._notes)
        self._notes = []
        return notes

    def damaged(self, run: str) -> None:
        self._notes.append(Note(kind="gap", subject=run, reason="spool damaged", start=0, end=None))

    def given_up(self, periods: list[Period | None], reason: str) -> None:
        """Note batches that were never sent. None stands for a batch of events; periods that touch make one gap."""
        self.count += len(periods)
        if periods:
            _log.warning("%s: the oldest results are given up", reason)
        for period in periods:
            if period is None:
                note = Note(kind="events lost", reason=reason, start=0, end=None)
                others = [each for each in self._notes if each.kind != "events lost"]
            else:
                start, end = period
                last = self._last_gaps.get(reason)
                if last and last.end == start:
                    start = last.start
                note = Note(kind="gap", reason=reason, start=start, end=end)
                self._last_gaps[reason] = note
                others = [each for each in self._notes if (each.reason, each.start) != (reason, note.start)]
            self._notes = [*others, note]

    def forgotten(self, periods: Iterable[Period | None]) -> None:
        """Note periods with batches that were acknowledged once, and that neither store nor spool has now."""
        for period in periods:
            if period in self._told:
                continue
            self._told.add(period)
            _log.warning("the store lacks results that it once had, and the spool no longer keeps them")
            if period is None:
                self._notes.append(Note(kind="events lost", reason=_LOST_IN_RESTORE, start=0, end=None))
            else:
                start, end = period
                self._notes.append(Note(kind="restore", reason=_LOST_IN_RESTORE, start=start, end=end))
