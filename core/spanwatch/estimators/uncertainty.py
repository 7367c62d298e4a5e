"""Work out each sample's sigma.

    sigma² = noise + activity × load + (model_error × recent level of the series)² + baseline + bridging

`noise` and `load` are the design's error variances. `activity` is how hard the structure is working now, over
how hard the design expects it to, so sigma is small on an empty deck and is right even if the expected loads are
not. `baseline` is the gauges' baseline uncertainty, carried through the filter's static gain. `bridging` is the
error of samples that were lost and bridged, carried through the filter itself.
"""

import math
from typing import NamedTuple

import numpy as np

from spanwatch.estimators.design import Design
from spanwatch.estimators.problem import Problem
from spanwatch.estimators.recurrence import Recurrence
from spanwatch.numerics.arrays import Floats, Mask, stretches_where
from spanwatch.numerics.compiled import kernel
from spanwatch.numerics.matmul import multiply

_RELEASE_PERIODS = 4  # an error outlasts its cause by about this many periods of the first mode


class Terms(NamedTuple):
    """These are the terms that the formula above takes from one design. Variances are in SI units squared."""

    noise: Floats  # for each series
    load: Floats
    static_gain: Floats  # [input, series], as magnitudes: all gauges are taken to err alike, which in the sun they do
    weights: Floats  # [input, sum] of the inputs' squares, which give the activity: one sum for all series or for each
    idle: Floats  # what noise alone adds to each sum
    model_error: Floats
    rise: float  # the share of each sample in a mean over one period


def terms_of(problem: Problem, design: Design, present: Mask) -> Terms:
    """Give the terms for the design that uses the `present` inputs.

    Unless the design has its own weights, the activity is judged by the inputs that see static load, or by all if
    none of those is present.
    """
    static = present & problem.sees_static_load
    activity_inputs = static if static.any() else present
    weights = activity_inputs / max(design.signal_variance[activity_inputs].sum(), 1e-300)
    weights = weights[:, None] if design.activity is None else design.activity
    noise = design.noise_variance
    load = design.load_variance
    if problem.forces:  # its loads are estimated, and cause no error by being large
        noise = noise + load
        load = 0 * load
    return Terms(
        noise,
        load,
        np.abs(design.static_gain).T.copy(),
        weights,
        problem.noise_variances @ weights,
        np.hypot(problem.settings.model_error, design.error_share) + np.zeros(len(noise)),
        -math.expm1(-1 / (problem.model.period * problem.rate)),
    )


@kernel
def _sigmas(
    terms: Terms,
    inputs: Floats,
    baseline_sigmas: Floats,
    values: Floats,
    measured: Floats,
    unsettled: int,
    warming: int,
    state: Floats,
    out: Floats,
) -> None:
    """Write the sigma of each of `values` into `out`, and advance `state`. See `Uncertainty.sigmas`."""
    means = state[0]
    activities = state[1]
    squares = state[2]
    energies = state[3]
    sums = len(terms.idle)
    multiply(baseline_sigmas, terms.static_gain, out)
    for row in range(len(out)):
        for k in range(sums):
            energies[k] = -terms.idle[k]
        for i in range(len(terms.weights)):
            square = inputs[row, i] ** 2
            if math.isfinite(square):
                for k in range(sums):
                    energies[k] += terms.weights[i, k] * square
        for k in range(sums):
            means[k] += terms.rise * (energies[k] - means[k])
            activities[k] = max(means[k], activities[k] * (1 - terms.rise / _RELEASE_PERIODS))
        start_up = (max(unsettled - row, 0) / warming) ** 4  # close to the decay of a start-up error
        for k in range(len(squares)):
            square = values[row, k] ** 2
            squares[k] += terms.rise * (square - squares[k])
            share = math.sqrt(terms.model_error[k] ** 2 + measured[k] ** 2) + start_up
            design = terms.noise[k] + activities[min(k, sums - 1)] * terms.load[k]
            out[row, k] = math.sqrt(design + share**2 * max(square, squares[k]) + out[row, k] ** 2)


class Uncertainty:
    """This follows the activity and the recent level of each series, and gives the sigmas from them.

    `series` is how many there are. `warming` is how many samples a filter takes to forget how it was started.
    """

    def __init__(self, series: int, warming: int) -> None:
        self._warming = warming
        self._state = np.zeros((4, series))  # activities as means and as held, the series' mean squares, and scratch

    def sigmas(
        self, terms: Terms, inputs: Floats, baseline_sigmas: Floats, values: Floats, measured: Floats, unsettled: int
    ) -> Floats:
        """Give the sigmas of `values`. Both are [row, series], in SI.

        `inputs` and `baseline_sigmas` are [row, input], in SI. `measured` is the share of each series by which the
        sensors have been found to disagree. `unsettled` is how many samples of the warming are left.
        """
        out = np.empty(values.shape)
        _sigmas(terms, inputs, baseline_sigmas, values, measured, unsettled, self._warming, self._state, out)
        return out


class BridgingError:
    """This runs the errors of bridged inputs through a filter of so many `states`, for `memory` rows after each."""

    def __init__(self, states: int, memory: int) -> None:
        self._state = np.zeros(states)
        self._memory = memory
        self._age = memory  # rows since the last error, up to the next row

    def follow(self, recurrence: Recurrence, errors: Floats | None, count: int) -> Floats | None:
        """Take the `errors` of `count` rows as [row, input], and give those of the estimates. None stands for zeros."""
        if errors is None and self._age > self._memory:
            return None
        errors = np.zeros((count, len(recurrence.g.T))) if errors is None else errors
        rows = np.arange(count)
        ages = rows - np.maximum.accumulate(np.where(errors.any(axis=1), rows, -self._age))
        out = np.zeros((count, recurrence.estimates))
        for start, stop in stretches_where(ages < self._memory):
            if start:
                self._state[:] = 0
            out[start:stop] = recurrence.run(self._state, errors[start:stop])[:, : recurrence.estimates]
        if ages[-1] >= self._memory:
            self._state[:] = 0
        self._age = int(ages[-1]) + 1
        return out
