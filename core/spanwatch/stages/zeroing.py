"""Bring every channel to zero at rest: offsets off accelerometers, baselines off gauges."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from spanwatch.arrays import Flags, Floats, Mask
from spanwatch.model.modal import ModalModel
from spanwatch.results import Quality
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


def _runs(values: Floats) -> Iterator[tuple[slice, Mask]]:
    """The runs of rows in which the same columns are present."""
    present = ~np.isnan(values)
    changes = (np.flatnonzero((present[1:] != present[:-1]).any(axis=1)) + 1).tolist()
    for start, stop in zip([0, *changes], [*changes, len(values)], strict=True):
        yield slice(start, stop), present[start]


class Zeroing:
    def __init__(self, site: Site, model: ModalModel, channels: Sequence[str], rate: float) -> None:
        kinds = np.array([site.channels[name].kind for name in channels])
        self._accelerometers, self._gauges = kinds == "acceleration", kinds == "strain"
        self._offsets = Offsets(int(self._accelerometers.sum()), rate, model.period, site.estimator.offset_corner)
        self._gauge_names = tuple(name for name, gauge in zip(channels, self._gauges, strict=True) if gauge)
        influence = model.influence(self._gauge_names)
        self._baselines = Baselines(influence, rate, model.period, 1e-6 * site.baseline.drift)

    def process(self, values: Floats) -> Iterator[Zeroed]:
        """Zero the rows, and cut them wherever a channel fails or returns."""
        # Exact zeros on every channel come from a simulation at rest, or from a logger that has yet to start.
        idle = np.where(values.any(axis=1), 0, Quality.WARMING).astype(np.uint8)
        values, sigmas, gauges = values.copy(), np.zeros(values.shape), self._gauges
        if (accelerometers := self._accelerometers).any():
            values[:, accelerometers] = self._offsets.process(values[:, accelerometers])
        for rows, present in _runs(values[:, gauges]) if gauges.any() else ():
            values[rows, gauges], sigmas[rows, gauges], flags = self._baselines.process(values[rows, gauges], present)
            idle[rows] |= flags
        for rows, present in _runs(values):
            yield Zeroed(values[rows], present, sigmas[rows], idle[rows])

    def forget(self, column: int) -> None:
        """Leave a channel out until its zero has been found anew."""
        for kind, stage in ((self._accelerometers, self._offsets), (self._gauges, self._baselines)):
            if kind[column]:
                stage.forget(int(kind[:column].sum()))

    def baselines(self) -> dict[str, list[float]]:
        return {name: saved for name, saved in zip(self._gauge_names, self._baselines.saved(), strict=True) if saved}

    def restore(self, baselines: Mapping[str, list[float]]) -> None:
        self._baselines.restore([baselines.get(name, []) for name in self._gauge_names])

    def skip(self, seconds: float) -> None:
        """Allow for a pause in the samples."""
        self._baselines.skip(seconds)
