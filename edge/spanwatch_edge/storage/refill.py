"""Work through the batches that the store lacks, and find those that the spool still keeps."""

from collections.abc import Iterable
from typing import NamedTuple

from spanwatch.wire.messages import Span
from spanwatch_edge.storage.kept import Kept
from spanwatch_edge.storage.spooled import Period, Spooled, is_within


class Found(NamedTuple):
    """This is what one step of a refill has found."""

    batches: list[Spooled]
    forgotten: list[Period | None]  # of what the spool no longer has; None where that had no waveforms


class Refill:
    """A refill knows the spans that the store has said it lacks. They may take in batches that were never sent."""

    def __init__(self, lacking: Iterable[Span] = ()) -> None:
        self._spans = list(lacking)
        self._alarms: list[Span] | None = None  # of one batch each; None until they have been looked for

    @property
    def done(self) -> bool:
        return not self._spans

    def strike(self, run: str, sequence: int) -> None:
        """Take a batch off the list, as the store has it now or it is on its way."""
        for index, span in enumerate(self._spans):
            if is_within(run, sequence, span):
                rest = (span._replace(end=sequence), span._replace(start=sequence + 1))
                self._spans[index : index + 1] = [each for each in rest if each.start < each.end]
                return

    def take(self, kept: Kept, room: int) -> Found:
        """Give the next batches, of about `room` bytes: first all alarms, and then the rest, oldest first."""
        if self._alarms is None:
            self._alarms = [
                Span(span.run, sequence, sequence + 1) for span in self._spans for sequence in kept.alarms_within(span)
            ]
        found = Found([], [])
        while self._alarms and room > 0:
            for spooled in kept.within(self._alarms.pop(0), room):
                if any(is_within(spooled.run, spooled.sequence, span) for span in self._spans):
                    self.strike(spooled.run, spooled.sequence)
                    found.batches.append(spooled)
                    room -= len(spooled.content)
        while self._spans and room > 0:
            span = self._spans.pop(0)
            batches = kept.within(span, room)
            found.batches.extend(batches)
            room -= sum(len(spooled.content) for spooled in batches)
            reached = batches[-1].sequence + 1 if room <= 0 else span.end
            found.forgotten.extend(kept.forgotten_within(span._replace(end=reached)))
            if reached < span.end:
                self._spans.insert(0, span._replace(start=reached))
        return found
