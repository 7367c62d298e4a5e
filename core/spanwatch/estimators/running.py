"""An estimator at work: it follows channels as they fail and return, smooths over the lag, and rates each sample."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from spanwatch.arrays import Flags, Floats, Mask
from spanwatch.compiled import kernel
from spanwatch.estimators.design import Design
from spanwatch.estimators.methods import Designer
from spanwatch.estimators.problem import Problem
from spanwatch.estimators.uncertainty import Uncertainty
from spanwatch.results import Quality

_CACHED_DESIGNS = 64
_RESIDUAL_MEMORY = 60.0  # s
_WARMING_PERIODS = 8  # of the first mode
_WARMING_MEMORIES = 5
_SHORTEST_WARMING = 2.0  # s


@dataclass(frozen=True, eq=False)
class Rated:
    """Rows of estimates, each with its sigmas and one set of quality flags."""

    values: Floats
    sigmas: Floats
    quality: Flags

    def __getitem__(self, rows: slice) -> "Rated":
        return Rated(self.values[rows], self.sigmas[rows], self.quality[rows])

    def __add__(self, later: "Rated") -> "Rated":
        return Rated(
            np.concatenate([self.values, later.values]),
            np.concatenate([self.sigmas, later.sigmas]),
            np.concatenate([self.quality, later.quality]),
        )


@kernel
def _smooth(innovations: Floats, gains: Floats, series: int, values: Floats) -> None:
    """Correct flattened `values`, whose last rows go with `innovations`, by flattened `Design.smoother` gains."""
    for row in range(len(innovations)):
        end = len(values) - (len(innovations) - row) * series
        count = min(end, gains.shape[1])
        earlier = values[end - count : end]
        for i in range(innovations.shape[1]):
            innovation, gain = innovations[row, i], gains[i, gains.shape[1] - count :]
            for k in range(count):
                earlier[k] += innovation * gain[k]


@kernel
def _add_squares(innovations: Floats, inputs: Floats, fade: float, squares: Floats) -> None:
    for i in range(inputs.shape[1]):
        squares[0, i], squares[1, i] = fade * squares[0, i], fade * squares[1, i]
        for row in range(0 if math.isnan(inputs[0, i]) else len(inputs)):
            squares[0, i] += innovations[row, i] ** 2
            squares[1, i] += inputs[row, i] ** 2


class Estimator:
    """Gives each row back `lag` seconds after it was put in."""

    def __init__(self, problem: Problem, designer: Designer) -> None:
        self.problem = problem
        self._design_for = lru_cache(_CACHED_DESIGNS)(lambda present: designer(np.frombuffer(present, bool)))
        self.full_design = self.design(np.ones(len(problem.channels), bool))
        self._lag = self.full_design.smoother.shape[1]
        self._is_accelerometer = problem.is_accelerometer
        # A filter that integrates twice down to ω turns a bias into 1/ω² of displacement, and forgets at that rate.
        displacements = [series.unit == "m" for series in problem.series]
        memory = np.abs(self.full_design.static_gain[displacements][:, self._is_accelerometer]).sum(axis=1).max() ** 0.5
        seconds = max(_WARMING_PERIODS * problem.model.period, _WARMING_MEMORIES * memory, _SHORTEST_WARMING)
        self._warming = round(seconds * problem.rate)
        self._squares = np.zeros((2, len(problem.channels)))  # recent sums, of the innovations and of the inputs
        self._restart()

    @property
    def residuals(self) -> dict[str, float]:
        """For each input, the share of its recent RMS that the filter did not predict."""
        pairs = zip(self.problem.channels, *self._squares.tolist(), strict=True)
        return {name: math.sqrt(missed / whole) for name, missed, whole in pairs if whole > 0}

    def _restart(self) -> None:
        self.state = np.zeros(len(self.full_design.recurrence.f))
        self._uncertainty = Uncertainty(self.problem)
        self._unsettled = self._warming  # samples until the state can be trusted
        self._latest = self.full_design
        nothing = np.empty((0, len(self.problem.series)))
        self._waiting = Rated(nothing, nothing, np.empty(0, np.uint8))

    def adopt(self, other: "Estimator") -> None:
        """Take the designs of `other`, whose model differs a little, and keep the state."""
        self.problem, self._design_for, self.full_design = other.problem, other._design_for, other.full_design

    def design(self, present: Mask) -> Design:
        return self._design_for(present.tobytes())

    def process(self, inputs: Floats, present: Mask, baseline_sigmas: Floats, flags: Flags) -> Rated:
        """Take rows that all have the `present` inputs, and give the rows that are now final.

        `baseline_sigmas` is how far each input's zero may be off. `flags` are passed on to the rows' quality.
        """
        design = self._latest = self.design(present)
        out, count = design.recurrence.run(self.state, inputs), len(self.problem.series)
        values, innovations = out[:, :count].copy(), out[:, count:].copy()
        _add_squares(
            innovations, inputs, math.exp(-len(inputs) / (_RESIDUAL_MEMORY * self.problem.rate)), self._squares
        )
        if present.any():
            left = np.maximum(self._unsettled - np.arange(len(inputs)), 0) / self._warming
            unsettled = np.square(np.square(left))  # close to the exponential decay of a start-up error
            self._unsettled = max(self._unsettled - len(inputs), 0)
            sigmas = self._uncertainty.sigmas(design, present, inputs, baseline_sigmas, values, unsettled)
            quality = flags | np.where(unsettled > 0, Quality.WARMING, 0).astype(np.uint8) | self._lacks(present)
        else:  # the state coasts on the model, and the longer it does, the longer it needs to recover
            self._unsettled = min(self._unsettled + _WARMING_PERIODS * len(inputs), self._warming)
            values = sigmas = np.full(values.shape, np.nan)
            quality = np.full(len(inputs), Quality.MISSING, np.uint8)

        rows = self._waiting + Rated(values, sigmas, quality)
        if self._lag:
            gains = design.smoother.reshape(len(present), -1)
            _smooth(innovations, gains, values.shape[1], rows.values.reshape(-1))
        final = max(len(rows.values) - self._lag, 0)
        self._waiting = rows[final:]
        return rows[:final]

    def _lacks(self, present: Mask) -> np.uint8:
        degraded = 0 if present.all() else Quality.DEGRADED
        return np.uint8(degraded | (0 if (present & ~self._is_accelerometer).any() else Quality.DYNAMIC_ONLY))

    def finish(self) -> Rated:
        """Give the rows that still wait for their lag, with the sigma of no lag, and start afresh."""
        rows, design = self._waiting, self._latest
        self._restart()
        wider = np.sqrt(np.maximum(design.unsmoothed_variance / np.maximum(design.variance, 1e-300), 1))
        return Rated(rows.values, rows.sigmas * wider, rows.quality)
