"""Estimate a stretch again with the samples that came too late for it, as a wireless node's do after an outage.

The first pass gives live results, and so waits only a moment for a late source. Just before it goes on without one,
its state is copied. The copy waits much longer, and gives what the first pass would have given with all samples on
time. Once it has caught up, it takes the first pass's place, so that the outage leaves no trace.

While a source stays silent, the copy trails the first pass by that longer wait, and what it gives is thrown away.
"""

import math
from collections import deque

from spanwatch.pipeline.conditioning.align import Aligner
from spanwatch.pipeline.conditioning.feeds import FeedBlock, Feeds
from spanwatch.pipeline.corrections import Corrections
from spanwatch.pipeline.grid_stages import GridStages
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
        self.corrections = Corrections(stages.estimation.open_events())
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
