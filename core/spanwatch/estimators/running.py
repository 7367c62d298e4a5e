"""An estimator at work: it follows channels as they fail and return, smooths over the lag, and rates each sample."""

import math
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from spanwatch.estimators.design import Design
from spanwatch.estimators.methods import Designer
from spanwatch.estimators.problem import Problem
from spanwatch.estimators.uncertainty import BridgingError, Terms, Uncertainty, terms_of
from spanwatch.numerics.arrays import Flags, Floats, Mask
from spanwatch.numerics.compiled import kernel
from spanwatch.results.quality import Quality

_CACHED_DESIGNS = 64  # sets of present inputs, so that a channel that comes and goes costs no new design
_RESIDUAL_MEMORY = 60.0  # s: the time constant over which residuals are averaged
# After a start, rows are flagged as warming for the longest of these three times.
_WARMING_PERIODS = 8  # of the first mode
_WARMING_MEMORIES = 5  # time constants of the filter
_SHORTEST_WARMING = 2.0  # s
_WARMING = int(Quality.WARMING)
_MISSING = int(Quality.MISSING)


@dataclass(frozen=True, eq=False)
class EstimateRows:
    """This holds estimates and their sigmas as [row, series], in SI, and one set of quality flags for each row."""

    values: Floats
    sigmas: Floats
    quality: Flags

    def __getitem__(self, rows: slice) -> "EstimateRows":
        return EstimateRows(self.values[rows], self.sigmas[rows], self.quality[rows])

    def __add__(self, later: "EstimateRows") -> "EstimateRows":
        return EstimateRows(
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
            innovation = innovations[row, i]
            gain = gains[i, gains.shape[1] - count :]
            for k in range(count):
                earlier[k] += innovation * gain[k]


@kernel
def _add_squares(out: Floats, inputs: Floats, fade: float, innovation_squares: Floats, input_squares: Floats) -> None:
    """Fade each input's two sums by the factor `fade`, and add the squares of these rows to them, in place.

    The innovations are the last columns of `out`. A missing sample adds nothing.
    """
    for i in range(len(input_squares)):
        innovation_squares[i] = fade * innovation_squares[i]
        input_squares[i] = fade * input_squares[i]
    for row in range(len(inputs)):
        innovations = out[row, out.shape[1] - len(input_squares) :]
        given = inputs[row]
        for i in range(len(input_squares)):
            innovation = innovations[i]
            value = given[i]
            innovation_squares[i] += 0.0 if math.isnan(value) else innovation**2
            input_squares[i] += 0.0 if math.isnan(value) else value**2


class _Configuration(NamedTuple):
    """A configuration holds all that depends on which inputs are present."""

    design: Design
    terms: Terms
    input_flags: np.uint8  # the quality flags that tell what the inputs lack


def _configure(problem: Problem, designer: Designer, mask: bytes) -> _Configuration:
    """Design for the inputs that `mask` marks as present. It is a boolean array as bytes, which a cache can hash."""
    present = np.frombuffer(mask, bool)
    design = designer(present)
    input_flags = 0
    if not present.all():
        input_flags |= Quality.DEGRADED
    if not (present & problem.sees_static_load).any():
        input_flags |= Quality.DYNAMIC_ONLY
    if not present.any():
        input_flags = Quality.MISSING
    return _Configuration(design, terms_of(problem, design, present), np.uint8(input_flags))


class Estimator:
    """An estimator runs a method's filters on rows of inputs, and gives each row's estimates `lag` seconds later."""

    def __init__(self, problem: Problem, designer: Designer) -> None:
        self.problem = problem
        self._configuration_for = lru_cache(_CACHED_DESIGNS)(partial(_configure, problem, designer))
        self.full_design = self._configuration_for(np.ones(len(problem.channels), bool).tobytes()).design
        self._lag = self.full_design.smoother.shape[1]
        # A filter that integrates twice down to ω turns a bias into 1/ω² of displacement, and forgets at that rate.
        displacements = [series.unit == "m" for series in problem.series]
        gains = self.full_design.static_gain[displacements][:, problem.is_accelerometer]
        memory = np.abs(gains).sum(axis=1).max() ** 0.5
        seconds = max(_WARMING_PERIODS * problem.model.period, _WARMING_MEMORIES * memory, _SHORTEST_WARMING)
        self._warming = round(seconds * problem.rate)
        self._innovation_squares = np.zeros(len(problem.channels))  # a fading sum for each input
        self._input_squares = np.zeros(len(problem.channels))
        self.error_shares = np.zeros(len(problem.series))  # by which each series has been found to be in doubt
        self._restart()

    @property
    def residuals(self) -> dict[str, float]:
        """Give, by input, the share of its recent RMS that the filter did not predict."""
        residuals = {}
        for name, unpredicted, total in zip(
            self.problem.channels, self._innovation_squares.tolist(), self._input_squares.tolist(), strict=True
        ):
            if total > 0:
                residuals[name] = math.sqrt(unpredicted / total)
        return residuals

    def _restart(self) -> None:
        self.state = np.zeros(len(self.full_design.recurrence.f))
        self._uncertainty = Uncertainty(len(self.problem.series), self._warming)
        self._bridging = BridgingError(len(self.state), self._warming)
        self._unsettled = self._warming  # samples until the state can be trusted
        self._latest = self.full_design
        nothing = np.empty((0, len(self.problem.series)))
        self._waiting = EstimateRows(nothing, nothing, np.empty(0, np.uint8))

    def adopt(self, other: "Estimator") -> None:
        """Take the designs of `other`, whose model differs a little, and keep the state."""
        self.problem = other.problem
        self._configuration_for = other._configuration_for
        self.full_design = other.full_design

    def process(
        self, inputs: Floats, present: Mask, baseline_sigmas: Floats, flags: Flags, errors: Floats | None = None
    ) -> EstimateRows:
        """Take rows that all have the `present` inputs, and give the rows that are now final.

        `inputs` is [row, input], in SI. `baseline_sigmas` has the same shape, and is how far each input's baseline may
        be off. So has `errors`, the RMS error of inputs that were bridged. `flags` are passed on to the rows' quality.
        """
        design, terms, input_flags = self._configuration_for(present.tobytes())
        self._latest = design
        count = len(self.problem.series)
        out = design.recurrence.run(self.state, inputs)
        fade = math.exp(-len(inputs) / (_RESIDUAL_MEMORY * self.problem.rate))
        _add_squares(out, inputs, fade, self._innovation_squares, self._input_squares)
        of_bridging = self._bridging.follow(design.recurrence, errors, len(inputs))
        if input_flags == _MISSING:
            # With no input the state coasts, and the longer it does, the longer it needs to recover.
            self._unsettled = min(self._unsettled + _WARMING_PERIODS * len(inputs), self._warming)
            nothing = np.full((len(inputs), count), np.nan)
            rows = EstimateRows(nothing, nothing, np.full(len(inputs), _MISSING, np.uint8))
        else:
            values = out[:, :count].copy()
            sigmas = self._uncertainty.sigmas(
                terms, inputs, baseline_sigmas, values, self.error_shares, self._unsettled
            )
            if of_bridging is not None:
                sigmas = np.sqrt(sigmas**2 + of_bridging**2)
            rows = EstimateRows(values, sigmas, flags | input_flags)
            if self._unsettled:
                rows.quality[: self._unsettled] |= _WARMING
                self._unsettled = max(self._unsettled - len(inputs), 0)
        if not self._lag:
            return rows
        return self._smoothed(rows, out[:, count:].copy())

    def _smoothed(self, fresh: EstimateRows, innovations: Floats) -> EstimateRows:
        """Correct earlier rows by the innovations of the `fresh` ones, and give those that have waited out the lag."""
        rows = self._waiting + fresh
        gains = self._latest.smoother
        _smooth(innovations, gains.reshape(len(gains), -1), rows.values.shape[1], rows.values.reshape(-1))
        final = max(len(rows.values) - self._lag, 0)
        self._waiting = rows[final:]
        return rows[:final]

    def finish(self) -> EstimateRows:
        """Give the rows that still wait for their lag, with the sigma of no lag, and start afresh."""
        rows = self._waiting
        design = self._latest
        self._restart()
        variance_ratio = design.unsmoothed_variance / np.maximum(design.variance, 1e-300)
        wider = np.sqrt(np.maximum(variance_ratio, 1))
        return EstimateRows(rows.values, rows.sigmas * wider, rows.quality)
