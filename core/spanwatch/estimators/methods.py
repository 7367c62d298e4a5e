"""From a method's name to its designs."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from spanwatch.arrays import Mask
from spanwatch.errors import InputError
from spanwatch.estimators.design import Design, assess
from spanwatch.estimators.dual_kalman import dual_kalman, forced_system, site_tuning
from spanwatch.estimators.loading import System, loaded_structure
from spanwatch.estimators.observer import observer
from spanwatch.estimators.problem import Problem
from spanwatch.estimators.recurrence import Recurrence
from spanwatch.settings.processing import Method

Designer = Callable[[Mask], Design]  # which inputs are present -> the design for them
_Filters = Callable[[Mask], Recurrence]


def designer(method: Method, problem: Problem) -> Designer:
    filters, system = _METHODS[method](problem)
    lag = round(problem.settings.lag * problem.rate)

    def design(present: Mask) -> Design:
        filter_ = filters(present)
        if not filter_.spectral_radius < 1:
            raise InputError(
                f"estimator: the {method} filter would drift without bound (its spectral radius is "
                f"{filter_.spectral_radius:.6f}); remove qx, qp and decay to get the defaults"
            )
        return assess(filter_, system, lag)

    return design


def _strain_observer(problem: Problem) -> tuple[_Filters, System]:
    system = loaded_structure(problem)
    return lambda present: observer(system, present), system


def _dual_kalman(problem: Problem) -> tuple[_Filters, System]:
    system, tuning = forced_system(problem, problem.shapes), site_tuning(problem)

    def filter_for(present: Mask) -> Recurrence:
        found = dual_kalman(system, problem.noise_variances, tuning, present)
        # The two gains are designed apart, so a tuning may not suit the survivors of a sensor's failure. Less Qp
        # always does in the end: at Qp = 0 this is the single filter, which is stable.
        for less in np.logspace(-1, -24, 24):
            if present.all() or found.spectral_radius < 1:
                break
            found = dual_kalman(system, problem.noise_variances, replace(tuning, qp=less * tuning.qp), present)
        return found

    return filter_for, loaded_structure(problem, slow=False)


_METHODS: dict[Method, Callable[[Problem], tuple[_Filters, System]]] = {
    "strain-observer": _strain_observer,
    "dual-kalman": _dual_kalman,
}
