"""Work out from the gauges' influence lines how they tell a load from none."""

from typing import NamedTuple

import numpy as np

from spanwatch.numerics.arrays import Floats, Mask

_RIDGE = 1e-3  # of the mean diagonal: it keeps the weights small where gauges read alike
_FELT_SHARE = 0.05  # of a gauge's largest influence: a load at a place with less does not move it
_LEAST_LOAD = 1e-12  # of a unit load, so that nothing is divided by zero


class LoadSum(NamedTuple):
    """How gauges add up to the load on the deck. The arrays have shape (gauges,), with 0 for a missing gauge."""

    weights: Floats  # they sum the gauges' strain to about the load on the deck
    uplift: float  # how far below zero a real load can take that sum, as a share of the highest
    coupling: Floats  # the least share of each gauge's strain that another one sees


def load_sum_of(influence: Floats, present: Mask) -> LoadSum:
    """Give the sum of the `present` gauges. `influence` has shape (gauges, places), and any scale."""
    weights = np.zeros(len(present))
    coupling = np.zeros(len(present))
    scale = np.abs(influence).max() or 1.0
    seen = influence[present] / scale
    if not seen.any():
        return LoadSum(weights, 1.0, coupling)
    gram = seen @ seen.T
    ridge = _RIDGE * np.eye(len(gram)) * gram.diagonal().mean()
    weights[present] = np.linalg.solve(gram + ridge, seen.sum(axis=1))
    loads = weights[present] @ seen
    uplift = max(-loads.min(), 0) / max(loads.max(), _LEAST_LOAD)
    for i, gauge in enumerate(np.flatnonzero(present)):
        own = np.abs(seen[i])
        others = np.abs(np.delete(seen, i, axis=0)).max(axis=0, initial=0)
        felt = own > _FELT_SHARE * own.max()
        if felt.any():
            coupling[gauge] = (others[felt] / own[felt]).min()
    return LoadSum(weights, float(uplift), coupling)
