"""From each source's samples, at its own rate and in its own units, to one block of SI values on the grid."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spanwatch.arrays import Floats, Integers
from spanwatch.grid import SECOND
from spanwatch.samples import GridSamples, Samples
from spanwatch.settings.site import Site
from spanwatch.stages.align import Aligner
from spanwatch.stages.resample import LONGEST_GAP, Resampler

WAIT = 2.0  # s, for a late source
_ABSURD = 1e6  # in SI, no sensor reads this; loggers write such numbers for "no value"


@dataclass(frozen=True, eq=False)
class _Feed:
    """The channels that one source samples together."""

    rate: float
    taken: Integers  # the source's columns that are wanted
    columns: Integers  # and where they go
    to_si: Floats
    resampler: Resampler


class Gatherer:
    def __init__(self, site: Site, channels: Sequence[str], rate: float, wait: float = WAIT) -> None:
        self.channels = list(channels)
        self._site = site
        self._rate = rate
        self._feeds: dict[tuple[str, ...], _Feed] = {}
        self._aligner = Aligner(len(channels), round(wait * rate), round(LONGEST_GAP / SECOND * rate))

    @property
    def late(self) -> dict[str, int]:
        """How many samples of each channel came after their row had been released."""
        return dict(zip(self.channels, self._aligner.late.tolist(), strict=True))

    @property
    def lowest_cutoff(self) -> float | None:
        """In Hz, among the feeds that are being filtered."""
        return min(filter(None, (feed.resampler.cutoff for feed in self._feeds.values())), default=None)

    def process(self, samples: Samples) -> list[GridSamples]:
        feed = self._feeds.get(samples.channels)
        if feed is None or feed.rate != samples.rate:
            feed = self._feeds[samples.channels] = self._feed(samples)
        if not len(feed.taken):
            return []
        with np.errstate(over="ignore"):
            values = samples.values.take(feed.taken, axis=1) * feed.to_si
        values[np.abs(values) > _ABSURD] = np.nan
        blocks = feed.resampler.process(samples.times, values)
        return [rows for block in blocks for rows in self._aligner.process(feed.columns, block)]

    def finish(self) -> list[GridSamples]:
        return self._aligner.finish()

    def _feed(self, samples: Samples) -> _Feed:
        names = [name for name in samples.channels if name in self.channels]
        return _Feed(
            samples.rate,
            np.array([samples.channels.index(name) for name in names], np.int64),
            np.array([self.channels.index(name) for name in names], np.int64),
            np.array([self._site.channels[name].to_si for name in names]),
            Resampler(samples.rate, self._rate, self._site.cutoff),
        )
