"""One batch, as the spool holds it."""

import sqlite3
from dataclasses import dataclass

from spanwatch.results.alarms import is_alarm
from spanwatch.wire.messages import CONTENT, Span, decode
from spanwatch.wire.packing import WireError

Key = tuple[str, int, int]  # run, sequence, position
Period = tuple[int, int]  # start and end, in ns


def damage(text: str) -> sqlite3.DatabaseError:
    """Make the error for damage that SQLite itself cannot see."""
    error = sqlite3.DatabaseError(text)
    error.sqlite_errorcode = sqlite3.SQLITE_CORRUPT
    return error


@dataclass(frozen=True)
class Spooled:
    """This is one batch as the spool holds it."""

    position: int  # in the spool
    run: str
    sequence: int  # within the run
    period: Period | None  # of a waveform; None for events and notes
    content: bytes  # an encoded `Content`
    is_refill: bool = False  # it was acknowledged once, and is to be sent again

    @property
    def key(self) -> Key:
        return self.run, self.sequence, self.position

    @property
    def has_alarm(self) -> bool:
        """Tell whether it holds an alarm. One that cannot be read has none."""
        try:
            return self.period is None and any(map(is_alarm, decode(self.content, CONTENT).events))
        except WireError:
            return False

    @classmethod
    def of_row(
        cls, position: int, run: str, sequence: int, start: int | None, end: int, content: bytes, refill: int = 0
    ) -> "Spooled":
        """Make a batch from a row of the table `batches`. Raise sqlite3.DatabaseError if the row is damaged."""
        if not (isinstance(run, str) and run.isalnum() and isinstance(sequence, int) and isinstance(content, bytes)):
            raise damage("a row is not what was written")
        return cls(position, run, sequence, None if start is None else (start, end), content, bool(refill))


def is_within(run: str, sequence: int, span: Span) -> bool:
    return run == span.run and span.start <= sequence < span.end
