"""Bring every channel to zero at rest: offsets off accelerometers, baselines off gauges."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from spanwatch.arrays import Flags, Floats, Mask
from spanwatch.model.modal import ModalModel
from spanwatch.settings.site import Site
from spanwatch.stages.baseline import Baselines
from spanwatch.stages.offsets import Offsets


@dataclass(frozen=True, eq=False)
class Zeroed:
    """Rows in which the same channels are present."""

    values: Floats
    present: Mask
    sigmas: Floats  # how far each value's zero may be off
    flags: Flags


class Zeroing:
    def __init__(self, site: Site, model: ModalModel, channels: Sequence[str], rate: float) -> None:
        kinds = np.array([site.channels[name].kind for name in channels])
        self._accelerometers, self._gauges = kinds == "acceleration", kinds == "strain"
        self._offsets = Offsets(int(self._accelerometers.sum()), rate, model.period, site.estimator.offset_corner)
        influence = model.influence(name for name, gauge in zip(channels, self._gauges, strict=True) if gauge)
        self._baselines = Baselines(influence, rate, model.period, 1e-6 * site.baseline.drift)

    def process(self, values: Floats) -> Iterator[Zeroed]:
        """Cut `values` wherever a channel fails or returns, and zero each run of rows."""
        present = ~np.isnan(values)
        changes = np.flatnonzero((present[1:] != present[:-1]).any(axis=1)) + 1
        for start, stop in zip([0, *changes], [*changes, len(values)], strict=True):
            yield self._zeroed(values[start:stop].copy(), present[start])

    def _zeroed(self, values: Floats, present: Mask) -> Zeroed:
        sigmas, flags = np.zeros(values.shape), np.zeros(len(values), np.uint8)
        if (accelerometers := self._accelerometers).any():
            values[:, accelerometers] = self._offsets.process(values[:, accelerometers])
        if (gauges := self._gauges).any():
            values[:, gauges], sigmas[:, gauges], flags = self._baselines.process(values[:, gauges], present[gauges])
        return Zeroed(values, present, sigmas, flags)

    def skip(self, seconds: float) -> None:
        """Allow for a pause in the samples."""
        self._baselines.skip(seconds)
