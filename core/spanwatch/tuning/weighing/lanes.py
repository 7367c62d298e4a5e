"""Find the lanes from the places of trucks across the deck."""

from collections.abc import Sequence

import numpy as np

_HALF_WIDTH = 0.9  # m to each side of a lane's middle, within which its trucks keep
_LEAST_APART = 2.4  # m between the middles of two lanes
_LEAST_TRUCKS = 2  # in any lane but the busiest


def find_lanes(places: Sequence[float]) -> list[float]:
    """Give the middle of each lane, by rising y. The busiest is found first, and the others keep clear of it."""
    left = np.array(places)
    lanes: list[float] = []
    while len(left):
        is_near = np.abs(left[:, None] - left) <= _HALF_WIDTH
        own = left[is_near[is_near.sum(axis=1).argmax()]]
        if lanes and len(own) < _LEAST_TRUCKS:
            break
        lanes.append(float(np.median(own)))
        left = left[np.abs(left - lanes[-1]) >= _LEAST_APART]
    return sorted(lanes)
