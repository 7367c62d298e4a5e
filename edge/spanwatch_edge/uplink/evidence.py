"""Answer the gateway's wants from the rolling buffer, one small message at a time.

The gateway keeps the list of what is wanted, and how far it has come. So a restart of the node loses nothing.
"""

import logging
import math
from pathlib import Path

from spanwatch.wire.channels import (
    MOST_ROW_BYTES,
    NO_BUFFER,
    NOT_MEASURED,
    OVER_BUDGET,
    OVERWRITTEN,
    UNREADABLE,
    VALUE_BYTES,
    Lack,
    Rows,
    Want,
)
from spanwatch.wire.messages import encode
from spanwatch_edge.storage.budget import Budget
from spanwatch_edge.storage.buffer import BufferIndex, Extent
from spanwatch_edge.uplink.outbox import ENVELOPE, RESEND
from spanwatch_edge.uplink.pacing import Mark, Pacing

_log = logging.getLogger(__name__)

_LINK_TIME = 0.5  # s of the link that one message takes at most, and so the longest that an alarm waits behind it
_LEAST_ROW_BYTES = 4000  # which take that long at 64 kbit/s, the slowest link that a node is made for
_LISTED_FOR = 0.5  # s for which a listing of the buffer is used; the node adds to it no more often
_PATIENCE = 15.0  # s for which rows beyond the buffer's end are waited for; longer, and the sources are silent
_ROWS_OVERHEAD = 100  # bytes of a message's keys and of zlib's frame, beside the channels' names


class EvidenceSender:
    """The sender reads the buffer in `folder`, which is None if the node keeps none. `now` is in steady seconds."""

    def __init__(self, folder: Path | None, budget: Budget) -> None:
        self._index = BufferIndex(folder) if folder else None
        self._budget = budget
        self._extents: list[Extent] = []
        self._listed = -math.inf  # s
        self._patience = _PATIENCE
        self.want: Want | None = None
        self._wanted_since = 0.0  # s
        self._answer: Mark | None = None  # at the end of the answer to that want
        self._answer_size = 0  # bytes

    def take(self, want: Want | None, now: float) -> None:
        """Take what the gateway wants now. Each reply repeats that until the answer is stored."""
        is_answered = want and self.want and want.start == self.want.start and self._answer_size
        if want != self.want and not is_answered:
            self._wanted_since = now
            self._answer = None
            self._answer_size = 0
        self.want = want

    def expect_no_more(self) -> None:
        """Note that the buffer will not grow, as the sources are used up."""
        self._patience = 0.0
        self._listed = -math.inf

    def in_flight(self, pacing: Pacing) -> int:
        """Give the bytes of rows that are not known to have arrived."""
        return self._answer_size if self._answer and self._answer.offset > pacing.arrived.offset else 0

    def due(self, pacing: Pacing, now: float) -> list[Rows | Lack]:
        """Give the answer to the want, unless it is under way, has to wait, or the link has no room to spare."""
        want = self.want
        if want is None or not pacing.has_spare_room(now):
            return []
        if self._answer and pacing.arrived.time - self._answer.time <= RESEND:
            return []
        most_bytes = min(max(_LINK_TIME * pacing.rate, _LEAST_ROW_BYTES), MOST_ROW_BYTES)
        answer = self._answer_to(want, most_bytes, now)
        if answer is None:
            return []
        size = ENVELOPE + len(encode(answer))
        self._answer = pacing.send(size, now)
        self._answer_size = size if isinstance(answer, Rows) else 0
        if isinstance(answer, Rows) and want.severity is not None:
            self._budget.spend(size, want.severity if want.is_final else 0.0)
        return [answer]

    def _answer_to(self, want: Want, most_bytes: float, now: float) -> Rows | Lack | None:
        if self._index is None:
            return Lack(want=want, end=want.end, reason=NO_BUFFER)
        if now - self._listed >= _LISTED_FOR:
            self._extents = self._index.extents()
            self._listed = now
        for extent in self._extents:
            if extent.first <= extent.grid.index_from(want.start) < extent.end:
                return self._rows(want, extent, most_bytes)
        return self._lack(want, now)

    def _rows(self, want: Want, extent: Extent, most_bytes: float) -> Rows | Lack | None:
        """Give the first of the wanted rows, if the budget allows all of them: half a record is of little use."""
        first = extent.grid.index_from(want.start)
        count = max(extent.grid.index_from(want.end) - first, 1)
        if want.severity is not None and not self._budget.allows(_largest_size(extent, count), want.severity):
            return Lack(want=want, end=want.end, reason=OVER_BUDGET, renewed_in=self._budget.renewed_in)
        try:
            samples = extent.read(first, min(count, extent.end - first, _rows_in(most_bytes, extent)))
        except FileNotFoundError:  # it has been given up since the listing, and the next one will show that
            return None
        except (OSError, ValueError) as error:
            _log.warning("%s cannot be read: %s", extent.path, error)
            return Lack(want=want, end=min(extent.grid.time(extent.end), want.end), reason=UNREADABLE)
        return Rows.of(want.start, samples)

    def _lack(self, want: Want, now: float) -> Lack | None:
        """Say why no file has the first wanted row, and where rows go on. Give None if it may yet be measured."""
        starts = [extent.grid.time(extent.first) for extent in self._extents]
        later = [start for start in starts if start > want.start]
        if not later and now - self._wanted_since < self._patience:
            return None
        is_overwritten = later and len(later) == len(starts) and self._extents[0].follows_deleted_files
        return Lack(want=want, end=min([*later, want.end]), reason=OVERWRITTEN if is_overwritten else NOT_MEASURED)


def _rows_in(size: float, extent: Extent) -> int:
    """Give the number of rows that fit into `size` bytes, and one at least."""
    return max(int(size // (VALUE_BYTES * len(extent.channels))), 1)


def _largest_size(extent: Extent, count: int) -> int:
    """Give the most bytes that `count` rows can take on the wire: uncompressed, and in the smallest messages."""
    messages = math.ceil(count / _rows_in(_LEAST_ROW_BYTES, extent))
    names = sum(len(name.encode()) + 2 for name in extent.channels)
    return VALUE_BYTES * len(extent.channels) * count + messages * (ENVELOPE + _ROWS_OVERHEAD + names)
