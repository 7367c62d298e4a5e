"""Turn each source's samples, at its own rate and in its own units, into one block of valid SI values on the grid."""

from collections.abc import Collection, Iterable, Iterator

import numpy as np

from spanwatch.pipeline.conditioning.align import WAIT, aligner_for
from spanwatch.pipeline.conditioning.feeds import FeedBlock, Feeds
from spanwatch.pipeline.conditioning.health import Fault
from spanwatch.samples import GridSamples, Samples
from spanwatch.settings.site import Site


class Conditioner:
    """Checks, resamples and aligns those of `channels` that measure motion, for work that needs no estimates.

    Its columns are in the site's order. `rate` is the output grid's in Hz, and `wait` how long a late source is waited
    for, in s.
    """

    def __init__(self, site: Site, channels: Collection[str], rate: float, wait: float = WAIT) -> None:
        self.feeds = Feeds(site, channels, rate)
        self.channels = self.feeds.channels
        self.to_si = np.array([site.channels[name].to_si for name in self.channels])
        self._aligner = aligner_for(len(self.channels), rate, wait)

    def process(self, samples: Samples) -> tuple[list[GridSamples], list[Fault]]:
        """Take one source's samples. Give the rows that are now due, with NaN for bad samples, and the new faults."""
        blocks, faults, _ = self.feeds.process(samples)
        return self._aligned(blocks), faults

    def run(self, blocks: Iterable[Samples]) -> Iterator[GridSamples]:
        """Give all the rows of a whole record, without the reports of its faults."""
        for samples in blocks:
            rows, _ = self.process(samples)
            yield from rows
        yield from self.finish()

    def finish(self) -> list[GridSamples]:
        """Give the rows that are held back for the checks or for a late source."""
        held = [block for conditioned in self.feeds.finish() for block in conditioned.blocks]
        return self._aligned(held) + self._aligner.finish()

    def _aligned(self, blocks: list[FeedBlock]) -> list[GridSamples]:
        return [rows for block in blocks for rows in self._aligner.process(*block)]
