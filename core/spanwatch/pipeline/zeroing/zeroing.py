"""Bring every channel to zero at rest, by taking its baseline off it."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from spanwatch.estimators.problem import Problem
from spanwatch.model.modal import ModalModel
from spanwatch.numerics.arrays import Flags, Floats, Mask
from spanwatch.numerics.compiled import kernel
from spanwatch.pipeline.zeroing.empty_deck import EmptyDeckBaselines
from spanwatch.pipeline.zeroing.high_pass import HighPassBaselines
from spanwatch.results.quality import Quality
from spanwatch.settings.site import Site

_WARMING = int(Quality.WARMING)
# A strain map compares acceleration with strain far below the first mode, where the usual high-pass turns the phase.
_MAPPED_CORNER = 0.0002  # of the first frequency


@dataclass(frozen=True, eq=False)
class Zeroed:
    """Rows in which the same channels are present."""

    rows: slice  # among those that were given
    values: Floats  # SI, shape (rows, channels)
    present: Mask  # shape (channels,)
    sigmas: Floats  # of each value's baseline
    flags: Flags  # quality, shape (rows,)


@kernel
def _next_change(values: Floats, start: int) -> int:
    """Give the first row after `start` in which other columns are present, or else the row count."""
    for row in range(start + 1, len(values)):
        changed = False
        for i in range(values.shape[1]):
            changed |= math.isnan(values[row, i]) != math.isnan(values[start, i])
        if changed:
            return row
    return len(values)


@kernel
def _flag_idle(values: Floats, flags: Flags) -> None:
    """Set `flags` to warming for the rows that are exactly zero on every channel, and to 0 for the others.

    Such rows come from a simulation at rest, or from a logger that has yet to start.
    """
    for row in range(len(values)):
        flags[row] = _WARMING
        for value in values[row]:
            if value != 0:
                flags[row] = 0
                break


def _runs(values: Floats) -> Iterator[tuple[slice, Mask]]:
    """Give each run of rows in which the same columns are present, with the mask of those columns."""
    start = 0
    while start < len(values):
        stop = _next_change(values, start)
        yield slice(start, stop), ~np.isnan(values[start])
        start = stop


class Zeroing:
    """Takes the baseline off each input of `problem`, by the method that its kind of sensor has."""

    def __init__(self, site: Site, problem: Problem, model: ModalModel) -> None:
        channels = list(problem.channels)
        rate = problem.rate
        methods = [site.channels[name].sensor.zeroing for name in channels]
        self._by_high_pass = np.array([method == "high-pass" for method in methods])
        self._by_empty_deck = np.flatnonzero([method == "empty-deck" for method in methods])
        corner = site.estimator.offset_corner or (_MAPPED_CORNER / model.period if problem.strain_map else None)
        self._high_pass = HighPassBaselines(self._by_high_pass, rate, model.period, corner)
        self._gauge_names = tuple(channels[column] for column in self._by_empty_deck.tolist())
        influence = (problem.strain_map or model).influence(list(self._gauge_names))
        drift = 1e-6 * site.baseline.drift  # from microstrain
        wanders = [site.channels[name].wander * site.channels[name].unit_in_si for name in self._gauge_names]
        self._empty_deck = EmptyDeckBaselines(influence, rate, model.period, drift, wanders)

    def process(self, values: Floats) -> Iterator[Zeroed]:
        """Zero `values`, in SI with shape (rows, channels), and cut the rows wherever a channel fails or returns."""
        sigmas = np.zeros(values.shape)
        flags = np.empty(len(values), np.uint8)
        gauges = self._by_empty_deck
        _flag_idle(np.ascontiguousarray(values), flags)
        strain = values.take(gauges, axis=1)
        values = self._high_pass.process(values)
        if len(gauges):
            for rows, present in _runs(strain):
                zeroed, gauge_sigmas, gauge_flags = self._empty_deck.process(strain[rows], present)
                values[rows, gauges] = zeroed
                sigmas[rows, gauges] = gauge_sigmas
                flags[rows] |= gauge_flags
        for rows, present in _runs(values):
            yield Zeroed(rows, values[rows], present, sigmas[rows], flags[rows])

    def forget(self, column: int) -> None:
        """Leave a channel out until its baseline has been found anew."""
        if self._by_high_pass[column]:
            self._high_pass.forget(column)
        elif column in self._by_empty_deck:
            self._empty_deck.forget(self._by_empty_deck.tolist().index(column))

    def baselines(self) -> dict[str, list[float]]:
        """Give what a checkpoint saves of each gauge that has a baseline, by its name."""
        return {name: saved for name, saved in zip(self._gauge_names, self._empty_deck.saved(), strict=True) if saved}

    def restore(self, baselines: Mapping[str, list[float]]) -> None:
        """Take back what `baselines` gave."""
        self._empty_deck.restore([baselines.get(name, []) for name in self._gauge_names])

    def skip(self, seconds: float) -> None:
        """Allow for a pause of `seconds` in the samples."""
        self._empty_deck.skip(seconds)
