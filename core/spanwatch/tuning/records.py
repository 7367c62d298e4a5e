"""The records that a site is tuned on. A part of them is held in memory, and the rest is streamed."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from spanwatch.errors import InputError
from spanwatch.pipeline.conditioning.conditioner import Conditioner
from spanwatch.pipeline.conditioning.delays import delays_of
from spanwatch.pipeline.recording import Recording, load_recording
from spanwatch.pipeline.zeroing.gauge_filter import TREND_MEMORY
from spanwatch.samples import GridSamples, Samples
from spanwatch.settings.site import Site

HELD = 1200.0  # s of the records that are held, for the steps that go over the samples more than once
_LEAST_HELD = 120.0  # s of one record; of very many records, only the first ones have a part held
_PAUSE = 2 * TREND_MEMORY  # s that are put between two records, so that no baseline is carried across


@dataclass(frozen=True)
class Source:
    """A source is one record. Its `blocks` must start afresh each time that they are iterated."""

    name: str  # for messages
    channels: Sequence[str]
    rate: float  # Hz
    blocks: Iterable[Samples]


class Records:
    """This conditions the `sources` onto the site's grid, with a column for each channel that is of use.

    `held` is a share of each source's beginning. `dead` gives the reason for each channel that is passed over.
    """

    def __init__(self, site: Site, sources: Sequence[Source]) -> None:
        self._site = site
        self._sources = sources
        recorded = site.motion_channels({name for source in sources for name in source.channels})
        if not any(all(name in source.channels for source in sources) for name in recorded):
            raise InputError(
                "the records have no channel in common; tune each node's records by themselves, with --node"
            )
        self.input_rate = min(source.rate for source in sources)
        self.rate = site.output_rate(self.input_rate)
        share = max(HELD / len(sources), _LEAST_HELD)
        self._parts = [self._load(source, share) for source in sources[: round(HELD / share)]]
        whole = self._joined(recorded)
        self.dead = whole.dead_channels()
        for name in recorded:  # a reference is there for a short time only
            alive = (name in part.channels and name not in part.dead_channels() for part in self._parts)
            if name in self.dead and site.channels[name].sensor.role == "reference" and any(alive):
                del self.dead[name]
        self.held = whole.only([name for name in recorded if name not in self.dead])
        self._parts = [replace(part, blocks=[]) for part in self._parts]

    def _load(self, source: Source, seconds: float) -> Recording:
        try:
            return load_recording(
                self._site, self._site.motion_channels(source.channels), source.blocks, self.rate, seconds
            )
        except InputError as error:
            if len(self._sources) == 1 or source.name in str(error):
                raise
            raise InputError(f"{source.name}: {error}") from None

    def _joined(self, channels: Sequence[str]) -> Recording:
        blocks: list[GridSamples] = []
        for part in self._parts:
            shift = blocks[-1].end + round(_PAUSE * self.rate) - part.blocks[0].first if blocks else 0
            blocks += [_widened(block, part.channels, channels, shift) for block in part.blocks]
        cutoff = min((part.cutoff for part in self._parts if part.cutoff), default=None)
        cut_short = len(self._parts) < len(self._sources) or any(part.cut_short for part in self._parts)
        bridged = sum((part.bridged for part in self._parts), Counter[str]())
        return Recording(tuple(channels), self.rate, blocks, cutoff, cut_short, bridged)

    def drop(self, reasons: dict[str, str]) -> None:
        """Pass over these channels from now on, each for its reason."""
        self.dead |= reasons
        self.held = self.held.only([name for name in self.held.channels if name not in reasons])

    def whole(self) -> Iterator[GridSamples]:
        """Give every row of every record, with the columns of `held`. No block continues one of another record."""
        if not self.held.cut_short:
            yield from self.held.blocks
            return
        end = 0
        for source in self._sources:
            shift = None
            for block in self._rows_of(source):
                if shift is None:
                    shift = end + 1 - block.first
                end = block.end + shift
                yield GridSamples(block.first + shift, block.values)

    def each_in_its_own_time(self) -> Iterator[Iterator[GridSamples]]:
        """Give the rows of one record after another, at their true grid indices and with the columns of `held`."""
        if len(self._sources) == 1 and not self.held.cut_short:
            return iter([iter(self.held.blocks)])
        return map(self._rows_of, self._sources)

    def _rows_of(self, source: Source) -> Iterator[GridSamples]:
        conditioner = Conditioner(self._site, source.channels, self.rate)
        for block in delays_of(self._site, conditioner.channels, self.rate).run(conditioner.run(source.blocks)):
            yield _widened(block, conditioner.channels, self.held.channels, 0)


def _widened(block: GridSamples, own: Sequence[str], channels: Sequence[str], shift: int) -> GridSamples:
    """Give the block, whose columns are `own`, with a column for each of `channels`, and `shift` rows later."""
    if tuple(own) == tuple(channels):
        return GridSamples(block.first + shift, block.values)
    values = np.full((len(block.values), len(channels)), np.nan)
    for column, name in enumerate(channels):
        if name in own:
            values[:, column] = block.values[:, own.index(name)]
    return GridSamples(block.first + shift, values)
