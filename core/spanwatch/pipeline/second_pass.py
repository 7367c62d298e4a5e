"""Estimate a stretch again with the samples that came too late for it, as a wireless node's do after an outage.

The first pass gives live results, and so waits only a moment for a late source. Just before it goes on without one,
its state is copied. The copy waits much longer, and gives what the first pass would have given with all samples on
time. Once it has caught up, it takes the first pass's place, so that the outage leaves no trace.
"""

from collections import deque
from collections.abc import Iterable
from dataclasses import replace

from spanwatch.pipeline.conditioning.align import Aligner
from spanwatch.pipeline.conditioning.feeds import FeedBlock, Feeds
from spanwatch.pipeline.grid_stages import GridStages
from spanwatch.results.events import Event
from spanwatch.results.output import Output, merged
from spanwatch.results.quality import Quality
from spanwatch.samples import GridSamples


def clock_flags(feeds: Feeds, aligner: Aligner) -> int:
    """Give the flag of the rows that `aligner` releases now: `unsynchronized`, or none."""
    return 0 if feeds.are_synchronized(aligner.delivering) else int(Quality.UNSYNCHRONIZED)


class SecondPass:
    """This goes on from the present state of the first pass's `aligner` and `stages`, and waits `wait` rows."""

    def __init__(self, feeds: Feeds, aligner: Aligner, stages: GridStages, wait: int) -> None:
        self.stages = stages.copy()
        self.corrections = EventCorrections(stages.estimation.open_events())
        self.waiting_rows = 0  # aligned, and not yet estimated
        self._feeds = feeds
        self._first_aligner = aligner
        self._aligner = aligner.with_wait(wait)
        self._wait = wait
        self._waiting: deque[tuple[GridSamples, int]] = deque()  # each with its flags

    @property
    def has_gained(self) -> bool:
        """Whether it has a sample that the first pass had to do without."""
        return bool((self._first_aligner.late > self._aligner.late).any())

    @property
    def is_level(self) -> bool:
        """Whether it has aligned the same rows as the first pass, and waits for nothing more than that does."""
        return self._aligner.is_level_with(self._first_aligner)

    @property
    def is_in_vain(self) -> bool:
        """Whether the missing samples have not come, so that it could only repeat the first pass."""
        return not self.has_gained and (self.is_level or self.waiting_rows > self._wait)

    def take(self, block: FeedBlock) -> None:
        """Take the next block of a feed, which the first pass takes too."""
        self._queue(self._aligner.process(*block))

    def stop_waiting(self) -> None:
        """Align all that it has, as the samples end here."""
        self._queue(self._aligner.finish())

    def _queue(self, blocks: list[GridSamples]) -> None:
        flags = clock_flags(self._feeds, self._aligner)
        self._waiting += [(block, flags) for block in blocks]
        self.waiting_rows += sum(len(block.values) for block in blocks)

    def estimate(self, most_rows: int) -> Output:
        """Estimate up to so many of the waiting rows. The events include the first pass's that are withdrawn."""
        outputs = []
        while self._waiting and most_rows > 0:
            block, flags = self._waiting.popleft()
            taken = GridSamples(block.first, block.values[:most_rows])
            if taken.end < block.end:
                self._waiting.appendleft((GridSamples(taken.end, block.values[most_rows:]), flags))
            most_rows -= len(taken.values)
            self.waiting_rows -= len(taken.values)
            outputs.append(self.stages.process([taken], flags))
        return self.corrections.added_to(merged(outputs))


class EventCorrections:
    """This makes the second pass's report of each event the last one, and withdraws the events that it does not see.

    `open_events` were going on when it began, so both passes have them.
    """

    def __init__(self, open_events: Iterable[Event]) -> None:
        begun = {event.key: replace(event, end=None) for event in open_events}
        self._first = dict(begun)  # the first pass's last reports, until they are confirmed or corrected
        self._second = dict(begun)  # the second pass's last reports, while the first pass may follow them

    def note_first(self, reports: Iterable[Event]) -> None:
        self._first.update((event.key, event) for event in reports)

    def added_to(self, output: Output) -> Output:
        """Give the second pass's `output`, with corrections of the first pass's events that it has come to."""
        for event in output.events:
            self._second[event.key] = event
            if event.key in self._first and _is_final(self._first[event.key]):
                del self._first[event.key]
        reached = output.estimates[-1].end if output.estimates else None
        due = [event for event in self._first.values() if _is_due(event, reached, output.events)]
        corrections = self._correct(due)
        self._second = {key: event for key, event in self._second.items() if key in self._first or not _is_final(event)}
        return replace(output, events=(*output.events, *corrections))

    def finish(self) -> Output:
        """Correct all the rest, as the first pass ends here."""
        return Output(events=tuple(self._correct(list(self._first.values()))))

    def _correct(self, reports: list[Event]) -> list[Event]:
        corrections = []
        for report in reports:
            del self._first[report.key]
            correction = self._second.get(report.key) or replace(report, withdrawn=True)
            if correction != report:
                corrections.append(correction)
        return corrections


def _is_final(report: Event) -> bool:
    return report.end is not None or report.withdrawn


def _is_due(report: Event, reached: int | None, others: Iterable[Event]) -> bool:
    """Tell whether the second pass is past an event that has ended, or has `others` that take its place."""
    if not _is_final(report):
        return False
    end = report.end or report.start
    if reached is not None and reached >= end:
        return True
    alike = (other for other in others if (other.point, other.kind) == (report.point, report.kind))
    return any(other.start < end and report.start < (other.end or reached or end) for other in alike)
