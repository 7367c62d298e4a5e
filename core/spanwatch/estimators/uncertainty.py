"""Each sample's sigma.

    sigma² = noise + activity × load + (model_error × recent level of the series)² + baseline

`noise` and `load` are the design's error variances. `activity` is how hard the structure is working now, over
how hard the design expects it to, so sigma is small on an empty deck and is right even if the expected loads are
not. `baseline` is the gauges' baseline uncertainty, carried through the filter's static gain.
"""

import math

import numpy as np

from spanwatch.arrays import Floats, Mask
from spanwatch.compiled import kernel
from spanwatch.estimators.design import Design
from spanwatch.estimators.problem import Problem

_RELEASE_PERIODS = 4  # an error outlasts its cause by about this many periods of the first mode


@kernel
def _activity(
    inputs: Floats, weights: Floats, offset: float, rise: float, fall: float, state: Floats, out: Floats
) -> None:
    mean, held = state[0], state[1]
    for row in range(len(out)):
        energy = -offset
        for i in range(len(weights)):
            if weights[i] > 0:
                energy += weights[i] * inputs[row, i] ** 2
        mean += rise * (energy - mean)
        held = max(mean, held * (1 - fall))
        out[row] = held
    state[0], state[1] = mean, held


@kernel
def _combine(
    values: Floats,
    activity: Floats,
    baseline_sigmas: Floats,
    variances: Floats,
    static_gain: Floats,
    share: Floats,
    rise: float,
    squares: Floats,
    out: Floats,
) -> None:
    for row in range(out.shape[0]):
        for series in range(out.shape[1]):
            square = values[row, series] ** 2
            squares[series] += rise * (square - squares[series])
            baseline = 0.0  # summed as if all gauges erred alike, which in the sun they do
            for i in range(static_gain.shape[1]):
                baseline += static_gain[series, i] * baseline_sigmas[row, i]
            design = variances[0, series] + activity[row] * variances[1, series]
            out[row, series] = math.sqrt(design + share[row] ** 2 * max(square, squares[series]) + baseline**2)


class Uncertainty:
    def __init__(self, problem: Problem) -> None:
        self._is_accelerometer = problem.is_accelerometer
        self._knows_its_loads = bool(problem.forces)  # they are estimated, and cause no error by being large
        self._noise = problem.noise_variances
        self._share = problem.settings.model_error
        self._rise = -math.expm1(-1 / (problem.model.period * problem.rate))
        self._activity = np.zeros(2)
        self._squares = np.zeros(len(problem.series))

    def sigmas(
        self, design: Design, present: Mask, inputs: Floats, baseline_sigmas: Floats, values: Floats, unsettled: Floats
    ) -> Floats:
        """`unsettled` is, for each row, the share of the signal that may still be the filter's start-up error."""
        gauges = present & ~self._is_accelerometer
        witnesses = gauges if gauges.any() else present
        weights = witnesses / max(design.signal_variance[witnesses].sum(), 1e-300)
        activity = np.empty(len(inputs))
        fall = self._rise / _RELEASE_PERIODS
        _activity(inputs, weights, float(weights @ self._noise), self._rise, fall, self._activity, activity)
        if self._knows_its_loads:
            activity[:] = 1.0
        variances = np.array([design.noise_variance, design.load_variance])
        out = np.empty(values.shape)
        share = self._share + unsettled
        gain = np.abs(design.static_gain)
        _combine(values, activity, baseline_sigmas, variances, gain, share, self._rise, self._squares, out)
        return out
