"""Check each source's samples, and bring them from its own rate and units onto the grid, in SI."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spanwatch.numerics.arrays import Integers, Mask
from spanwatch.pipeline.conditioning.bridging import BridgedGap, Bridging
from spanwatch.pipeline.conditioning.health import Fault, Health
from spanwatch.pipeline.conditioning.resample import Resampler, Rows
from spanwatch.pipeline.conditioning.stamps import StampGuard
from spanwatch.samples import GridSamples, Samples
from spanwatch.settings.site import Site


class FeedBlock(NamedTuple):
    """A block of one feed's channels, with the columns that they have among all channels."""

    columns: Integers
    block: GridSamples


class Conditioned(NamedTuple):
    """This is what has become of a source's samples."""

    blocks: list[FeedBlock]  # with NaN for bad samples
    faults: list[Fault]
    bridged: list[BridgedGap]


@dataclass(eq=False)
class _Feed:
    """The channels that one source samples together."""

    rate: float  # Hz
    taken: Integers  # the source's columns that are wanted
    columns: Integers  # and where they go
    guard: StampGuard
    health: Health
    bridging: Bridging
    resampler: Resampler
    synchronized: bool = True

    def process(self, rows: Rows) -> Conditioned:
        """Check, bridge and resample rows whose times are believed."""
        times, values, faults = self.health.process(*rows)
        runs, bridged = self.bridging.process(times, values)
        return Conditioned(self._resampled(runs), faults, bridged)

    def finish(self) -> Conditioned:
        """Give the rows that each stage holds back."""
        blocks, faults, bridged = self.process(self.guard.finish(len(self.columns)))
        runs, last_bridged = self.bridging.process(*self.health.finish())
        return Conditioned(blocks + self._resampled(runs + self.bridging.finish()), faults, bridged + last_bridged)

    def _resampled(self, runs: list[Rows]) -> list[FeedBlock]:
        return [FeedBlock(self.columns, block) for run in runs for block in self.resampler.process(*run)]


class Feeds:
    """This takes those of `channels` that measure motion. Its columns are in the site's order.

    `rate` is the output grid's, in Hz.
    """

    def __init__(self, site: Site, channels: Collection[str], rate: float) -> None:
        self.channels = site.motion_channels(channels)
        self.bridged_samples = Counter(dict.fromkeys(self.channels, 0))  # so far, by channel
        self._site = site
        self._rate = rate
        self._feeds: dict[tuple[str, ...], _Feed] = {}

    @property
    def reasons(self) -> dict[str, str]:
        """The fault for which each channel is left out now, or "ok"."""
        faults = {name: reason for feed in self._feeds.values() for name, reason in feed.health.reasons.items()}
        return {name: faults.get(name, "ok") for name in self.channels}

    @property
    def lowest_cutoff(self) -> float | None:
        """The lowest cutoff of any feed's resampler, in Hz; None before the first samples."""
        return min((feed.resampler.cutoff for feed in self._feeds.values()), default=None)

    def are_synchronized(self, columns: Mask) -> bool:
        """Tell whether the times of all these columns can be trusted."""
        return not any(columns[feed.columns].any() for feed in self._feeds.values() if not feed.synchronized)

    def process(self, samples: Samples) -> Conditioned:
        """Take one source's samples, and give their rows on the grid."""
        feed = self._feeds.get(samples.channels)
        if feed is None or feed.rate != samples.rate:
            if not any(name in self.channels for name in samples.channels):
                return Conditioned([], [], [])
            feed = self._new_feed(samples)
            self._feeds[samples.channels] = feed
        feed.synchronized = samples.synchronized
        values = samples.values
        if len(feed.taken) != len(samples.channels):
            values = values.take(feed.taken, axis=1)
        return self._counted(feed.process(feed.guard.process(samples.times, values)))

    def finish(self) -> list[Conditioned]:
        """Give the rows that each feed holds back."""
        return [self._counted(feed.finish()) for feed in self._feeds.values()]

    def _counted(self, conditioned: Conditioned) -> Conditioned:
        for gap in conditioned.bridged:
            self.bridged_samples[gap.channel] += gap.count
        return conditioned

    def _new_feed(self, samples: Samples) -> _Feed:
        channels = {name: self._site.channels[name] for name in samples.channels if name in self.channels}
        period = 1 / (self._site.first_frequency or 1.0)
        return _Feed(
            rate=samples.rate,
            taken=np.array([samples.channels.index(name) for name in channels], np.int64),
            columns=np.array([self.channels.index(name) for name in channels], np.int64),
            guard=StampGuard(f"the source of {next(iter(channels))}", samples.rate),
            health=Health(channels, samples.rate, period),
            bridging=Bridging(list(channels), samples.rate),
            resampler=Resampler(samples.rate, self._rate, self._site.cutoff),
        )
