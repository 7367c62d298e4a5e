"""Estimate a stretch again with the samples that came too late for it, as a wireless node's do after an outage.

The first pass gives live results, and so waits only a moment for a late source. Just before it goes on without one,
its state is copied. The copy waits much longer, and gives what the first pass would have given with all samples on
time. Once it has caught up, it takes the first pass's place, so that the outage leaves no trace.

While a source stays silent, the copy trails the first pass by that longer wait, and what it gives is thrown away.
"""

import math
from collections import deque
from collections.abc import Iterable
from dataclasses import replace

from spanwatch.grid import LATEST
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
        self._aligner = aligner.trailing(wait)
        self._gained = 0  # samples that it has, and that the first pass had to do without
        self._differs_from = math.inf  # the grid index of the first of them
        self.is_revising = False  # it has come to that
        self._waiting: deque[tuple[GridSamples, int]] = deque()  # each with its flags

    @property
    def has_gained(self) -> bool:
        """Whether it has a sample that the first pass had to do without."""
        return self._gained > 0

    @property
    def is_level(self) -> bool:
        """Whether it has aligned the same rows as the first pass, and waits for nothing more than that does."""
        return self._aligner.is_level_with(self._first_aligner)

    @property
    def is_in_vain(self) -> bool:
        """Whether all sources are back without late samples, so that it could only repeat the first pass."""
        return not self.has_gained and self.is_level

    def take(self, block: FeedBlock) -> None:
        """Take the next block of a feed, which the first pass takes too."""
        self._queue(self._aligner.process(*block))
        gained = int((self._first_aligner.late - self._aligner.late).sum())
        if gained > self._gained:
            self._gained = gained
            self._differs_from = min(self._differs_from, block.block.first)
            self._aligner.gives_up = True  # so that a source which is dead does not hold up the one that is back

    def stop_waiting(self) -> None:
        """Align all that it has, as the samples end here."""
        self._queue(self._aligner.finish())

    def _queue(self, blocks: list[GridSamples]) -> None:
        flags = clock_flags(self._feeds, self._aligner)
        self._waiting += [(block, flags) for block in blocks]
        self.waiting_rows += sum(len(block.values) for block in blocks)

    def estimate(self, most_rows: int) -> Output:
        """Estimate up to so many waiting rows, and give what may differ from the first pass, with its corrections."""
        outputs = []
        while self._waiting and most_rows > 0:
            block, flags = self._waiting.popleft()
            taken = GridSamples(block.first, block.values[:most_rows])
            if taken.end < block.end:
                self._waiting.appendleft((GridSamples(taken.end, block.values[most_rows:]), flags))
            most_rows -= len(taken.values)
            self.waiting_rows -= len(taken.values)
            output = self.corrections.added_to(self.stages.process([taken], flags))
            self.is_revising |= taken.end > self._differs_from
            if self.is_revising:
                outputs.append(output)
        return merged(outputs)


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
        self._second = {key: event for key, event in self._second.items() if self._still_matters(event)}
        return replace(output, events=(*output.events, *corrections))

    def _still_matters(self, report: Event) -> bool:
        """Tell whether a report of the second pass may yet be needed to correct the first."""
        if report.key in self._first or not _is_final(report):
            return True
        return any(_overlap(report, other) for other in self._first.values())

    def closing(self, first_open: Iterable[Event], second_open: Iterable[Event]) -> list[Event]:
        """Give the reports that end both passes' open events if all breaks off here, with no two for one event."""
        own = {event.key: event for event in second_open}
        seen = [event for event in (self._second | own).values() if not event.withdrawn]
        for event in first_open:
            twin = max((other for other in seen if _overlap(event, other)), key=lambda each: each.start, default=event)
            own[event.key] = replace(event, withdrawn=True)
            own[twin.key] = replace(
                twin, end=event.end, peak=max(twin.peak, event.peak), quality=twin.quality | event.quality
            )
        return list(own.values())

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
    return any(_overlap(report, other) for other in others)


def _overlap(one: Event, other: Event) -> bool:
    """Tell whether two reports are of one point and kind, and share some time. An open one lasts for ever."""
    is_alike = (one.point, one.kind) == (other.point, other.kind)
    return is_alike and one.start < (other.end or LATEST) and other.start < (one.end or LATEST)
