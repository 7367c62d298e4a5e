"""Check each source's samples, and bring them from its own rate and units onto the grid, in SI."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spanwatch.numerics.arrays import Integers, Mask
from spanwatch.pipeline.conditioning.health import Fault, Health
from spanwatch.pipeline.conditioning.resample import Resampler, Rows
from spanwatch.pipeline.conditioning.stamps import StampGuard
from spanwatch.samples import GridSamples, Samples
from spanwatch.settings.site import Site


class FeedBlock(NamedTuple):
    """A block of one feed's channels, with the columns that they have among all channels."""

    columns: Integers
    block: GridSamples


@dataclass(eq=False)
class _Feed:
    """The channels that one source samples together."""

    rate: float  # Hz
    taken: Integers  # the source's columns that are wanted
    columns: Integers  # and where they go
    guard: StampGuard
    health: Health
    resampler: Resampler
    synchronized: bool = True

    def process(self, rows: Rows) -> tuple[list[FeedBlock], list[Fault]]:
        """Check and resample rows whose times are believed."""
        times, values, faults = self.health.process(*rows)
        return self.resampled(Rows(times, values)), faults

    def resampled(self, checked: Rows) -> list[FeedBlock]:
        return [FeedBlock(self.columns, block) for block in self.resampler.process(*checked)]


class Feeds:
    """This takes those of `channels` that measure motion. Its columns are in the site's order.

    `rate` is the output grid's, in Hz.
    """

    def __init__(self, site: Site, channels: Collection[str], rate: float) -> None:
        self.channels = site.motion_channels(channels)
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

    def process(self, samples: Samples) -> tuple[list[FeedBlock], list[Fault]]:
        """Take one source's samples. Give their rows on the grid, with NaN for bad samples, and the new faults."""
        feed = self._feeds.get(samples.channels)
        if feed is None or feed.rate != samples.rate:
            if not any(name in self.channels for name in samples.channels):
                return [], []
            feed = self._new_feed(samples)
            self._feeds[samples.channels] = feed
        feed.synchronized = samples.synchronized
        values = samples.values
        if len(feed.taken) != len(samples.channels):
            values = values.take(feed.taken, axis=1)
        return feed.process(feed.guard.process(samples.times, values))

    def finish(self) -> list[FeedBlock]:
        """Give the rows that are held back for the checks."""
        held = []
        for feed in self._feeds.values():
            blocks, _ = feed.process(feed.guard.finish(len(feed.columns)))
            held += blocks + feed.resampled(Rows(*feed.health.finish()))
        return held

    def _new_feed(self, samples: Samples) -> _Feed:
        channels = {name: self._site.channels[name] for name in samples.channels if name in self.channels}
        period = 1 / (self._site.first_frequency or 1.0)
        return _Feed(
            rate=samples.rate,
            taken=np.array([samples.channels.index(name) for name in channels], np.int64),
            columns=np.array([self.channels.index(name) for name in channels], np.int64),
            guard=StampGuard(f"the source of {next(iter(channels))}", samples.rate),
            health=Health(channels, samples.rate, period),
            resampler=Resampler(samples.rate, self._rate, self._site.cutoff),
        )
