"""A record held in memory, on the output grid, for the commands that go over it more than once."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from spanwatch.errors import InputError
from spanwatch.numerics.arrays import Floats, stretches_where
from spanwatch.pipeline.conditioning.conditioner import Conditioner
from spanwatch.pipeline.conditioning.delays import delays_of
from spanwatch.samples import GridSamples, Samples, unbroken
from spanwatch.settings.site import Site

_LEAST_PRESENT = 0.5  # share of the rows that a channel needs to be of use
_SAME_VALUE = 1e-12  # of a value: a smaller change is only the resampler's rounding
_FLAT_SHARE = 0.98  # of a channel's samples: if more repeat the one before, it is flat


@dataclass(frozen=True, eq=False)
class Recording:
    """A record's conditioned samples. Each block has a column for each of `channels`."""

    channels: tuple[str, ...]
    rate: float  # Hz
    blocks: list[GridSamples]  # in SI, as long as the pauses allow
    cutoff: float | None  # Hz: the lowest that the resamplers had
    cut_short: bool = False  # the record goes on
    bridged: Counter[str] = field(default_factory=Counter)  # lost samples that were predicted, by channel

    @property
    def duration(self) -> float:
        """The length in s, without the pauses."""
        return sum(len(block.values) for block in self.blocks) / self.rate

    def only(self, channels: Sequence[str]) -> "Recording":
        """Give the same record with just these `channels`, in this order."""
        columns = [self.channels.index(name) for name in channels]
        blocks = [GridSamples(block.first, block.values.take(columns, axis=1)) for block in self.blocks]
        return replace(self, channels=tuple(channels), blocks=blocks)

    def dead_channels(self) -> dict[str, str]:
        """Give the channels that are of no use, each with the reason."""
        dead = {}
        values = np.concatenate([block.values for block in self.blocks])
        for name, column in zip(self.channels, values.T, strict=True):
            present = column[~np.isnan(column)]
            if len(present) < _LEAST_PRESENT * len(column):
                dead[name] = "it is mostly missing or faulty"
                continue
            repeats = np.abs(np.diff(present)) <= _SAME_VALUE * np.abs(present[1:])
            if np.mean(repeats) > _FLAT_SHARE:
                dead[name] = "it is flat"
        return dead

    def complete_runs(self) -> list[Floats]:
        """Give the stretches in which no channel is missing, each of shape (rows, channels), the longest first."""
        runs = []
        for block in self.blocks:
            whole = np.isnan(block.values).sum(axis=1) == 0
            runs += [block.values[start:stop] for start, stop in stretches_where(whole)]
        return sorted(runs, key=len, reverse=True)


def load_recording(
    site: Site, channels: Sequence[str], blocks: Iterable[Samples], rate: float, longest: float
) -> Recording:
    """Condition the first `longest` seconds of `blocks` onto the grid of `rate` Hz, and give them as a recording."""
    conditioner = Conditioner(site, channels, rate)
    count = 0
    kept = []
    for rows in delays_of(site, conditioner.channels, rate).run(conditioner.run(blocks)):
        room = round(longest * rate) - count
        kept.append(GridSamples(rows.first, rows.values[:room]))
        count += len(rows.values)
        if count > longest * rate:
            break
    if not count:
        raise InputError("the record is too short to give a single sample")
    cut_short = count > longest * rate
    feeds = conditioner.feeds
    return Recording(tuple(channels), rate, unbroken(kept), feeds.lowest_cutoff, cut_short, feeds.bridged_samples)
